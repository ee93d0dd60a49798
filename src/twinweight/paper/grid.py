"""The cells of the paper's Table 1. Snakemake loads this module on every run, so it imports nothing heavy."""

from dataclasses import dataclass
from itertools import product
from typing import Literal

PaperTable = Literal["null", "power", "misspecified"]

SETTINGS = (1, 2, 3)
PAPER_TRIALS = 10_000
EFFECT = 0.4
"""β₁ wherever power is measured."""
USUAL_BETA2 = 0.4

_GAMMA1 = (0.4, 0.6, 0.8, 1.0, 1.2, 1.4)
_POWER_N = {1: (250,) * 6, 2: (210, 220, 240, 250, 280, 325), 3: (350, 375, 400, 425, 475, 525)}
"""Table 1 lists these sizes without saying which goes with which γ₁. They are paired in order."""


@dataclass(frozen=True)
class Cell:
    table: PaperTable
    setting: int
    n: int | None
    """None where the paper gives none."""
    beta2: float
    gamma1: float
    gamma2: float

    @property
    def name(self) -> str:
        return f"{self.table} {self.setting} n={self.n} beta2={self.beta2} gamma1={self.gamma1} gamma2={self.gamma2}"


@dataclass(frozen=True)
class Grid:
    n: tuple[int, ...]
    beta2: tuple[float, ...]
    gamma1: tuple[float, ...]
    gamma2: tuple[float, ...]

    def cells(self) -> list[Cell]:
        null = product(SETTINGS, self.n, self.beta2, self.gamma1, self.gamma2)
        return [
            *(Cell("null", *values) for values in null),
            *(
                Cell("power", setting, _POWER_N[setting][_GAMMA1.index(gamma1)], beta2, gamma1, 0.0)
                for setting, beta2, gamma1 in product(SETTINGS, self.beta2, self.gamma1)
            ),
            *(
                Cell("misspecified", setting, None, USUAL_BETA2, gamma1, gamma2)
                for setting, gamma2, gamma1 in product(SETTINGS, self.gamma2, self.gamma1)
            ),
        ]


GRIDS = {
    "full": Grid((50, 100, 300, 500, 1000), (0.2, 0.3, 0.4, 0.5, 0.6), _GAMMA1, (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5)),
    "small": Grid((50, 100), (0.2, 0.4), (0.4, 1.0), (0.0, 0.5, 1.0)),
}
