"""Writing a new study's folder."""

import re
from pathlib import Path

from twinweight.audit import line_ends
from twinweight.errors import InputError
from twinweight.files import write_whole
from twinweight.pipeline.launch import SHARED_FILES
from twinweight.plan import PLAN_FILE
from twinweight.resources import EXAMPLE_PLAN, SCHEMAS

_SCHEMA = "sap.schema.json"
_SCHEMA_LINE = f"# yaml-language-server: $schema={_SCHEMA}"
_SNAKEFILE = """# Run this study with `snakemake --cores 4`. All that it does is stated in sap.yaml.

from twinweight.resources import WORKFLOW


include: str(WORKFLOW / "Snakefile")


rule study:
    input:
        rules.all.input,
"""
_PROFILE = f"""# The default scheduler starts a solver for each choice of jobs.
scheduler: greedy
# Without source-cache in this list, Snakemake needs no writable home folder.
shared-fs-usage: [{", ".join(SHARED_FILES)}]
"""


def start_example(study: Path) -> None:
    from twinweight.simulation.example_trial import example_tables

    plan = re.sub("^#.*", _SCHEMA_LINE, EXAMPLE_PLAN.read_text(encoding="utf-8"), count=1)
    _write(study, plan, {f"data/{name}": text for name, text in example_tables().items()})


def start_from_adam(study: Path, adam: Path) -> list[str]:
    """Returns notes on the files that were passed over. The data stay where they are."""
    from twinweight.data.adam import survey
    from twinweight.pipeline.draft import draft_plan

    found = survey(adam)
    _write(study, f"{_SCHEMA_LINE}\n{draft_plan(found, study)}", {})
    return found.passed_over


def _write(study: Path, plan: str, data: dict[str, str]) -> None:
    schema = (SCHEMAS / _SCHEMA).read_text(encoding="utf-8")
    files = {**data, _SCHEMA: schema, "Snakefile": _SNAKEFILE, PLAN_FILE: plan}
    if study.is_file():
        raise InputError(f"{study}: this is a file. Name a folder.")
    if taken := [study / name for name in files if (study / name).exists()]:
        raise InputError(*(f"{path}: it exists, and is left as it is." for path in taken), "Name another folder.")
    for name, text in files.items():
        write_whole(study / name, text)
    if not (study / "profiles").exists():
        write_whole(study / "profiles/default/config.yaml", _PROFILE)
    line_ends.protect(study)
