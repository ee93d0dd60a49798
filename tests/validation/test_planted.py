"""The planted errors still fit the code, and those marked `ci` are stopped by the cross-check or the read-back."""

import importlib
import sys
from collections import Counter
from unittest import mock

import jinja2
import pytest

from tests import warm
from twinweight.resources import VALIDATION

with mock.patch.object(sys, "path", [str(VALIDATION / "evidence"), *sys.path]):
    planted, studies = map(importlib.import_module, ("planted", "planted_studies"))

pytestmark = pytest.mark.xdist_group("planted")

ERRORS = planted.load_errors()
STAGES = {"reading", "filtering", "fitting", "deciding", "rounding", "labelling", "export"}


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: error.name)
def test_an_error_has_one_place_and_compiles(error):
    text = error.planted(planted.CHECKOUT)
    assert error.new != error.old and error.study in studies.STUDIES
    if error.file.endswith(".py"):
        compile(text, error.file, "exec")
    else:
        jinja2.Environment().parse(text)


def test_every_stage_has_errors():
    by_stage = Counter(error.stage for error in ERRORS)
    assert by_stage.keys() == STAGES and min(by_stage.values()) >= 5
    assert len({error.name for error in ERRORS}) == len(ERRORS) >= 48
    assert [error.deciding for error in ERRORS if error.ci] == [True] * 5


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    with mock.patch.object(sys, "executable", warm.python()):
        yield planted.clean_copy(tmp_path_factory.mktemp("clean"))


@pytest.mark.slow
@pytest.mark.parametrize("study", sorted({error.study for error in ERRORS if error.ci}))
def test_a_study_passes_without_an_error(clean, study):
    """Otherwise a stop would say nothing of the error."""
    outcome = planted.run(clean, study)
    assert outcome.verdict == planted.PASSED, outcome.message


@pytest.mark.slow
@pytest.mark.parametrize("error", [error for error in ERRORS if error.ci], ids=lambda error: error.name)
def test_the_gate_stops_an_error(clean, error):
    outcome = planted.run(clean, error.study, error)
    assert outcome.verdict == planted.STOPPED, outcome.message
