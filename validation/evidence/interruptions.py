"""Kill runs with SIGKILL, and make their writes fail, and see that nothing is lost and nothing false is left.

    python validation/evidence/interruptions.py [--kills 50] [--full-disks 8]

Each round changes the data of a locked study that has good results, disturbs the run that follows, and runs again.
A moment is a seeded delay after a seeded stage begins. Half of them fall in the stages that move files.
"""

import argparse
import contextlib
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from twinweight.audit.folders import Folders
from twinweight.audit.verification import verify
from twinweight.pipeline.stages import STAGES

SEED = 1
COMMAND = [sys.executable, "-m", "twinweight"]
PLAN = """\
sap_version: 1
study: {id: KILL, title: Interrupted runs, synthetic: true}
tables: {trial: data/trial.csv, twins: data/twins.csv}
participants: {table: trial, id: id, arm: arm, control: 0, treatments: [1]}
analyses:
  - {id: main, role: primary, outcome: {column: y}, twin: {table: twins, mean: mean, variance: variance},
     method: weighted_procova, standard_error: HC3, alpha: 0.05}
"""
Disturbance = Callable[[Path], None]


def contents(folder: Path) -> dict[str, bytes]:
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Study:
    """A locked study whose outcomes alternate between two versions, with the undisturbed results of each."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.version = folder, 0
        (folder / "data").mkdir()
        (folder / "sap.yaml").write_text(PLAN)
        twins = "".join(f"{i},{np.sin(i)},{1.5 + np.cos(3 * i)}\n" for i in range(60))
        (folder / "data/twins.csv").write_text(f"id,mean,variance\n{twins}")
        subprocess.run([*COMMAND, "lock", folder], check=True, capture_output=True)
        self.undisturbed = {}
        for _ in range(2):
            self.change_outcomes()
            self.run()
            self.undisturbed[self.version] = contents(folder / "results")

    def change_outcomes(self) -> None:
        self.version = 1 - self.version
        outcomes = np.random.default_rng(self.version).normal(size=60)
        rows = "".join(f"{i},{i % 2},{y + np.sin(i)}\n" for i, y in enumerate(outcomes))
        (self.folder / "data/trial.csv").write_text(f"id,arm,y\n{rows}")

    def run(self) -> None:
        done = subprocess.run([*COMMAND, "run", self.folder], capture_output=True, text=True, check=False)
        assert done.returncode == 0, f"the next run did not finish: {done.stderr}"

    def protected(self) -> list[object]:
        return [(self.folder / "sap.yaml").read_bytes(), *(contents(self.folder / f) for f in ("data", "audit/lock"))]

    def survive(self, disturb: Disturbance) -> str:
        """One round. Raises AssertionError if a promise is broken; returns what the disturbance left in place."""
        results, earlier = self.folder / "results", self.folder / "audit/earlier"
        last_good, kept = contents(results), set(earlier.glob("*"))
        self.change_outcomes()
        before, wanted = self.protected(), self.undisturbed[self.version]
        disturb(self.folder)
        assert self.protected() == before, "an input or the lock changed"
        left = contents(results)
        assert last_good in [left, *(contents(path) for path in set(earlier.glob("*")) - kept)], "results were lost"
        assert left in ({}, last_good, wanted), "half-written results are in place"
        assert left == wanted or verify(Folders.of(self.folder)).problems, "verify passed what is not current"
        self.run()
        assert contents(results) == wanted, "the next run gave other bytes"
        assert not verify(Folders.of(self.folder)).problems
        return "the new results" if left == wanted else "the old results, which fail verify" if left else "no results"


def kill(stage: str, delay: float) -> Disturbance:
    def disturb(study: Path) -> None:
        with subprocess.Popen([*COMMAND, "run", study], stderr=subprocess.PIPE, text=True, process_group=0) as run:
            assert run.stderr is not None
            assert any(line.startswith(str(STAGES[stage].__doc__)) for line in run.stderr), f"{stage} never began"
            time.sleep(delay)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)

    return disturb


def full_disk(room: int) -> Disturbance:
    """No file can grow beyond `room` bytes, so a write fails part of the way through."""

    def disturb(study: Path) -> None:
        done = subprocess.run(
            [*COMMAND, "run", study],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode in (1, 2) and "Traceback" not in done.stderr, done.stderr

    return disturb


def seeded_kills(count: int) -> list[Disturbance]:
    rng = np.random.default_rng(SEED)
    anywhere = [(rng.choice(list(STAGES)), rng.uniform(0, 0.5)) for _ in range(count // 2)]
    moving = [(rng.choice(["plan", "manifest"]), rng.uniform(0, 0.3)) for _ in range(count - count // 2)]
    return [kill(str(stage), delay) for stage, delay in anywhere + moving]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--full-disks", type=int, default=8)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        study = Study(Path(folder))
        largest = max(map(len, study.undisturbed[0].values()))
        disks = [full_disk(int(room)) for room in np.geomspace(100, largest / 2, options.full_disks)]
        for name, disturbances in {"Full disks": disks, "Kills": seeded_kills(options.kills)}.items():
            left = Counter[str]()
            for number, disturbance in enumerate(disturbances, start=1):
                left[study.survive(disturbance)] += 1
                print(f"{name}: {number} of {len(disturbances)}", file=sys.stderr)
            print(f"{name}: all {len(disturbances)} survived. They left {dict(left)}.")


if __name__ == "__main__":
    main()
