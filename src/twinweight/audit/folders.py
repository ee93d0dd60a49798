"""Where a study keeps what its runs leave."""

from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from twinweight.errors import InputError
from twinweight.plan import PLAN_FILE

REPORT, ESTIMATES, RECORD, COMPARISON = "report.pdf", "estimates.csv", "results.json", "cross-check.csv"
TABLES, ARS, HINTS = "tables.rtf", "ars.json", "cross-check-hints.json"
MANIFEST, CHECKSUMS = "manifest.json", "SHA256SUMS"
LOCK_FILE = "lock.json"


@dataclass(frozen=True)
class Folders:
    study: Path
    results: Path
    scratch: Path | None = None
    """Takes the place of `audit/`, but for the lock, in a run that must leave no trace in the study."""

    @classmethod
    def of(cls, study: Path, out: Path | None = None) -> "Folders":
        return cls(study_folder(study).resolve(), (out or study_folder(study) / "results").resolve())

    @property
    def audit(self) -> Path:
        return self.scratch or self.study / "audit"

    @property
    def lock(self) -> Path:
        return self.study / "audit" / "lock"

    @property
    def run_log(self) -> Path:
        return self.audit / "run-log.jsonl"

    @property
    def log_head(self) -> Path:
        return self.audit / "run-log.head"

    @property
    def records(self) -> tuple[Path, ...]:
        """The files that carry their own hashes."""
        return self.lock / LOCK_FILE, self.run_log, self.log_head

    @property
    def earlier(self) -> Path:
        return self.audit / "earlier"

    @property
    def logs(self) -> Path:
        return self.audit / "logs"

    @property
    def work(self) -> Path:
        """Builds in progress and the files that keep runs apart. Nothing here needs keeping."""
        return self.audit / "work"

    def exclusive(self) -> FileLock:
        """Held while results, the lock or the log change. The system frees it if its holder is killed."""
        self.work.mkdir(parents=True, exist_ok=True)
        return FileLock(self.work / "mutex", is_singleton=True)


def study_folder(path: Path) -> Path:
    """The folder that the user means: itself, or that of the plan they named."""
    if path.name == PLAN_FILE and path.is_file():
        return path.parent
    if not path.is_dir():
        raise InputError(
            f"{path}: there is no such folder. Name a folder that holds sap.yaml, or see `twinweight init`."
        )
    return path
