"""What the Snakefile needs to know of a study, and what Snakemake is told beyond its directives.

Snakemake judges freshness by file times and its own records, and would serve stale results. So the hashes decide:
unless they all hold, the first job is forced, and with it all that follows, a user's own rules too.
"""

import atexit
import hashlib
import os
import re
import shlex
import shutil
import traceback
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import IOFile, ancient, local
from snakemake.logging import logger
from snakemake.settings.enums import Quietness

from twinweight.audit.folders import REPORT, Folders, study_folder
from twinweight.audit.run_log import read_log
from twinweight.audit.scripts import Language, frozen_scripts
from twinweight.errors import InputError, TwinweightError, listing
from twinweight.pipeline import finish, forks
from twinweight.pipeline.launch import FORKS, LAUNCHED, STAGE
from twinweight.pipeline.run import Run, Say, new_id
from twinweight.plan import PLAN_FILE

_CLUSTER_CORES = 4
_PROGRESS = re.compile(r"Select jobs to execute|Execute \d+ jobs|Touching output file")
"""What `--quiet progress` lets through."""


class Wiring:
    """The config says where the study is, and never what is done to it. `home` holds the workflow's files."""

    def __init__(self, workflow: Any, home: Any, config: Mapping[str, Any], say: Say) -> None:
        if unknown := [key for key in config if key not in ("study", "results") and not key.startswith("paper_")]:
            raise InputError(f"The config has {listing(unknown)}; it takes study and results. All else is in sap.yaml.")
        self.workflow, self.say, self.home = workflow, say, home
        self.launched, self.steered = LAUNCHED in os.environ, False
        self.forks = os.environ.get(FORKS, "") if self.launched else ""
        place = workflow.modifier.path_modifier.replace_prefix  # a module's prefix
        self.study = study_folder(Path(place(str(config.get("study", ".")))))
        self.results = Path(place(str(config["results"]))) if "results" in config else self.study / "results"
        self.folders, self.id = Folders.of(self.study, self.results), new_id()
        # A job on a cluster reads the Snakefile again, and finds its run in this variable.
        self.variable = f"{LAUNCHED}_{hashlib.sha256(repr(self.folders).encode()).hexdigest()[:12]}"
        if self.launched or not workflow.is_main_process:
            if not (stored := os.environ.get(LAUNCHED, os.environ.get(self.variable))):
                return  # a job of the user's own, in a workflow that has none of ours
            self.run = Run.from_json(stored)
            self.folders, self.id, self.study = self.run.folders, self.run.id, self.run.folders.study
        elif "{" in str(self.results):
            raise InputError(f"{self.results}: Snakemake takes braces for a wildcard. Use `twinweight run`.")

    def once(self) -> "Wiring":
        """Each `use rule` of a module reads its Snakefile again, and must get the same run."""
        known: dict[str, Wiring] = vars(self.workflow).setdefault("twinweight", {})
        return known.setdefault(self.variable, self)

    @cached_property
    def run(self) -> Run:
        """Made when Snakemake plans its jobs, and so has read every file of the workflow."""
        folder, files = self.home.get_path_or_uri(secret_free=True), {}
        for source in [*self.workflow.included, self.home.join("envs/r.yaml")]:
            if (path := source.get_path_or_uri(secret_free=True)).startswith(f"{folder}/"):
                with self.workflow.sourcecache.open(source, "rb") as file:
                    files[f"workflow{path.removeprefix(folder)}"] = hashlib.sha256(file.read()).hexdigest()
        run = Run.new(self.folders, self.id, files, bool(self.workflow.deployment_settings.deployment_method))
        os.environ[self.variable] = run.to_json()
        return run

    def built(self, name: str) -> Any:
        """The folder is new in every run, so nothing in it is old, or was put there by another."""
        return local(os.path.relpath(self.folders.work / f"run-{self.id}" / name))

    def logged(self, name: str) -> Any:
        return local(os.path.relpath(self.folders.logs / self.id / name))

    def published(self, name: str) -> Any:
        return local(str(self.results / name))

    def plan_file(self) -> list[Any]:
        """With the data that a rule of the user's makes, so that the run does not begin before they are made."""
        self._steer()
        return [*self._named(self.study / PLAN_FILE), *(name for name in self.data_files if self._is_made(name))]

    @cached_property
    def data_files(self) -> list[Any]:
        from twinweight.plan.read import load_plan

        with suppress(TwinweightError, OSError):  # a stage will say what is wrong, and log it
            return list(self._named(*(self.study / name for name in load_plan(self.folders.study).files)))
        return []

    def sources(self, language: Language) -> list[Any]:
        """What a cross-check reads."""
        with suppress(TwinweightError, OSError):
            return [*self._named(frozen_scripts(self.folders)[language], self.study / PLAN_FILE), *self.data_files]
        return []

    def cores(self) -> int:
        here = self.workflow.is_main_process and self.workflow.local_exec
        return (here and self.workflow.resource_settings.cores) or _CLUSTER_CORES

    def command(self, forked: bool = True) -> str:
        return shlex.join([*(forks.command(self.forks) if self.forks and forked else STAGE), self.run.to_json()])

    def _named(self, *paths: Path) -> Iterator[Any]:
        """A file's time plays no part, unless a rule makes it. A stage, not Snakemake, reports one that is absent."""
        for name in map(str, paths):
            if self._is_made(name):
                yield local(name)
            elif Path(name).is_file() and "{" not in name:
                yield ancient(local(name))

    def _is_made(self, name: str) -> bool:
        return any(rule.is_producer(name) for rule in self.workflow.rules)

    def _steer(self) -> None:
        """Snakemake calls input functions before it decides what to run, and has no other hook there."""
        workflow, dag = self.workflow, self.workflow.dag
        if self.steered or not workflow.is_main_process:
            return
        self.steered = True
        dag.dag_processors.append(self)
        if not self.run.current:
            if any(frame.f_code.co_name == "create_report" for frame, _ in traceback.walk_stack(None)):
                raise InputError(f"{self.results}: no current results are there to report. Add --report-after-run.")
            dag.forcefiles.add(self.built("plan.pickle"))
        if Quietness.PROGRESS in (workflow.output_settings.quiet or ()):
            logger.addFilter(lambda record: not _PROGRESS.match(str(record.msg)))
        executes = workflow.executor_plugin is not None
        made = [] if executes else read_log(self.folders).events("finished")
        _exempt(workflow.persistence, self.results, self.id, made[-1]["run"] if made else self.id)
        if executes and not workflow.dryrun and not workflow.touch:
            stack = ExitStack()
            atexit.register(stack.close)  # a module's `onsuccess` and `onerror` are never called
            stack.callback(self._close)
            refits = not self.run.current or dag.forcerules or dag.untilrules
            if refits and workflow.local_exec and not self.launched and not self.run.deployed:
                self.forks = stack.enter_context(forks.started(STAGE))

    def process(self) -> None:
        """Called with the finished graph. Snakemake drops jobs that it cannot plan, if their old outputs exist."""
        jobs = list(self.workflow.dag.jobs)
        planned = any(self.built("plan.pickle") in job.output for job in jobs)
        if not planned and any(Path(name).parent == self.results for job in jobs for name in job.input):
            raise WorkflowError(
                f"{self.results}: the study's jobs cannot be planned, so these results may be stale. "
                f"Ask for {self.results / REPORT} alone to see what is missing."
            )

    def _close(self) -> None:
        """Log the end if no stage did, and have the last word."""
        with suppress(TwinweightError, OSError):  # the failure may be that of the log itself
            run, succeeded = self.run, not any(self.workflow.dag.needrun_jobs())
            if (events := run.events()) == ["started"] and succeeded:
                run.log("stopped")
                run.sweep()
                self.say(f"Stopped as asked, with no results put in place. What was made is in {run.build}")
                return
            shutil.rmtree(run.build, ignore_errors=True)
            if events == ["started"]:
                run.log("failed", message="interrupted")
            elif succeeded and not self.launched and (events or run.logs.exists()):
                run.sweep()
                finish.tell_answer(self.folders, self.say)


