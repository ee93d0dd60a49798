"""Starting R with the user's packages, and none of their profiles, settings or locale."""

import os
import shutil
import subprocess
import tempfile

_FIXED = {"LC_ALL": "C.UTF-8", "LANG": "C.UTF-8", "LANGUAGE": "en", "TZ": "UTC"}
_INSTALLATION = ("R_HOME", "R_ARCH", "R_LD_LIBRARY_PATH", "R_LIBS", "R_LIBS_USER", "R_LIBS_SITE", "R_USER")
_NAMING_LIBRARIES = ("R_ENVIRON", "R_ENVIRON_USER")
_MARK = "library: "


def run_r(*arguments: str) -> subprocess.CompletedProcess[str] | None:
    """Run `Rscript` with these arguments. None if R is not installed."""
    if not (found := shutil.which("Rscript")):
        return None
    rscript, environment = os.path.abspath(found), _environment()  # noqa: PTH100 (a link keeps its name)
    if libraries := _libraries(rscript):
        environment["R_LIBS"] = os.pathsep.join(libraries)
    return subprocess.run(
        [rscript, "--vanilla", *arguments],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        check=False,
    )


def _environment(*also: str) -> dict[str, str]:
    kept = (*_INSTALLATION, *also)
    return {k: v for k, v in os.environ.items() if k in kept or not k.startswith(("R_", "_R_", "LC_"))} | _FIXED


def _libraries(rscript: str) -> list[str]:
    """Where R finds packages once it has read `~/.Renviron` and the site's files, whatever the working folder."""
    program = f"writeLines(c('', paste0('{_MARK}', .libPaths())))"
    with tempfile.TemporaryDirectory(prefix="twinweight-") as empty:
        done = subprocess.run(
            [rscript, "--no-init-file", "--default-packages=base", "-e", program],
            cwd=empty,
            env=_environment(*_NAMING_LIBRARIES),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
    return [line.removeprefix(_MARK) for line in os.fsdecode(done.stdout).splitlines() if line.startswith(_MARK)]
