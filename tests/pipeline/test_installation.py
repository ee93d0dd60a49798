"""The product as it is installed outside the checkout, with no extras."""

import os
import re
import shutil
import subprocess
import sys
from importlib import metadata

import pytest
import yaml
from packaging.requirements import Requirement
from pypdf import PdfReader

from tests.conftest import CHECKOUT
from tests.pipeline.driving import contents


def call(*command, **options):
    clean = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")}
    done = subprocess.run(list(map(str, command)), env=clean, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pins(text):
    return re.findall(r"^\S+==\S+", text, flags=re.MULTILINE)


def test_requirements_are_pinned_by_hash_and_conda_has_the_same_pins():
    requirements = (CHECKOUT / "requirements.txt").read_text()
    assert all("==" in entry and "--hash=sha256:" in entry for entry in requirements.replace("\\\n", "").splitlines())
    conda = yaml.safe_load((CHECKOUT / "environment.yml").read_text())["dependencies"]
    assert conda[-1]["pip"] == [*pins(requirements), "--editable ."]
    assert {"pango", "r-base", "r-sandwich", "r-yaml"} <= set(conda[:-1])


def test_a_user_who_may_not_install_packages_is_given_the_command(tmp_path):
    for name, body in {"id": "echo 1000", "sudo": "exit 1", "dpkg-query": "exit 1"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    script, env = CHECKOUT / "scripts/system-packages.sh", os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["sh", script, "libpango-1.0-0", "r-base-core"], env=env, capture_output=True, text=True, check=False
    )
    assert done.returncode == 1
    assert re.search(r'sudo sh -c ".*apt-get install .* libpango-1.0-0 r-base-core', done.stderr)


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The checkout's files as they are now, committed to a repository of their own."""
    folder = tmp_path_factory.mktemp("repository")
    for name in call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT).split("\0"):
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "all"],
    ):
        call("git", *command, cwd=folder)
    return folder


def link_requirements(name, extras, site, seen):
    """Fill `site` with links to what `name` declares that it needs, and to nothing else that is installed here."""
    for needed in map(Requirement, metadata.requires(name) or ()):
        wanted = not needed.marker or any(needed.marker.evaluate({"extra": extra}) for extra in ("", *extras))
        if wanted and (key := (needed.name, frozenset(needed.extras))) not in seen:
            seen.add(key)
            found = metadata.distribution(needed.name)
            for top in {file.parts[0] for file in found.files} - {"..", "__pycache__", *os.listdir(site)}:  # noqa: PTH208
                (site / top).symlink_to(found.locate_file(top))
            link_requirements(needed.name, needed.extras, site, seen)


@pytest.mark.slow
@pytest.mark.xdist_group("installation")
def test_a_wheel_and_a_git_url_each_give_a_working_installation(repository, tmp_path):
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    programs, site = tmp_path / "venv/bin", next(tmp_path.glob("venv/lib/*/site-packages"))
    link_requirements("twinweight", (), site, set())
    assert not (site / "pytest").exists()
    pip = [sys.executable, "-m", "pip", "--python", programs / "python"]
    call(sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path, cwd=repository)
    installed = {}
    # The wheel proves that the links meet its requirements, so that pip fetches only the builder for the other.
    sources = {"wheel": ["--no-index", *tmp_path.glob("*.whl")], "git": ["--no-deps", f"git+{repository.as_uri()}"]}
    for name, source in sources.items():
        call(*pip, "install", "--no-compile", *source)
        call(programs / "twinweight", "init", study := tmp_path / f"study from {name}")
        package = contents(site / "twinweight")
        installed[name] = contents(study), {file: package[file] for file in package if "__pycache__" not in file}
        if name == "wheel":
            call(*pip, "uninstall", "--yes", "twinweight")
    assert installed["wheel"] == installed["git"]  # so one run speaks for both
    call(programs / "python", "-m", "snakemake", "--cores", 4, cwd=study)
    assert all("synthetic" in page.extract_text().lower() for page in PdfReader(study / "results/report.pdf").pages)
    call(programs / "twinweight", "verify", study)
