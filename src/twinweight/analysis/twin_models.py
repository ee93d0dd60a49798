"""The frozen twin models that a plan names."""

from collections.abc import Sequence
from pathlib import Path

from twinweight.data.tables import Table
from twinweight.errors import InputError
from twinweight.plan.sap import Plan
from twinweight.plan.variables import Twin
from twinweight.stats.arrays import Array, Index


class FrozenModels:
    def __init__(self, plan: Plan, folder: Path) -> None:
        self.plan, self.folder = plan, folder

    def columns(self, twin: Twin) -> Sequence[str]:
        raise InputError(f"{twin.model}: twin models cannot be read yet.")

    def predict(self, twin: Twin, table: Table, records: Index, ids: Sequence[str]) -> tuple[Array, Array, list[str]]:
        raise InputError(f"{twin.model}: twin models cannot be read yet.")
