"""`python -m twinweight.cli.stage RUN STAGE CORES LOG`: what each rule of the study's workflow calls.

With a socket's number alone, it imports the stages' libraries once, and forks for each such call.
"""

import contextlib
import gc
import json
import os
import sys
import traceback
from dataclasses import replace
from pathlib import Path

from twinweight.cli.terminal import explain, printable, use_one_blas_thread
from twinweight.errors import TwinweightError
from twinweight.pipeline import forks
from twinweight.pipeline.launch import LAUNCHED, RELAYED
from twinweight.pipeline.run import Run
from twinweight.pipeline.stages import STAGES, preload
from twinweight.progress import heartbeat


def main(stored: str, name: str, cores: str, log_file: str) -> int:
    use_one_blas_thread()  # for the cross-checks too, in the job's environment
    run, log = replace(Run.from_json(stored), cores=int(cores)), Path(log_file)
    terminal = os.fdopen(os.dup(sys.stderr.fileno()), "w", encoding="utf-8", errors="backslashreplace")

    def tell(message: str, exit_code: int = 0) -> None:
        relayed = RELAYED + json.dumps([exit_code, message])
        terminal.write(f"{relayed if LAUNCHED in os.environ else printable(message)}\n")
        terminal.flush()
        with contextlib.suppress(OSError):  # the disk may be full
            print(printable(message), file=sys.stderr, flush=True)

    try:
        with log.open("ab") as file:
            os.dup2(file.fileno(), sys.stderr.fileno())
        tell(f"{STAGES[name].__doc__}...")
        with heartbeat(tell, str(STAGES[name].__doc__)):
            STAGES[name](run, tell)
        return 0
    except (TwinweightError, OSError, MemoryError) as error:
        message, exit_code = explain(error)
    except KeyboardInterrupt:
        message, exit_code = "The run was interrupted.", 1
    except Exception as error:
        traceback.print_exc()
        message, exit_code = (
            f"The {name} stage met a fault in twinweight ({error!r}). Please report it, with {log.resolve()}",
            1,
        )
    tell(message, exit_code)
    with contextlib.suppress(TwinweightError, OSError):  # the failure may be that of the log itself
        run.log("failed", stage=name, exit_code=exit_code, message=message[:2000])
    return exit_code


if __name__ == "__main__":
    use_one_blas_thread()
    gc.set_threshold(200_000)  # imports and page layout make many objects and little garbage
    status = forks.serve(int(sys.argv[1]), preload(), main) if len(sys.argv) == 2 else main(*sys.argv[1:])
    gc.freeze()  # and need not be searched for garbage on the way out
    sys.exit(status)
