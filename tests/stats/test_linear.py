import io
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from tests.stats.definitions import (
    ERRORS,
    METHODS,
    baseline_of,
    batch_of,
    close,
    design_matrix,
    fit_of,
    orthonormal,
    random_trial,
    sandwich,
)
from twinweight.stats import skedastic
from twinweight.stats.fit import fit_model
from twinweight.stats.inference import infer
from twinweight.stats.options import Model, Test, Weighting
from twinweight.stats.trial import Trial

DESIGNS = [(1, 25, 1, 1), (2, 60, 2, 3), (3, 90, 3, 2), (4, 300, 1, 5)]
"""Seed, n, treatments and covariates."""
WEIGHTED = Model("weighted_procova", "HC1")

R_FITS = """
library(sandwich)
for (path in commandArgs(TRUE)) {
  d <- read.csv(path)
  d$arm <- factor(d$arm)
  x <- grep("^x", names(d), value = TRUE)
  procova <- lm(reformulate(c("arm", x, "m"), "y"), d)
  d$q <- exp(-fitted(lm(log(resid(procova)^2) ~ d$log_s2)))
  fits <- list(lm(y ~ arm, d), lm(reformulate(c("arm", x), "y"), d), procova, update(procova, weights = q))
  for (fit in fits) for (type in c("const", "HC0", "HC1", "HC2", "HC3")) for (j in 2:nlevels(d$arm)) {
    b <- coef(fit)[j]
    se <- sqrt((if (type == "const") vcov(fit) else vcovHC(fit, type))[j, j])
    df <- df.residual(fit)
    cat(sprintf("%.17g", c(b, se, df, 2 * pt(-abs(b / se), df), b + qt(c(0.025, 0.975), df) * se)), "\\n")
  }
}
"""


def table(trial, model):
    """A row a treatment: estimate, error, degrees of freedom, p and limits."""
    fit = fit_model(trial, model)
    assert fit.defined
    found = infer(fit.effects, Test(0.05))
    return np.column_stack([found.estimate, found.std_error, found.df, found.p_value, found.conf_low, found.conf_high])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("design", DESIGNS)
def test_every_fit_and_error_is_statsmodels(design, method):
    trial = random_trial(*design)
    v, q, arms = design_matrix(trial, method), 1.0, slice(1, 1 + trial.treatments)
    if method == "weighted_procova":
        logs = np.log(sm.OLS(trial.outcome, v).fit().resid ** 2)
        q = np.exp(-sm.OLS(logs, sm.add_constant(trial.log_variance)).fit().fittedvalues)
    for kind in ERRORS:
        fit = sm.WLS(trial.outcome, v, q).fit(cov_type="nonrobust" if kind == "model" else kind, use_t=True)
        expected = np.column_stack(
            [fit.params, fit.bse, np.full(v.shape[1], fit.df_resid), fit.pvalues, fit.conf_int()]
        )
        assert table(trial, Model(method, kind)) == close(expected[arms])


def test_every_fit_and_error_is_r_s(rscript, tmp_path):
    trials, paths = [random_trial(*design) for design in DESIGNS], [tmp_path / f"{d[0]}.csv" for d in DESIGNS]
    for trial, path in zip(trials, paths, strict=True):
        columns = np.column_stack([trial.outcome, trial.arm, trial.score, trial.log_variance, *trial.covariates])
        header = ",".join(["y,arm,m,log_s2", *(f"x{j}" for j in range(len(trial.covariates)))])
        np.savetxt(path, columns, "%.17g", ",", header=header, comments="")
    (tmp_path / "fits.R").write_text(R_FITS)
    done = subprocess.run([rscript, tmp_path / "fits.R", *paths], capture_output=True, text=True, check=True)
    found = [table(trial, Model(method, kind)) for trial in trials for method in METHODS for kind in ERRORS]
    assert np.vstack(found) == close(np.loadtxt(io.StringIO(done.stdout)))


@pytest.mark.parametrize("kind", ["model", "HC3"])
@pytest.mark.parametrize("interactions", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_covariance_means_and_estimand_check_follow_their_definitions(method, interactions, kind):
    trial = random_trial(5, 70, treatments=2)
    fit, expected = fit_model(trial, Model(method, kind, interactions)), fit_of(trial, method, interactions)
    matrix, baseline = sandwich(expected, kind), baseline_of(trial, method)
    centre = 0
    if interactions and len(baseline):
        slopes = expected.beta[3 + len(baseline) :].reshape(2, -1)
        centre = slopes @ np.cov(baseline) @ slopes.T / 70
    assert fit.effect == close(expected.beta[1:3])
    assert fit.covariance == close(matrix[1:3, 1:3] + centre)

    at_the_means, means = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1]]), fit.means
    assert means.estimate == close(at_the_means @ expected.beta[:3])
    assert means.variance == close(np.diag(at_the_means @ matrix[:3, :3] @ at_the_means.T))

    plain, gap = fit_of(trial, method.removeprefix("weighted_"), interactions), fit.estimand_gap()
    assert gap.estimate == close((expected.beta - plain.beta)[1:3])
    assert gap.variance == close(((expected.phi - plain.phi) ** 2).sum(axis=1)[1:3])
    assert (fit.weights is None) == (method != "weighted_procova")


