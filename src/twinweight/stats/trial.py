"""A trial as arrays, and the columns that each method makes of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from twinweight.stats.arrays import Array, Index, Mask, centred
from twinweight.stats.least_squares import least_squares
from twinweight.stats.methods import METHODS, Input, MethodName
from twinweight.stats.options import Model


@dataclass(frozen=True)
class Trial:
    """One trial, or a batch of them: any array may have leading batch axes, which broadcast."""

    outcome: Array
    """(n,)."""
    arm: Index
    """(n,). 0 is control; the treatments are 1 to `treatments`."""
    treatments: int = 1
    covariates: Array | None = None
    """(p, n), with categories already turned into indicators."""
    score: Array | None = None
    """(n,). The twin's mean."""
    log_variance: Array | None = None
    """(n,). The logarithm of the twin's variance."""

    @property
    def n(self) -> int:
        return int(self.outcome.shape[-1])

    @property
    def inputs(self) -> dict[Input, Array]:
        """Those that it has, each as columns (p, n)."""
        twin: dict[Input, Array | None] = {"twin_mean": self.score, "twin_variance": self.log_variance}
        found = {name: values[..., None, :] for name, values in twin.items() if values is not None}
        return found if self.covariates is None else found | {"covariates": self.covariates}

    def take(self, rows: Index) -> "Trial":
        """The participants at `rows` of a single trial. A batch of `rows` gives a batch of trials."""
        return Trial(
            self.outcome[rows],
            self.arm[rows],
            self.treatments,
            None if self.covariates is None else np.moveaxis(self.covariates[:, rows], 0, -2),
            None if self.score is None else self.score[rows],
            None if self.log_variance is None else self.log_variance[rows],
        )


def without_redundant_covariates(trial: Trial) -> tuple[Trial, Mask]:
    """A single trial without the covariate columns that the earlier ones determine, and which those were."""
    if trial.covariates is None:
        return trial, np.zeros(0, dtype=bool)
    redundant = least_squares(trial.covariates, np.zeros(trial.n)).aliased[1:]
    return replace(trial, covariates=trial.covariates[~redundant]), redundant


def adjusters(trial: Trial, method: MethodName) -> Array:
    """The baseline columns (p, n) that `method` adjusts for: none, x, or x and m."""
    terms = (trial.inputs[term] for term in METHODS[method].terms if term in trial.inputs)
    return stack_columns([np.empty((0, trial.n)), *terms])


def design(trial: Trial, model: Model) -> Array:
    """The columns after the intercept: arms, adjusters, then each arm's products with the centred adjusters."""
    treated = (trial.arm[..., None, :] == np.arange(1, trial.treatments + 1)[:, None]).astype(np.float64)
    baseline = adjusters(trial, model.method)
    blocks = [treated, baseline]
    if model.interactions:
        baseline = centred(baseline)
        blocks += [treated[..., [arm], :] * baseline for arm in range(trial.treatments)]
    return stack_columns(blocks)


def width(trial: Trial, model: Model) -> int:
    """k: the number of columns of the design, with the intercept."""
    baseline = adjusters(trial, model.method).shape[-2]
    return int(1 + trial.treatments + baseline * (1 + trial.treatments * model.interactions))


def column_names(arms: Sequence[str], baseline: Sequence[str], interactions: bool) -> list[str]:
    """Names for the intercept and the columns of `design`, given those of its treatments and adjusters."""
    products = [f"{arm} by {name}" for arm in arms for name in baseline] if interactions else []
    return ["the intercept", *arms, *baseline, *products]


def stack_columns(blocks: Sequence[Array]) -> Array:
    """Blocks of columns as one, repeating those that lack the batch axes."""
    batch = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    return np.concatenate([np.broadcast_to(block, batch + block.shape[-2:]) for block in blocks], axis=-2)
