"""The full comparison of random procedures: what follows from the package's draws, and that wrong ones are caught."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.validation.crosscheck import drawing
from tests.validation.crosscheck.running import FailedError
from tests.validation.crosscheck.studies import ADJUSTED, TWIN, WEIGHTED, close, trial

pytestmark = [pytest.mark.xdist_group("crosscheck"), pytest.mark.slow]

CHECK = ("statistics", "refitted", "invalid", "largest_difference")
NOTHING = pytest.approx(0, abs=1e-9)


def run(script, frame, keys, *evidence, **plan):
    for each in evidence:
        each.write(script.folder)
    analyses = {"a": {"standard_error": "HC1"} | keys}
    return script.analyse(frame, analyses, draws=script.folder, strata=["site"], **plan)


def checked(values, procedure):
    return values.of("a", "draws", "", *CHECK, arm="T" if procedure == "randomization" else "", item=procedure)


def plain(n=40, arms="CT"):
    """A trial with one fit, and two sites of equal size."""
    return trial(n, arms).drop(columns=["x", "m", "s2"]).assign(site=np.arange(n) * 2 // n)


def permuting(count):
    return {"randomization_test": {"draws": count, "seed": 1}}


def resampling(count):
    return {"bootstrap": {"draws": count, "seed": 1}}


def imputing(count, **more):
    return {"missing": {"method": "multiple_imputation", "imputations": count, "seed": 1} | more}


def with_dropout(frame):
    return frame.assign(y=frame.y.mask(frame.id % 5 == 0))


# ---------------------------------------------------------------------------------------------------- randomization


def test_randomization_follows_from_the_statistics(script):
    frame = trial(30, "CTU").assign(id=[f"{start}{i}" for i, start in enumerate(["-p", "=p", 'a,"b', "é", "@"] * 6)])
    frame.loc[0, "site"] = "alone"
    data = drawing.columns(frame, "CTU")
    evidence = [drawing.randomization(data, 39, treatment, null=0.5) for treatment in (1, 2)]
    hypothesis = {"benefit": "lower", "sides": 1, "type": "non_inferiority", "margin": 0.5}
    keys = ADJUSTED | permuting(39) | {"hypothesis": hypothesis | {"decided_by": "randomization_test"}}
    values = run(script, frame, keys, *evidence, arms="CTU")
    for treatment, arm in enumerate("TU", start=1):
        assert values.of("a", "draws", "", *CHECK, arm=arm, item="randomization") == [39, 39, 0, NOTHING]
        for method in drawing.methods(data):
            t = evidence[treatment - 1].statistics[f"randomization:{method}:{treatment}::statistic"]
            p = (1 + (t <= drawing.fit(data, method).t(treatment, 0.5)).sum()) / 40
            found = values.of("a", "randomization", method, "p_value", "p_mc_error", "refused", arm=arm)
            assert found == close([p, np.sqrt(p * (1 - p) / 39), 0])
        assert values.of("a", "decision", WEIGHTED, "p_value", "verdict", arm=arm) == close([p, int(p <= 0.05)])
    assert set(values.draws) == set(values.part("own_randomization")) != set()


def test_tied_and_refused_permutations_count_as_extreme(script):
    """Each arm is constant, and the fit refused, when all the ones fall in one arm."""
    frame = plain(8).assign(y=[0.0, 1, 0, 1, 0, 1, 1, 0], site="a")
    evidence = drawing.randomization(drawing.columns(frame), 120)
    ones = evidence.cells @ frame.y.to_numpy()
    refused = np.isin(ones, (0, 4)).sum()
    values = run(script, frame, permuting(120), evidence)
    assert refused
    assert checked(values, "randomization") == [120, 100, 0, NOTHING]
    found = values.of("a", "randomization", "unadjusted", "p_value", "refused")
    assert found == close([(1 + (ones != 2).sum()) / 121, refused])


@pytest.mark.parametrize("change", [0.01, np.nan])
def test_an_altered_statistic_is_caught(script, change):
    evidence = drawing.randomization(drawing.columns(plain()), 19)
    draw = evidence.statistics.iloc[:, 0].abs().argmin()
    evidence.statistics.iloc[draw, 0] += change
    values = run(script, plain(), permuting(19), evidence)
    assert checked(values, "randomization") == close([19, 19, 0, 1 if np.isnan(change) else change], 1e-8)


def test_invalid_permutations_are_counted(script):
    frame = plain(24, "CTU")
    first, second = (drawing.randomization(drawing.columns(frame, "CTU"), 19, treatment) for treatment in (1, 2))
    first.cells[:4] = np.arange(24) % 3
    first.cells[0, [0, 13]] = 1, 0  # across sites
    first.cells[1, [0, 2]] = 2, 0  # with the other treatment
    first.cells[2, 0] = 1
    first.cells[3, 0] = 3
    assert checked(run(script, frame, permuting(19), first, second, arms="CTU"), "randomization") == [
        19,
        19,
        4,
        NOTHING,
    ]


@pytest.mark.parametrize("fault", ["sample", "absent", "column", "stranger", "repeated"])
def test_files_that_break_the_contract_stop_a_script(script, fault):
    evidence = drawing.randomization(drawing.columns(plain(12)), 200 if fault == "sample" else 19)
    if fault == "column":
        evidence.statistics.columns = ["randomization:ancova:1::statistic"]
    evidence.ids = np.array([{"stranger": 99, "repeated": 1}.get(fault, 0), *evidence.ids[1:]])
    evidence.write(script.folder, shift=int(fault == "sample"))
    if fault == "absent":
        (script.folder / "draws-1-randomization-1-sample.csv").unlink()
    with pytest.raises(FailedError, match=r"^1: "):
        run(script, plain(12), permuting(len(evidence.cells)))


# -------------------------------------------------------------------------------------------------------- bootstrap


@pytest.mark.parametrize("signs", [False, True])
def test_the_bootstrap_follows_from_the_statistics(script, signs):
    frame = trial(36, "CTU").drop(columns="x").assign(site=np.arange(36) // (35 if signs else 36))
    data = drawing.columns(frame, "CTU")
    evidence = drawing.bootstrap(data, 59, signs)
    keys = TWIN | resampling(59) | {"alpha": 0.2, "hypothesis": {"benefit": "higher", "decided_by": "bootstrap"}}
    values = run(script, frame, keys, evidence, arms="CTU")
    assert checked(values, "bootstrap") == [59, 59, 0, NOTHING]
    for treatment, arm in enumerate("TU", start=1):
        for method in drawing.methods(data):
            t = np.sort(evidence.statistics[f"bootstrap:{method}:{treatment}::statistic"])
            observed = drawing.fit(data, method)
            estimate, error = observed.estimate["effect", treatment], observed.variance["effect", treatment] ** 0.5
            p = (1 + min((t >= estimate / error).sum(), (t <= estimate / error).sum())) / 60
            expected = {"p_value": min(1, 2 * p), "p_mc_error": 2 * np.sqrt(p * (1 - p) / 59), "refused": 0}
            expected |= {"conf_low": estimate - error * t[53], "conf_high": estimate - error * t[5]}  # r = 6
            expected |= {"conf_low_mc_error": error * (t[58] - t[48]) / 4, "wild": int(signs)}  # g = 5
            expected |= {"conf_high_mc_error": error * (t[10] - t[0]) / 4}
            assert values.of("a", "bootstrap", method, *expected, arm=arm) == close(list(expected.values()))
        met = 2 * p <= 0.2 and estimate > 0
        assert values.of("a", "decision", WEIGHTED, "p_value", "verdict", arm=arm) == close([min(1, 2 * p), int(met)])


def test_a_draw_that_loses_a_covariate_is_refused_and_left_out(script):
    frame = plain().assign(x=(np.arange(40) < 5) * 1.0)
    data = drawing.columns(frame)
    evidence = drawing.bootstrap(data, 60)
    evidence.cells[0] = [0] * 5 + [3, 4] + [1] * 33
    fits = [drawing.fit({k: v.repeat(evidence.cells[0]) for k, v in data.items()}, m) for m in drawing.methods(data)]
    evidence.statistics.iloc[0] = fits[0].t(1, drawing.fit(data, "unadjusted").estimate["effect", 1]) / 0.9**0.5, np.nan
    values = run(script, frame, resampling(60) | {"covariates": [{"column": "x"}]}, evidence)
    t = np.sort(evidence.statistics.iloc[:, 1].dropna())
    estimate, error = values.of("a", "effect", "ancova", "estimate", "std_error")
    assert fits[1] is None
    assert checked(values, "bootstrap") == [60, 60, 0, NOTHING]
    found = values.of("a", "bootstrap", "ancova", "refused", "conf_low")
    assert found == close([60 - len(t), estimate - error * t[-1]])


@pytest.mark.parametrize("error", ["HC1", "HC3"])
def test_a_draw_with_an_unmeasured_participant_is_refused_only_if_the_error_divides_by_zero(script, error):
    """Only eight controls tell x from the arm. The first draw has one of them once, so the effect rests on them."""
    frame = plain().assign(site=0, x=lambda frame: 1.0 * ((frame.arm == "T") | (frame.id < 16)))
    first = np.ones(40, dtype=int)
    first[2:16:2], first[16:30:2] = 0, 2
    evidence = drawing.bootstrap(drawing.columns(frame), 59, hc3=error == "HC3", first=first)
    refused = evidence.statistics["bootstrap:ancova:1::statistic"].isna()
    values = run(script, frame, resampling(59) | {"covariates": [{"column": "x"}], "standard_error": error}, evidence)
    assert refused[0] == (error == "HC3")
    assert checked(values, "bootstrap") == [59, 59, 0, NOTHING]
    assert values.of("a", "bootstrap", "ancova", "refused") == [refused.sum()]


def test_too_few_kept_draws_for_the_tail_give_no_limits(script):
    """With 38 draws, r is 0."""
    evidence = drawing.bootstrap(drawing.columns(plain()), 39)
    evidence.statistics.iloc[0] = np.nan
    values = run(script, plain(), resampling(39), evidence)
    assert {key[5] for key in values.part("bootstrap")} == {"p_value", "p_mc_error", "refused", "wild"}


@pytest.mark.parametrize(("n", "signs"), [(24, False), (22, True)])
def test_an_altered_pivot_is_caught(script, n, signs):
    frame = trial(n).drop(columns="x").assign(site=np.arange(n) // (n - signs))
    evidence = drawing.bootstrap(drawing.columns(frame), 39, signs)
    evidence.statistics.iloc[evidence.statistics.iloc[:, -1].abs().argmin(), -1] += 1e-4
    assert checked(run(script, frame, TWIN | resampling(39), evidence), "bootstrap") == close([39, 39, 0, 1e-4], 1e-4)


def test_invalid_counts_are_counted(script):
    evidence = drawing.bootstrap(drawing.columns(plain()), 39)
    evidence.cells = evidence.cells.astype(float)
    evidence.cells[:3] = 1
    evidence.cells[:3, :3] = [2, 0, 1], [3, 1, -1], [0.5, 1, 1.5]  # the first and third share a cell
    assert checked(run(script, plain(), resampling(39), evidence), "bootstrap") == [39, 39, 3, NOTHING]


@pytest.mark.parametrize(("n", "signs"), [(40, True), (36, False)])
def test_a_bootstrap_of_the_wrong_kind_is_invalid(script, n, signs):
    evidence = drawing.bootstrap(drawing.columns(plain(n)), 39, signs)
    assert checked(run(script, plain(n), resampling(39), evidence), "bootstrap")[2] == 39


# ---------------------------------------------------------------------------------------- fair and independent draws

KINDS = ["permutations", "participants", "signs"]


def drawn(frame, kind, count):
    data = drawing.columns(frame)
    if kind == "permutations":
        return drawing.randomization(data, count), permuting(count)
    return drawing.bootstrap(data, count, kind == "signs"), resampling(count)


def cycling(evidence, period):
    """The first `period` draws, again and again."""
    rows = np.arange(len(evidence.cells)) % period
    return replace(evidence, cells=evidence.cells[rows], statistics=evidence.statistics.iloc[rows])


def fairness(values, kind, analysis="a", arm="T"):
    arm, item = (arm, "randomization") if kind == "permutations" else ("", "bootstrap")
    return values.of(analysis, "draws", "", "invalid", "uneven", "z_repeats", arm=arm, item=item)


@pytest.mark.parametrize("kind", KINDS)
def test_fair_draws_of_a_two_valued_outcome_pass(script, kind):
    """The statistics repeat often. One-person strata fix two arms, and make the bootstrap draw signs."""
    frame = plain().assign(y=lambda frame: 1.0 * (frame.y > 0))
    if kind != "participants":
        frame.loc[[0, 1], "site"] = 2, 3
    evidence, keys = drawn(frame, kind, 300)
    values = run(script, frame, keys, evidence)
    assert fairness(values, kind) == [0, 0, pytest.approx(0, abs=6)]
    assert [key[5] for key in values.part("draws")].count("uneven") == 1
    assert not values.part("draws").keys() & (values.draws.keys() | values.errors.keys())


@pytest.mark.parametrize("kind", KINDS)
def test_reused_draws_are_caught(script, kind):
    """The script's own 100 statistics are all but sure to differ, so z is the root of the package's repeats."""
    frame = plain(60).assign(site=0 if kind != "signs" else np.arange(60) // 59)
    evidence, keys = drawn(frame, kind, 100)
    cases = {"fair": evidence, "one": cycling(evidence, 1), "cycle": cycling(evidence, 50)}
    values = run_cases(script, frame, keys, cases, strata=["site"])
    # A total of 100 is just what is expected of a resampled participant, and one of 0 or 200 is out of reach.
    stuck = (evidence.cells[0] != 1).sum() if kind == "participants" else 60
    assert fairness(values, kind, "fair") == [0, 0, pytest.approx(0, abs=1.5)]
    assert fairness(values, kind, "one") == [0, stuck, pytest.approx(99**0.5, abs=0.25)]
    assert fairness(values, kind, "cycle") == [0, 0, pytest.approx(50**0.5, abs=0.25)]


def test_a_reused_permutation_counts_only_those_who_can_move(script):
    """Of 60, 20 have the other treatment and one control is alone. Refused draws are no repeats."""
    frame = plain(60, "CTU").assign(site=lambda frame: np.minimum(frame.id, 1))
    first, second = (drawing.randomization(drawing.columns(frame, "CTU"), 100, treatment) for treatment in (1, 2))
    second.statistics.iloc[:60] = np.nan
    values = run(script, frame, permuting(100), cycling(first, 1), second, arms="CTU")
    assert fairness(values, "permutations") == [0, 39, pytest.approx(99**0.5, abs=0.25)]
    assert fairness(values, "permutations", arm="U") == [0, 0, pytest.approx(0, abs=1.5)]


def test_a_participant_who_is_never_resampled_is_caught(script):
    """In a cell of 10, that has the chance 0.9 ** (10 V): below 1e-12 for V = 27 valid draws, and above for 26."""
    evidence, keys = drawn(plain(), "participants", 39)
    evidence.cells[:, 0] = 0
    evidence.cells[:, 2:20:2] = np.random.default_rng(1).multinomial(10, np.full(9, 1 / 9), 39)
    invalid = {str(count): np.arange(39)[:, None] < count for count in (12, 13)}
    cases = {name: replace(evidence, cells=evidence.cells + rows) for name, rows in invalid.items()}
    values = run_cases(script, plain(), keys, cases, strata=["site"])
    assert [fairness(values, "participants", name)[:2] for name in cases] == [[12, 1], [13, 0]]


# ------------------------------------------------------------------------------------------------------- imputation


def pooled(evidence, key, df, null=0):
    estimates, variances = (evidence.statistics[f"{key}:{name}"] for name in ("estimate", "variance"))
    count, estimate, between = len(estimates), estimates.mean(), estimates.var()
    total = variances.mean() + (1 + 1 / count) * between
    share, t = (1 + 1 / count) * between / total, (estimate - null) / total**0.5
    df = 1 / (share**2 / (count - 1) + (df + 3) / (df * (df + 1) * (1 - share)))
    critical = stats.t.ppf(0.975, df)
    found = {"estimate": estimate, "std_error": total**0.5, "p_value": 2 * stats.t.sf(abs(t), df)}
    found |= {"conf_low": estimate - critical * total**0.5, "conf_high": estimate + critical * total**0.5}
    found |= {"df": df, "statistic": t, "critical_value": critical}
    return found | {"missing_share": share, "mc_error": (between / count) ** 0.5}


def z_values(values, arm="T"):
    return values.of("a", "imputed", "", "z_location", "z_spread", arm=arm)


def replayed(values, analysis="a"):
    return values[analysis, "draws", "", "", "imputation", "replay_difference"]


def test_imputation_follows_from_the_statistics(script):
    frame, deltas = with_dropout(trial(60, "CTU", effect=2)), [0, -20, -12, 1, -30]
    data = drawing.columns(frame, "CTU")
    evidence = drawing.imputed(data, 45, 0.5, deltas)
    keys = ADJUSTED | imputing(45, delta={"T": 0.5}, tipping_point={"deltas": deltas, "arms": ["T"]})
    values = run(script, frame, keys | {"hypothesis": {"benefit": "higher", "margin": 0.1}}, evidence, arms="CTU")

    def agrees(part, method, arm, expected, *names, item=""):
        names = names or list(expected)
        assert values.of("a", part, method, *names, arm=arm, item=item) == close([expected[name] for name in names])

    assert checked(values, "imputation") == [45, 40, 0, NOTHING]
    assert replayed(values) == NOTHING
    assert np.abs([z_values(values, arm) for arm in "CTU"]).max() < 4
    for method, df in zip(drawing.methods(data), (57, 56, 55, 55), strict=True):
        agrees("effect", method, "U", pooled(evidence, f"effect:{method}:2:", df, 0.1) | {"n": 60})
        agrees("mean", method, "C", pooled(evidence, f"mean:{method}:0:", df), "estimate", "conf_low", "df")
    agrees(
        "effect",
        WEIGHTED,
        "T",
        {f"gamma{i}": evidence.statistics[f"weights:{WEIGHTED}:::gamma{i}"].mean() for i in "01"},
    )
    agrees(
        "estimand", WEIGHTED, "T", pooled(evidence, f"estimand:{WEIGHTED}:1:", 55), "estimate", "std_error", "p_value"
    )
    agrees(
        "decision",
        WEIGHTED,
        "T",
        pooled(evidence, f"effect:{WEIGHTED}:1:", 55, 0.1) | {"verdict": 1},
        "p_value",
        "verdict",
    )
    for item, verdict in zip("12345", (1, 0, 0, 1, 0), strict=True):
        expected = pooled(evidence, f"tipping:{WEIGHTED}:1:{item}", 55, 0.1) | {"verdict": verdict}
        agrees("tipping", WEIGHTED, "T", expected, *expected.keys() - {"missing_share", "mc_error"}, item=item)
    assert values.part("tipping_point") == {("a", "tipping_point", WEIGHTED, "T", "", "delta"): -12}
    assert {key[1] for key in values.draws} == {"own_effect", "own_mean", "own_tipping"}


def test_imputation_with_nothing_missing_and_a_constant_twin_variance(script):
    frame = trial(30).assign(s2=2.0)
    evidence = drawing.imputation(drawing.columns(frame), np.empty((3, 0)))
    values = run(script, frame, ADJUSTED | imputing(3), evidence)
    assert checked(values, "imputation") == [3, 3, 0, NOTHING]
    assert values.of("a", "effect", WEIGHTED, "gamma1", "missing_share", "mc_error") == [NOTHING] * 3
    assert not values.part("estimand")
    assert not values.part("imputed")
    assert replayed(values) == 0


@pytest.mark.parametrize(
    "column", ["effect:procova:1::estimate", f"estimand:{WEIGHTED}:1::variance", f"weights:{WEIGHTED}:::gamma0"]
)
def test_an_altered_result_of_a_completed_set_is_caught(script, column):
    frame = with_dropout(trial(40))
    data = drawing.columns(frame)
    evidence = drawing.imputed(data, 3)
    row = evidence.statistics.loc[1].copy()
    floor = row.filter(regex="^effect.*variance").max() ** {"estimate": 0.5, "variance": 1}.get(column[-8:], 0)
    evidence.statistics.loc[1, column] += 1e-4 * max(abs(row[column]), floor)
    assert checked(run(script, frame, ADJUSTED | imputing(3), evidence), "imputation") == close([3, 3, 0, 1e-4], 1e-3)


def test_an_imputed_value_must_be_finite(script):
    frame = with_dropout(plain())
    data = drawing.columns(frame)
    evidence = drawing.imputed(data, 3)
    evidence.cells[1, 2] = np.nan
    assert checked(run(script, frame, imputing(3), evidence), "imputation") == [3, 3, 1, NOTHING]


@pytest.mark.parametrize(("fault", "which", "sign"), [({"fault": "little noise"}, 1, -1), ({"predictors": ""}, 0, -1)])
def test_imputations_with_little_noise_or_without_the_covariate_are_caught(script, fault, which, sign):
    """Those with a high covariate drop out, so a model that lacks it imputes too low."""
    frame = trial(120).drop(columns=["m", "s2"])
    frame["y"] = (frame.y + 2 * frame.x).mask(frame.x > 0.5)
    data = drawing.columns(frame)
    evidence = drawing.imputed(data, 40, **fault)
    values = run(script, frame, imputing(40) | {"covariates": [{"column": "x"}]}, evidence)
    assert checked(values, "imputation") == [40, 40, 0, NOTHING]
    assert sign * z_values(values)[which] > 6
    assert replayed(values) > 0.01


def run_cases(script, frame, keys, cases, **plan):
    """One run with an analysis a case."""
    for number, evidence in enumerate(cases.values(), start=1):
        evidence.write(script.folder, number)
    analyses = dict.fromkeys(cases, keys | {"standard_error": "HC1"})
    return script.analyse(frame, analyses, draws=script.folder, **plan)


def replays(script, frame, keys, cases):
    """Each case's `replay_difference`."""
    values = run_cases(script, frame, keys, cases)
    return {name: replayed(values, name) for name in cases}


