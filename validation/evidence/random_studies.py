"""Seeded made-up studies with every kind of plan, on the awkward side: small, unequally allocated, with dropout."""

import shutil
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import yaml

T = TypeVar("T")
Keys = dict[str, Any]
ARMS = (
    ("Placebo", "Active"),
    ("0", "1"),
    ("Control", "10 mg", "20 mg"),
    ("no", "y", "=Dosé"),
    ("Sham (A)", "B & C <1%>", "D {x}", "E-1", "F"),
)
WEIGHTINGS = (
    {"skedastic_fit": "gamma_glm"},
    {"iterations": 3},
    {"skedastic_fit": "gamma_glm", "iterations": "converge"},
    {"pretest_alpha": 0.05},
    {"negative_slope": "unweighted", "residual_floor": 0.01},
)
MODEL = Path(__file__).resolve().parents[2] / "tests/fixtures/released/twin-model"
TABLES = {name: f"{name}.csv" for name in ("trial", "visits", "draws", "entry")}
OUTCOMES = ({"column": "last"}, {"table": "visits", "column": "value", "where": {"visit": "last"}})
TWINS = (
    *3 * [{"mean": "mean", "variance": "variance"}],
    {"table": "draws", "draws": "draw"},
    {"table": "entry", "model": "model.json", "outcome": "level"},
)


