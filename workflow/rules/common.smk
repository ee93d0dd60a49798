import sys

from twinweight.cli.terminal import explain, say
from twinweight.errors import TwinweightError
from twinweight.pipeline.wiring import Wiring


def explained(action):
    try:
        return action()
    except (TwinweightError, OSError) as error:
        message, exit_code = explain(error)
        say(message)
        sys.exit(exit_code)


STUDY = explained(lambda: Wiring(workflow, HOME, config, say).once())
logged = STUDY.logged


def built(*names):
    return [STUDY.built(name) for name in names]


def handed(*names):
    """What one stage leaves for another."""
    return built(*(f"{name}.pickle" for name in names))


def replaced(paths):
    """Snakemake must not delete these before the job: the run keeps earlier results in audit/earlier."""
    shown = ("report.pdf", "estimates.csv")
    return [
        update(report(path, category="Results") if path.endswith(shown) else path)
        for path in paths
    ]