def test_a_repeated_imputation_is_invalid(script):
    """Only the later of two equal draws is invalid, and one value that differs tells them apart."""
    frame = with_dropout(plain())
    data = drawing.columns(frame)
    right = drawing.imputed(data, 6)
    nearly = right.cells[[0] * 6] + np.outer(np.arange(6), np.arange(8) == 7)
    cases = {"nearly": drawing.imputation(data, nearly), "cycle": cycling(right, 4)}
    for draw in range(6):  # the statistics choose the replayed draw
        rows = [draw] * 6
        same = replace(right, cells=right.cells[rows], statistics=right.statistics.iloc[rows])
        cases[f"same{draw}"] = replace(same, variates=[right.variates[draw]] * 6)
    values = run_cases(script, frame, imputing(6), cases)
    found = [values.of(name, "draws", "", *CHECK, arm="", item="imputation") for name in cases]
    assert found == [[6, 6, invalid, NOTHING] for invalid in (0, 2, *[5] * 6)]
    for number, name in list(enumerate(cases, start=1))[2:]:
        content = (script.folder / f"draws-{number}-imputation-statistics.csv").read_bytes()
        assert replayed(values, name) == (1 if int(hashlib.md5(content).hexdigest()[:7], 16) % 6 else NOTHING)


def test_the_variates_give_the_imputed_values(script):
    """Control lacks the first level and the treated a later one. Control takes 10 rounds, and the treated 12.

    Participants 3 and 5 have two adjacent gaps, so each of their sweeps depends on the one before.
    """
    frame = trial(60)
    early = frame.y.to_numpy() + np.random.default_rng(5).standard_normal((3, 60))
    frame = frame.assign(v1=early[0], v2=early[1], v3=early[2], x=np.resize(list("aZbbéé"), 60))
    frame.loc[[2, 1, 3, 11, 13, 21], "v1"] = frame.loc[[4, 3, 5, 15, 23, 25, 8, 9], "v2"] = np.nan
    frame.loc[[5, 8, 9, 10, 11], "v3"] = frame.loc[[1, 6, 7, 8, 9, 10, 11, 20], "y"] = np.nan
    data, visits = drawing.columns(frame), ["v1", "v2", "v3"]
    one, several = (drawing.imputed(data, 2, auxiliaries=visits, sweeps=each) for each in [(1,), (3, 2, 1, 5)])
    cases = {"a": one, "several": several}
    # The first round's sweeps end where the first visit's chi-square comes again.
    rows = several.variates[0]
    end = [df for df, _ in rows].index(rows[0][0], 1)
    changes = {"incomplete": lambda rows: rows[: end - 1] + rows[end:], "run_out": lambda rows: rows[:end]}
    cases |= {name: replace(several, variates=list(map(change, several.variates))) for name, change in changes.items()}
    keys = TWIN | imputing(2, auxiliary=[{"column": visit} for visit in visits])
    values = run_cases(script, frame, keys | {"covariates": [{"column": "x", "categorical": True}]}, cases)
    assert checked(values, "imputation") == [2, 2, 0, NOTHING]
    found = {name: replayed(values, name) for name in cases}
    assert found == {"a": NOTHING, "several": NOTHING, "incomplete": 1, "run_out": 1}


