"""The whole workflow's time and memory, as ratios within this run. Needs a quiet machine.

python benchmarks/workflow.py [example] [participants] [draws]
python benchmarks/workflow.py --against OTHER_CHECKOUT [--rounds 5]
"""

import argparse
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

IMPORTS = "import snakemake.api, pandas, pandera, scipy.stats, matplotlib.pyplot, weasyprint"
TWINWEIGHT, SNAKEMAKE = [sys.executable, "-m", "twinweight"], [sys.executable, "-m", "snakemake", "--cores", "4"]
PLAN = """\
sap_version: 1
study: {{id: BIG, title: A large trial, synthetic: true}}
tables: {{trial: trial.csv, twins: twins.csv}}
participants: {{table: trial, id: id, arm: arm, control: C, treatments: [T]}}
analyses:
  - {{id: main, role: primary, outcome: {{column: y}}, twin: {{table: twins, {twin}}}, covariates: [{{column: age}}],
     method: weighted_procova, standard_error: HC3, alpha: 0.05}}
"""


def _measure(command: list[str], folder: Path) -> tuple[float, float]:
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9


def apart(function: Callable[..., Any], *arguments: object) -> Any:
    """Call in a fresh process, so that peak memory starts from nothing."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(command: list[str], folder: Path) -> tuple[float, float]:
    """Seconds, and the gigabytes of the largest process."""
    return apart(_measure, command, folder)


def write_trial(folder: Path, n: int, draws: int) -> None:
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(1)
    ids, mean, sd = np.char.add("P-", np.arange(n).astype(str)), rng.normal(size=n), np.exp(rng.normal(0, 0.35, n))
    trial = {"id": ids, "arm": rng.choice(["C", "T"], n), "age": rng.integers(50, 90, n), "y": rng.normal(mean, sd)}
    twins = {"id": ids, "mean": mean, "variance": sd**2}
    if draws:
        twins = {"id": ids.repeat(draws), "draw": rng.normal(mean.repeat(draws), sd.repeat(draws))}
    folder.mkdir()
    for name, table in {"trial": trial, "twins": twins}.items():
        pd.DataFrame(table).round(6).to_csv(folder / f"{name}.csv", index=False)
    (folder / "sap.yaml").write_text(PLAN.format(twin="draws: draw" if draws else "mean: mean, variance: variance"))


def run_trial(scratch: Path, n: int, draws: int = 0) -> tuple[float, float, float]:
    apart(write_trial, folder := scratch / f"{n}-{draws}", n, draws)
    return *measure([*TWINWEIGHT, "run", "."], folder), (folder / "results/report.pdf").stat().st_size / 1e6


def example(scratch: Path) -> None:
    measure([sys.executable, "-c", IMPORTS], scratch)  # fills the system's and Matplotlib's caches
    pairs = []
    for attempt in range(3):
        measure([*TWINWEIGHT, "init", f"example-{attempt}"], scratch)
        imports, _ = measure([sys.executable, "-c", IMPORTS], scratch)
        pairs.append((imports, measure(SNAKEMAKE, scratch / f"example-{attempt}")[0]))
    imports, first_run = (statistics.median(times) for times in zip(*pairs, strict=True))
    print(f"A first run of the example: {first_run / imports:.1f} times the imports ({first_run:.1f} s)")


def participants(scratch: Path) -> None:
    (small, _, _), (large, memory, pdf) = (run_trial(scratch, n) for n in (100_000, 1_000_000))
    print(f"A million participants: {large / small:.1f} times the time of 100,000 ({large:.0f} s)")
    print(f"  the largest process: {memory:.2f} GB; the PDF: {pdf:.2f} MB")


def draws(scratch: Path) -> None:
    seconds, memory, _ = run_trial(scratch, 2000, 5000)
    print(f"Ten million draw rows: the largest process has {memory:.2f} GB ({seconds:.0f} s)")


def against(other: Path, scratch: Path, rounds: int) -> None:
    """First runs of the other checkout's example, by its code and by this one's in turn, each from its own `init`."""
    checkouts = {"other": other.resolve(), "this": Path(__file__).resolve().parent.parent}

    def first_run(checkout: Path, command: list[str]) -> tuple[float, float]:
        study, env = Path(tempfile.mkdtemp(dir=scratch)), os.environ | {"PYTHONPATH": str(checkout / "src")}
        subprocess.run([*TWINWEIGHT, "init", study], env=env, capture_output=True, check=True)
        shutil.copytree(other / "examples/alzheimers/data", study / "data", dirs_exist_ok=True)
        shutil.copyfile(other / "examples/alzheimers/sap.yaml", study / "sap.yaml")
        start, used = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run(command, cwd=study, env=env, capture_output=True, check=True)
        return time.perf_counter() - start, sum(os.times()[2:4]) - used

    for name, command in {"twinweight run": [*TWINWEIGHT, "run", "."], "snakemake --cores 4": SNAKEMAKE}.items():
        times: dict[str, list[tuple[float, float]]] = {which: [] for which in checkouts}
        for number in range(rounds):
            for which in sorted(checkouts, reverse=bool(number % 2)):
                times[which].append(first_run(checkouts[which], command))
        for kind, label in enumerate(("time", "CPU time")):
            theirs, ours = (statistics.median(pair[kind] for pair in times[which]) for which in checkouts)
            print(f"{name}: {ours / theirs:.2f} of the other's {label} ({ours:.1f} s for {theirs:.1f} s)", flush=True)


if __name__ == "__main__":
    benchmarks = {benchmark.__name__: benchmark for benchmark in (example, participants, draws)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--against", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.against:
            against(options.against, Path(scratch), options.rounds)
        for name in options.names or ([] if options.against else benchmarks):
            benchmarks[name](Path(scratch))