@pytest.mark.parametrize("interactions", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_batch_equals_its_trials_one_by_one(method, interactions):
    def figures(fit):
        means, gap = fit.means, fit.estimand_gap()
        parts = [fit.effect, fit.variance, means.estimate, means.variance, gap.estimate, gap.variance]
        return np.concatenate([*parts, fit.vanishing_error, fit.defined[..., None]], axis=-1)

    trials, model = [random_trial(seed, 40, 2) for seed in range(4)], Model(method, "HC2", interactions)
    expected = [figures(fit_model(trial, model)) for trial in trials]
    assert figures(fit_model(batch_of(trials), model)) == close(expected)
    nested = batch_of([batch_of(trials[:2]), batch_of(trials[2:]), batch_of(trials[:2])])
    assert figures(fit_model(nested, model))[1] == close(expected[2:])


TRIALS = st.builds(random_trial, st.integers(0, 10**6), st.integers(50, 120), st.integers(1, 3), st.integers(0, 2))
RULES = st.builds(
    Weighting,
    skedastic_fit=st.sampled_from(["log_ols", "gamma_glm"]),
    iterations=st.integers(1, 2),
    pretest_alpha=st.sampled_from([None, 0.05]),
    negative_slope=st.sampled_from(["keep", "unweighted"]),
)
WEIGHTED_MODELS = st.builds(Model, st.just("weighted_procova"), st.sampled_from(ERRORS), st.booleans(), RULES)
MODELS = WEIGHTED_MODELS | st.builds(Model, st.sampled_from(["unadjusted", "procova"]), st.sampled_from(ERRORS))


@given(TRIALS, MODELS)
def test_the_order_of_rows_changes_nothing(trial, model):
    assert table(trial.take(np.random.default_rng(1).permutation(trial.n)), model) == close(table(trial, model), 1e-8)


@given(TRIALS, MODELS, st.sampled_from([1e-9, 2.54, 1e9]))
def test_the_outcome_s_units_scale_the_estimate_and_leave_the_test(trial, model, unit):
    converted = replace(trial, outcome=unit * (trial.outcome + 32), score=unit * (trial.score + 32))
    assert table(converted, model) / [unit, unit, 1, 1, unit, unit] == close(table(trial, model), 1e-8)


@given(TRIALS, WEIGHTED_MODELS, st.sampled_from([1e-12, 3, 1e12]))
def test_the_scale_of_the_twin_s_variance_changes_nothing(trial, model, scale):
    scaled = replace(trial, log_variance=trial.log_variance + np.log(scale))
    assert table(scaled, model) == close(table(trial, model), 1e-8)


@given(TRIALS, MODELS)
def test_swapping_control_and_a_treatment_flips_the_sign(trial, model):
    estimate, error, df, p, low, high = table(trial, model)[0]
    swapped = replace(trial, arm=np.array([1, 0, 2, 3])[trial.arm])
    assert table(swapped, model)[0] == close([-estimate, error, df, p, -high, -low], 1e-8)


@given(TRIALS, WEIGHTED_MODELS)
def test_a_constant_variance_gives_procova(trial, model):
    constant = replace(trial, log_variance=np.full(trial.n, 0.3))
    assert table(constant, model) == close(table(trial, replace(model, method="procova")), 1e-12)


def test_a_fit_without_its_inputs_is_an_error():
    with pytest.raises(ValueError, match="lacks the inputs of weighted_procova"):
        fit_model(replace(random_trial(), log_variance=None), WEIGHTED)


@pytest.mark.parametrize("method", ["procova", "weighted_procova"])
@pytest.mark.parametrize("kind", ["HC1", "HC3"])
def test_only_the_broken_trials_of_a_batch_are_undefined(method, kind):
    good = random_trial(covariates=1)
    trials = [
        good,
        replace(good, arm=0 * good.arm),
        replace(good, covariates=2 * good.score[None]),
        replace(good, outcome=good.score + good.arm),
        replace(good, arm=np.eye(1, 60, dtype=int)[0]),
        replace(good, covariates=np.eye(1, 60)),
    ]
    defined = fit_model(batch_of([batch_of(trials)] * 2), Model(method, kind)).defined
    assert defined.tolist() == [[True, False, False, False, kind == "HC1", True]] * 2


@pytest.mark.parametrize("part", ["regression", "unweighted"])
@pytest.mark.parametrize("trouble", [{"perfect": np.True_}, {"aliased": np.arange(5) == 3}])
def test_trouble_in_either_of_the_two_regressions_is_enough(part, trouble):
    fit = fit_model(random_trial(), WEIGHTED)
    assert not replace(fit, **{part: replace(getattr(fit, part), **trouble)}).defined


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize(("share", "vanishes"), [(0, True), (0.9e-10, True), (1.1e-10, False)])
def test_an_error_below_1e_10_of_the_model_s_is_refused(share, vanishes, unit):
    # With three equal arms whose residuals have lengths a, a and 1, HC1 is 3a² / (1 + 2a²) of the model's variance.
    residuals = orthonormal(6, 3) * np.array([share / np.sqrt(3), share / np.sqrt(3), 1])[:, None]
    fit = fit_model(Trial(unit * residuals.ravel(), np.repeat([0, 1, 2], 6), 2), Model("unadjusted", "HC1"))
    assert fit.vanishing_error.tolist() == [vanishes, False] and fit.defined != vanishes


def test_an_outcome_of_zeros_has_a_vanishing_error():
    assert fit_model(replace(random_trial(), outcome=np.zeros(60)), WEIGHTED).vanishing_error.all()


def test_unconverged_weights_leave_a_fit_undefined(monkeypatch):
    model = replace(WEIGHTED, weighting=Weighting(skedastic_fit="gamma_glm"))
    assert fit_model(random_trial(), model).defined
    monkeypatch.setattr(skedastic, "_NEWTON_STEPS", 1)
    assert not fit_model(random_trial(), model).defined
