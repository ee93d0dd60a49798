"""Take seeded studies with every kind of plan through the cross-checks and the read-back, which must stop none.

    python validation/evidence/agreement.py [--studies 500] [--first-seed 1] [--jobs 2]

The stages run in order in one process, without Snakemake. A study that is refused as bad input does not count.
"""

import argparse
import contextlib
import io
import itertools
import sys
import tempfile
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed
from random_studies import write_study

from twinweight.audit.folders import Folders
from twinweight.errors import CheckError, InputError
from twinweight.pipeline.run import Run
from twinweight.pipeline.stages import STAGES


def outcome(seed: int) -> tuple[int, str, str]:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        run = Run.new(Folders.of(write_study(Path(folder), seed)))
        try:
            for name in itertools.takewhile(lambda name: name != "manifest", STAGES):
                STAGES[name](run, lambda _: None)
        except (InputError, CheckError) as error:
            return seed, "refused" if isinstance(error, InputError) else "STOPPED", str(error)
    return seed, "passed", ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in {"--studies": 500, "--first-seed": 1, "--jobs": 2}.items():
        parser.add_argument(flag, type=int, default=default)
    options, tally = parser.parse_args(), Counter[str]()
    seeds = itertools.count(options.first_seed)
    while left := options.studies - tally["passed"] - tally["STOPPED"]:
        jobs = (delayed(outcome)(seed) for seed in itertools.islice(seeds, left))
        for seed, state, message in Parallel(options.jobs, return_as="generator")(jobs):
            tally[state] += 1
            print(f"seed {seed}: {state} {message}", flush=True)
    print(dict(tally))
    return 1 if tally["STOPPED"] else 0


if __name__ == "__main__":
    sys.exit(main())
