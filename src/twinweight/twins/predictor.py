"""A fitted function as plain data, and its evaluation.

Evaluation uses only comparisons and the four operations, in a fixed order and one participant at a time. So a
prediction depends neither on a library's version nor on who else is in the table.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from twinweight.stats.arrays import Array, Index

LEAF = -1


@dataclass(frozen=True)
class Spline:
    """A function of one column or two: linear between the knots, and level beyond the outer ones."""

    columns: tuple[int, ...]
    knots: tuple[tuple[float, ...], ...]
    """For each column, in rising order."""
    values: tuple[float, ...]
    """At each combination of knots, the last column's changing fastest."""

    def __post_init__(self) -> None:
        if len(self.columns) not in (1, 2) or len(self.knots) != len(self.columns) or min(self.columns) < 0:
            raise ValueError("a spline needs one column or two, and knots for each")
        if any(len(knots) < 2 or any(a >= b for a, b in pairwise(knots)) for knots in self.knots):
            raise ValueError("a spline needs two knots or more, in rising order")
        if len(self.values) != math.prod(map(len, self.knots)):
            raise ValueError("a spline needs a value at each knot")

    def __call__(self, columns: Array) -> Array:
        values, total = np.array(self.values), np.zeros(columns.shape[1])
        for corner, share in corners(columns, self.columns, self.knots):
            total += share * values[corner]
        return total


def corners(columns: Array, used: Sequence[int], knots: Sequence[Sequence[float]]) -> Iterator[tuple[Index, Array]]:
    """For each corner of the cell that holds a participant: its position in the grid, and its share."""
    sides = []
    for column, listed in zip(used, knots, strict=True):
        grid = np.array(listed)
        x = np.clip(columns[column], grid[0], grid[-1])
        below = np.searchsorted(grid[1:-1], x, side="right")
        along = (x - grid[below]) / (grid[below + 1] - grid[below])
        sides.append([(below, 1 - along), (below + 1, along)])
    if len(sides) == 1:
        yield from sides[0]
    else:
        for (row, row_share), (place, place_share) in product(*sides):
            yield row * len(knots[1]) + place, row_share * place_share


@dataclass(frozen=True)
class Tree:
    """A regression tree, with an entry for each node. The root is first, and children follow their parent."""

    column: tuple[int, ...]
    """The column that a node splits, or `LEAF`."""
    value: tuple[float, ...]
    """A leaf's prediction, or the largest value that a split sends left."""
    left: tuple[int, ...]
    right: tuple[int, ...]

    def __post_init__(self) -> None:
        size = len(self.column)
        if not size or not size == len(self.value) == len(self.left) == len(self.right):
            raise ValueError("a tree needs a column, a value and two children for each node")
        for node, (column, *children) in enumerate(zip(self.column, self.left, self.right, strict=True)):
            if not (
                children == [0, 0] if column == LEAF else column >= 0 and node < min(children) <= max(children) < size
            ):
                raise ValueError(f"node {node} of a tree has no proper column or children")

    def __call__(self, columns: Array) -> Array:
        predicted = np.empty(columns.shape[1])
        waiting = [(0, np.arange(columns.shape[1]))]
        while waiting:
            node, rows = waiting.pop()
            if self.column[node] == LEAF:
                predicted[rows] = self.value[node]
            elif len(rows):
                goes_left = columns[self.column[node]].take(rows) <= self.value[node]
                waiting += [(self.left[node], rows.compress(goes_left)), (self.right[node], rows.compress(~goes_left))]
        return predicted


@dataclass(frozen=True)
class Predictor:
    """An intercept plus splines plus trees."""

    intercept: float
    splines: tuple[Spline, ...] = ()
    trees: tuple[Tree, ...] = ()

    def __call__(self, columns: Array) -> Array:
        """The function's values (n,) at `columns` (p, n)."""
        total = np.full(columns.shape[1], self.intercept)
        for spline in self.splines:
            total += spline(columns)
        for tree in self.trees:
            total += tree(columns)
        return total

    @property
    def width(self) -> int:
        """The number of columns that it needs."""
        used = [*(max(spline.columns) for spline in self.splines), *(max(tree.column) for tree in self.trees)]
        return 1 + max(used, default=-1)


def blend(predictors: Sequence[Predictor], weights: Sequence[float], shift: float = 0.0) -> Predictor:
    """`shift` plus the weighted sum of `predictors`, with splines on the same knots merged."""
    grids: dict[tuple[tuple[int, ...], tuple[tuple[float, ...], ...]], Array] = {}
    trees = []
    for predictor, weight in zip(predictors, map(float, weights), strict=True):
        if weight == 0:
            continue
        shift += weight * predictor.intercept
        for spline in predictor.splines:
            key = (spline.columns, spline.knots)
            grids[key] = grids.get(key, 0.0) + weight * np.array(spline.values)
        for tree in predictor.trees:
            nodes = zip(tree.column, tree.value, strict=True)
            trees.append(replace(tree, value=tuple(weight * v if column == LEAF else v for column, v in nodes)))
    splines = tuple(Spline(*key, tuple(values.tolist())) for key, values in grids.items())
    return Predictor(float(shift), splines, tuple(trees))


@dataclass(frozen=True)
class Moments:
    """The mean and the variance of one outcome."""

    mean: Predictor
    variance: float
    """The variance where `log_ratio` is zero or absent."""
    log_ratio: Predictor | None
    """log(s² / `variance`), from the columns followed by the standardized mean. None if the variance is constant."""
    log_ratio_limits: tuple[float, float]
    mean_centre_and_scale: tuple[float, float]

    def __post_init__(self) -> None:
        low, high = self.log_ratio_limits
        if not (1e-250 < self.variance < 1e250 and -50 <= low <= high <= 50):
            raise ValueError("a twin needs a positive variance, and limits in rising order between -50 and 50")
        if not self.mean_centre_and_scale[1] > 0:
            raise ValueError("a twin needs a positive scale for its mean")

    def __call__(self, columns: Array) -> tuple[Array, Array]:
        mean = self.mean(columns)
        if self.log_ratio is None:
            return mean, np.full(len(mean), self.variance)
        centre, scale = self.mean_centre_and_scale
        log_ratio = np.clip(self.log_ratio(np.vstack([columns, (mean - centre) / scale])), *self.log_ratio_limits)
        return mean, self.variance * np.exp(log_ratio)
