"""The manual's commands and examples run and print what it shows, and its links and names lead somewhere."""

import functools
import importlib
import re
import shlex
import shutil

import pytest
import typer
from typer.testing import CliRunner

from tests.conftest import CHECKOUT
from tests.manual import DOCS, blocks, shows, transcripts
from tests.studies import PLAN, trial_frame, write_study
from twinweight.cli.main import build_app

README, INDEX, TUTORIAL = CHECKOUT / "README.md", DOCS / "index.md", DOCS / "tutorial.md"
MANUAL = sorted(DOCS.glob("*.md"))
PAGES = [README, CHECKOUT / "config/README.md", *MANUAL]
SOURCE = CHECKOUT / "src/twinweight"
OPERATING = "operating_characteristics: {analysis: main, allocation: {C: 1, T: 1}, effects: [1], trials: 100, seed: 1}"


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(CHECKOUT).as_posix())


@each(PAGES)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"`[^`]*`", "code", page.read_text("utf-8"))
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", prose)):
        if not target.startswith("https:"):
            path = page.parent / (target or page.name)
            assert path.exists(), target
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), flags=re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_and_the_index_list_every_page():
    assert [page.name for page in MANUAL if f"(docs/{page.name})" not in README.read_text("utf-8")] == []
    assert [page.name for page in MANUAL if f"({page.name})" not in INDEX.read_text("utf-8")] == [INDEX.name]


def test_each_page_on_the_readers_path_ends_with_the_next():
    path = re.findall(r"\]\((.+?)\)", INDEX.read_text("utf-8").partition("| Reference |")[0])
    assert path[0] == TUTORIAL.name
    for here, following in zip(path, [*path[1:], INDEX.name], strict=True):
        assert re.search(rf"\nNext: \[.+\]\({following}\)\.\n\Z", (DOCS / here).read_text("utf-8")), here


@each(PAGES)
def test_the_files_and_functions_that_a_page_names_exist(page):
    text = page.read_text("utf-8")
    for path in re.findall(r"[` ]((?:\w+/)+[\w-]+\.(?:py|R))\b", text):
        assert (CHECKOUT / path).exists() or (SOURCE / path).exists(), path
    for name in re.findall(r"`(\w+(?:\.\w+)+)`", text):
        first, *rest = name.removeprefix("twinweight.").removesuffix(".py").split(".")
        if (SOURCE / "stats" / f"{first}.py").exists() and name != "trial.csv":
            functools.reduce(getattr, rest, importlib.import_module(f"twinweight.stats.{first}"))
        elif (SOURCE / first).is_dir() and rest and rest[0] not in ("pdf", "json"):
            assert hasattr(importlib.import_module(f"twinweight.{first}"), rest[0]) or functools.reduce(
                getattr, rest[1:], importlib.import_module(f"twinweight.{first}.{rest[0]}")
            )


def flags_by_command(command, name=""):
    options = (option for parameter in command.params for option in (*parameter.opts, *parameter.secondary_opts))
    flags, below = {option for option in options if option.startswith("--")}, getattr(command, "commands", {})
    found = {name: flags} if flags or not below else {}
    for word, other in below.items():
        found |= flags_by_command(other, f"{name} {word}".strip())
    return found


def test_one_page_has_every_command_with_its_own_flags_and_no_others():
    opening, *sections = re.split(r"^### `(.+)`$", (DOCS / "commands.md").read_text("utf-8"), flags=re.MULTILINE)
    texts = dict(zip(sections[::2], sections[1::2], strict=True))
    listed = {name: set(re.findall(r"--[a-z][\w-]*", text)) for name, text in texts.items()}
    real = flags_by_command(typer.main.get_command(build_app()))
    assert all(flag in opening for flag in real.pop(""))
    assert listed == real


@each([page for page in PAGES if blocks(page, "python")])
def test_python_examples_run_and_print_what_is_shown(page, monkeypatch, capsys):
    monkeypatch.chdir(CHECKOUT)
    exec("\n".join(blocks(page, "python")), {})
    if shown := "".join(blocks(page, "text")):
        assert shows(shown, capsys.readouterr().out)


def write_controls(folder):
    """The tables of controls that the pages on twins and design name."""
    for seed, name in enumerate(["history.csv", "trial.csv", "held-out.csv", "controls.csv"]):
        frame = trial_frame(60, ("C",), seed).rename(columns={"id": "PID", "arm": "Group", "mean": "score0"})
        frame = frame.rename(columns={"y1": "week12", "y": "week24"}).drop(columns="variance")
        frame.to_csv(folder / name, index=False)


def commands():
    """Each with its page and any output shown. The study and the model are made first, and the study is locked before
    it is run, so that later runs find its results current. The tutorial's commands have their own test."""
    found = [
        (page.name, shlex.split(line, comments=True)[1:], shown)
        for page in sorted(PAGES, key=lambda page: page.name not in ("audit.md", "twins.md"))
        if page != TUTORIAL
        for line, shown in transcripts(page)
    ]
    return sorted(found, key=lambda command: command[1][0] != "init")


@pytest.mark.slow
def test_the_manuals_commands_run_as_written(tmp_path, monkeypatch):
    """In one folder. A small study takes the example's place, and `qualify` is only parsed: both are run elsewhere."""
    monkeypatch.chdir(tmp_path)
    write_controls(tmp_path)
    app, digest = build_app(), ""
    for page, command, shown in commands():
        name, *arguments = ({"STUDY": "study", "DIGEST": digest}.get(word, word) for word in command)
        if name == "qualify":
            typer.main.get_command(app).commands[name].make_context(name, arguments)
            continue
        done = CliRunner().invoke(app, [name, *arguments], catch_exceptions=False)
        assert done.exit_code == 0, (page, command, done.stderr)
        assert shown is None or shows(shown, done.stdout), (page, command, done.stdout)
        if name == "init":
            shutil.rmtree(tmp_path / "study/data")
            write_study(tmp_path / "study", PLAN + OPERATING)
        digest = done.stdout.strip() if name == "lock" else digest
    assert digest


def test_shown_output_must_match_but_for_its_gaps():
    assert shows("a\n...\nd\n", "a\nb\nc\nd\n") and shows("...\na\n", "a\n") and shows("a,...,d\n", "a,b,c,d\n")
    assert not shows("a\nd\n", "a\nb\nd\n") and not shows("a\n", "a\nb\n") and not shows("...\n1.5\n", "11.5\n")
