"""Weighted PROCOVA for randomized trials. `__all__` is the whole public surface; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twinweight import design
    from twinweight.analysis.notebook import Result, fit
    from twinweight.design.controls import from_controls
    from twinweight.errors import InputError
    from twinweight.simulation.engine import Analysis, simulate
    from twinweight.simulation.scenario import Scenario
    from twinweight.stats import theory
    from twinweight.stats.options import Test, Weighting

__all__ = [
    "Analysis",
    "InputError",
    "Result",
    "Scenario",
    "Test",
    "Weighting",
    "design",
    "fit",
    "from_controls",
    "simulate",
    "theory",
]

# Each name is imported on first use, so that a command pays only for the libraries that it needs.
_MODULES = {"design": "design", "theory": "stats.theory"}
_HOMES = {
    "design.controls": ("from_controls",),
    "analysis.notebook": ("Result", "fit"),
    "errors": ("InputError",),
    "simulation.engine": ("Analysis", "simulate"),
    "simulation.scenario": ("Scenario",),
    "stats.options": ("Test", "Weighting"),
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