def test_the_replay_catches_a_wrong_model(script):
    frame = with_dropout(trial(40)).rename(columns={"x": "v1"})
    frame["v1"] = frame.v1.mask((frame.id % 10 == 0) | frame.id.isin([2, 3, 7]))  # these three have y, so are gaps
    data, faults = (
        drawing.columns(frame),
        {"coefficients": "no coefficient noise", "weights": "noise times the weights"},
    )
    cases = {name: drawing.imputed(data, 2, auxiliaries=["v1"], fault=fault) for name, fault in faults.items()}
    cases["right"] = drawing.imputed(data, 2, auxiliaries=["v1"])
    cases["auxiliary"] = replace(drawing.imputed(data, 2), variates=cases["right"].variates)
    found = replays(script, frame, TWIN | imputing(2, auxiliary=[{"column": "v1"}]), cases)
    assert found.pop("right") == NOTHING
    assert all(1e-3 < difference != 1 for difference in found.values()), found


def test_the_replay_measures_a_difference_and_needs_the_very_variates(script):
    frame = with_dropout(plain())
    right = drawing.imputed(drawing.columns(frame), 2)
    changes = {
        "few": lambda rows: rows[:-1],
        "many": lambda rows: [*rows, ("", 0.5)],
        "df": lambda rows: [(rows[0][0] + 1, rows[0][1]), *rows[1:]],
        "kind": lambda rows: [*rows[:-1], (1, abs(rows[-1][1]))],
    }
    cases = {name: replace(right, variates=list(map(change, right.variates))) for name, change in changes.items()}
    for name, shift in {"invalid": np.nan, "shifted": 1e-6 * (frame.y.max() - frame.y.min())}.items():
        cases[name] = replace(right, cells=right.cells + np.where(np.arange(8) == 7, shift, 0))
    assert replays(script, frame, imputing(2), cases) == close(dict.fromkeys(cases, 1) | {"shifted": 1e-6}, 1e-6)


