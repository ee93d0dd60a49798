"""The sections that other parts of twinweight write, as a whole run includes them."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from pypdf import PdfReader

from tests.report import expected
from tests.report.printed import pdf_tables, squeezed
from twinweight.audit.record import read_record
from twinweight.render.blocks import Display
from twinweight.report.outline import outline

pytestmark = pytest.mark.slow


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

    stored, record = (
        json.loads((tmp_path / "results/results.json").read_bytes()),
        read_record(tmp_path / "results/results.json"),
    )
    shares = [block.shares() for section in outline(record) for block in section.blocks if isinstance(block, Display)]
    tables = pdf_tables((tmp_path / "results/report.pdf").read_bytes(), dict(enumerate(shares, start=1)))
    (table,) = (table for table in tables.values() if "Simulatedoperating" in table.title)
    compared = list(expected.operating_cells(table, stored["operating_characteristics"]))
    assert len(compared) >= 4 * 3 * 4 and all(expected.agrees(*pair) for pair in compared)
    (card,) = stored["twin_cards"]["model.json"]["outcomes"]
    assert "{estimate:.3f}{low:.3f}to{high:.3f}".format(**card["correlation"]) in "".join(rest)
    assert "{estimate:.1%}{low:.1%}to{high:.1%}".format(**card["adjusting"]) in "".join(rest)
