"""The requirements and the cases that the installation carries."""

import importlib
import importlib.util
import sys
from dataclasses import dataclass
from types import ModuleType
from typing import Literal

from twinweight.errors import CheckError
from twinweight.qualification.cases import Case
from twinweight.resources import VALIDATION

FORMAT_VERSION = 1
REQUIREMENTS, CASES = VALIDATION / "requirements.yaml", VALIDATION / "qualification"
_PACKAGE = "twinweight_qualification"


@dataclass(frozen=True)
class Requirement:
    id: str
    area: str
    text: str
    risk: Literal["high", "medium", "low"]
    harm: str
    """What could follow if it were not met."""


@dataclass(frozen=True)
class Specification:
    format_version: int
    risks: dict[str, str]
    """What each level means."""
    requirements: tuple[Requirement, ...]
    not_covered: tuple[str, ...]


def read_specification() -> Specification:
    from pydantic import TypeAdapter
    from ruamel.yaml import YAML

    found = TypeAdapter(Specification).validate_python(YAML(typ="safe", pure=True).load(REQUIREMENTS.read_bytes()))
    if found.format_version != FORMAT_VERSION:
        raise CheckError(f"its format_version is {found.format_version}, and this release reads {FORMAT_VERSION}.")
    return found


def case_files() -> list[str]:
    return sorted(path.stem for path in CASES.glob("cases_*.py"))


def read_cases(name: str) -> list[Case]:
    return [value for value in vars(carried_module(name)).values() if isinstance(value, Case)]


def carried_module(name: str) -> ModuleType:
    """A module of `validation/qualification/`, which is on no import path."""
    if _PACKAGE not in sys.modules:
        spec = importlib.util.spec_from_file_location(_PACKAGE, CASES / "__init__.py")
        assert spec is not None
        sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
    return importlib.import_module(f"{_PACKAGE}.{name}")


def untraced(requirements: tuple[Requirement, ...], cases: list[Case]) -> list[str]:
    """Each requirement that has no case, each case that has no requirement, and each number used twice."""
    ids, traced = [requirement.id for requirement in requirements], {case.requirement for case in cases}
    return [
        *(f"Requirement {id} has no case." for id in ids if id not in traced),
        *(f"Case {case.name} has no requirement {case.requirement}." for case in cases if case.requirement not in ids),
        *(f"Requirement {id} is stated twice." for id in dict.fromkeys(ids) if ids.count(id) > 1),
    ]