@pytest.mark.parametrize("content", [None, "df,number\n,0.5\n", "df,value\n,half\n"])
def test_absent_or_malformed_variates_stop_a_script(script, content):
    drawing.imputed(drawing.columns(with_dropout(plain())), 2).write(script.folder)
    (path := script.folder / "draws-1-imputation-variates.csv").unlink()
    if content:
        path.write_text(content)
    with pytest.raises(FailedError, match=r"^1: .*variates"):
        run(script, with_dropout(plain()), imputing(2))


def one_treated_value(frame, value, count):
    """Imputations of participants 0 and 1. The control's values differ, so that no draw repeats another."""
    return drawing.imputation(drawing.columns(frame), np.column_stack([np.arange(count), np.full(count, value)]))


@pytest.mark.parametrize("invalid", [0, 2])
def test_the_rank_statistics_follow_their_definition(script, invalid):
    """Five equal values above all of a script's 200 share the rank 203, whatever it draws."""
    frame = plain().assign(y=lambda frame: frame.y.mask(frame.id < 2))
    evidence = one_treated_value(frame, 99.0, 5 + invalid)
    evidence.cells[:invalid] = np.inf
    values = run(script, frame, imputing(5 + invalid), evidence)
    u = (np.array([203] * 5 + list(range(1, 201))) - 0.5) / 205 - 0.5
    expected = [(each[:5].mean() - each.mean()) / each.std(ddof=1) / np.sqrt(1 / 5 - 1 / 205) for each in (u, u**2)]
    assert z_values(values) == close(expected)
    assert len(values.part("imputed")) == 4


