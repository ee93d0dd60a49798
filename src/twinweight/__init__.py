"""Weighted PROCOVA for randomized trials. `__all__` is the whole public surface; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twinweight.analysis.frames import Result, fit
    from twinweight.errors import InputError

__all__ = ["InputError", "Result", "fit"]

# Each name is imported on first use, so that a command pays only for the libraries that it needs.
_HOMES = {
    "analysis.frames": ("Result", "fit"),
    "errors": ("InputError",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
