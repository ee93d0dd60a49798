"""What one stage leaves for the next.

These are pickles, which is safe only because a run reads none but its own, from a folder that it has just made.
"""

import pickle
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar, cast

from twinweight.audit.differences import differences
from twinweight.audit.folders import Folders
from twinweight.audit.lock import digest_in_force
from twinweight.audit.manifest import hashes
from twinweight.audit.software import code_hashes
from twinweight.errors import CheckError
from twinweight.files import write_whole
from twinweight.pipeline.run import Run

if TYPE_CHECKING:
    from twinweight.analysis.diagnose import Diagnostics, PlotPoints
    from twinweight.analysis.results import StudyResults
    from twinweight.audit.printed.agreed import Agreed
    from twinweight.audit.scripts import Execution, Language
    from twinweight.data.sets import AnalysisSet, StudyData
    from twinweight.operating.results import OperatingResults
    from twinweight.plan.sap import Plan
    from twinweight.twins.card import Card

T = TypeVar("T")


@dataclass(frozen=True)
class Slot(Generic[T]):
    name: str

    def put(self, run: Run, value: T) -> None:
        write_whole(run.build / f"{self.name}.pickle", pickle.dumps(value))

    def get(self, run: Run) -> T:
        return cast(T, pickle.loads((run.build / f"{self.name}.pickle").read_bytes()))


@dataclass(frozen=True)
class Start:
    """What the run began with. Nothing is published unless all of it still holds at the end."""

    inputs: dict[str, str]
    code: dict[str, str]
    lock: str | None

    def require_unchanged(self, folders: Folders) -> None:
        changed = differences(self.inputs, hashes(folders.study, self.inputs), "the run began")
        changed += differences(self.code, code_hashes(), "the run began")
        if self.lock != digest_in_force(folders):
            changed.append("audit/lock: changed since the run began.")
        if changed:
            raise CheckError(*changed, "No results were put in place. Run again.")


PLAN: "Slot[Plan]" = Slot("plan")
START: Slot[Start] = Slot("start")
HASHES: Slot[Start] = Slot("hashes")
"""`START`, with the hashes of the files that the plan names."""
DATA: "Slot[StudyData]" = Slot("data")
BLIND: "Slot[AnalysisSet | None]" = Slot("blind")
"""The set for the operating characteristics, read without outcomes or arms."""
NAMES: Slot[dict[tuple[str, str], str]] = Slot("names")
CARDS: "Slot[dict[str, Card]]" = Slot("cards")
DIAGNOSTICS: "Slot[dict[str, tuple[Diagnostics, PlotPoints]]]" = Slot("diagnostics")
RESULTS: "Slot[StudyResults]" = Slot("results")
OPERATING: "Slot[OperatingResults | None]" = Slot("operating")
FIGURES: Slot[dict[str, str]] = Slot("figures")
CURVES: Slot[dict[str, str]] = Slot("curves")
AGREED: "Slot[Agreed]" = Slot("agreed")
PAGE: Slot[str] = Slot("page")
"""The report's HTML."""
SOFTWARE: Slot[tuple[dict[str, str], dict[str, str]]] = Slot("software")
EXECUTIONS: "dict[Language, Slot[Execution]]" = {"Python": Slot("python"), "R": Slot("r")}
