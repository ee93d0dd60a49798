"""The cross-checks against published values, other programs and the definitions. They never meet the package.

A test that takes `script` runs on both languages. The files share one xdist group, so that R is started, and each
reference is computed, in one worker only.
"""

import importlib.util
import sys
from contextlib import ExitStack

import pytest
from threadpoolctl import threadpool_limits

from tests.validation.crosscheck.running import SCRIPTS, Python, R, Script


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """The matrices are small, so more threads would only spin."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def python_runner():
    spec = importlib.util.spec_from_file_location("crosscheck", SCRIPTS["python"])
    sys.modules["crosscheck"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    yield Python(module)
    del sys.modules["crosscheck"]


@pytest.fixture(scope="session")
def r_runner(rscript, tmp_path_factory):
    with ExitStack() as stack:
        yield R(rscript, tmp_path_factory.mktemp("r"), stack)


@pytest.fixture(params=list(SCRIPTS))
def script(request, tmp_path):
    return Script(request.getfixturevalue(f"{request.param}_runner"), tmp_path)


@pytest.fixture
def r_script(r_runner, tmp_path):
    """For the limits that only R has."""
    return Script(r_runner, tmp_path)
