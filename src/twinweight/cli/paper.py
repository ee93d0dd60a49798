"""What the rules of `workflow/rules/paper.smk` call. Users run `snakemake paper` instead."""

import argparse
import sys
from dataclasses import fields
from pathlib import Path

from twinweight.cli.terminal import explain, say, show
from twinweight.errors import TwinweightError
from twinweight.paper import stages
from twinweight.paper.settings import PaperRun


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m twinweight.cli.paper", description=__doc__)
    parser.add_argument("--part", type=Path, help="Simulate this part. Without it, report on all the parts.")
    for field in fields(PaperRun):
        parser.add_argument(f"--{field.name}", type=type(field.default), required=True)
    options = vars(parser.parse_args())
    part = options.pop("part")
    try:
        if part:
            stages.simulate_part(PaperRun(**options), part)
        else:
            show(stages.report(PaperRun(**options)))
    except (TwinweightError, OSError) as error:
        message, exit_code = explain(error)
        say(message)
        sys.exit(exit_code)


if __name__ == "__main__":
    main()
