import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from twinweight.cli.main import build_app
from twinweight.twins.model import load_model


def cohort(n, seed, prefix="H"):
    """`early` has a variance that grows with `base`; `late` has a constant one, and is sometimes missing."""
    rng = np.random.default_rng(seed)
    base, age, site = rng.normal(20, 4, n), rng.integers(50, 90, n), rng.choice(["north", "south", "west"], n)
    mean = 0.5 * base + 2.0 * (site == "west")
    return pd.DataFrame(
        {
            "id": [f"{prefix}{number:04}" for number in range(n)],
            "base": base,
            "age": np.where(rng.random(n) < 0.1, np.nan, age),
            "site": site,
            "early": mean + np.exp((base - 20) / 5) * rng.standard_normal(n),
            "late": np.where(np.arange(n) % 10, mean + rng.uniform(-2, 2, n), np.nan),
        }
    )


@pytest.fixture(scope="session", name="cohort")
def cohort_fixture():
    return cohort


@pytest.fixture(scope="session")
def twins():
    """`twins("train", ...)` runs the command in this process, so a refusal arrives as an `InputError`."""
    app = build_app()
    return lambda *arguments: app(["twins", *map(str, arguments)], standalone_mode=False)


@pytest.fixture(scope="session")
def trained(tmp_path_factory, twins):
    """A folder with controls.csv, model.json and model-card.pdf."""
    folder = tmp_path_factory.mktemp("trained")
    cohort(250, 1).to_csv(folder / "controls.csv", index=False)
    options = ["--id", "id", "--outcome", "early", "--outcome", "late", "--covariates", "base,age,site"]
    twins("train", folder / "controls.csv", *options, "--out", folder / "model.json")
    return folder


@pytest.fixture(scope="session")
def model(trained):
    return load_model(trained / "model.json")


@pytest.fixture
def one_thread():
    """As in `train`. On a busy machine, OpenMP's threads spend their time waiting for one another."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
