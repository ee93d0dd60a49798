"""The made-up studies that the cases use. Every seed of the qualification is SEED."""

from pathlib import Path

import numpy as np
import pandas as pd

SEED = 1

PLAN = """\
sap_version: 1
study: {id: QUALIFY, title: A made-up trial for the qualification, synthetic: true}
tables: {trial: data/trial.csv, twins: data/twins.csv}
participants:
  table: trial
  id: ID
  arm: ARM
  control: Placebo
  treatments: [Low, High]
  strata: [SITE]
analyses:
  - &main
    id: main
    role: primary
    outcome: {column: CHG}
    twin: {table: twins, mean: MEAN, variance: VARIANCE}
    covariates: [{column: AGE}]
    method: weighted_procova
    standard_error: HC1
    alpha: 0.05
"""
ARMS = ("Placebo", "Low", "High")

EVERY_OPTION = f"""{PLAN}\
  - {{<<: *main, id: dunnett, standard_error: HC3, hypothesis: {{benefit: higher}},
     subgroups: [{{column: SITE}}, {{column: AGE, cuts: [60]}}]}}
  - {{<<: *main, id: gamma, role: secondary, standard_error: HC2, interactions: true, hypothesis: {{benefit: higher}},
     weighting: {{skedastic_fit: gamma_glm, iterations: converge}}}}
  - {{<<: *main, id: iterated, role: secondary, standard_error: HC0,
     weighting: {{iterations: 3, residual_floor: 0.1, negative_slope: unweighted}},
     hypothesis: {{benefit: lower, type: non_inferiority, margin: 4}}}}
  - {{<<: *main, id: pretest, role: secondary, standard_error: model, hypothesis: {{benefit: higher}},
     weighting: {{pretest_alpha: 1e-12}}, population: {{where: {{SITE: A}}}}}}
  - {{<<: *main, id: resampled, role: sensitivity, covariates: [], alpha: 0.025,
     hypothesis: {{benefit: higher, sides: 1, margin: 0.3}},
     randomization_test: {{draws: 1999, seed: {SEED}}}, bootstrap: {{draws: 1999, seed: {SEED}}}}}
  - {{<<: *main, id: imputed, role: sensitivity, covariates: [], hypothesis: {{benefit: higher}},
     missing: {{method: multiple_imputation, imputations: 200, seed: {SEED}, auxiliary: [{{column: EARLY}}],
               delta: {{Low: -0.5}}, tipping_point: {{deltas: [0, -3]}}}}}}
multiplicity:
  - {{method: dunnett, analyses: [dunnett]}}
  - {{method: holm, analyses: [gamma, iterated]}}
  - {{method: co_primary, analyses: [pretest]}}
"""


def trial() -> pd.DataFrame:
    """180 participants in arms of unequal size, with calibrated twins. Every eleventh has no outcome."""
    n, rng = 180, np.random.default_rng(SEED)
    arm = rng.permutation(np.repeat([0, 1, 2], [70, 60, 50]))
    mean, variance = rng.normal(size=n), np.exp(rng.normal(size=n))
    early, late = mean + 0.6 * arm + rng.normal(size=(2, n)).cumsum(axis=0) * np.sqrt(variance / 2)
    late[10::11] = np.nan
    return pd.DataFrame(
        {
            "ID": [f"P{number:03d}" for number in range(1, n + 1)],
            "ARM": np.array(ARMS)[arm],
            "SITE": rng.choice(["A", "B"], n),
            "AGE": rng.integers(40, 80, n).astype(float),
            "EARLY": early,
            "CHG": late,
            "MEAN": mean,
            "VARIANCE": variance,
        }
    )


def write_study(folder: Path, plan: str = PLAN, frame: pd.DataFrame | None = None) -> Path:
    frame = trial() if frame is None else frame
    (folder / "data").mkdir(parents=True, exist_ok=True)
    frame.drop(columns=["MEAN", "VARIANCE"]).to_csv(folder / "data/trial.csv", index=False)
    frame[["ID", "MEAN", "VARIANCE"]].to_csv(folder / "data/twins.csv", index=False)
    (folder / "sap.yaml").write_text(plan, encoding="utf-8")
    return folder


def replaced(text: str, old: str, new: str) -> str:
    if old not in text:
        raise ValueError(f"{old!r} is not there to be replaced")
    return text.replace(old, new, 1)


def edit(path: Path, old: str, new: str) -> None:
    path.write_bytes(replaced(path.read_bytes().decode(), old, new).encode())


def change_one_byte(path: Path) -> None:
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
