import json
import re
import subprocess
import sys

import pandas as pd
import pytest

from tests.conftest import CHECKOUT
from tests.manual import DOCS, shows, transcripts
from tests.pipeline.driving import pdf_text


@pytest.mark.slow
def test_the_tutorial_trains_designs_and_analyses_a_real_trial(shared, tmp_path):
    study = tmp_path / "study"
    command = [sys.executable, CHECKOUT / "examples/opt/tutorial.py", study]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout
    assert all((study / name).exists() for name in ("model-card.pdf", "design.pdf"))
    assert set(pd.read_csv(study / "data/history.csv")["Clinic"]) == {"MN", "NY"}
    found, expected = (
        pd.read_csv(path) for path in (study / "results/estimates.csv", shared / "studies/opt/expected.csv")
    )
    assert found["estimate"][0] == pytest.approx(expected["estimate"][0], rel=1e-9)  # unadjusted, so free of the twins
    assert json.loads((study / "results/results.json").read_bytes())["provenance"]["lock"]["state"] == "locked"
    assert "start from" in pdf_text(study / "results/report.pdf")

    page = DOCS / "tutorial.md"
    manual, steps = page.read_text(encoding="utf-8"), re.split(r"^\$ ", printed, flags=re.MULTILINE)[1:]
    for (line, shown), step in zip(transcripts(page), steps[:2], strict=True):
        assert shows(f"{line}\n{shown}", step), step
    assert all(f"`{step.splitlines()[0]}`" in manual for step in steps[2:])
    for row in found.itertuples():
        reduction = "" if row.method == "unadjusted" else f" {row.variance_reduction:.0%}"
        assert f"| {row.estimate:.3f} | {row.std_error:.4f} |{reduction} |" in manual
        assert f"({row.n} participants)" in manual
