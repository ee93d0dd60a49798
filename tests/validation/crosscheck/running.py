"""Runs either cross-check, and reads what it wrote."""

import csv
import io
import json
import math
import os
import re
import subprocess
import sys
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

from tests.validation.crosscheck.studies import write_plan

VALIDATION = Path(__file__).resolve().parents[3] / "validation"
SCRIPTS = {"python": VALIDATION / "crosscheck.py", "r": VALIDATION / "crosscheck.R"}
ROOMY = {"R_NSIZE": "2M", "R_VSIZE": "128M"}  # with many packages loaded, R's collections of garbage are slow


class FailedError(Exception):
    """A script's exit code, a colon, and the last line of its standard error."""


class Python:
    """Runs the script in this process, which spares the time of importing statsmodels. It keeps its locale."""

    language, banner = "python", ""

    def __init__(self, module):
        self.module, self.command, self.environment = module, [sys.executable, SCRIPTS["python"]], os.environ.copy()

    def __call__(self, arguments, bare, locale):
        with ExitStack() as stack:
            out, err = (stack.enter_context(redirect(io.StringIO())) for redirect in (redirect_stdout, redirect_stderr))
            if bare:
                stack.enter_context(mock.patch.dict(sys.modules, pyreadstat=None, python_calamine=None))
            return self.module.main(arguments), out.getvalue(), err.getvalue()


class R:
    """Runs the script in one lasting R process for each locale."""

    language, banner = "r", r"R [\d.]+, sandwich [\d.]+\n"

    def __init__(self, rscript, folder, stack):
        # The script turns warnings into errors, so this catches any name that `$` only half matches.
        (folder / "profile.R").write_text("options(warnPartialMatchDollar = TRUE)\n")
        self.environment = os.environ | {"R_PROFILE_USER": str(folder / "profile.R")}
        self.command, self.streams = [rscript, SCRIPTS["r"]], [folder / "stdout", folder / "stderr"]
        self.stack, self.sessions = stack, {}

    def __call__(self, arguments, bare, locale):
        if locale not in self.sessions:
            command = [self.command[0], Path(__file__).with_name("session.R"), SCRIPTS["r"], *self.streams]
            pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
            started = subprocess.Popen(command, **pipes, env=self.environment | ROOMY | {"LC_ALL": locale})
            self.sessions[locale] = self.stack.enter_context(started)
        session = self.sessions.pop(locale)  # one that dies or is interrupted is not used again
        session.stdin.write(os.fsencode("\t".join(["bare" if bare else "all", *arguments]) + "\n"))
        session.stdin.flush()
        code = session.stdout.readline()
        out, err = (path.read_text(encoding="utf-8") for path in self.streams)
        assert code, f"R ended: {err}"
        self.sessions[locale] = session
        return int(code), out, err


class Values(dict):
    """The values by analysis, part, method, arm, item and quantity."""

    def __init__(self, rows):
        super().__init__((tuple(row[:6]), float(row[6])) for row in rows)
        assert len(self) == len(rows)
        self.draws = {tuple(row[:6]): int(row[8]) for row in rows if row[8]}
        self.errors = {tuple(row[:6]): float(row[7]) for row in rows if row[7]}

    def mc_error(self, key):
        if key[5] == "p_value" and key not in self.errors:  # a script may leave it out
            return math.sqrt(self[key] * (1 - self[key]) / self.draws[key])
        return self.errors[key]

    def of(self, analysis, part, method, *quantities, arm="T", item=""):
        return [self[analysis, part, method, arm, item, quantity] for quantity in quantities]

    def part(self, name):
        return {key: value for key, value in self.items() if key[1] == name}

    def sizes(self):
        return {key[0]: value for key, value in self.part("effect").items() if key[5] == "n"}


class Script:
    """One language's script, with a test's folder to work in."""

    def __init__(self, runner, folder):
        self.runner, self.folder, self.language = runner, folder, runner.language

    def rows(self, study, *flags, hints=None, draws=None, bare=False, locale="C.UTF-8", alone=None):
        """`bare` hides the optional packages. `alone` is for a process of its own, and adds to its environment.

        `draws` is the folder of the package's draws, for the full comparison.
        """
        out = self.folder / "out.csv"
        out.unlink(missing_ok=True)
        arguments = [*flags, str(study), str(out)]
        if hints or draws:
            (self.folder / "hints.json").write_text(json.dumps({"format_version": 1, **(hints or {})}))
            arguments.append(str(self.folder / "hints.json"))
        if draws:
            arguments.append(str(draws))
        if alone is None:
            code, printed, said = self.runner(arguments, bare, locale)
        else:
            command, environment = [*self.runner.command, *arguments], self.runner.environment | alone
            done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False, env=environment)
            code, printed, said = done.returncode, done.stdout, done.stderr
        if code:
            assert not out.exists()
            assert said.count("\n") == 1, said
            raise FailedError(f"{code}: {said.strip()}")
        assert said == ""
        assert re.fullmatch(self.runner.banner, printed)
        with out.open(encoding="utf-8", newline="") as file:
            return list(csv.reader(file))[1:]

    def run(self, study=None, **how):
        return Values(self.rows(study or self.folder, **how))

    def analyse(self, data, analyses, hints=None, locale="C.UTF-8", draws=None, **plan):
        if data is not None:
            data.to_csv(self.folder / "t.csv", index=False)
        write_plan(self.folder, analyses, **plan)
        return self.run(hints=hints, locale=locale, draws=draws)

    def read(self, path, text=(), numbers=(), alone=None, **layout):
        """The cells and positions of each row of --read; for `numbers`, with its value before them."""
        write_plan(self.folder, {"a": {}}, table={"path": str(path), **layout})
        hints = {"read": {"t": {"text": list(text), "numbers": list(numbers)}}}
        rows, found = self.rows(self.folder, "--read", hints=hints, alone=alone), {}
        for _, column, kind, value, *counts in rows:
            key = (column, value) if kind == "text" else (column, kind)
            found[key] = (*([float(value)] if kind == "numbers" else []), *map(int, counts))
        assert len(found) == len(rows)
        return found
