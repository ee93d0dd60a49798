import numpy as np
import pytest

from twinweight.twins.controls import Controls
from twinweight.twins.model import model_bytes
from twinweight.twins.stacking import Stacker
from twinweight.twins.train import train
from validation.evidence import twins as evidence

pytestmark = pytest.mark.usefixtures("one_thread")


@pytest.mark.parametrize("generator", [evidence.smooth, evidence.steps])
def test_twins_recover_the_true_mean_and_most_of_the_gain(generator):
    correlation, eta, best = evidence.accuracy(generator, seed=1, fresh=30_000)
    assert correlation >= 0.95
    assert eta >= 0.8 * best


def test_a_constant_variance_mostly_comes_back_exactly_constant():
    share, added, _ = evidence.constant(trainings=8, trials=150)
    assert share >= 0.5  # one half already keeps the 1.4% of useless weights below 1%
    assert added <= 0.01


def test_training_on_cps_warns_of_the_shift_to_nsw(shared):
    warnings, fits = evidence.nsw(shared / "data" / "nsw-cps", most_controls=390)
    assert warnings[0].startswith("The population has shifted")
    assert '"black" averages 0.8337' in warnings[0]  # 371 of 445
    assert fits["unadjusted"][0] == pytest.approx(1794, abs=0.5)  # Dehejia and Wahba 1999
    assert 0.5 < fits["weighted_procova"][1] / fits["ancova"][1] < 2


def test_the_twin_without_a_fold_knows_nothing_of_its_outcomes():
    rng = np.random.default_rng(1)
    columns = rng.standard_normal((2, 400))
    outcome = columns[0] + np.exp(columns[1]) * rng.standard_normal(400)
    stacker = Stacker(columns, [0, 1], outcome, seed=1)
    altered = np.where(stacker.fold == 2, rng.normal(50, 9, 400), outcome)
    first = stacker.fit(without=2)
    assert first.twin.log_ratio is not None
    assert Stacker(columns, [0, 1], altered, seed=1).fit(without=2) == first


def test_the_card_finds_nothing_in_noise_although_the_model_fits_it():
    rng = np.random.default_rng(2)
    baseline, outcome = {f"x{j}": rng.standard_normal(60) for j in range(25)}, rng.standard_normal(60)
    model = train(Controls(tuple(map(str, range(60))), baseline, {"y": outcome}))
    (card,) = model.card.outcomes
    assert np.corrcoef(model.predict(baseline)["y"][0], outcome)[0, 1] > 0.5
    assert card.correlation.low < 0
    assert card.verdict != "worthwhile"


def test_a_negative_correlation_out_of_fold_counts_as_no_gain():
    rng = np.random.default_rng(5)
    x, noise = rng.standard_normal((2, 40))
    outcome = noise - np.polyval(np.polyfit(x, noise, 1), x)  # so each fold's trend opposes that of the others
    (card,) = train(Controls(tuple(map(str, range(40))), {"x": x}, {"y": outcome})).card.outcomes
    assert card.correlation.estimate < 0
    assert (card.adjusting.estimate, card.adjusting.low) == (0, 0)


def test_each_outcome_has_its_own_controls_variance_and_verdict(model):
    early, late = model.card.outcomes
    assert (early.n, early.missing, early.verdict) == (250, 0, "worthwhile")
    assert (late.n, late.missing, late.verdict, late.weighting) == (225, 25, "constant", None)
    assert model.twins["late"].variance == pytest.approx(4 / 3, rel=0.2)
    assert [row.covariate for row in late.importance] == ["base", "site", "age"]
    assert late.importance[0].mean == pytest.approx(4 / (4 + 8 / 9 + 4 / 3), abs=0.15)
    assert max(early.importance, key=lambda row: row.variance).covariate == "base"


@pytest.mark.filterwarnings("error")
def test_a_subgroup_without_any_noise_gets_a_small_variance_that_is_not_absurd():
    rng = np.random.default_rng(4)
    columns = np.array([np.arange(800) % 2.0, rng.standard_normal(800)])
    outcome = columns[0] * (1 + rng.standard_normal(800))
    _, variance = Stacker(columns, [0, 1], outcome, seed=1).fit().twin(columns)
    assert variance[1::2].mean() == pytest.approx(1, abs=0.25)
    assert 1e-4 < variance[::2].min() <= variance[::2].max() < 0.05


def awkward():
    rng = np.random.default_rng(3)
    x, noise = rng.standard_normal((2, 30))
    return {
        "one outcome differs": ({"x": x}, 1.0 * (np.arange(30) == 4)),
        "one covariate value differs": ({"x": 1.0 * (np.arange(30) == 4), "same": np.full(30, 0.1)}, noise),
        "exact and collinear": ({"x": np.sign(x), "again": 2 * np.sign(x)}, 3 * np.sign(x)),
        "extreme scales": ({"x": 1e9 + x, "tiny": 1e-30 * noise, "wild": np.r_[1e40, x[1:]]}, 1e12 * (x + noise)),
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", awkward())
def test_awkward_controls_give_a_usable_model(case):
    baseline, outcome = awkward()[case]
    steps = []
    controls = Controls(tuple(map(str, range(30))), baseline, {"y": outcome})
    model = train(controls, advance=lambda done, total: steps.append((done, total)))
    mean, variance = model.predict(baseline)["y"]
    assert np.abs(mean - outcome).max() <= 2 * np.ptp(outcome)
    assert (variance > 0).all()
    assert b"NaN" not in model_bytes(model)
    assert steps == [(done + 1, len(steps)) for done in range(len(steps))]
    assert ("almost exactly" in " ".join(model.card.notes)) == (case == "exact and collinear")
    assert ('"same" is the same' in " ".join(model.card.notes)) == ("same" in baseline)
