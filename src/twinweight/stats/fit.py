"""What every kind of model gives. The analysis, resampling, imputation and simulation all come through `fit_model`."""

from collections.abc import Callable
from typing import Protocol

from twinweight.stats.arrays import Array, Mask
from twinweight.stats.inference import Estimates, Refusal
from twinweight.stats.linear import fit_linear
from twinweight.stats.options import Kind, Model
from twinweight.stats.trial import Trial


class Fit(Protocol):
    """Of one trial or a batch. Where `defined` is false, its numbers mean nothing."""

    @property
    def trial(self) -> Trial: ...

    @property
    def model(self) -> Model: ...

    @property
    def effects(self) -> Estimates:
        """(treatments,). Each arm against control."""

    @property
    def covariance(self) -> Array:
        """(treatments, treatments). Of the effects."""

    @property
    def means(self) -> Estimates:
        """(1 + treatments,). Each arm's, over all participants, control first."""

    @property
    def defined(self) -> Mask: ...

    def refusal(self) -> Refusal:
        """Why it is not defined."""


_KINDS: dict[Kind, Callable[[Trial, Model], Fit]] = {"linear": fit_linear}


def fit_model(trial: Trial, model: Model) -> Fit:
    """The caller sees to it that there are more participants than columns."""
    return _KINDS[model.kind](trial, model)
