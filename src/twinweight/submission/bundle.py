"""The files of a submission, in the folders of eCTD module 5. Each copy is checked against its hash in the run."""

import hashlib
import json
import posixpath
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path

from twinweight.audit.claims import MC_ERRORS
from twinweight.audit.folders import HINTS, MANIFEST, RECORD, REPORT, TABLES, Folders
from twinweight.audit.lock import LockVersion
from twinweight.audit.manifest import Manifest, files_in, hashes
from twinweight.audit.record import Record
from twinweight.errors import CheckError
from twinweight.files import json_text, sha256, write_whole
from twinweight.plan import PLAN_FILE
from twinweight.resources import VALIDATION
from twinweight.submission import needs, programs
from twinweight.submission.names import file_name, flat_names, scratch_layout, slug

FORMAT_VERSION = 1
GUIDE, CHECKSUMS = "adrg.pdf", "sha256sums.txt"
_TRANSPORT_5 = b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!"


@dataclass(frozen=True)
class Dataset:
    path: str
    """As the plan writes it."""
    name: str
    sha256: str
    transport_5: bool

    @property
    def renamed(self) -> bool:
        return self.name != file_name(self.path)


@dataclass(frozen=True)
class Restored:
    """A file that the rerun programs check and put in their scratch folder."""

    bundled: str
    """From the programs folder."""
    restored: str
    escaped_from: str
    """The original's encoding, if that was not ASCII text."""
    sha256: str
    md5: str
    """Both hashes are the original's."""


