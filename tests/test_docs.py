"""The manual's commands and Python examples run as written, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.conftest import CHECKOUT
from tests.studies import trial_frame

PAGES = [CHECKOUT / "README.md", CHECKOUT / "config/README.md", *sorted(CHECKOUT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def commands(page):
    lines = (
        line.removeprefix("$ ") for block in blocks(page, r"\w*") for line in block.replace("\\\n", " ").split("\n")
    )
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("twinweight ")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"`[^`]*`", "code", page.read_text("utf-8"))
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", prose)):
        if not target.startswith("https:"):
            path = page.parent / (target or page.name)
            assert path.exists(), target
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), flags=re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[2:] if f"(docs/{page.name})" not in PAGES[0].read_text("utf-8")] == []


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page):
    program = "\n".join(blocks(page, "python"))
    done = subprocess.run([sys.executable, "-c", program], cwd=CHECKOUT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def write_controls(folder):
    """The tables of controls that the pages on twins and design name."""
    for seed, name in enumerate(["history.csv", "trial.csv", "held-out.csv", "controls.csv"]):
        frame = trial_frame(120, ("C",), seed).rename(columns={"id": "PID", "arm": "Group", "mean": "score0"})
        frame = frame.rename(columns={"y1": "week12", "y": "week24"}).drop(columns="variance")
        frame.to_csv(folder / name, index=False)


def test_the_manuals_commands_run_as_written(cli, tmp_path):
    """In one folder, starting with the pages that make the study and the model which the others use."""
    write_controls(tmp_path)
    digest = ""
    for page in sorted(PAGES, key=lambda page: page.name not in ("README.md", "twins.md")):
        for command in commands(page):
            arguments = [{"STUDY": "study", "DIGEST": digest}.get(word, word) for word in command]
            done = cli(*arguments, cwd=tmp_path)
            assert done.returncode == 0, (page.name, command, done.stderr)
            digest = done.stdout.strip() if command[0] == "lock" else digest
    assert digest
