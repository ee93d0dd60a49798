import csv
import io
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter
from pypdf import PdfReader
from ruamel.yaml import YAML

from twinweight.analysis.validate import BASELINE_ONLY, UNBLINDED, validate_study
from twinweight.data.sets import Measurement
from twinweight.errors import InputError
from twinweight.operating.pdf import operating_pdf
from twinweight.operating.results import OperatingResults
from twinweight.operating.simulate import simulate_study
from twinweight.operating.text import operating_summary
from twinweight.plan.read import load_plan

EXAMPLE = Path(__file__).parents[2] / "examples" / "alzheimers"
STORED = TypeAdapter(OperatingResults)


def study(folder, analysis=None, treatments=("Active",), **section):
    """The example with its primary analysis alone, and changes to that and to the section."""
    shutil.copytree(EXAMPLE / "data", folder / "data")
    yaml = YAML(typ="safe", pure=True)
    plan = yaml.load(EXAMPLE / "sap.yaml")
    plan.pop("multiplicity")
    plan["participants"]["treatments"] = list(treatments)
    plan["analyses"] = [plan["analyses"][0] | {"subgroups": []} | (analysis or {})]
    allocation = dict.fromkeys(["Placebo", *treatments], 1)
    defaults = {"analysis": "adas-m18", "allocation": allocation, "effects": [-2], "trials": 100, "seed": 1}
    plan["operating_characteristics"] = defaults | section
    yaml.dump(plan, folder / "sap.yaml")
    return folder


def inputs(folder, access=BASELINE_ONLY):
    plan = load_plan(folder)
    return plan, validate_study(plan, folder, access).sets["adas-m18"]


def edit(path, change):
    change(pd.read_csv(path, dtype=str)).to_csv(path, index=False)


def by_case(results, method, arm="Active"):
    return {c.case: fit for c in results.cases for fit in c.fits if (fit.method, fit.arm) == (method, arm)}


def test_scrambling_or_removing_outcomes_and_arms_changes_no_byte(tmp_path):
    def stored(access):
        return STORED.dump_json(simulate_study(*inputs(tmp_path, access)))

    study(tmp_path, dropout=0.2)
    expected, rng = stored(BASELINE_ONLY), np.random.default_rng(1)
    assert stored(UNBLINDED) == expected
    edit(tmp_path / "data/participants.csv", lambda t: t.assign(ARM=rng.permutation(t["ARM"].to_numpy()))[::-1])
    edit(tmp_path / "data/outcomes.csv", lambda t: t.assign(CHG=rng.permutation(t["CHG"].to_numpy()))[100:])
    assert stored(BASELINE_ONLY) == stored(UNBLINDED) == expected
    edit(tmp_path / "data/participants.csv", lambda t: t.drop(columns="ARM"))
    (tmp_path / "data/outcomes.csv").unlink()
    assert stored(BASELINE_ONLY) == expected
    assert STORED.dump_json(STORED.validate_json(expected)) == expected
    assert STORED.dump_json(simulate_study(*inputs(study(tmp_path / "other", dropout=0.2, seed=2)))) != expected


def test_the_cases_behave_as_theory_says(tmp_path):
    plan, data = inputs(study(tmp_path, {"standard_error": "HC3"}, trials=2000, effect_sd=3))
    results = simulate_study(plan, data)
    weighted, procova = by_case(results, "weighted_procova"), by_case(results, "procova")
    s2 = data.twin_variance
    for fit in procova.values():
        assert abs(fit.bias.value) < 3.5 * fit.bias.error
    for fit in (procova["right"], weighted["right"], weighted["useless"], weighted["overconfident"]):
        assert abs(fit.type_i_error.value - 0.05) < 3.5 * fit.type_i_error.error
    for fit, variance in ((procova["useless"], 4 * s2.mean() / len(s2)), (weighted["right"], 4 / (1 / s2).sum())):
        assert abs(fit.variance.value - variance) < 3.5 * fit.variance.error
    # Lower is better, and the weights favour the sure twins, who here benefit least.
    assert weighted["benefit_rises"].bias.value > 0.4 and weighted["benefit_falls"].bias.value < -0.4
    assert "benefit rises with variance; benefit falls with variance." in results.warnings[0]
    assert "twins right" not in results.warnings[0]


def test_a_margin_moves_the_null_and_only_benefit_counts_as_power(tmp_path):
    hypothesis = {"benefit": "lower", "type": "non_inferiority", "margin": 3}
    shifted = simulate_study(*inputs(study(tmp_path / "a", {"hypothesis": hypothesis}, effects=[1, 23])))
    plain = simulate_study(*inputs(study(tmp_path / "b", effects=[-2, 20])))
    undirected = simulate_study(*inputs(study(tmp_path / "c", {"hypothesis": None}, effects=[-2, 20])))
    assert shifted.null_value == 3
    assert by_case(shifted, "procova") == by_case(plain, "procova")
    assert [by_case(r, "procova")["right"].power[1].value for r in (plain, undirected)] == [0, 1]


