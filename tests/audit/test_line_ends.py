"""Studies that pass through Git with `core.autocrlf=true`."""

import shutil
import subprocess

import pytest

from tests.pipeline.driving import contents, run_stages
from tests.studies import write_study
from tests.test_released import LODGED, RELEASED
from twinweight.audit.enforce import lock_study
from twinweight.audit.folders import Folders
from twinweight.audit.restore import restore_line_ends
from twinweight.audit.verification import verify
from twinweight.errors import CheckError


def clone(study):
    git = ["git", "-c", "core.autocrlf=true", "-c", "user.name=A", "-c", "user.email=a@example.org"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Study"], ["clone", ".", "../clone"]):
        subprocess.run([*git, *words], cwd=study, check=True, capture_output=True)
    shutil.rmtree(study.with_name("clone") / ".git")
    return study.with_name("clone")


@pytest.fixture
def converted(tmp_path):
    return clone(shutil.copytree(RELEASED, tmp_path / "study"))


def test_a_study_that_was_locked_is_cloned_unchanged(cli, tmp_path):
    assert "gitattributes" not in cli("lock", write_study(tmp_path / "study")).stderr
    assert not verify(Folders.of(clone(tmp_path / "study"))).problems


def test_the_users_attributes_stay_and_get_a_warning(cli, tmp_path):
    (write_study(tmp_path / "study") / ".gitattributes").write_text("* text=auto\n")
    assert "Add the last line: * -text" in cli("lock", tmp_path / "study").stderr
    assert (tmp_path / "study/.gitattributes").read_text() == "* text=auto\n"
    assert not [line for line in verify(Folders.of(clone(tmp_path / "study"))).problems if line.startswith("audit/")]


def test_converted_line_ends_are_named_and_restored(cli, converted):
    before, folders = contents(converted), Folders.of(converted)
    problems = verify(folders).problems
    assert all("line ends" in problem for problem in problems)
    named = {problem.partition(":")[0] for problem in problems}
    assert named > {name for name, content in contents(RELEASED).items() if before[name] != content}
    for attempt in (lambda: run_stages(converted), lambda: lock_study(folders, "A reason", "lock")):
        with pytest.raises(CheckError, match=r"(?s)only its line ends.*--restore-line-ends$"):
            attempt()
    assert cli("verify", converted, "--restore-line-ends", "--digest", LODGED).returncode == 0
    assert contents(converted).items() > contents(RELEASED).items() and (converted / ".gitattributes").exists()


def test_a_real_change_among_converted_files_is_named_and_left(converted):
    for name, old, new in (("data/twins.csv", b"001,", b"001,1"), ("audit/run-log.jsonl", b"started", b"failed")):
        (converted / name).write_bytes((converted / name).read_bytes().replace(old, new))
    edited = (converted / "data/twins.csv").read_bytes()
    restore_line_ends(Folders.of(converted))
    problems = "\n".join(verify(Folders.of(converted)).problems)
    assert "data/twins.csv: changed" in problems and "line 3: this entry was changed" in problems
    assert (converted / "data/twins.csv").read_bytes() == edited


def test_a_file_that_was_locked_with_crlf_gets_it_back(tmp_path):
    plan, folders = write_study(tmp_path) / "sap.yaml", Folders.of(tmp_path)
    plan.write_bytes(locked := plan.read_bytes().replace(b"\n", b"\r\n"))
    lock_study(folders, None, "lock")
    plan.write_bytes(locked.replace(b"\r", b""))
    assert restore_line_ends(folders) == [plan] and plan.read_bytes() == locked
