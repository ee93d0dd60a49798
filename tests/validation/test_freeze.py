"""Freezing joins the scripts from their parts, and loses no edit."""

import json
import shutil

import pytest

from twinweight.audit import scripts
from twinweight.errors import CheckError
from twinweight.files import sha256
from twinweight.resources import VALIDATION


@pytest.fixture
def copy(tmp_path, monkeypatch):
    folder = shutil.copytree(VALIDATION, tmp_path / "validation")
    monkeypatch.setattr(scripts, "VALIDATION", folder)
    monkeypatch.setattr(scripts, "FROZEN", folder / "frozen.json")
    return folder


def append(path, text):
    path.write_bytes(path.read_bytes() + text)


@pytest.mark.parametrize("edited", ["parts/r/99-main.R", "crosscheck.R"])
def test_an_edit_reaches_the_frozen_script_and_the_old_hash_stays_valid(copy, edited):
    append(copy / edited, b"# a change\n")
    assert scripts.freeze()["crosscheck.R"] == sha256(copy / "crosscheck.R")
    assert (copy / "crosscheck.R").read_bytes() == (VALIDATION / "crosscheck.R").read_bytes() + b"# a change\n"
    assert sha256(VALIDATION / "crosscheck.R") in json.loads(scripts.FROZEN.read_bytes())["earlier"]["crosscheck.R"]


def test_edits_to_both_are_refused(copy):
    append(copy / "parts/r/99-main.R", b"# one\n")
    append(copy / "crosscheck.R", b"# another\n")
    with pytest.raises(CheckError, match="have both changed"):
        scripts.freeze()
    assert (copy / "crosscheck.R").read_bytes().endswith(b"# another\n")
