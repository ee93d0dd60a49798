"""What the cases work with: scratch folders, the command line, and the few runs that several of them examine."""

import csv
import io
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd

from twinweight.audit.folders import COMPARISON, Folders
from twinweight.cli.main import main
from twinweight.errors import CheckError
from twinweight.pipeline import handover
from twinweight.pipeline.run import Run
from twinweight.pipeline.stages import STAGES
from twinweight.qualification.cases import Check, NotRunError

from .studies import EVERY_OPTION, write_study

_LONGEST_MESSAGE = 160


@dataclass(frozen=True)
class Done:
    """How a command ended."""

    exit_code: int
    output: str
    message: str

    def succeeded(self) -> "Done":
        if self.exit_code:
            raise CheckError(f"exit code {self.exit_code}: {self.message.strip()[-500:]}")
        return self

    def table(self) -> pd.DataFrame:
        return pd.read_csv(io.StringIO(self.succeeded().output))

    def ended(self, what: str, exit_code: int, *words: str) -> Check:
        """The check that it ended with this code, and a message that holds each of `words`."""
        message = " ".join(self.message.split())
        expected = f"Exit {exit_code}" + f", with {', '.join(f'“{word}”' for word in words)}" * bool(words)
        shown = message if len(message) <= _LONGEST_MESSAGE else f"{message[:_LONGEST_MESSAGE]}…"
        observed = f"Exit {self.exit_code}" + f": {shown}" * bool(words or self.exit_code)
        passed = self.exit_code == exit_code and all(word in message for word in words)
        return Check(what, expected, observed, "exact", passed)


def once(make: Callable[["Bench"], Any]) -> property:
    """A property that is made on first use. A failure is kept too, and fails each case that asks."""

    @wraps(make)
    def get(bench: "Bench") -> Any:
        if make not in bench.made:
            try:
                bench.made[make] = make(bench)
            except Exception as error:
                bench.made[make] = error
        if isinstance(bench.made[make], Exception):
            raise bench.made[make]
        return bench.made[make]

    return property(get)


class Bench:
    def __init__(self, scratch: Path) -> None:
        self.scratch = scratch
        self.made: dict[object, Any] = {}

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(prefix="case-", dir=self.scratch))

    def command(self, *arguments: object) -> Done:
        """`twinweight ARGUMENTS`, through its entry point but in this process, which saves importing it all again."""
        output, message, exit_code = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), io.StringIO(), 0
        argv = ["twinweight", *map(str, arguments)]
        with patch.object(sys, "argv", argv), redirect_stdout(output), redirect_stderr(message):
            try:
                main()
            except SystemExit as stop:
                exit_code = int(stop.code or 0)
        if exit_code == 130:  # the command took the user's Ctrl-C for its own
            raise KeyboardInterrupt
        output.seek(0)
        text = message.getvalue()
        for folder in self.scratch.iterdir():
            text = text.replace(f"{folder}{os.sep}", "")
        return Done(exit_code, output.read(), text)

    def stages(self, study: Path, until: str = "verify") -> Run:
        """The workflow's stages in order, in this process, where a case can plant a fault."""
        run = Run.new(Folders.of(study))
        with redirect_stderr(io.StringIO()):
            for name, stage in STAGES.items():
                stage(run, lambda _: None)
                if name == until:
                    break
        return run

    @once
    def finished(self) -> Path:
        """The study, locked and then run by `twinweight run` as a user would: through Snakemake, in new processes."""
        study = write_study(self.folder())
        self.command("lock", study).succeeded()
        command = [sys.executable, "-P", "-m", "twinweight", "run", str(study)]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", errors="replace", check=False)
        Done(done.returncode, done.stdout, done.stderr).succeeded()
        return study

    def copy_of_finished(self) -> Path:
        return shutil.copytree(self.finished, self.folder(), dirs_exist_ok=True)

    @once
    def every_option(self) -> Run:
        """A plan with every option, run until its results have been compared with the cross-checks'."""
        run = self.stages(write_study(self.folder(), EVERY_OPTION), until="cross_check_r")
        with suppress(CheckError):  # the cases judge the comparison, each its own part
            STAGES["compare"](run, lambda _: None)
        return run

    def require(self, language: str) -> None:
        """Raise unless this cross-check ran."""
        execution = handover.EXECUTIONS[language].get(self.every_option)
        if execution.state == "cannot_run":
            raise NotRunError(
                f"{execution.detail.rstrip('.')}. So nothing here shows agreement with software that is free of NumPy "
                "and SciPy, and a study run here has the cross-check in Python alone."
            )
        if execution.state != "ran":
            raise CheckError(f"the {language} cross-check failed: {execution.detail}")

    def compared(self, language: str, folder: Path | None = None) -> list[dict[str, str]]:
        """A script's rows of the `cross-check.csv` in `folder`, or else of the run with every option."""
        self.require(language)
        with ((folder or self.every_option.logs) / COMPARISON).open(encoding="utf-8", newline="") as file:
            return [row for row in csv.DictReader(file) if row["script"] == language]
