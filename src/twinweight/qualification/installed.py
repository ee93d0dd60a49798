"""The installation check, as cases. They are kept in the package so that they run even if the others are lost."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field

from twinweight.files import sha256
from twinweight.qualification import installation
from twinweight.qualification.cases import Check, NotRunError, case, equal
from twinweight.qualification.installation import Files, Version
from twinweight.resources import VALIDATION

_MOST_NAMED = 20


@dataclass
class Inventory:
    """What the cases found, for the report's table."""

    versions: list[Version] = field(default_factory=list)
    files: list[Files] = field(default_factory=list)


@case("R01", "Versions against the declared requirements", source="The metadata of the installed twinweight.")
def versions(inventory: Inventory) -> Iterator[Check]:
    inventory.versions = found = installation.versions()
    yield equal("Requirements that are met", len(found), sum(version.satisfied for version in found))
    for version in found:
        if not version.satisfied:
            yield Check(version.name, version.required, version.installed or "not installed", "exact", False)


@case("R02", "twinweight's files against their hashes", source="The RECORD that the installer took from the wheel.")
def own_files(inventory: Inventory) -> Iterator[Check]:
    inventory.files.append(files := installation.own_files())
    if files.recorded is None:
        raise NotRunError(
            "twinweight runs from a checkout, which has no record of its files' hashes, so they were not checked. "
            "Nothing here shows that this code is a release. To show that, install a wheel and qualify it."
        )
    yield from _against_record([files])


@case("R03", "The libraries' files against their hashes", source="The RECORD of each library.")
def library_files(inventory: Inventory) -> Iterator[Check]:
    inventory.files += (libraries := installation.library_files(installation.versions()))
    yield from _against_record(libraries)
    if unrecorded := [library.name for library in libraries if library.recorded is None]:
        raise NotRunError(
            f"The installer kept no hashes for {', '.join(unrecorded)}. Nothing here shows that they are unchanged."
        )


@case("R04", "The cross-check scripts against their frozen hashes", source="validation/frozen.json.")
def frozen_scripts(_inventory: Inventory) -> Iterator[Check]:
    frozen = json.loads((VALIDATION / "frozen.json").read_bytes())["current"]
    for name in ("crosscheck.py", "crosscheck.R"):
        script = VALIDATION / name
        yield equal(f"SHA-256 of validation/{name}", frozen[name], sha256(script) if script.is_file() else "no file")


def _against_record(distributions: list[Files]) -> Iterator[Check]:
    problems = [problem for files in distributions for problem in files.problems]
    recorded = sum(files.recorded or 0 for files in distributions)
    yield equal(f"Files that differ from the {recorded:,} recorded", 0, len(problems))
    for problem in problems[:_MOST_NAMED]:
        name, _, change = problem.rpartition(": ")
        yield equal(name, "as installed", change.removesuffix("."))


CASES = [versions, own_files, library_files, frozen_scripts]
