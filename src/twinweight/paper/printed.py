"""The figures that the paper prints, from `validation/paper/`."""

import csv
from functools import cache

from twinweight.resources import VALIDATION

FOLDER = VALIDATION / "paper"


@cache
def printed(name: str) -> tuple[dict[str, str], ...]:
    with (FOLDER / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return tuple(csv.DictReader(file))


def printed_power(table: str, setting: int, beta2: float, gamma1: float, gamma2: float) -> tuple[float, float]:
    """Weighted PROCOVA's power, and its boost over PROCOVA's."""
    wanted = {"setting": setting, "beta2": beta2, "gamma1": gamma1, "gamma2": gamma2}
    (row,) = (
        row
        for row in printed("power")
        if row["table"] == table and all(float(row[name]) == value for name, value in wanted.items())
    )
    return float(row["power"]), float(row["boost"])
