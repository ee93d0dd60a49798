import pytest

from tests.pipeline.driving import run_stages
from tests.studies import write_every_option


@pytest.fixture(scope="session")
def every_option(tmp_path_factory, rscript):
    """A run of the plan with every option, up to its publication. Its users are in the group "cross_checking"."""
    return run_stages(write_every_option(tmp_path_factory.mktemp("every option")), until="read_back")