@pytest.mark.parametrize("slope", [0, 2])
@pytest.mark.parametrize(("offset", "tied"), [(0.9e-9, True), (1.1e-9, False)])
def test_imputed_values_that_differ_by_rounding_are_tied(script, slope, offset, tied):
    """The treated outcomes are predicted exactly, so every correct imputation is that prediction."""
    frame = trial(40).drop(columns=["m", "s2"])
    exact = 3 + slope * frame.x
    frame["y"] = frame.y.mask(frame.arm == "T", exact).mask(frame.id < 2)
    evidence = one_treated_value(frame, exact[1] + offset * (frame.y.max() - frame.y.min()), 5)
    keys = imputing(5) | {"covariates": [{"column": "x"}]}
    z = z_values(run(script, frame, keys, evidence))
    assert z == [0, 0] if tied else z[0] > 3


def test_an_exactly_predicted_outcome_is_imputed_beside_gaps(script):
    frame = plain(60).assign(v1=trial(60).x, v2=trial(60).m)
    frame["y"] = frame.y.mask(frame.arm == "T", 3).mask(frame.id < 2)
    frame.loc[[3, 5], "v1"] = frame.loc[[5, 7], "v2"] = np.nan
    evidence = one_treated_value(frame, 3.0, 3)
    values = run(script, frame, imputing(3, auxiliary=[{"column": "v1"}, {"column": "v2"}]), evidence)
    assert z_values(values) == [0, 0]
    assert values.of("a", "own_mean", "unadjusted", "estimate", "std_error") == [close(3), NOTHING]


