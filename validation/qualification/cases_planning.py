"""Sample sizes and the twin generator."""

import math
import re
import shlex
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import norm

from twinweight.design import Assumptions, Protocol, unrounded_size
from twinweight.qualification.cases import Check, case, equal, near, relative

from .bench import Bench
from .studies import SEED, edit, trial


@case(
    "R28",
    "Variance 27.3, effect 2, margin -1, two treated to three controls, power 0.9, Guenther-Schouten",
    source="The R package postcard.",
)
def postcard(_bench: Bench) -> Iterator[Check]:
    protocol = Protocol(margin=-1, allocation=2 / 3, correction="guenther_schouten")
    size = unrounded_size(Assumptions(sd=math.sqrt(27.3)), "unadjusted", effect=2, power=0.9, protocol=protocol)
    yield near("Total n", 134.7229, size, 5e-5)


@case("R28", "Difference 8, SD 15, power 0.8", source="SAS PROC POWER, as recorded by the CAMIS project.")
def sas_proc_power(bench: Bench) -> Iterator[Check]:
    sizes = bench.command(*shlex.split("design --effect 8 --sd 15 --power 0.8 --csv")).table().set_index("method")
    yield equal("Total n", 114, int(sizes.loc["unadjusted", "n_total"]))


@case(
    "R28",
    "Effect 0.5, SD 2, ρ = 0.5, γ₁ = 1, Var log s² = 0.5, power 0.9, with no small-sample correction",
    source="n = 4 (z + z′)² σ² (1 - ρ²)(1 - η) / τ², with η = 1 - exp(-γ₁² Var log s²) for the weighted fit.",
)
def sizes_with_twins(_bench: Bench) -> Iterator[Check]:
    twins = Assumptions(sd=2, correlation=0.5, gamma1=1, log_variance_sd=math.sqrt(0.5))
    procova = 4 * (norm.ppf(0.975) + norm.ppf(0.9)) ** 2 * 2**2 * (1 - 0.5**2) / 0.5**2
    for method, expected in (("procova", procova), ("weighted_procova", procova * math.exp(-0.5))):
        size = unrounded_size(twins, method, effect=0.5, power=0.9, protocol=Protocol(correction="none"))
        yield relative(f"Total n, {method}", expected, size, 1e-8)


def _controls(n: int, prefix: str, rng: np.random.Generator) -> pd.DataFrame:
    a, b, noise = rng.normal(size=(3, n))
    ids = [f"{prefix}{number}" for number in range(n)]
    return pd.DataFrame({"ID": ids, "A": a, "B": b, "Y": 3 * a + np.exp(b / 2) * noise})


@case(
    "R29",
    "Trained on 350 controls with mean 3A and log variance B, and applied to 2,000 others",
    source="The generating model. The bounds allow for the error of a model fitted to 350 controls.",
)
def twin_generator(bench: Bench) -> Iterator[Check]:
    folder, rng = bench.folder(), np.random.default_rng(SEED)
    history, later, model, out = (folder / name for name in ("history.csv", "later.csv", "model.json", "twins.csv"))
    _controls(350, "H", rng).to_csv(history, index=False)
    (truth := _controls(2000, "T", rng)).drop(columns="Y").to_csv(later, index=False)
    options = f"--id ID --outcome Y --covariates A,B --no-card --seed {SEED}".split()
    bench.command("twins", "train", history, *options, "--out", model).succeeded()
    bench.command("twins", "predict", model, later, "--id", "ID", "--out", out).succeeded()
    twins = truth.merge(pd.read_csv(out), on="ID", validate="1:1")
    yield equal("Twins predicted", len(truth), len(twins))
    yield near("RMS error of the means", 0, math.sqrt(((twins["mean"] - 3 * twins["A"]) ** 2).mean()), 0.3)
    yield near("Correlation of log s² with B", 1, np.log(twins["variance"]).corr(twins["B"]), 0.2)
    covered = (twins["Y"] - twins["mean"]).abs() <= norm.ppf(0.975) * np.sqrt(twins["variance"])
    yield near("Coverage of 95% intervals", 0.95, covered.mean(), 0.04)
    number = re.findall(r"\d\.\d{6}", model.read_text(encoding="utf-8"))[-1]
    edit(model, number, f"{number[:-1]}{(int(number[-1]) + 1) % 10}")
    altered = bench.command("twins", "predict", model, later, "--id", "ID", "--out", folder / "again.csv")
    yield altered.ended("One digit of the model changed", 2, "model.json", "checksum")


@case("R30", "Impossible arguments", source="The manual: bad arguments end with exit code 2 and are named.")
def bad_arguments(bench: Bench) -> Iterator[Check]:
    cell = "simulate --setting 2 --gamma1 1 --beta1 0 --trials 100 --seed 1 --standard-error HC1 --n 3"
    yield bench.command(*cell.split()).ended("A trial of three", 2, "n is 3")
    yield bench.command(*shlex.split("design --effect 8 --sd 15 --power 1.2")).ended(
        "A power of 1.2", 2, "power", "1.2"
    )
    yield bench.command(*shlex.split("design --effect 8 --sd -15 --power 0.8")).ended("A negative SD", 2, "sd", "-15")
    trial().head(10).to_csv(few := bench.folder() / "few.csv", index=False)
    options = shlex.split("--id ID --outcome CHG --covariates AGE --out")
    yield bench.command("twins", "train", few, *options, few.with_name("m.json")).ended("Ten controls", 2, "CHG", "30")
