"""One qualification: check the installation, run the cases, and write the report.

It must outlive a damaged installation, so each step that can fail is recorded as a problem and the rest go on.
"""

import getpass
import itertools
import json
import platform
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from twinweight.errors import InputError
from twinweight.files import json_text, sha256, write_whole
from twinweight.qualification import catalogue, installed
from twinweight.qualification.cases import Outcome, Verdict, described, execute
from twinweight.resources import PACKAGE

FORMAT_VERSION = 1
_NAME = "validation-report"


@dataclass
class Qualification:
    setting: dict[str, str] = field(default_factory=dict)
    """When, where, by whom and on what."""
    inventory: installed.Inventory = field(default_factory=installed.Inventory)
    specification: catalogue.Specification = field(default_factory=lambda: catalogue.Specification(0, {}, (), ()))
    outcomes: list[Outcome] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """What went wrong outside any case."""

    @contextmanager
    def attempting(self, failure: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.problems.append(f"{failure} ({described(error)})")

    @property
    def failures(self) -> list[str]:
        lines = []
        for outcome in (outcome for outcome in self.outcomes if outcome.verdict == "failed"):
            wrong = [f"{c.what}: expected {c.expected}; observed {c.observed}." for c in outcome.checks if not c.passed]
            lines += [f"{outcome.requirement}, {outcome.name}: {line}" for line in wrong or [str(outcome.remark)]]
        return [*lines, *self.problems]

    @property
    def gaps(self) -> list[str]:
        """What was left unshown, with the requirements that it concerns."""
        concerned: dict[str, dict[str, None]] = {}
        for outcome in self.outcomes:
            if outcome.verdict == "not_run":
                concerned.setdefault(str(outcome.remark), {})[outcome.requirement] = None
        return [f"{', '.join(requirements)}: {remark}" for remark, requirements in concerned.items()]

    @property
    def verdict(self) -> str:
        return "failed" if self.failures else "incomplete" if self.gaps else "passed"

    def verdict_of(self, requirement: str) -> Verdict:
        verdicts = {outcome.verdict for outcome in self.outcomes if outcome.requirement == requirement}
        return "failed" if "failed" in verdicts else "passed" if verdicts == {"passed"} else "not_run"

    def to_json(self) -> str:
        stated = self.specification
        content = {
            "format_version": FORMAT_VERSION,
            "verdict": self.verdict,
            "failures": self.failures,
            "gaps": self.gaps,
            "setting": self.setting,
            "installation": asdict(self.inventory),
            "risks": stated.risks,
            "requirements": [asdict(each) | {"verdict": self.verdict_of(each.id)} for each in stated.requirements],
            "cases": [asdict(outcome) for outcome in self.outcomes],
            "not_covered": stated.not_covered,
        }
        return json_text(content).encode(errors="replace").decode()  # a file's name may not be Unicode


def qualify(folder: Path, say: Callable[[str], None]) -> Qualification:
    _check_writable(folder)
    found = Qualification()
    say("Checking the installation...")
    found.outcomes += [execute(case, found.inventory) for case in installed.CASES]
    with found.attempting("The software and platform cannot be described"):
        for name, value in _setting():
            found.setting[name] = value
    with found.attempting(f"{catalogue.REQUIREMENTS} cannot be read"):
        found.specification = catalogue.read_specification()
    if found.verdict_of(installed.own_files.requirement) == "failed":
        found.problems.append(
            "The installation is damaged, so no other case was run. Install twinweight again, and qualify that."
        )
    else:
        _run_cases(found, say)
    _write(found, folder, say)
    return found


def _check_writable(folder: Path) -> None:
    """Before the work, so that none is wasted."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Name a folder for the report.")
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


def _setting() -> Iterator[tuple[str, str]]:
    yield "date", f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    yield "host", platform.node()
    try:
        yield "user", getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        yield "user", "unknown"
    yield "location", str(PACKAGE)
    yield "version", metadata.version("twinweight")
    from twinweight.audit import software

    yield "code", software.digest(software.code_hashes())
    yield from software.machine().items()


def _run_cases(found: Qualification, say: Callable[[str], None]) -> None:
    cases = []
    for name in catalogue.case_files():
        with found.attempting(f"validation/qualification/{name}.py cannot be loaded"):
            cases += catalogue.read_cases(name)
    requirements = found.specification.requirements
    found.problems += catalogue.untraced(requirements, [*installed.CASES, *cases])
    areas = {requirement.id: requirement.area for requirement in requirements}
    cases.sort(key=lambda case: case.requirement)
    with found.attempting("The cases cannot be run"), tempfile.TemporaryDirectory(prefix="twinweight-") as scratch:
        bench = catalogue.carried_module("bench").Bench(Path(scratch).resolve())
        for area, group in itertools.groupby(cases, lambda case: areas.get(case.requirement, "Other cases")):
            say(f"{area}...")
            found.outcomes += [execute(case, bench) for case in group]


def _write(found: Qualification, folder: Path, say: Callable[[str], None]) -> None:
    """The JSON first, and the PDF from it. An earlier report may be signed, so a new one takes the next free name."""
    stems = (folder / (f"{_NAME}-{number}" if number > 1 else _NAME) for number in itertools.count(1))
    pairs = ((stem.with_suffix(".json"), stem.with_suffix(".pdf")) for stem in stems)
    data, report = next(pair for pair in pairs if not any(path.exists() or path.is_symlink() for path in pair))
    write_whole(data, found.to_json())
    pdf = None
    with found.attempting("The PDF cannot be made"):
        from twinweight.qualification.pdf import render_qualification

        content: dict[str, Any] = json.loads(data.read_bytes())
        pdf = render_qualification(content, data.name, sha256(data))
    if pdf is None:
        write_whole(data, found.to_json())
        say(f"Wrote {data}, and no PDF.")
    else:
        write_whole(report, pdf)
        say(f"Wrote {report} and {data.name}.")
