"""Array types. Participants lie along the last axis; any axes before those named are a batch."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]
Block = tuple[int, np.random.Generator]
"""How many draws to make, and with what."""
T = TypeVar("T")

_BLOCK_CELLS = 150_000


def dot(left: Array, right: Array) -> Array:
    """The sum over participants of `left * right`."""
    return np.asarray(np.vecdot(left, right))


def centred(values: Array) -> Array:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))


def mean_of(values: Array, rows: Mask | None) -> Array:
    """The mean over the participants at `rows`, or over all of them for None."""
    return np.asarray(values.mean(axis=-1) if rows is None else np.vecdot(values, rows) / rows.sum(axis=-1))


def seeded_blocks(draws: int, cells: int, *seed: int) -> Iterator[Block]:
    """Split `draws`, of `cells` numbers each, into blocks that fit the cache, each with its own generator.

    The split depends on the problem alone, so a seed gives the same draws on any machine.
    """
    # Once it has freed a large array, glibc keeps that much for reuse, instead of fetching new pages for each block.
    np.empty(2_000_000)
    size = max(1, _BLOCK_CELLS // cells)
    for block, start in enumerate(range(0, draws, size)):
        yield min(size, draws - start), np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(block,)))


@dataclass(frozen=True)
class Draws:
    """A procedure's random draws, any of which can be made again."""

    make: Callable[[int, np.random.Generator], NDArray[Any]]
    """Gives a block of them, (draws, participants)."""
    count: int
    cells: int
    seed: tuple[int, ...]

    def blocks(self) -> Iterator[Block]:
        return seeded_blocks(self.count, self.cells, *self.seed)

    def at(self, positions: Sequence[int]) -> NDArray[Any]:
        """`positions` rise."""
        found, start = [], 0
        for size, rng in self.blocks():
            if inside := positions[bisect_left(positions, start) : bisect_left(positions, start + size)]:
                found.append(self.make(size, rng)[np.subtract(inside, start)])
            start += size
        return np.concatenate(found)

    def variates(self, position: int) -> list[tuple[float | None, float]]:
        """The random numbers of one draw, in the order of use: a χ² with its degrees of freedom, or a normal."""
        for size, rng in self.blocks():
            if position < size:
                self.make(size, cast(np.random.Generator, recorder := _Recorder(rng, position)))
                return recorder.variates
            position -= size
        raise IndexError(position)


@dataclass(frozen=True)
class _Recorder:
    """A generator that keeps what it gives to one draw of a block."""

    rng: np.random.Generator
    draw: int
    variates: list[tuple[float | None, float]] = field(default_factory=list)

    def standard_normal(self, size: tuple[int, int]) -> Array:
        values = self.rng.standard_normal(size)
        self.variates.extend((None, value) for value in values[self.draw].tolist())
        return values

    def chisquare(self, df: float, size: int) -> Array:
        values = self.rng.chisquare(df, size)
        self.variates.append((df, float(values[self.draw])))
        return values


class BlockMap(Protocol):
    """Does `work` for each block, and gives the results in the blocks' order."""

    def __call__(self, work: Callable[[int, np.random.Generator], T], blocks: Iterator[Block]) -> Iterator[T]: ...


def in_threads(work: Callable[[int, np.random.Generator], T], blocks: Iterator[Block], cores: int = 1) -> Iterator[T]:
    """NumPy's loops let other threads run. Only a few blocks are ahead at a time, so memory stays flat."""
    if cores == 1:
        yield from (work(*block) for block in blocks)
        return
    with ThreadPoolExecutor(cores) as pool:
        ahead: deque[Future[T]] = deque()
        for block in blocks:
            ahead.append(pool.submit(work, *block))
            if len(ahead) > cores:
                yield ahead.popleft().result()
        yield from (future.result() for future in ahead)