def test_each_arm_gets_its_own_share_and_its_own_table(tmp_path):
    arms = {"High <b>$": 1, "Placebo": 4, "Low": 4}
    options = {"label": "A <i>label</i>", "covariates": [{"column": "AGE"}]}
    folder = study(tmp_path, options, ("Low", "High <b>$"), allocation=arms, trials=500, effects=[-1, -2, -3])
    plan, data = inputs(folder)
    results = simulate_study(plan, data)
    assert results.allocation == (4, 4, 1)
    assert any("Multiplicity is not simulated" in note for note in results.notes)
    pages = PdfReader(io.BytesIO(operating_pdf(results, plan.study, "0" * 64))).pages
    text = " ".join(" ".join(page.extract_text(extraction_mode="layout") for page in pages).split())
    for arm in results.treatments:
        fit = by_case(results, "procova", arm)["useless"]
        variance = data.twin_variance.mean() * 9 / 402 * (1 / 4 + 1 / arms[arm])
        assert abs(fit.variance.value - variance) < 3.5 * fit.variance.error
        table = text.split(f"{arm} against Placebo (part 1 of 2) A <i>label</i>")[1].split("Variance useless")[1]
        cells = table.split(" PROCOVA ")[1].split()
        assert cells[:6:2] == [f"{100 * rate.value:.1f}" for rate in (fit.type_i_error, *fit.power[:2])]
        assert f"{arm} against Placebo" in operating_summary(results)
        table = text.split(f"{arm} against Placebo (part 2 of 2)")[1].split("Variance useless")[1]
        assert table.split(" PROCOVA ")[1].split()[0] == f"{100 * fit.power[2].value:.1f}"


def test_those_without_a_twin_are_counted_and_what_is_not_simulated_is_said(tmp_path):
    options = {"randomization_test": {"draws": 99, "seed": 1}}
    options["hypothesis"] = {"benefit": "lower", "decided_by": "randomization_test"}
    study(tmp_path, options, dropout=0.25)
    edit(tmp_path / "data/twins.csv", lambda t: t[~t["USUBJID"].isin(["SYN-001", "SYN-002"])])
    results = simulate_study(*inputs(tmp_path))
    assert (results.n_population, results.n_randomized, results.n_analysed) == (402, 400, 300)
    assert results.notes == (
        "The randomization test, which decides, is not simulated: these figures are for the t test.",
    )


def test_undefined_fits_are_counted(tmp_path):
    analysis = {"standard_error": "HC3", "interactions": True, "covariates": [{"column": "AGE"}]}
    plan, data = inputs(study(tmp_path, analysis, trials=200))
    rare = Measurement("SITE", "Site", (np.arange(402) < 6) * 1.0, ("a", "b"))
    results = simulate_study(plan, replace(data, covariates=(rare,), stratum=np.zeros(402, dtype=int)))
    # An arm with under two of the six has no slope, or a leverage of 1: about 14 chances in 64.
    share = 14 / 64
    assert abs(by_case(results, "ancova")["right"].undefined - 200 * share) < 3.5 * np.sqrt(200 * share * (1 - share))
    assert by_case(results, "unadjusted")["right"].undefined == 0
    assert "undefined in up to" in results.warnings[-1]


def test_an_effect_cannot_vary_with_a_constant_variance(tmp_path):
    for varies_with, cases in (("variance", 4), ("mean", 6)):
        plan, data = inputs(study(tmp_path / varies_with, effect_varies_with=varies_with))
        results = simulate_study(plan, replace(data, twin_variance=np.full(402, 50.0)))
        assert len(results.cases) == cases
        assert any("same variance" in note for note in results.notes) == (cases == 4)


@pytest.mark.parametrize(
    ("section", "change", "message"),
    [
        ({"effects": [0]}, {}, "every effect is the null value"),
        ({"effects": [1e40]}, {}, "over a million times"),
        ({"allocation": {"Placebo": 1, "Active": 1e-9}}, {}, "could be fitted in only 0 of 100"),
        ({}, {"twin_mean": np.full(402, np.nan)}, "0 of 402 participants have a twin"),
        ({}, {"twin_mean": np.ones(402)}, "the twin's mean is constant"),
    ],
)
def test_what_cannot_be_simulated_is_refused(tmp_path, section, change, message):
    plan, data = inputs(study(tmp_path, **section))
    with pytest.raises(InputError, match=f"sap.yaml, operating_characteristics: .*{message}"):
        simulate_study(plan, replace(data, **change))


@pytest.mark.slow
def test_the_command_runs_before_outcomes_and_arms_exist(tmp_path, cli):
    expected = by_case(simulate_study(*inputs(study(tmp_path))), "weighted_procova")["reversed"]
    edit(tmp_path / "data/participants.csv", lambda t: t.drop(columns="ARM"))
    (tmp_path / "data/outcomes.csv").unlink()
    done = cli("operating", tmp_path / "sap.yaml", "--csv", "--pdf", tmp_path / "out.pdf")
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    null, power = (row for row in rows if (row["case"], row["method"]) == ("reversed", "weighted_procova"))
    assert (float(null["effect"]), float(null["rejection_rate"])) == (0, expected.type_i_error.value)
    assert (float(power["effect"]), float(power["rejection_rate_mc_error"])) == (-2, expected.power[0].error)
    assert "SYNTHETIC" in PdfReader(tmp_path / "out.pdf").pages[0].extract_text()
    assert cli("operating", tmp_path, "--pdf", tmp_path / "sap.yaml").returncode == 2


def test_a_plan_without_the_section_is_told_what_to_add(tmp_path):
    plan, data = inputs(study(tmp_path))
    with pytest.raises(InputError, match=r"allocation: \{Placebo: 1, Active: 1\}"):
        simulate_study(plan.model_copy(update={"operating_characteristics": None}), data)


def test_the_simulation_imports_no_heavy_library():
    code = (
        "import sys, twinweight.operating.simulate; print({'pandas', 'scipy.stats', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