@pytest.mark.parametrize(("ratio", "counts"), [(0, False), (0.9e-12, False), (1.1e-12, True)])
def test_an_arm_with_a_negligible_variance_has_no_missing_share(script, ratio, counts):
    """The treated arm's statistics are the control arm's, scaled so that its T is `ratio` times as large."""
    frame = with_dropout(plain())
    data = drawing.columns(frame)
    evidence = drawing.imputed(data, 5)
    for name, factor in (("estimate", ratio**0.5), ("variance", ratio)):
        evidence.statistics[f"mean:unadjusted:1::{name}"] = factor * evidence.statistics[f"mean:unadjusted:0::{name}"]
    values, df = run(script, frame, imputing(5), evidence), pooled(evidence, "mean:unadjusted:0:", 38)["df"]
    assert values.of("a", "mean", "unadjusted", "df", arm="C") == close([df])
    assert values.of("a", "mean", "unadjusted", "df") == close([df if counts else 38 * 39 / 41])


# ----------------------------------------------------------------------------------------------------- the decision


@pytest.mark.parametrize("family", ["co_primary", "fixed_sequence", "holm"])
def test_random_p_values_decide_within_families(script, family):
    """No permutation reaches the observed t, so that p-value is 1 / 40."""
    frame = plain().assign(y=lambda frame: frame.y + 4 * (frame.arm == "T"))
    data, common = drawing.columns(frame), {"standard_error": "HC1", "hypothesis": {"benefit": "higher"}}
    drawing.randomization(data, 39).write(script.folder, analysis=1)
    drawing.bootstrap(data, 39).write(script.folder, analysis=2)
    drawing.imputation(data, np.empty((2, 0))).write(script.folder, analysis=3)
    analyses = {
        name: common | keys | {"hypothesis": {"benefit": "higher", "decided_by": next(iter(keys))}}
        for name, keys in (("a", permuting(39)), ("b", resampling(39)))
    }
    analyses = {name: keys | {"alpha": 0.06} for name, keys in (analyses | {"c": common | imputing(2)}).items()}
    families = [{"method": family, "analyses": ["b", "a"]}, {"method": "holm", "analyses": ["c"]}]
    values = script.analyse(frame, analyses, draws=script.folder, strata=["site"], multiplicity=families)
    found = [values.of(name, "decision", "unadjusted", "p_value", "p_adjusted", "verdict") for name in "abc"]
    assert found[:2] == [close([0.025, 0.05, 1]), close([0.05, 0.05, 1])]
    assert found[2] == [pytest.approx(0, abs=1e-6), close(0.05), 1]


