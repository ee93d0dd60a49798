import dataclasses

import numpy as np
import pandas as pd
import pytest

import twinweight
from tests.studies import trial_frame

CHOICES = {"method": "weighted_procova", "standard_error": "HC3", "alpha": 0.05}
COLUMNS = {"outcome": "y", "arm": "arm", "control": "C", "twin_mean": "mean", "twin_variance": "variance"}


def test_a_dataframe_gives_the_published_estimates(shared):
    folder = shared / "studies/opt"
    twins = pd.read_csv(folder / "data/twins.csv").query("endpoint == 'CAL' and visit == 5")
    data = pd.read_csv(folder / "data/opt.csv").merge(twins)
    names = COLUMNS | {"outcome": "V5.CAL.avg", "arm": "Group"}
    result = twinweight.fit(data, **names, **CHOICES, covariates=["BL.CAL.avg"], categorical=["Clinic"])
    expected = pd.read_csv(folder / "expected.csv").query("analysis == 'attachment-v5'").iloc[:, 1:]
    pd.testing.assert_frame_equal(
        result.to_frame()[expected.columns], expected.reset_index(drop=True), rtol=1e-9, atol=0
    )
    assert (result.n, result.n_missing) == (322, 81)
    assert "Weighted PROCOVA *" in result.summary() and "-0.1523" in repr(result)


def test_the_result_is_read_only_and_the_data_are_untouched():
    data = trial_frame()
    result = twinweight.fit(data, **COLUMNS, **CHOICES)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.n = 1
    table = result.to_frame()
    table.iloc[0, 3] = 99
    assert result.to_frame().iloc[0, 3] != 99
    pd.testing.assert_frame_equal(data, trial_frame())


def test_the_control_need_not_sort_first():
    data = trial_frame()
    one, other = (twinweight.fit(data, **COLUMNS | {"control": arm}, **CHOICES).to_frame() for arm in "CT")
    assert other["estimate"].to_numpy() == pytest.approx(-one["estimate"].to_numpy())
    assert set(other["arm"]) == {"C"}


def test_every_problem_in_the_data_is_listed():
    data = trial_frame().fillna(0.0).set_index("id")
    data.loc["002", "variance"], data.loc["003", "y"], data.loc["004", "mean"] = 0, np.inf, np.nan
    with pytest.raises(twinweight.InputError) as caught:
        twinweight.fit(data, **COLUMNS, **CHOICES, covariates=["sex"])
    for words in ['Row 002, column "variance"', 'Row 003, column "y"', 'Row 004, column "mean"', '"sex" is str']:
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"outcome": "Y"}, 'Did you mean "y"'),
        ({"control": "Placebo"}, "needs the control"),
        ({"standard_error": "robust"}, "standard_error"),
        ({"alpha": 5}, "alpha"),
        ({"weighting": {"iteration": 2}}, "weighting.iteration"),
        ({"twin_variance": None}, "Give both"),
        ({"twin_mean": None, "twin_variance": None}, "needs a twin"),
        ({"method": "ancova"}, "needs covariates"),
        ({"covariates": "age"}, "list of column names"),
    ],
)
def test_a_bad_argument_is_named(change, words):
    with pytest.raises(twinweight.InputError, match=words):
        twinweight.fit(trial_frame(), **COLUMNS | CHOICES | change)


def test_every_public_name_can_be_imported_and_is_documented():
    from tests.conftest import CHECKOUT

    manual = (CHECKOUT / "docs/python.md").read_text(encoding="utf-8")
    for name in twinweight.__all__:
        assert getattr(twinweight, name).__doc__
        assert f"`{name}" in manual


@pytest.mark.parametrize(("lost", "warned"), [(8, False), (9, True)])
def test_more_than_a_fifth_missing_in_any_one_arm_is_warned_of(lost, warned):
    data = trial_frame().fillna({"y": 0.5})
    data.loc[data.index[data["arm"] == "T"][:lost], "y"] = np.nan
    said = f'{lost} of 80 participants are left out for a missing outcome, including {lost} of 40 in "T".'
    assert (said in twinweight.fit(data, **COLUMNS, **CHOICES).summary()) == warned


def test_weighting_is_a_dict_or_the_public_class():
    def estimates(weighting):
        return twinweight.fit(trial_frame(), **COLUMNS, **CHOICES, weighting=weighting).to_frame()

    assert estimates(twinweight.Weighting(iterations=2)).equals(estimates({"iterations": 2}))
    assert not estimates({"iterations": 2}).equals(estimates(None))
    with pytest.raises(twinweight.InputError, match="weighting takes"):
        estimates("gamma_glm")