class Bundle:
    """A verified run, and the folder that it is copied to."""

    def __init__(
        self, folders: Folders, record: Record, manifest: Manifest, lock: list[LockVersion], root: Path
    ) -> None:
        self.folders, self.record, self.manifest, self.lock, self.root = folders, record, manifest, lock, root
        study = slug(record.plan.study.id, "study")
        self.data_folder = f"m5/datasets/{study}/analysis/adam/datasets"
        self.programs_folder = f"m5/datasets/{study}/analysis/adam/programs"
        self.results_folder = f"m5/datasets/{study}/misc"
        self.report_folder = f"m5/53-clin-stud-rep/{study}"
        self.inputs = [path for path in record.plan.files if path in manifest.inputs]
        self.scratch_study, self._findable = scratch_layout(self.inputs)
        self.moves = {path: new for path, new in self._findable.items() if new != path}
        self.datasets: list[Dataset] = []
        self.restored: list[Restored] = []
        self.purposes: dict[str, str] = {}
        """What each file in the programs folder is for, the programs themselves aside."""

    def fill(self) -> None:
        """Write everything but the guide and the checksums."""
        self._add_plan()
        self._add_data()
        self._add_twins_and_results()
        self._add_lock()
        self._add_programs()

    def seal(self, guide: bytes) -> Path:
        """Add the guide and the checksums. Returns the guide's place in the bundle."""
        write_whole(self.root / (place := Path(self.data_folder, GUIDE)), guide)
        listed = hashes(self.root, files_in(self.root))
        write_whole(self.root / CHECKSUMS, "".join(f"{digest}  {name}\n" for name, digest in listed.items()))
        return place

    def _add_plan(self) -> None:
        plan = _checked(self.folders.study / PLAN_FILE, self.manifest.inputs[PLAN_FILE])
        place = f"{self.scratch_study}/{PLAN_FILE}"
        self._add_text("sap.txt", plan, PLAN_FILE if self.moves else place, f"The plan, {PLAN_FILE}, in YAML.")
        if self.moves:
            relocated = programs.relocated_plan(plan, self.record.plan, self.moves)
            self._add_text("sap-rerun.txt", relocated, place, "The plan with the paths that the rerun changes.")

    def _add_data(self) -> None:
        tables = [path for path in self.inputs if path not in self.record.plan.models]
        for path, name in flat_names(tables, taken=[GUIDE]).items():
            copy, digest = self.root / self.data_folder / name, self.manifest.inputs[path]
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self.folders.study / path, copy)
            if sha256(copy) != digest:
                raise _changed(self.folders.study / path)
            with copy.open("rb") as file:
                self.datasets.append(Dataset(path, name, digest, file.read(len(_TRANSPORT_5)) == _TRANSPORT_5))
                file.seek(0)
                md5 = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
            self.restored.append(Restored(f"../datasets/{name}", self._place(path), "", digest, md5))

    def _add_twins_and_results(self) -> None:
        for number, path in enumerate(self.record.plan.models, start=1):
            model = _checked(self.folders.study / path, self.manifest.inputs[path])
            self._add_text(f"twin-model-{number}.txt", model, self._place(path), f"The twin model {path}, in JSON.")
        outputs = {name: _checked(self.folders.results / name, h) for name, h in self.manifest.outputs.items()}
        hints = outputs.pop(HINTS)
        self._add_text("hints.txt", hints, "hints.json", "Each data file's format, encoding and separator, in JSON.")
        for analysis, name in json.loads(hints)["predictions"].items():
            purpose = f"The twin model's predictions for the analysis {analysis}, in CSV."
            self._add_text(f"{Path(name).stem}.txt", outputs.pop(name), name, purpose)
        outputs[MANIFEST] = (self.folders.results / MANIFEST).read_bytes()
        if json.loads(outputs[MANIFEST])["outputs"] != self.manifest.outputs:
            raise _changed(self.folders.results / MANIFEST)
        for name, flat in flat_names(list(outputs)).items():
            folder = self.report_folder if name in (REPORT, TABLES) else self.results_folder
            write_whole(self.root / folder / flat, outputs[name])
        purpose = f"The submitted numbers, from {RECORD}, with their tolerances, in CSV."
        self._add_text("expected.txt", programs.expected_csv(self.record).encode(), "expected.csv", purpose)

    def _add_lock(self) -> None:
        for version in self.lock:
            number, stored = version.number, version.canonical
            purpose = f"Version {number} of the lock, in JSON. The SHA-256 of this file is its digest."
            self._add_text(f"lock-{number}.txt", stored, f"lock/{number}.json", purpose)
            if version is not self.lock[-1]:
                plan = _checked(version.folder(self.folders) / PLAN_FILE, version.copies[PLAN_FILE])
                purpose = f"The plan as version {number} of the lock froze it."
                self._add_text(f"sap-version-{number}.txt", plan, f"lock/{number}.yaml", purpose)

    def _add_programs(self) -> None:
        folder = self.lock[-1].folder(self.folders) if self.lock else VALIDATION
        for script in self.record.cross_checks.scripts:
            self._add_text(script.script.lower(), _checked(folder / script.script, script.sha256), script.script)
        packages = "".join(f"{name}=={version}\n" for name, version in needs.python_packages(self.record).items())
        self._add_text("requirements.txt", packages.encode(), None, "The Python packages to install.")
        for name in ("rerun.py", "rerun.R"):
            self._add_text(name.lower(), (VALIDATION / name).read_bytes(), None)
        plan = "sap-rerun.txt, which is sap.txt with other paths" if self.moves else "sap.txt"
        index = {
            "format_version": FORMAT_VERSION,
            "study": self.scratch_study,
            "note": f"Running the plan in {plan}.",
            "mc_errors": MC_ERRORS,
            "files": [asdict(file) for file in self.restored],
        }
        purpose = "Each file that the rerun restores, with its place and its hashes, in JSON."
        self._add_text("rerun-index.txt", json_text(index).encode(), None, purpose)

    def _add_text(self, name: str, content: bytes, place: str | None, purpose: str | None = None) -> None:
        """Put a file among the programs. A rerun restores it to `place`."""
        text, escaped_from = programs.as_ascii(content)
        write_whole(self.root / self.programs_folder / name, text)
        if purpose:
            self.purposes[name] = purpose
        if place:
            digests = hashlib.sha256(content).hexdigest(), hashlib.md5(content, usedforsecurity=False).hexdigest()
            self.restored.append(Restored(name, place, escaped_from, *digests))

    def _place(self, path: str) -> str:
        return posixpath.normpath(f"{self.scratch_study}/{self._findable[path]}")


def _checked(path: Path, digest: str) -> bytes:
    if hashlib.sha256(content := path.read_bytes()).hexdigest() != digest:
        raise _changed(path)
    return content


def _changed(path: Path) -> CheckError:
    return CheckError(f"{path}: this is not the file of the run. Run the study again, then bundle it.")