def _exempt(persistence: Any, results: Path, id: str, last_id: str) -> None:
    """Keep Snakemake's locks, marks and backups off the results, which change whole under a lock of their own.

    They would block the run after a kill, and after a failure put old files back or delete another run's.
    """

    def ours(path: str | Path) -> bool:
        return Path(path).parent == results or id in str(path)

    class Exempting(type(persistence)):  # type: ignore[misc]
        def all_inputfiles(self) -> list[str]:
            return [path for path in super().all_inputfiles() if not ours(path)]

        def all_outputfiles(self) -> list[str]:
            return [path for path in super().all_outputfiles() if not ours(path)]

        def started(self, job: Any, external_jobid: str | None = None) -> None:
            if not any(Path(path).parent == results for path in job.output):
                super().started(job, external_jobid)

        def input_changed(self, job: Any, file: Any = None) -> Any:
            return [] if any(map(ours, job.output)) else super().input_changed(job, file)

        def backup_output(self, path: Path) -> None:
            if not ours(path):
                super().backup_output(path)

        def cleanup_backup(self, path: Path) -> None:
            if not ours(path):
                super().cleanup_backup(path)

        def restore_output(self, path: Path) -> bool:
            return ours(path) or bool(super().restore_output(path))

        def metadata(self, target: Any) -> Any:
            """`--report` and `--summary` describe the jobs that made the results."""
            return super().metadata(IOFile(target.replace(id, last_id), target.rule) if id in target else target)

    persistence.__class__ = Exempting
    logger.addFilter(lambda record: not str(record.msg).startswith(f"Restored previous version of {results}"))