@pytest.mark.parametrize(("alpha", "verdict"), [(0.075, 1), (0.075 - 1e-15, 0)])
def test_holm_s_multiple_may_exceed_alpha_by_rounding(script, alpha, verdict):
    """Each p-value is 1 / 40, and three times that is above 0.075 in floating point."""
    frame = plain(48, "CTUV").assign(y=lambda frame: frame.y + 9 * (frame.arm != "C"))
    evidence = [drawing.randomization(drawing.columns(frame, "CTUV"), 39, treatment) for treatment in (1, 2, 3)]
    keys = permuting(39) | {"alpha": alpha, "hypothesis": {"benefit": "higher", "decided_by": "randomization_test"}}
    values = run(script, frame, keys, *evidence, arms="CTUV", multiplicity=[{"method": "holm", "analyses": ["a"]}])
    assert values.of("a", "decision", "unadjusted", "p_adjusted", "verdict") == [3 * (1 / 40), verdict]
    assert alpha < 3 * (1 / 40)


@pytest.mark.parametrize(("alpha", "verdict"), [(0.05 * (1 - 5e-16), 1), (0.05 * (1 - 2e-15), 0)])
def test_a_nominal_p_value_may_exceed_alpha_by_rounding(script, alpha, verdict):
    frame = plain().assign(y=lambda frame: frame.y + 9 * (frame.arm == "T"))
    keys = permuting(19) | {"alpha": alpha, "hypothesis": {"benefit": "higher", "decided_by": "randomization_test"}}
    values = run(script, frame, keys, drawing.randomization(drawing.columns(frame), 19))
    assert values.of("a", "decision", "unadjusted", "p_value", "verdict") == [0.05, verdict]
