"""What a reproduction of the paper is asked to do, and where its parts go.

Snakemake loads this module on every run, so it imports nothing heavy.
"""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from twinweight.errors import InputError, listing, whole_number_problems
from twinweight.paper.grid import GRIDS, PAPER_TRIALS
from twinweight.paper.printed import FOLDER as PRINTED
from twinweight.resources import PACKAGE

FOLDER = Path("paper")
_IMPORT = re.compile(r"^\s*from (twinweight[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@dataclass(frozen=True)
class PaperRun:
    """Each field is the config key `paper_<field>`."""

    grid: str = "full"
    trials: int = PAPER_TRIALS
    seed: int = 1
    jobs: int = 32

    def __post_init__(self) -> None:
        problems = [
            *whole_number_problems("paper_trials", self.trials, 100, 1_000_000),
            *whole_number_problems("paper_seed", self.seed, 0),
            *whole_number_problems("paper_jobs", self.jobs, 1, 1000),
        ]
        if self.grid not in list(GRIDS):
            problems.append(f"paper_grid is {self.grid!r}. Choose from {listing(list(GRIDS))}.")
        if problems:
            raise InputError(*problems)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "PaperRun":
        known = [f"paper_{field.name}" for field in fields(cls)]
        given = [key for key in config if str(key).startswith("paper_")]
        if unknown := [key for key in given if key not in known]:
            raise InputError(*(f"{key} is not a config key. The paper's are {listing(known)}." for key in unknown))
        return cls(**{key.removeprefix("paper_"): config[key] for key in given})

    @property
    def arguments(self) -> list[str]:
        return [f"--{field.name}={getattr(self, field.name)}" for field in fields(self)]

    def digest(self) -> str:
        """A hash of everything that decides a cell's numbers. In a part's path, it keeps stale cells from reuse."""
        from importlib.metadata import version

        digest = hashlib.sha256(repr((self.grid, self.trials, self.seed, version("numpy"), version("scipy"))).encode())
        for path in [*cell_sources(), PRINTED / "power.csv"]:
            digest.update(hashlib.sha256(path.read_bytes()).digest())
        return digest.hexdigest()[:16]

    def part_paths(self) -> list[Path]:
        folder = FOLDER / "parts" / self.digest()
        return [folder / f"{part}-of-{self.jobs}.json" for part in range(1, self.jobs + 1)]


def cell_sources() -> list[Path]:
    """The module that runs a part, and each of ours that it imports, however indirectly."""
    found: set[Path] = set()
    waiting = ["twinweight.paper.parts"]
    while waiting:
        path = PACKAGE.joinpath(*waiting.pop().split(".")[1:]).with_suffix(".py")
        if path.is_file() and path not in found:
            found.add(path)
            for module, names in _IMPORT.findall(path.read_text(encoding="utf-8")):
                waiting += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    return sorted(found)
