import io
import os
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pypdf
import pytest
import statsmodels.api as sm
from statsmodels.stats.proportion import proportion_confint

from twinweight.errors import InputError
from twinweight.render import pdf
from twinweight.resources import REPORTS
from twinweight.stats.twin_quality import Bounded
from twinweight.twins.card import verdict
from twinweight.twins.card_pdf import card_views
from twinweight.twins.card_text import verdicts
from twinweight.twins.model import load_model

pytestmark = pytest.mark.slow

TRAIN = "train c.csv --id id --out model.json --no-card"
USUAL = "--outcome early --covariates base,site"


def pdf_text(path):
    return " ".join(" ".join(page.extract_text() for page in pypdf.PdfReader(path).pages).split())


def figures(capsys):
    return pd.read_csv(io.StringIO(capsys.readouterr().out)).set_index(["outcome", "figure"])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda c: c.head(29), USUAL, 'too few controls have the outcome "early": 29, and at least 30'),
        (lambda c: c.assign(early=None), USUAL, "too few controls"),
        (lambda c: c.assign(early=0.1), USUAL, r'"early" is constant \(0.1\)'),
        (lambda c: c.assign(early="high"), USUAL, 'column "early".*"high" is not a number'),
        (lambda c: c.assign(early=1e200), USUAL, "too large"),
        (lambda c: c.assign(base=[*c.base[1:], "<5"]), USUAL, 'row 41, column "base": "<5".*--categorical'),
        (lambda c: c.assign(base="1,234"), USUAL, '(?s)column "base".*"1,234".*--read KEY=VALUE'),
        (lambda c: c.assign(base=None), USUAL, '"base" is missing for every control'),
        (lambda c: c.assign(site=c.id), USUAL, '"site" has 40 levels'),
        (lambda c: c.assign(base=1, site="x"), USUAL, "no covariate differs"),
        (lambda c: c.assign(id=[None, *c.id[1:]]), USUAL, 'row 2: the identifier "id" is missing'),
        (lambda c: pd.concat([c, c.head(1)]), USUAL, 'more than one row for 1 of 40 participants .first: "H0000"'),
        (lambda c: c.assign(id=c.id.str[:-1]), USUAL, '"base" differs between the rows of one participant'),
        (None, "--outcome early --covariates bsae", 'no column "bsae". Did you mean "base"'),
        (None, "--outcome early --covariates base,EARLY", 'name "EARLY" twice'),
        (None, "--outcome early --covariates base,,site", "empty name"),
        (None, f"{USUAL} --categorical age", "--covariates does not"),
        (None, f"{USUAL} --where site=north,West", 'no row has "West"'),
        (None, f"{USUAL} --where site=north --where site=west", "there is no row in which"),
        (None, f"{USUAL} --where site", "lacks a name or an equals sign"),
        (None, f"{USUAL} --by late", 'column "late" is blank'),
        (None, f"{USUAL} --read colour=red", "not a key of a table"),
        (None, f"{USUAL} --read decimal=x", "--read decimal"),
        (None, f"{USUAL} --read missing=9 --read missing.age=9", "not both"),
        (None, f"{USUAL} --out c.csv", "would replace an input"),
        (None, f"{USUAL} --out .", "this is a folder"),
        (None, f"{USUAL} --out c.csv/model.json", "not a folder"),
    ],
)
def test_bad_training_input_is_refused_and_the_old_model_stays(twins, cohort, here, change, options, message):
    (change or (lambda c: c))(cohort(40, 1)).to_csv("c.csv", index=False)
    Path("model.json").write_text("old")
    with pytest.raises(InputError, match=message):
        twins(*shlex.split(f"{TRAIN} {options}"))
    assert {path.name for path in here.iterdir()} == {"c.csv", "model.json"}
    assert Path("model.json").read_text() == "old"


def test_the_same_seed_gives_the_same_bytes_with_any_number_of_threads(twins, cli, cohort, here):
    cohort(400, 1).to_csv("c.csv", index=False)
    twins(*shlex.split(f"{TRAIN} --outcome early --covariates base"))
    first = Path("model.json").read_bytes()
    done = cli(
        *shlex.split(f"twins {TRAIN} --outcome early --covariates base"), env=os.environ | {"OMP_NUM_THREADS": "3"}
    )
    assert "Training: 63 of 63" in done.stderr and "early: 400 controls" in done.stdout
    assert Path("model.json").read_bytes() == first


