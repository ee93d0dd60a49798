"""The table of methods. Other code asks a method's row, and never compares its name. It imports nothing heavy."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

Input = Literal["covariates", "twin_mean", "twin_variance"]


@dataclass(frozen=True)
class Method:
    name: str
    label: str
    terms: tuple[Input, ...] = ()
    """What it adjusts for, where the trial has it."""
    needs: tuple[Input, ...] = ()
    weights: str | None = None
    """Its entry in `weighted.WEIGHTS`."""
    compared_with: str | None = None
    """The fit that its gain is measured against, beside the unadjusted one."""
    automatic: bool = False
    """Fitted wherever the inputs allow. No other method may be: a locked study's cross-checks know only these."""

    @property
    def needs_twin(self) -> bool:
        return not {"twin_mean", "twin_variance"}.isdisjoint(self.needs)


_TERMS: tuple[Input, ...] = ("covariates", "twin_mean")
_TWIN: tuple[Input, ...] = ("twin_mean", "twin_variance")

# A row's position gives its place in every table, and its marker in every figure.
_ROWS = (
    UNADJUSTED := Method("unadjusted", "Unadjusted", automatic=True),
    ANCOVA := Method("ancova", "ANCOVA", ("covariates",), ("covariates",), automatic=True),
    PROCOVA := Method("procova", "PROCOVA", _TERMS, ("twin_mean",), automatic=True),
    WEIGHTED := Method(
        "weighted_procova", "Weighted PROCOVA", _TERMS, _TWIN, "skedastic", PROCOVA.name, automatic=True
    ),
)
METHODS = {method.name: method for method in _ROWS}

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[tuple(METHODS)]


def methods_for(inputs: Collection[Input], named: MethodName | None = None) -> tuple[MethodName, ...]:
    """The fits of an analysis that has these inputs: the automatic ones, and the one that its plan names."""
    wanted = (method for method in METHODS.values() if method.automatic or method.name == named)
    return tuple(method.name for method in wanted if set(method.needs) <= set(inputs))
