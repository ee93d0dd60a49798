"""The generating model of Vanderbeek et al. (2023, section 4.1), and extensions that are off unless set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np

from twinweight.errors import InputError, listing, whole_number_problems
from twinweight.simulation.normals import normals
from twinweight.stats.arrays import Array
from twinweight.stats.trial import Trial

Errors = Literal["normal", "t", "skewed"]
Scores = Literal["normal", "lognormal"]

_LARGEST_N = 10_000_000
_LARGEST_VALUE = 1e12
_WIDEST_LOG_VARIANCE = 100.0
"""Beyond exp(±100), fourth powers of estimates leave the range of floating point."""
_TOTAL_HETEROSKEDASTICITY = 4.0


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """y = β₀ + τw + β₂m + σε, with log σ² = γ₀ + γ₁ log s² + γ₂u + ζ. The effect τ has mean β₁."""

    n: int
    beta0: float = 0.0
    beta1: float = 0.0
    beta2: float = 0.4
    gamma0: float = 0.0
    gamma1: float = 0.0
    gamma2: float = 0.0
    tau1_squared: float = 1.0
    """Var m."""
    tau2_squared: float = 0.5
    """Var log s²."""
    tau3_squared: float = 1.0
    """Var u."""
    psi_squared: float = 0.0
    """Var ζ."""
    treated_share: float = 0.5
    errors: Errors = "normal"
    """The law of ε, which always has mean 0 and variance 1: normal, Student's t, or gamma."""
    error_df: float = 5.0
    error_skewness: float = 2.0
    effect_by_score: float = 0.0
    """The slope of τ on m."""
    effect_by_log_variance: float = 0.0
    """The slope of τ on log s²."""
    effect_sd: float = 0.0
    """The standard deviation of a normal part of τ that nothing predicts."""
    scores: Scores = "normal"
    score_mean: float = 0.0
    score_correlation: float = 0.0
    """Of log s² with m, or with log m if that is normal."""

    def __post_init__(self) -> None:
        if problems := list(self._type_problems()) or list(self._range_problems()):
            raise InputError(*problems)

    @classmethod
    def of_setting(cls, setting: int, **parameters: Any) -> "Scenario":
        """One of the paper's three settings, which fix γ₀ and ψ² unless `parameters` give them."""
        if setting not in (1, 2, 3):
            raise InputError(f"setting is {setting!r}. The paper's settings are 1, 2 and 3.")
        preset: dict[str, Any] = {"gamma0": -1.75 if setting == 1 else 0.0, "psi_squared": 1.0 if setting == 3 else 0.0}
        scenario = cls(**preset | parameters)
        if setting != 1 or "psi_squared" in parameters:
            return scenario
        explained = scenario.gamma1**2 * scenario.tau2_squared
        if explained > _TOTAL_HETEROSKEDASTICITY:
            raise InputError(
                f"gamma1 is {scenario.gamma1}, which makes psi_squared negative: setting 1 has ψ² = 4 - γ₁² τ₂². "
                f"Keep gamma1 within ±{math.sqrt(_TOTAL_HETEROSKEDASTICITY / scenario.tau2_squared):.4g}."
            )
        return replace(scenario, psi_squared=_TOTAL_HETEROSKEDASTICITY - explained)

    @property
    def treated(self) -> int:
        """The share of n, rounded down, so that an odd n at 1:1 has one fewer treated."""
        return math.floor(round(self.n * self.treated_share, 6))

    @property
    def hidden_variance(self) -> float:
        """Var(γ₂u + ζ). No fit sees either term, so their sum is drawn as one normal."""
        return self.gamma2**2 * self.tau3_squared + self.psi_squared

    def draw(self, trials: int, rng: np.random.Generator) -> Trial:
        """A batch of trials, controls first. Participants are exchangeable, so that is complete randomization."""
        shape, controls = (trials, self.n), self.n - self.treated
        score, log_variance = self._twins(shape, rng)
        log_sd = log_variance * (self.gamma1 / 2)
        if self.hidden_variance:
            hidden = normals(rng, *shape)
            hidden *= math.sqrt(self.hidden_variance) / 2
            log_sd += hidden
        if self.gamma0:
            log_sd += self.gamma0 / 2
        outcome = self._errors(shape, rng)
        outcome *= np.exp(log_sd, out=log_sd)
        arm = (np.arange(self.n) >= controls).astype(np.intp)
        outcome += self.beta2 * score
        if self.beta0 or self.beta1:
            outcome += self.beta0 + self.beta1 * arm
        treated = np.s_[:, controls:]
        if self.effect_by_score:
            outcome[treated] += self.effect_by_score * (score[treated] - self.score_mean)
        if self.effect_by_log_variance:
            outcome[treated] += self.effect_by_log_variance * log_variance[treated]
        if self.effect_sd:
            outcome[treated] += self.effect_sd * normals(rng, trials, self.treated)
        return Trial(outcome, arm, score=score, log_variance=log_variance)

    def _twins(self, shape: tuple[int, int], rng: np.random.Generator) -> tuple[Array, Array]:
        score, log_variance = normals(rng, 2, *shape)
        if self.score_correlation:
            log_variance = self.score_correlation * score + math.sqrt(1 - self.score_correlation**2) * log_variance
        log_variance *= math.sqrt(self.tau2_squared)
        if self.scores == "lognormal":
            spread = math.log1p(self.tau1_squared / self.score_mean**2)
            score = self.score_mean * np.exp(math.sqrt(spread) * score - spread / 2)
        elif (self.score_mean, self.tau1_squared) != (0, 1):
            score = self.score_mean + math.sqrt(self.tau1_squared) * score
        return score, log_variance

    def _errors(self, shape: tuple[int, int], rng: np.random.Generator) -> Array:
        if self.errors == "t":
            return rng.standard_t(self.error_df, shape) * math.sqrt(1 - 2 / self.error_df)
        if self.errors == "skewed":
            order = 4 / self.error_skewness**2
            return (rng.standard_gamma(order, shape) - order) * (self.error_skewness / 2)
        return normals(rng, *shape)

    def _type_problems(self) -> Iterator[str]:
        choices = {"errors": get_args(Errors), "scores": get_args(Scores)}
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if name in choices:
                if value not in choices[name]:
                    yield f"{name} is {value!r}. Choose from {listing(choices[name])}."
            elif name == "n":
                yield from whole_number_problems(name, value, 4, _LARGEST_N)
            elif not _is_number(value):
                yield f"{name} is {value!r}. Give a finite number, no larger than {_LARGEST_VALUE:g} in size."

    def _range_problems(self) -> Iterator[str]:
        def refuse(name: str, mend: str) -> str:
            return f"{name} is {getattr(self, name)}. {mend}"

        negative = [
            name for name in ("tau2_squared", "tau3_squared", "psi_squared", "effect_sd") if getattr(self, name) < 0
        ]
        yield from (refuse(name, "A spread cannot be negative: give 0 or more.") for name in negative)
        if self.tau1_squared < 1 / _LARGEST_VALUE:
            yield refuse("tau1_squared", f"PROCOVA needs a score that varies: give {1 / _LARGEST_VALUE:g} or more.")
        if not 0 < self.treated_share < 1:
            yield refuse("treated_share", "Give a share between 0 and 1, such as 0.5.")
        elif min(self.treated, self.n - self.treated) < 2:
            yield refuse(
                "n", f"With treated_share {self.treated_share}, an arm has fewer than 2 participants. Raise n."
            )
        if self.error_df <= 2:
            yield refuse("error_df", "Student's t has a variance only above 2 degrees of freedom: give more than 2.")
        if not 0.001 <= abs(self.error_skewness) <= 20:
            yield refuse("error_skewness", "Give 0.001 to 20, of either sign. For no skew, use normal errors.")
        for name, law in (("error_df", "t"), ("error_skewness", "skewed")):
            if self.errors != law and getattr(self, name) != getattr(Scenario, name):
                yield refuse(name, f'It has no effect on {self.errors} errors. Set errors to "{law}", or leave it out.')
        if abs(self.score_correlation) > 1:
            yield refuse("score_correlation", "Give a correlation from -1 to 1.")
        if self.scores == "lognormal" and self.score_mean < 1 / _LARGEST_VALUE:
            yield refuse("score_mean", "Lognormal scores need a positive mean.")
        if not negative:
            reach = abs(self.gamma0) + 8 * math.sqrt(self.gamma1**2 * self.tau2_squared + self.hidden_variance)
            if reach > _WIDEST_LOG_VARIANCE:
                yield (
                    "gamma0, gamma1, gamma2, tau2_squared, tau3_squared and psi_squared let log σ² reach "
                    f"±{reach:.3g}, which overflows. Keep |γ₀| + 8 SD(log σ²) below {_WIDEST_LOG_VARIANCE:g}."
                )


def _is_number(value: Any) -> bool:
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and abs(value) <= _LARGEST_VALUE
