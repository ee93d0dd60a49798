"""A random procedure's draws, as the files from which the cross-checks recompute it: see docs/contract.md."""

import hashlib
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from twinweight.files import csv_text
from twinweight.stats.arrays import Array, Draws

_SAMPLE = {"randomization": 100, "bootstrap": 100, "imputation": 40}


@dataclass
class Evidence:
    procedure: str
    draws: Draws
    ids: NDArray[np.str_]
    """Whom the values of a draw belong to."""
    statistics: dict[str, Array] = field(default_factory=dict)
    """Each draw's value, NaN where its fit was refused."""

    def add(self, part: str, method: str, quantity: str, values: Array, first_arm: int = 1, item: str = "") -> None:
        """`values` is (draws, arms), or (draws,) for a quantity of no arm."""
        columns = enumerate(values.T, start=first_arm) if values.ndim > 1 else [("", values)]
        self.statistics |= {f"{part}:{method}:{arm}:{item}:{quantity}": column for arm, column in columns}

    def files(self, stem: str) -> dict[str, str]:
        table = np.column_stack(list(self.statistics.values()))
        rows = (",".join(map(repr, [number, *row.tolist()])) for number, row in enumerate(table, start=1))
        statistics = ",".join(["draw", *self.statistics]) + "\n" + "\n".join(rows).replace("nan", "") + "\n"
        chosen = sampled(statistics.encode(), self.draws.count, sample_size(self.procedure, self.draws.count))
        by_participant = zip(self.ids.tolist(), self.draws.at(chosen).T, strict=True)
        header = ["id", *(str(position + 1) for position in chosen)]
        sample = csv_text(header, ([id, *values.tolist()] for id, values in by_participant))
        return {f"{stem}-statistics.csv": statistics, f"{stem}-sample.csv": sample}


def sample_size(procedure: str, draws: int) -> int:
    return min(draws, _SAMPLE[procedure])


def sampled(statistics: bytes, draws: int, size: int) -> list[int]:
    """Evenly spaced positions, from a start that all the statistics fix. R 4.0 has no other hash than MD5."""
    start = int(hashlib.md5(statistics, usedforsecurity=False).hexdigest()[:7], 16) % draws
    return [(step * draws + start) // size for step in range(size)]
