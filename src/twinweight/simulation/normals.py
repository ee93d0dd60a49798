"""Standard normal draws, which would otherwise be most of the cost of a simulated trial."""

import math

import numpy as np
from numpy.typing import NDArray

from twinweight.stats.arrays import Array


def normals(rng: np.random.Generator, *shape: int) -> Array:
    """Independent standard normals in pairs R (cos θ, sin θ), with R² = -2 log U and θ uniform (Box and Muller).

    NumPy's own normal generator draws one number at a time, whereas these steps have vector code. For the sine that
    is so only in single precision, which moves a draw by about 1e-7 of R. R, which makes the tails, is a double.
    """
    size = math.prod(shape)
    radius = rng.random((size + 1) // 2)
    np.log(np.subtract(1, radius, out=radius), out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    angle = _angles(rng, radius.size)
    pairs = np.empty((2, radius.size))
    pairs[0], pairs[1] = np.cos(angle), np.sin(angle)
    pairs *= radius
    return pairs.reshape(-1)[:size].reshape(shape)


def _angles(rng: np.random.Generator, count: int) -> NDArray[np.float32]:
    """2π times `rng.random` in single precision, which takes 24 bits from each half of a word, but one at a time."""
    if count % 2 or rng.bit_generator.state.get("has_uint32", True):  # only `rng` can keep half a word for later
        return rng.random(count, dtype=np.float32) * np.float32(2 * np.pi)
    halves = rng.bit_generator.random_raw(count // 2).astype("<u8", copy=False).view("<u4")
    steps: NDArray[np.float32] = np.right_shift(halves, 8, out=halves).view(np.int32).astype(np.float32)
    return steps * np.float32(2 * np.pi / 2**24)
