"""R finds the user's packages, and takes nothing else of theirs."""

import shutil
import subprocess

import pytest

from tests.pipeline.driving import run_stages
from twinweight.audit import scripts, software
from twinweight.audit.record import read_record

PROGRAM = """cat(exists("sd"), Sys.getenv("PLANTED", "none"), 0.5, Sys.getenv("LANGUAGE"), toupper("i"),
    nzchar(system.file(package = "planted")))"""


@pytest.fixture
def home(tmp_path, monkeypatch, rscript):
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "probe.R").write_text(PROGRAM)
    return tmp_path / "home"


def probe(home):
    return scripts.execute("R", home.parent / "probe.R", home.parent).detail


def test_profiles_and_settings_reach_neither_a_script_nor_the_manifest(home, monkeypatch):
    plain = software.machine()["R"]
    for folder in (home, home.parent):
        (folder / ".Rprofile").write_text("cat('Welcome\\n'); options(OutDec = ',')\n")
        (folder / ".Renviron").write_text("PLANTED=yes\nR_DEFAULT_PACKAGES=NULL\nLANGUAGE=fr\n")
    for name in ("R_PROFILE_USER", "R_PROFILE"):
        monkeypatch.setenv(name, str(home / ".Rprofile"))
    monkeypatch.setenv("R_DEFAULT_PACKAGES", "NULL")
    monkeypatch.setenv("LANGUAGE", "de")
    assert probe(home) == "TRUE none 0.5 en I FALSE"
    assert software.machine()["R"] == plain


@pytest.mark.parametrize("named_in", [".Renviron", "the environment"])
def test_a_users_library_is_found(home, monkeypatch, named_in):
    (home / "my lïbrary/planted").mkdir(parents=True)
    (home / "my lïbrary/planted/DESCRIPTION").write_text("Package: planted\nVersion: 1.0\n")
    if named_in == ".Renviron":
        (home / ".Renviron").write_text('R_LIBS_USER="~/my lïbrary"\n', encoding="utf-8")
    else:
        monkeypatch.setenv("R_LIBS_USER", str(home / "my lïbrary"))
    assert probe(home).endswith("TRUE")


@pytest.mark.slow
def test_a_turkish_locale_changes_nothing(shared, home, monkeypatch):
    study = shutil.copytree(shared / "cases/turkish-locale", home / "study", copy_function=shutil.copyfile)
    study.chmod(0o755)
    subprocess.run(["localedef", "-i", "tr_TR", "-f", "UTF-8", home / "tr_TR.UTF-8"], check=True)
    monkeypatch.setenv("LOCPATH", str(home))
    monkeypatch.setenv("LC_ALL", "tr_TR.UTF-8")
    assert subprocess.run(["Rscript", "-e", "cat(toupper('i'))"], capture_output=True).stdout.decode() == "İ"
    record = read_record(run_stages(study, until="compare").outputs / "results.json")
    assert [script.not_run for script in record.cross_checks.scripts] == [None, None]
    assert record.results.analyses[0].deciding.effects[0].estimate == pytest.approx(-2.136882, abs=1e-6)
