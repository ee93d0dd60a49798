"""Fixtures for the whole suite. In CI, a skipped test fails."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

from tests import warm

CHECKOUT = Path(__file__).resolve().parent.parent
SHARED = CHECKOUT.parent / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of real trials and reference files, which the project does not carry."""
    if not (SHARED / "studies").is_dir():
        pytest.skip("../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def rscript():
    if not (path := shutil.which("Rscript")):
        pytest.skip("R is not installed")
    return path


@pytest.fixture(scope="session")
def copy_study(shared):
    """`copy_study("opt", folder)` makes a writable copy of a shared study."""

    def copy(name, folder):
        shutil.copytree(shared / "studies" / name, folder, copy_function=shutil.copyfile)
        for path in [folder, *folder.rglob("*")]:
            path.chmod(0o755 if path.is_dir() else 0o644)
        return folder

    return copy


@pytest.fixture(scope="session")
def cli():
    """`cli("analyze", study)` runs the command in a process of its own, and fails on a traceback."""

    def run(*arguments, **options):
        command = [warm.python(options.get("env")), "-m", "twinweight", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
