"""The three made-up studies in which `planted.py` plants its errors. They differ in their plans and their arms."""

from pathlib import Path

import numpy as np
import pandas as pd

SEED, SIZE, TWIN_DRAWS = 1, 126, 12
_COMMON = """\
sap_version: 1
study: {id: PLANT, title: Planted errors, synthetic: true}
tables: {%s}
participants:
  table: adsl
  id: ID
  arm: ARM
  control: Placebo
  treatments: [%s]
  population: {label: Intention to treat, where: {ITTFL: Y, SITE: [A, B, C]}}
  strata: [REGION, SEX]
analyses:
"""
_DOSES = """\
  - id: score
    role: primary
    outcome: {table: adqs, column: CHG, where: {PARAMCD: SCORE, AVISITN: 12}}
    twin: {table: twins, mean: mean, sd: sd}
    covariates: [{column: BASE}, {column: SITE, categorical: true}]
    method: weighted_procova
    standard_error: HC3
    alpha: 0.05
    hypothesis: {benefit: lower}
    subgroups: [{column: AGE, cuts: [70]}]
  - id: function
    role: secondary
    population: {label: Per protocol, where: {PPROTFL: Y}}
    outcome: {table: adqs, column: CHG, where: {PARAMCD: FUNCTION, AVISITN: 12}}
    covariates: [{column: BASE}]
    interactions: true
    method: ancova
    standard_error: HC1
    alpha: 0.05
    hypothesis: {benefit: higher}
  - id: early
    role: secondary
    outcome: {table: adqs, column: CHG, where: {PARAMCD: SCORE, AVISITN: 6}}
    method: unadjusted
    standard_error: model
    alpha: 0.05
    hypothesis: {benefit: lower}
multiplicity:
  - {method: dunnett, analyses: [score]}
  - {method: holm, analyses: [function]}
  - {method: fixed_sequence, analyses: [early]}
"""
_IMPUTED = """\
  - id: score
    role: primary
    outcome: {table: adqs, column: CHG, where: {PARAMCD: SCORE, AVISITN: 12}}
    twin: {table: twins, mean: mean, variance: variance}
    method: weighted_procova
    standard_error: HC3
    alpha: 0.025
    hypothesis: {benefit: lower, sides: 1, type: non_inferiority, margin: 2.25}
    missing:
      method: multiple_imputation
      imputations: 20
      seed: 1
      auxiliary: [{table: adqs, column: CHG, label: Month 6, where: {PARAMCD: SCORE, AVISITN: 6}}]
      delta: {Active: 0.5}
      tipping_point: {deltas: [4, 12, 20]}
"""
_RESAMPLED = """\
  - id: score
    role: primary
    outcome: {table: adqs, column: CHG, where: {PARAMCD: SCORE, AVISITN: 12}}
    twin: {table: draws, draws: draw}
    method: weighted_procova
    standard_error: HC3
    alpha: 0.05
    bootstrap: {draws: 199, seed: 1}
    hypothesis: {benefit: lower, decided_by: bootstrap}
  - id: function
    role: primary
    outcome: {table: adqs, column: CHG, where: {PARAMCD: FUNCTION, AVISITN: 12}}
    covariates: [{column: BASE}]
    method: ancova
    standard_error: HC3
    alpha: 0.05
    randomization_test: {draws: 199, seed: 1}
    hypothesis: {benefit: higher, margin: 0.5, decided_by: randomization_test}
multiplicity:
  - {method: co_primary, analyses: [score, function]}
"""
STUDIES = {
    "doses": (_DOSES, {"Low": (-2.2, 1.2, -0.3), "High": (-3.0, -2.5, -3.0)}),
    "imputed": (_IMPUTED, {"Active": (0.0, 0.0, 0.0)}),
    "resampled": (_RESAMPLED, {"Active": (-1.3, 1.3, -0.5)}),
}
"""Each study's analyses, and each treatment's effects on the score, on function, and on the score at month 6."""


def write_study(name: str, folder: Path) -> Path:
    analyses, effects = STUDIES[name]
    rng, row = np.random.default_rng(SEED), np.arange(SIZE)
    ids, arms = np.array([f"P{number + 1}" for number in row]), np.array(["Placebo", *effects])
    arm, region, sex = row % len(arms), row // 6 % 2, row // 12 % 2
    effect = np.array([(0.0, 0.0, 0.0), *effects.values()])[arm].T
    base, mean, sd = rng.normal(20, 4, SIZE), rng.normal(3, 2, SIZE), np.exp(rng.normal(0.9, 0.35, SIZE))
    adsl = {
        "ID": ids,
        "ARM": arms[arm],
        "ITTFL": np.where(row % 41 == 7, "N", "Y"),
        "PPROTFL": np.where((row % 41 == 7) | (row % 11 == 3), "N", "Y"),
        "SITE": np.where(row % 43 == 20, "D", rng.choice(list("ABC"), SIZE)),
        "REGION": np.array(["East", "West"])[region],
        "SEX": np.array(["F", "M"])[sex],
        "AGE": rng.integers(62, 78, SIZE),
        "BASE": base.round(1),
    }
    score = mean + 0.2 * (base - 20) + sd * rng.normal(size=SIZE)
    outcomes = {
        ("SCORE", 12): (score + effect[0], 0.15),
        ("FUNCTION", 12): ((0.2 + 0.1 * arm) * (base - 20) + region + rng.normal(0, 2.5, SIZE) + effect[1], 0.05),
        ("SCORE", 6): (0.5 * score + rng.normal(0, 2, SIZE) + effect[2], 0.03),
    }
    visits = [
        pd.DataFrame({"ID": ids, "PARAMCD": code, "AVISITN": month, "CHG": values.round(2)})[rng.random(SIZE) > lost]
        for (code, month), (values, lost) in outcomes.items()
    ]
    twins = pd.DataFrame({"ID": ids, "mean": mean, "sd": sd, "variance": sd**2}).round(4)
    tables = {"adsl": pd.DataFrame(adsl), "adqs": pd.concat(visits), "twins": twins}
    if "table: draws" in analyses:
        draws = rng.normal(mean, sd, (TWIN_DRAWS, SIZE)).ravel().round(3)
        delivered = rng.random(len(draws)) > 0.1  # so that participants differ in their number of draws
        tables["draws"] = pd.DataFrame({"ID": np.tile(ids, TWIN_DRAWS), "draw": draws})[delivered]
        del tables["twins"]
    (folder / "data").mkdir(parents=True)
    for table, frame in tables.items():
        frame.to_csv(folder / f"data/{table}.csv", index=False)
    files = ", ".join(f"{table}: data/{table}.csv" for table in tables)
    (folder / "sap.yaml").write_text(_COMMON % (files, ", ".join(effects)) + analyses)
    return folder
