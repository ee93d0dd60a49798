"""How the scripts read a plan."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

from tests.validation.crosscheck.running import FailedError
from tests.validation.crosscheck.studies import ADJUSTED, IMPUTED, close, trial, write_plan

pytestmark = pytest.mark.xdist_group("crosscheck")

TRAPS = """\
sap_version: 1
study: {id: S, title: S}
tables: {n: {path: "données 1.csv", header_case: exact}}
participants:
  table: n
  id: on
  arm: N
  control: no
  treatments: [=élevé, 010]
  population: {where: {Y: y, off: [null, 001, 0x10, 2020-01-01, 1:30, .inf, true]}}
analyses:
  - &first
    id: 1.50
    role: primary
    outcome: {column: y}
    method: unadjusted
    standard_error: model
    alpha: 5e-2
    covariates: ~
  - {id: déjà, alpha: 1e-1, <<: *first}
  - &first {id: N, role: primary, outcome: {column: y}, method: unadjusted, standard_error: model, alpha: .2}
  - {<<: *first, id: n}
"""


@pytest.mark.parametrize(
    ("encoding", "mark", "line_end", "locale"),
    [
        ("utf-8", "", "\r\n", "C"),
        ("utf-8", "\ufeff", "\r\n", "C.UTF-8"),
        ("utf-8", "\ufeff", "\r", "C"),
        ("utf-16-le", "\ufeff", "\r\n", "C"),
        ("utf-16-be", "\ufeff", "\r", "C"),
        ("utf-32-le", "\ufeff", "\r\n", "C"),
        ("utf-32-be", "\ufeff", "\r", "C"),
    ],
)
def test_a_plan_in_any_encoding_is_not_read_as_yaml_1_1(script, tmp_path, encoding, mark, line_end, locale):
    study = tmp_path / "étude 1"
    study.mkdir()
    (study / "sap.yaml").write_text(mark + TRAPS, encoding=encoding, newline=line_end)
    kept = ["", "001", "0x10", "2020-01-01", "1:30", ".inf", "true"]
    cells = itertools.product(["no", "=élevé", "010"], ["y", "Y", "TRUE"], [*kept, "1", "16", "90", "yes"])
    data = pd.DataFrame(cells, columns=["N", "Y", "off"])
    data["on"], data["y"] = data.index, np.sin(data.index)
    data.to_csv(study / "données 1.csv", index=False)
    values = script.run(study, locale=locale)

    data = data[(data.Y == "y") & data.off.isin(kept)]
    fit = OLS(data.y.to_numpy(), np.column_stack([np.ones(21), data.N == "=élevé", data.N == "010"])).fit()
    for name, alpha in {"1.50": 0.05, "déjà": 0.1, "N": 0.2, "n": 0.2}.items():
        limits = [values[name, "effect", "unadjusted", arm, "", "conf_low"] for arm in ("'=élevé", "010")]
        assert limits == close(list(fit.conf_int(alpha)[1:, 0]))


YAML_1_2 = """\
%YAML 1.2
---
sap_version: 1
tables: {on: t.csv}
participants: {table: on, id: id, arm: no, control: N, treatments: [Y], population: {where: {site: [001, 0x10, 1:30]}}}
analyses:
  - &first.one
    id: 010
    label: Is it good?
    outcome: {column: y, label: Why not?, where: {n: [off, 2014-01-02, 1e-6, 1_0, ~]}}
    method: unadjusted
    standard_error: model
    alpha: 5e-2
  - alpha: 1e-6
    <<: *first.one
    id: =2
"""


def test_yaml_1_2_is_read_or_said_to_be_beyond_r(script, tmp_path):
    kept = zip(itertools.cycle(["001", "0x10", "1:30"]), ["off", "2014-01-02", "0.000001", "1_0", "", "off"])
    left = [("1", "off"), ("16", "off"), ("90", "off"), ("001", "false"), ("001", "10")]
    lines = [f"{i},{'NY'[i % 2]},{site},{n},{i * i}" for i, (site, n) in enumerate([*kept, *left])]
    (tmp_path / "t.csv").write_text("\n".join(["id,no,site,n,y", *lines]))
    (tmp_path / "sap.yaml").write_text(YAML_1_2, encoding="utf-16", newline="\r\n")
    if script.language == "r":
        with pytest.raises(FailedError, match=r"^3: sap\.yaml: R's yaml cannot parse it"):
            script.run()
        plainer = YAML_1_2.removeprefix("%YAML 1.2\n").replace("first.one", "first").replace("not?", "not")
        (tmp_path / "sap.yaml").write_text(plainer, encoding="utf-16", newline="\r\n")
    values, test = script.run(), stats.ttest_ind([1, 9, 25], [0, 4, 16])
    for name, alpha in (("010", 0.05), ("'=2", 1e-6)):
        low = test.confidence_interval(1 - alpha).low
        assert values[name, "effect", "unadjusted", "Y", "", "conf_low"] == pytest.approx(low)
        assert values[name, "count", "", "Y", "", "population"] == 4


def test_an_expression_in_the_plan_is_not_evaluated(script, tmp_path):
    (tmp_path / "sap.yaml").write_text(f"sap_version: !expr file.create('{(tmp_path / 'made').as_posix()}')\n")
    with pytest.raises(FailedError):
        script.run()
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("keys", "key", "word"),
    [
        ({"method": "logistic"}, "method", "logistic"),
        ({"method": "weighted"} | IMPUTED, "method", "weighted"),
        ({"method": None}, "method", ""),
        ({"standard_error": "HC4"}, "standard_error", "HC4"),
        ({"standard_error": "HC"}, "standard_error", "HC"),
        ({"standard_error": "hc3"} | IMPUTED, "standard_error", "hc3"),
        ({"weighting": {"skedastic_fit": "gamma"}}, "weighting.skedastic_fit", "gamma"),
        ({"weighting": {"negative_slope": "zero"}}, "weighting.negative_slope", "zero"),
        ({"hypothesis": {"benefit": "high"}}, "hypothesis.benefit", "high"),
        ({"hypothesis": {"benefit": "lower", "type": "equivalence"}}, "hypothesis.type", "equivalence"),
        ({"hypothesis": {"benefit": "lower", "decided_by": "wald"}}, "hypothesis.decided_by", "wald"),
        ({"missing": {"method": "locf"}}, "missing.method", "locf"),
    ],
)
def test_an_unknown_word_stops_a_run_and_a_reading(script, tmp_path, keys, key, word):
    trial(20).to_csv(tmp_path / "t.csv")
    write_plan(tmp_path, {"a": {}, "odd": ADJUSTED | keys})
    for flags in ([], ["--read"]):
        with pytest.raises(FailedError, match=f'^1: .*odd"?: `{key}` is "{word}", but this script knows only '):
            script.rows(tmp_path, *flags, hints={"read": {"t": {"text": ["id"]}}})
