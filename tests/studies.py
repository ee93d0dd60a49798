"""Small made-up studies for the tests."""

import numpy as np
import pandas as pd

PLAN = """\
sap_version: 1
study: {id: TEST, title: A test}
tables: {trial: data/trial.csv, twins: data/twins.csv}
participants:
  table: trial
  id: id
  arm: arm
  control: C
  treatments: [T]
  strata: [site]
analyses:
  - id: main
    role: primary
    outcome: {column: y}
    twin: {table: twins, mean: mean, variance: variance}
    method: weighted_procova
    standard_error: HC3
    alpha: 0.05
"""

# Three arms, with names and filters that YAML 1.1 would turn into truth values.
EVERY_OPTION = """\
sap_version: 1
study: {id: ALL, title: "Every option: Zoë's <b>$5</b> trial"}
tables: {trial: data/trial.csv, twins: data/twins.csv}
participants:
  table: trial
  id: id
  arm: arm
  control: no
  treatments: [y, =Dosé]
  population: {label: Treated, where: {n: Y}}
  strata: [site]
baseline: [{column: sex, categorical: true}]
analyses:
  - &base
    id: dunnett
    role: primary
    outcome: {column: y}
    twin: {table: twins, mean: mean, variance: variance}
    covariates: [{column: age}, {column: site, categorical: true}]
    method: weighted_procova
    standard_error: HC3
    alpha: 0.05
    hypothesis: {benefit: higher}
    subgroups: [{column: sex}, {column: site}, {column: age, cuts: [45, 60]}]
  - {<<: *base, id: gamma, role: secondary, standard_error: HC2, interactions: true, subgroups: [],
     weighting: {skedastic_fit: gamma_glm, iterations: converge}}
  - {<<: *base, id: iterated, role: secondary, standard_error: HC0, subgroups: [],
     weighting: {iterations: 3, residual_floor: 0.1, negative_slope: unweighted},
     hypothesis: {benefit: lower, type: non_inferiority, margin: 4}}
  - {<<: *base, id: pretest, role: secondary, standard_error: model, subgroups: [], covariates: [],
     weighting: {pretest_alpha: 1e-12}, population: {label: Per protocol, where: {n: Y, pp: [y, on]}}}
  - {<<: *base, id: resampled, role: sensitivity, standard_error: HC1, subgroups: [], covariates: [], alpha: 0.025,
     hypothesis: {benefit: higher, sides: 1, margin: 0.3, decided_by: randomization_test},
     randomization_test: {draws: 999, seed: 1}, bootstrap: {draws: 999, seed: 2}}
  - {<<: *base, id: imputed, role: sensitivity, subgroups: [], interactions: true, covariates: [{column: age}],
     missing: {method: multiple_imputation, imputations: 100, seed: 3, auxiliary: [{column: y1}, {column: y2}],
               delta: {y: -0.5}, tipping_point: {deltas: [0, -3, -30], arms: [=Dosé]}}}
multiplicity:
  - {method: dunnett, analyses: [dunnett]}
  - {method: holm, analyses: [gamma, iterated]}
  - {method: co_primary, analyses: [pretest]}
"""


def trial_frame(n=80, arms=("C", "T"), seed=1):
    """A row a participant, with three visits (y1, y2, y), gaps and dropout, and a calibrated twin."""
    rng = np.random.default_rng(seed)
    arm = np.arange(n) % len(arms)
    mean, variance = rng.normal(size=n), np.exp(rng.normal(size=n))
    noise = rng.normal(size=(3, n)).cumsum(axis=0) * np.sqrt(variance / 3)
    visits = mean + 0.8 * arm + noise
    visits[rng.random((3, n)) < 0.1] = np.nan
    return pd.DataFrame(
        {
            "id": [f"{number:03d}" for number in range(1, n + 1)],
            "arm": np.array(arms)[arm],
            "site": rng.choice(["A", "B", "NA"], n),
            "sex": rng.choice(["F", "M"], n),
            "age": rng.integers(40, 80, n),
            "n": np.where(rng.random(n) < 0.95, "Y", "N"),
            "pp": rng.choice(["y", "on", "n"], n),
            "y1": visits[0],
            "y2": visits[1],
            "y": visits[2],
            "mean": mean,
            "variance": variance,
        }
    )


def write_study(folder, plan=PLAN, frame=None, twins=None):
    frame = trial_frame() if frame is None else frame
    (folder / "data").mkdir(parents=True, exist_ok=True)
    frame.drop(columns=["mean", "variance"]).to_csv(folder / "data/trial.csv", index=False)
    (frame[["id", "mean", "variance"]] if twins is None else twins).to_csv(folder / "data/twins.csv", index=False)
    (folder / "sap.yaml").write_text(plan, encoding="utf-8")
    return folder


def write_every_option(folder, seed=1):
    return write_study(folder, EVERY_OPTION, trial_frame(240, ("no", "y", "=Dosé"), seed))


def analyse(folder):
    """The plan and its results, in this process."""
    from twinweight.audit.folders import Folders
    from twinweight.pipeline.analyze import analyze_study

    return analyze_study(Folders.of(folder))


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
