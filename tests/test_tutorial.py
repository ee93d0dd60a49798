import json
import subprocess
import sys

import pandas as pd
import pytest

from tests.conftest import CHECKOUT
from tests.pipeline.driving import pdf_text


def test_the_tutorial_trains_designs_and_analyses_a_real_trial(shared, tmp_path):
    study = tmp_path / "study"
    subprocess.run([sys.executable, CHECKOUT / "examples/opt/tutorial.py", study], check=True, capture_output=True)
    assert all((study / name).exists() for name in ("model-card.pdf", "design.pdf"))
    assert set(pd.read_csv(study / "data/history.csv")["Clinic"]) == {"MN", "NY"}
    found, expected = (
        pd.read_csv(path) for path in (study / "results/estimates.csv", shared / "studies/opt/expected.csv")
    )
    assert found["estimate"][0] == pytest.approx(expected["estimate"][0], rel=1e-9)  # unadjusted, so free of the twins
    assert json.loads((study / "results/results.json").read_bytes())["provenance"]["lock"]["state"] == "locked"
    assert "start from" in pdf_text(study / "results/report.pdf")
    manual = (CHECKOUT / "docs/tutorial.md").read_text(encoding="utf-8")
    for row in found.itertuples():
        assert f"| {row.estimate:.3f} | {row.std_error:.4f} |" in manual
