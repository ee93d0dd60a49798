"""`python -m twinweight.cli.stage RUN STAGE LOG`: what each rule of the study's workflow calls."""

import contextlib
import gc
import json
import os
import sys
import traceback
from pathlib import Path

from twinweight.cli.terminal import explain, printable, use_one_blas_thread
from twinweight.errors import TwinweightError
from twinweight.pipeline.launch import RELAYED
from twinweight.pipeline.run import LAUNCHED, Run
from twinweight.pipeline.stages import STAGES
from twinweight.progress import heartbeat


def main(run: Run, name: str, log: Path) -> int:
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
    status = main(Run.from_json(sys.argv[1]), sys.argv[2], Path(sys.argv[3]))
    gc.freeze()  # and need not be searched for garbage on the way out
    sys.exit(status)
