"""What a reviewer must install to rerun a study, and what a sponsor should know before sending it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from twinweight.audit.record import Record
from twinweight.errors import listing

if TYPE_CHECKING:
    from twinweight.submission.bundle import Bundle

_PYTHON_READERS = {"xpt": "pyreadstat", "sas7bdat": "pyreadstat", "xlsx": "python-calamine"}
_R_READERS = {"xpt": "haven", "sas7bdat": "haven", "xlsx": "readxl"} | dict.fromkeys(
    ("json", "ndjson", "dsjc"), "jsonlite"
)


def python_packages(record: Record) -> dict[str, str]:
    """With the versions of the run."""
    names = {"numpy", "pandas", "pyarrow", "pyyaml", "scipy", "statsmodels", *_readers(record, _PYTHON_READERS)}
    return {name: record.provenance.versions[name] for name in sorted(names)}


def r_packages(record: Record) -> list[str]:
    dunnett = any(family.method == "dunnett" for family in record.plan.multiplicity)
    return sorted({"sandwich", "yaml", *["mvtnorm"] * dunnett, *_readers(record, _R_READERS)})


def _readers(record: Record, by_format: dict[str, str]) -> set[str]:
    return {by_format[name] for table in record.results.tables if (name := str(table.layout["format"])) in by_format}


def cautions(bundle: "Bundle") -> Iterator[tuple[str, str]]:
    """Each as a fact, which the guide prints too, and advice for the sponsor alone."""
    if others := [dataset.name for dataset in bundle.datasets if not dataset.transport_5]:
        yield (
            f"FDA takes study data as SAS transport files of version 5. Not in that format: {listing(others)}.",
            "Convert them, name the new files in the plan and run again, or agree on the format with the agency.",
        )
    if renamed := [dataset.name for dataset in bundle.datasets if dataset.transport_5 and dataset.renamed]:
        yield (
            f"These transport files were renamed to meet the naming rules: {listing(renamed)}.",
            "Check the new names against the data set names inside the files, and against define.xml.",
        )
    if bundle.moves:
        yield (
            f"The rerun takes a copy of the plan with other paths for these files: {listing(list(bundle.moves))}.",
            "To avoid that, use relative paths in plain ASCII that differ in more than letter case.",
        )
    for script in bundle.record.cross_checks.scripts:
        if script.not_run:
            yield (
                f"The {script.language} cross-check is included, but did not run: {script.not_run}",
                "A reviewer may be the first to run it on this study.",
            )