def test_a_long_european_table_gives_the_twins_of_the_wide_one(twins, cohort, model, here):
    wide = pd.concat([cohort(250, 1).assign(arm="placebo, matched"), cohort(50, 2, "T").assign(arm="drug")])
    long = wide.melt(["id", "base", "age", "site", "arm"], var_name="visit", value_name="y").dropna(subset="y")
    long.fillna({"age": -9}).sample(frac=1, random_state=1).to_csv("c.csv", sep=";", decimal=",", index=False)
    reading = ["--where", 'arm="placebo, matched"', "--read", "missing.age=-9", "--read", "decimal=,"]
    for earlier in ("model.json", "model-card.pdf"):
        Path(earlier).write_text("earlier")
    twins(*TRAIN.split(), "--outcome", "y", "--by", "visit", "--covariates", "base,age,site", *reading)
    expected = {f"y[visit={name}]": twin for name, twin in model.twins.items()}
    assert load_model(here / "model.json").twins == expected
    assert not Path("model-card.pdf").exists()
    twins("predict", "model.json", "c.csv", "--id", "id", "--out", "t.csv", *reading)
    written = pd.read_csv("t.csv")
    assert (list(written), len(written)) == (["id", "outcome", "mean", "variance"], 500)


def test_numbers_are_levels_only_when_named(twins, cohort, here):
    cohort(40, 1).assign(code=[1, 2, 3, "3+"] * 10, dose=[1, 2] * 20).to_csv("c.csv", index=False)
    twins(*TRAIN.split(), "--outcome", "late", "--covariates", "code,dose,site", "--categorical", "code")
    assert [covariate.categorical for covariate in load_model(here / "model.json").covariates] == [True, False, True]


def test_the_card_says_plainly_whether_to_weight_and_can_be_written_again(twins, trained, model, here):
    text = pdf_text(trained / "model-card.pdf")
    early = model.card.outcomes[0].weighting
    assert f"it should cut the remaining variance by {early.estimate:.1%} (95% CI {early.low:.1%} to" in text
    assert text.index("early.") < text.index("Weighting is worth it") < text.index("late.")
    assert text.index("late.") < text.index("Weighting is not worth it: the twins' variance is constant")
    assert model.digest in text
    twins("card", trained / "model.json", "--out", "again.pdf")
    assert Path("again.pdf").read_bytes() == (trained / "model-card.pdf").read_bytes()


@pytest.mark.parametrize(
    ("weighting", "words"),
    [
        (Bounded(0.10, 0.01, 0.2), "Weighting is worth it"),
        (Bounded(0.10, -0.01, 0.2), "Weighting is not worth it on this evidence"),
        (Bounded(-0.1, -0.3, 0.05), "Weighting is not worth it: it would add 10.0% (95% CI -5.0% to 30.0%)"),
        (Bounded(0.015, 0.01, 0.02), "Weighting is not worth it: its cut of 1.5% (95% CI 1.0% to 2.0%) is below 2%"),
    ],
)
def test_weighting_is_advised_only_for_a_gain_that_is_both_shown_and_material(model, weighting, words):
    card = replace(model.card.outcomes[0], weighting=weighting, verdict=verdict(weighting))
    assert verdicts(card)[1].startswith(words)


@pytest.fixture
def held_out(here):
    """Controls with calibrated twins."""
    rng = np.random.default_rng(5)
    x, u, other = rng.standard_normal((3, 400))
    frame = pd.DataFrame({"id": range(400), "x": x, "u": u, "other": other, "mean": x, "sd": np.exp(u / 2)})
    frame = frame.assign(variance=frame.sd**2, y=x + frame.sd * rng.standard_normal(400))
    frame.to_csv("c.csv", index=False)
    return frame


def test_evaluate_matches_statsmodels(twins, held_out, capsys):
    twins(*shlex.split("evaluate c.csv --id id --outcome y --csv"))
    found = figures(capsys).loc["y"][["estimate", "conf_low", "conf_high"]]
    errors = held_out.y - held_out["mean"]
    line = sm.OLS(held_out.y, sm.add_constant(held_out["mean"])).fit(cov_type="HC3", use_t=True)
    average = sm.OLS(errors, np.ones(400)).fit()
    inside = (errors.abs() <= 1.6448536269514722 * held_out.sd).sum()
    assert found.loc["slope"].tolist() == pytest.approx([line.params["mean"], *line.conf_int().loc["mean"]])
    assert found.loc["bias"].tolist() == pytest.approx([errors.mean(), *average.conf_int().iloc[0]])
    wilson = proportion_confint(inside, 400, method="wilson")
    assert found.loc["coverage_90"].tolist() == pytest.approx([inside / 400, *wilson])
    assert found.estimate["variance_ratio"] == pytest.approx((errors**2 / held_out.variance).mean())
    assert found.estimate["correlation"] == pytest.approx(held_out.y.corr(held_out["mean"]))
    assert found.conf_low["weighting"] < 1 - np.exp(-1) < found.conf_high["weighting"]


