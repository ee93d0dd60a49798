"""Array types. Participants lie along the last axis; any axes before those named are a batch."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

_BLOCK_CELLS = 150_000


def dot(left: Array, right: Array) -> Array:
    """The sum over participants of `left * right`."""
    return np.asarray(np.vecdot(left, right))


def centred(values: Array) -> Array:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))


def mean_of(values: Array, rows: Mask | None) -> Array:
    """The mean over the participants at `rows`, or over all of them for None."""
    return np.asarray(values.mean(axis=-1) if rows is None else np.vecdot(values, rows) / rows.sum(axis=-1))


def seeded_blocks(draws: int, cells: int, *seed: int) -> Iterator[tuple[int, np.random.Generator]]:
    """Split `draws`, of `cells` numbers each, into blocks that fit the cache, each with its own generator.

    The split depends on the problem alone, so a seed gives the same draws on any machine.
    """
    # Once it has freed a large array, glibc keeps that much for reuse, instead of fetching new pages for each block.
    np.empty(2_000_000)
    size = max(1, _BLOCK_CELLS // cells)
    for block, start in enumerate(range(0, draws, size)):
        yield min(size, draws - start), np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(block,)))
