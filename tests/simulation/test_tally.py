import numpy as np
import pytest

from twinweight.errors import InputError
from twinweight.simulation.tally import Tally
from twinweight.stats.inference import Batch, Estimates, infer
from twinweight.stats.options import Test

TRUTH = 0.3


def paired(rng, trials, undefined=0.0):
    first = TRUTH + 0.2 + rng.standard_t(9, trials)
    second = TRUTH + 0.6 * (first - TRUTH) + 0.4 * rng.standard_normal(trials)
    batches = {}
    for name, estimate in (("a", first), ("b", second)):
        defined = rng.random(trials) >= undefined
        batches[name] = Batch(np.where(defined, estimate, np.nan), rng.chisquare(8, trials) / 8, 8, defined)
    return batches


def tally_of(batches, test=Test(0.05)):  # noqa: B008
    tally = Tally(["a", "b"], TRUTH, test)
    tally.add(batches)
    return tally


@pytest.mark.parametrize("test", [Test(0.05), Test(0.1, "lower", 0.5), Test(0.025, "higher", -0.2)])
def test_figures_are_those_of_the_definitions(test):
    batches = paired(np.random.default_rng(1), 3000, undefined=0.1)
    tally = tally_of(batches, test)
    a, b = batches["a"], batches["b"]
    estimate, variance = a.estimate[a.defined], a.variance[a.defined]
    tested = infer(Estimates(estimate, variance, 8), test)
    found = tally.performance("a")
    assert (found.trials, found.undefined) == (3000, (~a.defined).sum())
    assert found.rejection_rate.value == (tested.p_value < test.alpha).mean()
    assert found.coverage.value == ((tested.conf_low <= TRUTH) & (tested.conf_high >= TRUTH)).mean()
    assert found.bias.value == pytest.approx(estimate.mean() - TRUTH, rel=1e-12)
    assert found.variance.value == pytest.approx(estimate.var(ddof=1), rel=1e-12)
    assert found.estimated_variance.value == pytest.approx(variance.mean(), rel=1e-12)
    both = a.defined & b.defined
    reduction = 1 - b.estimate[both].var() / a.estimate[both].var()
    assert tally.variance_reduction("b", "a").value == pytest.approx(reduction, rel=1e-12)


def test_monte_carlo_errors_match_the_scatter_of_repeated_runs():
    rng, runs = np.random.default_rng(2), []
    for _ in range(600):
        tally = tally_of(paired(rng, 1000, undefined=0.2))
        a = tally.performance("a")
        figures = [a.rejection_rate, a.coverage, a.bias, a.variance, a.estimated_variance]
        runs.append([(f.value, f.error) for f in [*figures, tally.variance_reduction("b", "a")]])
    values, errors = np.moveaxis(np.array(runs), -1, 0)
    # A standard deviation from 600 runs is good to 3%.
    assert np.sqrt((errors**2).mean(axis=0)) == pytest.approx(values.std(axis=0), rel=0.12)


def test_a_fit_that_is_never_defined_is_an_error_that_names_it():
    with pytest.raises(InputError, match="a could be fitted in only 0 of 20"):
        tally_of(paired(np.random.default_rng(4), 20, undefined=1)).performance("a")
