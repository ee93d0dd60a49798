"""The code, libraries and platform that a result depends on."""

import compileall
import hashlib
import importlib.util
import json
import platform
import py_compile
import re
from importlib import metadata
from pathlib import Path

from twinweight.audit.litter import is_litter
from twinweight.audit.rscript import run_r
from twinweight.audit.typesetting import native_versions
from twinweight.files import sha256
from twinweight.resources import PACKAGE, REPORTS, SCHEMAS, VALIDATION, WORKFLOW

TYPESETTING = "typesetting"
"""The part of the platform that only the PDF depends on."""
_RENDERING = ("fonttools", "pydyf")
_LAYOUT = ("cssselect2", "kiwisolver", "pillow", "tinycss2", "tinyhtml5")
_R_PACKAGES = "sandwich yaml mvtnorm haven jsonlite readxl"
_CHECKED_HASH = b"\x03\x00\x00\x00"


def code_hashes() -> dict[str, str]:
    """Every file of the installation that a run executes or renders, by its path in a checkout."""
    files = {f"src/twinweight/{path.relative_to(PACKAGE).as_posix()}": path for path in _modules()}
    carried = [path for folder in (WORKFLOW, SCHEMAS, REPORTS) for path in folder.rglob("*")]
    for path in [*carried, *VALIDATION.glob("crosscheck.*"), VALIDATION / "frozen.json"]:
        name = path.relative_to(VALIDATION.parent)
        if path.is_file() and not any(part == "__pycache__" or part.startswith(".") for part in name.parts):
            files[name.as_posix()] = path
    return {name: sha256(files[name]) for name in sorted(files) if not is_litter(name)}


def digest(hashes: dict[str, str]) -> str:
    return hashlib.sha256(json.dumps(hashes, sort_keys=True).encode()).hexdigest()


def versions() -> dict[str, str]:
    required = [re.split(r"[^\w.-]", line)[0] for line in metadata.requires("twinweight") or [] if ";" not in line]
    names = ["twinweight", *sorted([*required, *_RENDERING])]
    return {"Python": platform.python_version()} | {name: _version(name) for name in names}


def machine() -> dict[str, str]:
    """What else can change a last digit, whether R runs, or the bytes of the PDF."""
    import numpy as np
    from threadpoolctl import threadpool_info

    configuration = np.show_config(mode="dicts")
    blas = configuration["Build Dependencies"]["blas"]
    kernels = sorted({str(pool["architecture"]) for pool in threadpool_info() if pool.get("architecture")})
    typesetting = native_versions() | {name: _version(name) for name in _LAYOUT}
    return {
        "system": f"{platform.system()} {platform.machine()} {' '.join(platform.libc_ver())}".strip(),
        "blas": " ".join([str(blas.get("name")), str(blas.get("version")), *kernels]),
        "simd": " ".join(configuration["SIMD Extensions"].get("found", [])),
        "R": _r_versions(),
        TYPESETTING: ", ".join(f"{name} {version}" for name, version in typesetting.items()),
    }


def distrust_file_times() -> None:
    """Have Python check its bytecode against the source's hash.

    By default it checks the time and size, so a module edited under its old time would go on running its old code.
    """
    for module in _modules():
        cache = Path(importlib.util.cache_from_source(str(module)))
        if not cache.exists() or cache.read_bytes()[4:8] != _CHECKED_HASH:
            mode = py_compile.PycInvalidationMode.CHECKED_HASH
            compileall.compile_file(module, force=True, quiet=2, invalidation_mode=mode)


def _modules() -> list[Path]:
    names = (path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))
    return [PACKAGE / name for name in names if name.parts[0] != "carried" and not is_litter(name)]


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"


def _r_versions() -> str:
    program = (
        "cat(format(getRversion())); for (p in commandArgs(TRUE)) "
        "if (nzchar(system.file(package = p))) cat(',', p, format(utils::packageVersion(p)))"
    )
    if (done := run_r("--default-packages=base", "-e", program, *_R_PACKAGES.split())) is None:
        return "not installed"
    return done.stdout.strip() if done.returncode == 0 else "does not start"
