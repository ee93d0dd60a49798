"""Standard normal draws, which would otherwise be most of the cost of a simulated trial."""

import math

import numpy as np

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
    angle = rng.random(radius.size, dtype=np.float32) * np.float32(2 * np.pi)
    pairs = np.empty((2, radius.size))
    pairs[0], pairs[1] = np.cos(angle), np.sin(angle)
    pairs *= radius
    return pairs.reshape(-1)[:size].reshape(shape)