class Maker:
    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.arms = ARMS[self.rng.choice(len(ARMS), p=[0.45, 0.2, 0.2, 0.1, 0.05])]
        self.unit = self.pick([1, 1, 1, 1, 1e-6, 0.01, 1000, 1e9])

    def pick(self, options: Sequence[T]) -> T:
        return options[self.rng.integers(len(options))]

    def maybe(self, chance: float) -> bool:
        return bool(self.rng.random() < chance)

    def participants(self) -> pd.DataFrame:
        rng, smallest = self.rng, self.pick([16, 20, 30, 50, 120])
        arm = rng.permutation(np.repeat(range(len(self.arms)), [smallest * self.pick([1, 1, 2, 3]) for _ in self.arms]))
        n, sites = len(arm), self.pick([2, 3, len(arm) // 8])
        mean, variance = rng.normal(size=n), np.exp(self.pick([0, 0.3, 1, 1, 1]) * rng.normal(size=n))
        noise = rng.standard_t(self.pick([3, 100]), (3, n)).cumsum(axis=0) * np.sqrt(
            variance ** self.pick([0, 1, 1]) / 3
        )
        visits = mean + self.pick([0, 0.3, -0.5, 2]) * (arm > 0) + noise + self.pick([0, 0, 100])
        visits = self.pick([visits, visits, visits.round(1), visits.round(), 1.0 * (visits > visits.mean())])
        dropout = np.array([self.pick([0, 0.03, 0.1]) for _ in self.arms])[arm]
        visits[((rng.random((3, n)) < dropout).cumsum(axis=0) > 0) | (rng.random((3, n)) < dropout / 3)] = np.nan
        columns = {
            "id": [f"{number:04d}" for number in range(n)],
            "arm": np.array(self.arms)[arm],
            "site": [f"S{site}" for site in rng.integers(sites, size=n)],
            "sex": rng.choice(["F", "M"], n),
            "region": rng.choice(["NA", "EU", "Asia", ""], n, p=[0.5, 0.4, 0.07, 0.03]),
            "age": rng.integers(40, 90, n),
            "bmi": np.where(rng.random(n) < 0.1, np.nan, rng.normal(27, 4, n).round(1)),
            "pp": rng.choice(["Y", "N"], n, p=[0.9, 0.1]),
            "mean": mean * self.unit,
            "variance": variance * self.unit**2,
        }
        return pd.DataFrame(columns | dict(zip(("first", "second", "last"), visits * self.unit, strict=True)))

    def tables(self) -> dict[str, pd.DataFrame]:
        trial, entries = self.participants(), pd.read_csv(MODEL / "participants.csv")
        repeated = trial.loc[trial.index.repeat(8)]
        return {
            "trial": trial,
            "visits": trial.melt("id", ["first", "second", "last"], "visit").dropna(),
            "draws": repeated[["id"]].assign(draw=self.rng.normal(repeated["mean"], np.sqrt(repeated["variance"]))),
            "entry": entries.sample(len(trial), replace=True, random_state=self.rng).assign(id=list(trial["id"])),
        }

    def analysis(self, number: int, level: Keys) -> Keys:
        method = self.pick(["unadjusted", "ancova", "procova", *["weighted_procova"] * 3])
        covariates = [{"column": "age"}, *({"column": c, "categorical": True} for c in ("sex", "site"))]
        analysis: Keys = {
            "id": f"a{number}",
            "role": "primary" if number == 1 else self.pick(["primary", "secondary", "sensitivity"]),
            "outcome": deepcopy(self.pick(OUTCOMES)),
            "method": method,
            "standard_error": self.pick(["model", "HC0", "HC1", "HC2", "HC3", "HC3"]),
            "alpha": level["alpha"],
            "covariates": covariates[: max(self.pick([0, 1, 2, 3]), method == "ancova")],
        }
        if "procova" in method or self.maybe(0.5):
            analysis["twin"] = dict(self.pick(TWINS))
            analysis |= {"weighting": dict(self.pick(WEIGHTINGS))} if self.maybe(0.4) else {}
            analysis["interactions"] = len(analysis["covariates"]) < 3 and self.maybe(0.3)
        if self.maybe(0.3):
            analysis["label"] = self.pick(["Change at week 24", "Score (0-70), ≥ 1 dose", "A/B: 50% \\ {x}"])
        if self.maybe(0.2):
            analysis["population"] = {"label": "Per protocol", "where": {"pp": "Y"}}
        analysis |= self.imputation() if self.maybe(0.35) else self.complete_case(number)
        if level["sides"] == 1 or self.maybe(0.7):
            kind = self.pick(["superiority", "superiority", "non_inferiority"])
            analysis["hypothesis"] = {
                "benefit": self.pick(["higher", "lower"]),
                "sides": level["sides"],
                "type": kind,
                "margin": self.unit * (0.5 if kind == "non_inferiority" else self.pick([0, 0, 0.125])),
                "decided_by": self.pick(
                    ["t_test", *2 * [t for t in ("randomization_test", "bootstrap") if t in analysis]]
                ),
            }
        return analysis

    def imputation(self) -> Keys:
        missing: Keys = {"method": "multiple_imputation", "imputations": self.pick([5, 20, 20, 50])}
        missing |= {"seed": int(self.rng.integers(1000))}
        missing["auxiliary"] = [{"column": column} for column in ("first", "second")[: self.pick([0, 1, 2])]]
        if self.maybe(0.3):
            missing["delta"] = {self.pick(self.arms): -0.5 * self.unit}
        if self.maybe(0.5):
            missing["tipping_point"] = {"deltas": [delta * self.unit for delta in (0, -1, 2, -8, 8)]}
        return {"missing": missing}

    def complete_case(self, seed: int) -> Keys:
        subgroups = [{"column": "sex"}, {"column": "region"}, {"column": "age", "cuts": [50, 70]}]
        tests = [test for test in ("randomization_test", "bootstrap") if self.maybe(0.35)]
        found: Keys = {test: {"draws": self.pick([999, 1999]), "seed": seed} for test in tests}
        return found | {"subgroups": [subgroup for subgroup in subgroups if self.maybe(0.2)]}

    def families(self, analyses: list[Keys]) -> list[Keys]:
        first, ids = analyses[0], [analysis["id"] for analysis in analyses]
        by_t = "missing" not in first and first.get("hypothesis", {}).get("decided_by", "t_test") == "t_test"
        cut = 1 if (dunnett := by_t and len(self.arms) > 2 and self.maybe(0.6)) else self.pick([1, 2, 3])
        groups = [group for group in (ids[:cut], ids[cut:]) if group][: self.pick([1, 2])]
        methods = [self.pick(["co_primary", "fixed_sequence", "holm"]) for _ in groups]
        methods[0] = "dunnett" if dunnett else methods[0]
        return [{"method": method, "analyses": group} for method, group in zip(methods, groups, strict=True)]

    def plan(self) -> Keys:
        level = self.pick([{"alpha": 0.05, "sides": 2}, {"alpha": 0.025, "sides": 1}, {"alpha": 0.1, "sides": 2}])
        analyses = [self.analysis(number, level) for number in range(1, self.pick([1, 1, 2, 3]) + 1)]
        arms = {"control": self.arms[0], "treatments": list(self.arms[1:])}
        return {
            "sap_version": 1,
            "study": {"id": "RANDOM", "title": "A random study", "synthetic": True},
            "tables": TABLES,
            "participants": {"table": "trial", "id": "id", "arm": "arm", **arms, "strata": self.pick([[], ["site"]])},
            "baseline": self.pick([[], [{"column": "bmi"}, {"column": "region", "categorical": True}]]),
            "analyses": analyses,
            "multiplicity": self.families(analyses) if self.maybe(0.6) else [],
            "cross_check": {"require_r": True},
        }


def write_study(folder: Path, seed: int) -> Path:
    maker = Maker(seed)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in maker.tables().items():
        table.to_csv(folder / TABLES[name], index=False)
    shutil.copy(MODEL / "model.json", folder)
    (folder / "sap.yaml").write_text(yaml.safe_dump(maker.plan(), allow_unicode=True, sort_keys=False), "utf-8")
    return folder
