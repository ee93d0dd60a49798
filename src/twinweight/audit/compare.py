"""Setting a cross-check's numbers beside the package's."""

import csv
import math
from dataclasses import dataclass
from pathlib import Path

from twinweight.audit.claims import MC_ERRORS, RELATIVE, Claim, Key
from twinweight.files import FORMULA_STARTS, csv_text

DUNNETT = 1e-4


@dataclass(frozen=True)
class ScriptValue:
    """A script's value. For a random one, its Monte Carlo error and number of draws."""

    value: float
    mc_error: float = 0.0
    draws: float = 0.0


@dataclass(frozen=True)
class Compared:
    language: str
    key: Key
    claim: Claim | None
    answer: ScriptValue | None
    difference: float | None = None
    tolerance: float | None = None

    @property
    def agrees(self) -> bool:
        return self.difference is not None and self.tolerance is not None and self.difference <= self.tolerance

    def describe(self) -> str:
        analysis, *rest = self.key
        ours, theirs = (f"{side.value:.12g}" if side else "nothing" for side in (self.claim, self.answer))
        number = " ".join(filter(None, rest))
        return f'analysis "{analysis}", {number}: twinweight has {ours}, {self.language} has {theirs}.'


def read_answers(path: Path) -> dict[Key, ScriptValue | None]:
    """A script's output. A row that is repeated, or holds no finite number, has no answer."""
    answers: dict[Key, ScriptValue | None] = {}
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            key = Key(*(unescaped(row.get(name) or "") for name in Key._fields))
            try:
                numbers = [float(row["value"]), *(float(row[name] or 0) for name in ("mc_error", "draws"))]
            except (ValueError, KeyError, TypeError):
                numbers = [math.nan]
            answers[key] = ScriptValue(*numbers) if key not in answers and all(map(math.isfinite, numbers)) else None
    return answers


def compare(language: str, claims: dict[Key, Claim], answers: dict[Key, ScriptValue | None]) -> list[Compared]:
    rows = []
    for key in [*claims, *(key for key in answers if key not in claims)]:
        claim, answer = claims.get(key), answers.get(key)
        distance = _distance(claim, answer) if claim and answer else (None, None)
        rows.append(Compared(language, key, claim, answer, *distance))
    return rows


def comparison_csv(rows: list[Compared]) -> str:
    header = ["script", *Key._fields, "twinweight", "cross_check", "rule", "difference", "tolerance", "agrees"]
    return csv_text(
        header,
        (
            [
                row.language,
                *row.key,
                row.claim and row.claim.value,
                row.answer and row.answer.value,
                row.claim and row.claim.rule,
                row.difference,
                row.tolerance,
                "yes" if row.agrees else "NO",
            ]
            for row in rows
        ),
    )


def tolerance(claim: Claim) -> float:
    """Without any Monte Carlo error of the script's own."""
    fixed = {"exact": 0.0, "dunnett": DUNNETT, "random_z": MC_ERRORS}
    return fixed.get(claim.rule, max(RELATIVE * abs(claim.value), claim.floor))


def _distance(claim: Claim, answer: ScriptValue) -> tuple[float | None, float | None]:
    """The difference, and the most that it may be."""
    difference = abs(claim.value - answer.value)
    if claim.rule not in ("random", "random_p"):
        return difference, tolerance(claim)
    if answer.draws < 1:
        return None, None
    if claim.rule == "random":
        spread = answer.mc_error * math.sqrt(1 + answer.draws / claim.draws)
        return difference, MC_ERRORS * spread + tolerance(claim)
    if not 0 <= answer.value <= 1:
        return None, None
    ours, theirs = (math.asin(math.sqrt(side.value / claim.sides)) for side in (claim, answer))
    return abs(ours - theirs), MC_ERRORS * math.sqrt(1 / claim.draws + 1 / answer.draws) / 2


def unescaped(text: str) -> str:
    return text[1:] if text.startswith("'") and text.lstrip("'").startswith(FORMULA_STARTS) else text
