"""`twinweight qualify` on an installed wheel, whole and damaged."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.conftest import CHECKOUT
from tests.pipeline.driving import contents, pdf_text

pytestmark = [pytest.mark.xdist_group("qualification"), pytest.mark.slow]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=CHECKOUT, capture_output=True, check=True)
    options = ["--no-deps", "--no-index", "--no-compile", "--target", folder / "site"]
    install = [sys.executable, "-m", "pip", "install", *options, *folder.glob("*.whl")]
    subprocess.run(install, capture_output=True, check=True)
    return folder / "site"


@pytest.fixture
def site(installed, tmp_path):
    return shutil.copytree(installed, tmp_path / "site")


@pytest.fixture
def qualify(cli, site, tmp_path):
    return lambda: cli("qualify", "--out", "out", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)})


def test_a_whole_installation_passes_and_the_pdf_holds_what_the_json_does(qualify, site, tmp_path, rscript):
    done = qualify()
    assert done.returncode == 0 and "Passed: all" in done.stderr, done.stderr
    content = json.loads((tmp_path / "out/validation-report.json").read_bytes())
    assert content["setting"]["location"] == str(site / "twinweight")
    assert {each["verdict"] for each in [content, *content["requirements"], *content["cases"]]} == {"passed"}
    text = pdf_text(tmp_path / "out/validation-report.pdf")
    assert all(f"({case['name']}): Passed" in text for case in content["cases"])
    assert "15.0618722714" in text and "Approved by" in text


def test_a_changed_byte_and_an_added_file_are_named_in_the_report(qualify, site, tmp_path):
    module = site / "twinweight/stats/covariance.py"
    module.write_bytes(module.read_bytes().replace(b'"HC3": 1', b'"HC3": 2'))
    (site / "twinweight/stats/extra.py").write_text("")
    done = qualify()
    assert done.returncode == 1
    for text in (done.stderr, pdf_text(tmp_path / "out/validation-report.pdf", last_page=1)):
        assert "FAILED" in text and "twinweight/stats/covariance.py" in text and "twinweight/stats/extra.py" in text


@pytest.mark.parametrize("lost", ["carried/reports/base.html", "render/pdf.py", "carried"])
def test_when_no_pdf_can_be_made_the_json_names_the_lost_file(qualify, site, tmp_path, lost):
    (site / "twinweight" / lost).rename(tmp_path / "lost")
    done = qualify()
    assert done.returncode == 1 and f"twinweight/{lost}" in done.stderr and "no PDF" in done.stderr
    ((name, text),) = contents(tmp_path / "out").items()
    assert (name, json.loads(text)["verdict"]) == ("validation-report.json", "failed")
    assert f"twinweight/{lost}" in json.loads(text)["failures"][1]


@pytest.mark.parametrize("damage", [None, "def (", "undefined"])
def test_damage_to_the_qualification_itself_is_named(qualify, site, damage):
    module = site / "twinweight/qualification/catalogue.py"
    module.unlink() if damage is None else module.write_text(damage)
    done = qualify()
    assert done.returncode == 1 and "catalogue" in done.stderr and "damaged" in done.stderr


def test_a_lost_module_that_every_command_imports_at_start_is_named(cli, qualify, site):
    (site / "twinweight/stats/options.py").unlink()
    done = qualify()
    assert done.returncode == 1 and "twinweight/stats/options.py" in done.stderr
    done = cli("--version", env=os.environ | {"PYTHONPATH": str(site)})
    assert done.returncode == 1 and "damaged" in done.stderr
