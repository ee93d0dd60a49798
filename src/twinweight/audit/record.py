"""`results.json`: every number of the report, which is rendered from this file."""

import json
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from twinweight.analysis.diagnose import Diagnostics
from twinweight.analysis.results import StudyResults
from twinweight.audit.lock import LockState
from twinweight.errors import InputError
from twinweight.files import json_text
from twinweight.operating.results import OperatingResults
from twinweight.plan.sap import Plan
from twinweight.twins.card import Card

FORMAT_VERSION = 1


@dataclass(frozen=True)
class ScriptOutcome:
    """What one cross-check found. A script that disagrees stops the run, so it is never recorded here."""

    language: Literal["Python", "R"]
    script: str
    sha256: str
    software: str | None
    not_run: str | None
    """Why the script could not run. None when it ran and agreed."""
    deterministic: int
    """How many numbers were compared to the fixed tolerances."""
    random: int
    """How many were compared within Monte Carlo error."""
    largest_relative_difference: float | None
    """Among the deterministic numbers away from zero, Dunnett's aside."""
    largest_mc_errors: float | None


@dataclass(frozen=True)
class CrossChecks:
    scripts: tuple[ScriptOutcome, ...]
    checked: tuple[str, ...]
    """The kinds of number in this study that were compared, each with its tolerance."""
    not_checked: tuple[str, ...]
    covered: str = ""
    """For page one. The first release left it empty."""
    gaps: str = ""
    """The deciding numbers that were not compared, or only within Monte Carlo error."""


@dataclass(frozen=True)
class Provenance:
    inputs: dict[str, str]
    """The SHA-256 of the plan, the tables and the twin models, by their paths in the plan."""
    code: str
    """One SHA-256 over the package, the workflow, the schemas and the templates."""
    versions: dict[str, str]
    lock: LockState


@dataclass(frozen=True)
class Findings:
    """All that the stages before the cross-check find."""

    results: StudyResults
    diagnostics: dict[str, Diagnostics]
    """By the id of each analysis that has a twin."""
    twin_cards: dict[str, Card] = field(default_factory=dict, kw_only=True)
    """By the path of each twin model that the plan names."""
    operating_characteristics: OperatingResults | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Record(Findings):
    plan: Plan
    cross_checks: CrossChecks
    provenance: Provenance
    answer: tuple[str, ...] = ()
    """The primary result in words."""


@cache
def _adapter() -> TypeAdapter[Record]:
    return TypeAdapter(Record)


def record_json(record: Record) -> str:
    return json_text({"format_version": FORMAT_VERSION, **_adapter().dump_python(record)})


def read_record(path: Path) -> Record:
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored.pop("format_version")) != FORMAT_VERSION:
            raise InputError(f"{path}: its format version is {version}. Upgrade twinweight to read it.")
        return _adapter().validate_python(stored)
    except (ValidationError, json.JSONDecodeError, UnicodeDecodeError, KeyError, AttributeError, TypeError):
        raise InputError(f"{path}: this is not a whole results file. Run `twinweight verify`.") from None
