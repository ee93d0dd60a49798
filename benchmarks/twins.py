"""Time and memory of `twinweight twins train`, card included, at 3,000 and 30,000 controls with 50 covariates."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


def controls(n: int) -> pd.DataFrame:
    """Correlated covariates, five of them categorical and five with missing values; nonlinear mean and variance."""
    rng = np.random.default_rng(n)
    x = 0.5 * rng.standard_normal(n) + rng.standard_normal((50, n))
    mean = x[0] + np.sin(2 * x[1]) + 0.4 * x[2] * x[3] + (x[4] > 0) * (x[45] > 0) + 0.1 * x[5:25].sum(axis=0)
    outcome = mean + np.exp(0.3 * x[1] + 0.3 * np.abs(x[6])) * rng.standard_normal(n)
    x[:5][rng.random((5, n)) < 0.1] = np.nan
    columns = {f"x{j}": x[j] if j < 45 else np.array(list("abcd"))[np.digitize(x[j], [-1, 0, 1])] for j in range(50)}
    return pd.DataFrame({"id": np.arange(n), "y": outcome, **columns})


def measure(n: int, folder: Path) -> tuple[float, float]:
    """CPU seconds and peak gigabytes."""
    controls(n).to_csv(folder / "controls.csv", index=False)
    command = [sys.executable, "-m", "twinweight", "twins", "train", str(folder / "controls.csv"), "--id", "id"]
    command += ["--outcome", "y", "--covariates", ",".join(f"x{j}" for j in range(50)), "--out", str(folder / "m.json")]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The training failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (small, small_memory), (large, large_memory) = (measure(n, Path(scratch)) for n in (3000, 30_000))
    print(f" 3,000 controls: {small:.0f} CPU s, {small_memory:.2f} GB")
    print(f"30,000 controls: {large:.0f} CPU s, {large_memory:.2f} GB")
    print(f"ratio of times: {large / small:.1f}")
    sys.exit(not (large_memory < 2 and large <= 12 * small))
