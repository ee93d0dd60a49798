"""One of the random studies of `validation/evidence/agreement.py`, of a kind that no other test's plan has."""

import importlib
import sys
from unittest import mock

import pytest
import yaml

from tests import warm
from twinweight.resources import VALIDATION

with mock.patch.object(sys, "path", [str(VALIDATION / "evidence"), *sys.path]):
    agreement = importlib.import_module("agreement")


@pytest.mark.slow
def test_an_imputed_primary_analysis_with_several_treatments_is_not_stopped(tmp_path, monkeypatch):
    plan = yaml.safe_load((agreement.write_study(tmp_path, 9) / "sap.yaml").read_text("utf-8"))
    assert len(plan["participants"]["treatments"]) > 1
    assert any(analysis["role"] == "primary" and "missing" in analysis for analysis in plan["analyses"])
    monkeypatch.setattr(sys, "executable", warm.python())
    assert agreement.outcome(9) == (9, "passed", "")
