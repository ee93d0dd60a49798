"""What a folder of ADaM files offers a plan: arms, flags, parameters and visits. No outcome is read."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from twinweight.data.tables import Table, read_table
from twinweight.data.tables.formats import FORMATS
from twinweight.errors import InputError
from twinweight.plan.tables import TableSource

ID = "USUBJID"
_PREFERRED = (".xpt", ".sas7bdat", ".json")
_ARM = re.compile(r"TRT\d\dP|ARM|TRT\d\dA|ACTARM")
_RECORD_FLAG = re.compile(r"ANL\d\dFL|DTYPE")
_DESCRIBED = re.compile(rf"STUDYID|.*FL|PARAM(CD)?|AVISITN?|DTYPE|{_ARM.pattern}")


@dataclass(frozen=True)
class AdamFile:
    name: str
    path: Path
    columns: tuple[str, ...]
    """In upper case."""
    table: Table
    """Only the describing columns are read."""

    def counts(self, *columns: str) -> dict[tuple[str, ...], int]:
        """How many records have each combination of values; a blank is empty text."""
        cells = pd.DataFrame(
            {column: pd.Series(self.table.text(column)).astype("str").fillna("") for column in columns}
        )
        return {
            tuple(row[:-1]): int(row[-1]) for row in cells.value_counts(sort=False).reset_index().to_numpy().tolist()
        }

    @property
    def arms(self) -> list[str]:
        """Planned before actual."""
        return sorted(
            filter(_ARM.fullmatch, self.columns),
            key=lambda name: (name.endswith("A") or name == "ACTARM", name == "ARM"),
        )

    @property
    def flags(self) -> list[str]:
        return [column for column in self.columns if column.endswith("FL")]

    @property
    def record_filters(self) -> list[str]:
        return sorted(filter(_RECORD_FLAG.fullmatch, self.columns))


@dataclass
class Survey:
    subjects: AdamFile
    findings: list[AdamFile]
    """The data sets with parameters."""
    passed_over: list[str] = field(default_factory=list)


def survey(folder: Path) -> Survey:
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Name the folder that holds ADSL.")
    suffixes = [*_PREFERRED, *(suffix for kind in FORMATS.values() for suffix in kind.suffixes)]
    files = [(suffixes.index(s), path) for path in folder.iterdir() if (s := _stem(path).suffix) in suffixes]
    datasets: dict[str, AdamFile] = {}
    notes = []
    for _, path in sorted(files):
        name = _stem(path).stem
        if name in datasets:
            notes.append(f"{path.name}: passed over for {datasets[name].path.name}, which has the same name.")
            continue
        try:
            datasets[name] = _dataset(name, path)
        except InputError as error:
            notes.append(f"Passed over: {error}")
    subjects = datasets.get("adsl") or next(
        (d for d in datasets.values() if d.arms and "PARAMCD" not in d.columns), None
    )
    if subjects is None:
        raise InputError(*notes, f"{folder}: no file here is ADSL, or has {ID} and an arm. Name the ADaM folder.")
    findings = [d for _, d in sorted(datasets.items()) if "PARAMCD" in d.columns and d is not subjects]
    notes += [
        f"{d.path.name}: passed over, as it has no PARAMCD."
        for d in datasets.values()
        if d not in [subjects, *findings]
    ]
    return Survey(subjects, findings, notes)


def _stem(path: Path) -> Path:
    return Path(path.name.lower().removesuffix(".gz") or "_")


def _dataset(name: str, path: Path) -> AdamFile:
    source = TableSource(path=path.name)
    header = read_table(source, path.parent, [ID], glancing=True)
    if not header.has(ID):
        raise InputError(header.absent(ID))
    columns = tuple(column.upper() for column in header.header)
    return AdamFile(
        name,
        path,
        columns,
        read_table(source, path.parent, [ID, *filter(_DESCRIBED.fullmatch, columns)], glancing=True),
    )
