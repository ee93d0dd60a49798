import os
import sys

from twinweight.cli.terminal import explain, say
from twinweight.errors import TwinweightError
from twinweight.pipeline.run import Run

try:
    RUN = Run.from_config(config, bool(workflow.deployment_settings.deployment_method))
except (TwinweightError, OSError) as error:
    message, exit_code = explain(error)
    say(message)
    sys.exit(exit_code)

# Both folders are new in every run, so Snakemake never finds an old output, or an old lock, in them.
BUILD = os.path.relpath(RUN.build)
LOGS = os.path.relpath(RUN.logs)


def built(*names):
    return [os.path.join(BUILD, name) for name in names]


def logged(name):
    return os.path.join(LOGS, f"{name}.log")


def stage(wildcards):
    return RUN.stage_command()
