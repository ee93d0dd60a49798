import csv
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pypdf
import pytest

from twinweight.errors import CheckError, InputError
from twinweight.paper import settings as paper
from twinweight.paper import stages
from twinweight.paper.settings import PaperRun, cell_sources
from twinweight.resources import PACKAGE, WORKFLOW

pytestmark = pytest.mark.slow

RUN = PaperRun(grid="small", trials=100, jobs=2)


def snakemake(folder, *options):
    config = ["--config", "paper_grid=small", "paper_trials=100", "paper_jobs=2"]
    command = [sys.executable, "-m", "snakemake", "paper", "--cores=1", *config, *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def modules_loaded_by(module):
    code = f"import sys, {module}\nfor name, m in list(sys.modules.items()): print(name, getattr(m, '__file__', 0))"
    lines = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.splitlines()
    return dict(line.split(" ", 1) for line in lines)


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    """A folder where a run had finished the first of its two parts, and was then run again."""
    folder = tmp_path_factory.mktemp("with a space")
    (folder / "Snakefile").write_text(f"include: {str(WORKFLOW / 'Snakefile')!r}\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        stages.simulate_part(RUN, RUN.part_paths()[0])
    done = snakemake(folder)
    assert done.returncode == 0, done.stderr
    return folder, done


def test_an_interrupted_run_does_only_what_is_left(resumed):
    folder, done = resumed
    assert [log.name for log in folder.glob("paper/logs/*/*.log")] == ["2-of-2.log"]
    assert "36 of 36 figures within 0.5" in done.stdout


def test_the_pdf_sets_our_cells_beside_the_printed_ones(resumed):
    folder, _ = resumed
    text = " ".join(
        " ".join(page.extract_text() for page in pypdf.PdfReader(folder / "paper/report.pdf").pages).split()
    )
    with (folder / "paper/cells.csv").open() as file:
        cells = list(csv.DictReader(file))
    row = [c for c in cells if (c["table"], c["setting"], c["beta2"]) == ("power", "3", "0.2")]
    rates = [(float(c["rejection_rate"]), float(c["procova_rejection_rate"])) for c in row]
    ours = " ".join(f"{power:.3f} ({power - procova:.2f})" for power, procova in rates)
    assert f"n 350 425 0.2 Ours {ours} Printed 0.830 (0.02) 0.945 (0.13)" in text
    for words in ("Partial run", "Printed values are inputs in two places only", "Not available", "Figure 6."):
        assert words in text
    verdicts = json.loads((folder / "paper/results.json").read_text())["verdicts"].values()
    misses = [miss["label"] for verdict in verdicts for miss in verdict["misses"]]
    assert misses and all(label in text for label in misses)  # 100 trials a cell are sure to miss


def test_a_damaged_part_is_named(resumed, tmp_path, monkeypatch):
    shutil.copytree(resumed[0] / "paper/parts", tmp_path / "paper/parts")
    monkeypatch.chdir(tmp_path)
    RUN.part_paths()[1].write_text('{"cells": ')
    with pytest.raises(CheckError, match=r"2-of-2\.json is damaged"):
        stages.report(RUN)


def test_a_job_refuses_the_path_of_other_code():
    with pytest.raises(CheckError, match="differs on this node"):
        stages.simulate_part(RUN, Path("paper/parts/0123456789abcdef/1-of-2.json"))


def test_the_digest_covers_exactly_the_modules_that_a_part_loads():
    files = modules_loaded_by("twinweight.paper.parts").values()
    ours = {Path(file).resolve() for file in files if not file.endswith("__init__.py")}
    assert {path for path in ours if path.is_relative_to(PACKAGE)} == set(cell_sources())


def test_the_digest_follows_the_code_of_the_cells_and_not_of_the_report(tmp_path, monkeypatch):
    shutil.copytree(PACKAGE, tmp_path / "package", ignore=shutil.ignore_patterns("__pycache__"))
    before = RUN.digest()
    monkeypatch.setattr(paper, "PACKAGE", tmp_path / "package")
    (tmp_path / "package/paper/figures.py").write_text("")
    assert RUN.digest() == replace(RUN, jobs=5).digest() == before
    assert before not in [
        replace(RUN, **change).digest() for change in ({"seed": 2}, {"trials": 101}, {"grid": "full"})
    ]
    (tmp_path / "package/stats/skedastic.py").write_text("")
    assert RUN.digest() != before


def test_loading_the_rules_imports_nothing_heavy():
    assert not {"numpy", "scipy", "pandas", "pydantic", "jinja2"} & set(modules_loaded_by("twinweight.paper.settings"))


@pytest.mark.parametrize(
    ("key", "value"),
    [("paper_trails", 100), ("paper_trials", 1e4), ("paper_grid", ["small"]), ("paper_jobs", 0), ("paper_seed", "one")],
)
def test_bad_config_is_refused_by_name(key, value):
    with pytest.raises(InputError, match=f"^{key}"):
        PaperRun.from_config({"study": "elsewhere", key: value})