@pytest.mark.parametrize("options", ["--sd sd", "--twins t.csv", "--twins d.csv --draws draw --twins-where visit=2"])
def test_every_form_of_twin_gives_the_same_card(twins, held_out, capsys, options):
    mine = held_out[["id", "mean", "variance"]].assign(outcome="y")
    pd.concat([mine.assign(outcome="z", mean=0), mine[::-1], mine.assign(id=-1, mean="bad")]).to_csv("t.csv")
    draws = [held_out[["id"]].assign(visit=2, draw=held_out["mean"] + step * held_out.sd) for step in (-1, 0, 1)]
    pd.concat([*draws, draws[0].assign(visit=1)]).to_csv("d.csv")
    twins(*shlex.split("evaluate c.csv --id id --outcome y --csv"))
    expected = figures(capsys)
    twins(*shlex.split(f"evaluate c.csv --id id --outcome y --csv {options}"))
    pd.testing.assert_frame_equal(figures(capsys), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.iloc[1:], "", '1 of 400 controls have no twin .first: "0"'),
        (lambda t: pd.concat([t, t.head(2)]), "", "2 of 400 controls have more than one twin"),
        (lambda t: t.assign(sd=-t.sd), "--sd sd", "not positive"),
        (lambda t: t.assign(variance=0), "", "not positive"),
        (lambda t: t.assign(mean=[None, *t["mean"][1:]]), "", "a twin with a missing value"),
        (lambda t: t.assign(outcome="z"), "", 'no row for "y". It has "z"'),
        (lambda t: t, "--outcome other", "which outcome a twin is for"),
        (lambda t: t, "--draws mean", "a single draw"),
        (lambda t: t, "--sd sd --variance variance", "Give --mean with"),
        (lambda t: t, "--where id=1,2,3", "too few controls"),
    ],
)
def test_bad_twins_are_refused(twins, held_out, change, options, message):
    change(held_out).to_csv("t.csv", index=False)
    with pytest.raises(InputError, match=message):
        twins(*shlex.split(f"evaluate c.csv --id id --outcome y --twins t.csv --out card.pdf {options}"))
    assert not Path("card.pdf").exists()


def test_useless_twins_are_called_so_and_names_stay_text(twins, held_out):
    held_out.assign(variance=np.exp(held_out.other), mean=1).rename(columns={"y": "<b>$y$"}).to_csv("c.csv")
    twins(*shlex.split("evaluate c.csv --id id --outcome <b>$y$ --covariates x,other --out card.pdf"))
    text = pdf_text("card.pdf")
    assert "<b>$y$. The twin's mean is not shown to predict the outcome" in text
    assert "Weighting is not worth it" in text
    assert float(text.split("other 0.0% ")[1].split("%")[0]) > 90


def test_a_report_can_include_the_card_from_its_figures_alone(model, here, monkeypatch):
    shutil.copy(REPORTS / "card-section.html", here)
    Path("page.html").write_text('{% from "card-section.html" import card_section %}{{ card_section(card, views) }}')
    monkeypatch.setattr(pdf, "REPORTS", here)
    card = model.card.only(["late"])
    html = pdf.render_html("page.html", card=card, views=card_views(card))
    assert "<h3>Twins for late</h3>" in html and "Twins for early" not in html
    assert "Weighting is not worth it" in html and "data:image/svg+xml" in html


def test_predictions_go_straight_into_a_plan(twins, cli, cohort, trained, here):
    trial = cohort(120, 3, "T").assign(arm=["C", "T"] * 60)
    trial.to_csv("trial.csv", index=False)
    twins("predict", trained / "model.json", "trial.csv", "--id", "id", "--out", "twins.csv")
    Path("sap.yaml").write_text(
        """
sap_version: 1
study: {id: S, title: Synthetic}
tables: {trial: trial.csv, twins: twins.csv}
participants: {table: trial, id: id, arm: arm, control: C, treatments: [T]}
analyses:
  - id: early
    role: primary
    label: Early
    outcome: {column: early}
    twin: {table: twins, mean: mean, variance: variance, where: {outcome: early}}
    method: weighted_procova
    standard_error: HC3
    alpha: 0.05
"""
    )
    done = cli("analyze", here, "--csv")
    assert done.returncode == 0, done.stderr
    errors = pd.read_csv(io.StringIO(done.stdout)).set_index("method").std_error
    assert errors["weighted_procova"] < errors["procova"] < errors["unadjusted"]
