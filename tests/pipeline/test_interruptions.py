"""A few of the rounds of validation/evidence/interruptions.py, and a failure at every write of the publishing."""

import errno
import os
import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest

from tests.pipeline.driving import contents, run_stages
from tests.studies import edit, write_study
from twinweight.audit.folders import Folders
from twinweight.audit.run_log import read_log
from twinweight.audit.verification import verify
from twinweight.errors import CheckError
from twinweight.pipeline.stages import STAGES
from validation.evidence.interruptions import Study, full_disk, kill

pytestmark = [pytest.mark.xdist_group("interruptions"), pytest.mark.slow]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("study"))


@pytest.mark.parametrize("disturbance", [kill("fit", 0.1), kill("manifest", 0.02), full_disk(20_000)])
def test_a_disturbed_run_loses_nothing_and_the_next_one_finishes(study, disturbance):
    assert study.survive(disturbance) in ("no results", "the new results")
    assert not any(study.folder.glob("audit/work/run-*"))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return run_stages(write_study(tmp_path_factory.mktemp("built")), until="read_back")


def test_an_input_that_changes_during_the_run_stops_it(built, tmp_path):
    run = replace(built, folders=Folders.of(shutil.copytree(built.folders.study, tmp_path, dirs_exist_ok=True)))
    edit(tmp_path / "data/twins.csv", "001,", "001,1")
    with pytest.raises(CheckError, match=r"data/twins\.csv: changed since the run began"):
        STAGES["manifest"](run, print)
    assert not (tmp_path / "results").exists()


def test_a_failure_at_any_step_of_publishing_leaves_whole_results_or_none(built, tmp_path, monkeypatch):
    def publish(folder, failing_step):
        run, steps = replace(built, folders=Folders.of(shutil.copytree(built.folders.study, folder))), count()

        def fallible(action):
            def step(*arguments):
                if next(steps) == failing_step:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return action(*arguments)

            return step

        with monkeypatch.context() as patch:
            for owner, name in ((os, "fsync"), (Path, "rename"), (Path, "replace")):
                patch.setattr(owner, name, fallible(getattr(owner, name)))
            STAGES["manifest"](run, print)
        return next(steps)

    steps = publish(tmp_path / "whole", None)
    assert steps >= 9
    for step in range(steps):
        with pytest.raises(OSError, match="No space"):
            publish(folder := tmp_path / str(step), step)
        left = contents(folder / "results")
        assert left in ({}, contents(tmp_path / "whole/results"))
        assert left or verify(Folders.of(folder)).problems
        assert not read_log(Folders.of(folder)).problems
