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
        start = int(hashlib.md5(statistics.encode(), usedforsecurity=False).hexdigest()[:7], 16)  # R 4.0's only hash
        count, size = self.draws.count, sample_size(self.procedure, self.draws.count)
        chosen = [(step * count + start % count) // size for step in range(size)]
        by_participant = zip(self.ids.tolist(), self.draws.at(chosen).T, strict=True)
        header = ["id", *(str(position + 1) for position in chosen)]
        sample = csv_text(header, ([id, *values.tolist()] for id, values in by_participant))
        files = {f"{stem}-statistics.csv": statistics, f"{stem}-sample.csv": sample}
        if self.procedure == "imputation":
            files[f"{stem}-variates.csv"] = csv_text(["df", "value"], self.draws.variates(chosen[start % size]))
        return files


def sample_size(procedure: str, draws: int) -> int:
    return min(draws, _SAMPLE[procedure])
