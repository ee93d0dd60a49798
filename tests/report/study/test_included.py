"""The sections that other parts of twinweight write, as a whole run includes them."""

import numpy as np
import pandas as pd
import yaml
from pypdf import PdfReader

from tests.report.study.printed import squeezed


def test_a_twin_models_card_and_the_operating_characteristics(cli, tmp_path):
    rng = np.random.default_rng(3)
    for name in ("history", "trial"):
        x = rng.normal(size=120)
        columns = {"id": [f"{name}-{i}" for i in range(120)], "arm": ["C", "T"] * 60, "x": x}
        pd.DataFrame(columns | {"y": x + rng.normal(size=120)}).to_csv(tmp_path / f"{name}.csv", index=False)
    options = ("--id", "id", "--outcome", "y", "--covariates", "x", "--out", "model.json", "--no-card")
    assert cli("twins", "train", "history.csv", *options, cwd=tmp_path).returncode == 0
    analysis = {"id": "main", "role": "primary", "outcome": {"column": "y"}, "method": "procova", "alpha": 0.05}
    simulation = {"analysis": "main", "allocation": {"C": 1, "T": 1}, "effects": [0.5], "trials": 100, "seed": 1}
    plan = {
        "sap_version": 1,
        "study": {"id": "S", "title": "A study"},
        "tables": {"trial": "trial.csv"},
        "participants": {"table": "trial", "id": "id", "arm": "arm", "control": "C", "treatments": ["T"]},
        "analyses": [analysis | {"twin": {"model": "model.json", "outcome": "y"}, "standard_error": "HC3"}],
        "operating_characteristics": simulation,
    }
    (tmp_path / "sap.yaml").write_text(yaml.safe_dump(plan))
    assert (done := cli("run", tmp_path)).returncode == 0, done.stderr
    first, *rest = (squeezed(page.extract_text()) for page in PdfReader(tmp_path / "results" / "report.pdf").pages)
    assert squeezed("the cross-checks start from its predictions") in first
    for words in ("Performance for y (N = 120)", "Calibration for y", "Type I error", "Simulated power: main"):
        assert squeezed(words) in "".join(rest)
