import errno
import json
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.font_manager import findfont

from tests.pipeline.driving import contents, run_stages
from tests.studies import edit, write_study
from twinweight.audit import publish, run_log, software
from twinweight.audit.enforce import lock_study
from twinweight.audit.folders import Folders
from twinweight.audit.manifest import Manifest, hashes, read_manifest, write_manifest
from twinweight.audit.verification import is_current, software_changes, verify
from twinweight.errors import CheckError
from twinweight.pipeline import recompute
from twinweight.pipeline.recompute import unequal

pytestmark = [pytest.mark.xdist_group("verification"), pytest.mark.slow]

FILES = [
    "sap.yaml", "data/trial.csv", "data/twins.csv",
    *(f"results/{name}" for name in ("report.pdf", "estimates.csv", "results.json", "cross-check.csv", "tables.rtf")),
    "results/ars.json", "results/manifest.json", "results/SHA256SUMS",
    *(f"audit/lock/1/{name}" for name in ("sap.yaml", "twins.csv", "crosscheck.py", "crosscheck.R")),
    "audit/lock/lock.json", "audit/run-log.jsonl", "audit/run-log.head",
]  # fmt: skip


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("study"))
    lock_study(Folders.of(study), None, "lock")
    run_stages(study)
    run_log.append(Folders.of(study), "failed", "a later run")
    return study


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def problems(study, digest=None):
    return "\n".join(verify(Folders.of(study), digest).problems)


def test_an_untouched_copy_verifies(study):
    assert not problems(study)
    assert is_current(Folders.of(study))


@pytest.mark.parametrize("name", FILES)
def test_one_changed_byte_anywhere_is_named(study, name):
    original = (study / name).read_bytes()
    for at in sorted({*range(0, len(original), max(1, len(original) // 25)), len(original) - 1}):
        (study / name).write_bytes(original[:at] + bytes([original[at] ^ 1]) + original[at + 1 :])
        assert name in problems(study), at


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_vanished_is_named(study, name):
    (study / name).unlink()
    assert name.removesuffix("/lock.json") in problems(study)


@pytest.mark.parametrize("name", ["results/extra.txt", "data/trial-v2.csv"])
def test_a_file_that_appeared_is_named(cli, study, name):
    (study / name).write_text("new")
    done = cli("verify", study)
    assert done.returncode == 1 and f"{name}: appeared" in done.stderr


@pytest.mark.parametrize("kept", [[1, 2, 3], [0, 2, 3], [0, 1, 2], [0, 2, 1, 3], [0, 1, 1, 2, 3], []])
def test_deleted_or_reordered_log_entries_are_named_and_nothing_is_added(study, kept):
    lines = (study / "audit/run-log.jsonl").read_bytes().splitlines(keepends=True)
    assert len(lines) == 4
    (study / "audit/run-log.jsonl").write_bytes(b"".join(lines[at] for at in kept))
    assert "audit/run-log.jsonl" in problems(study)
    with pytest.raises(CheckError, match="damaged log"):
        run_log.append(Folders.of(study), "started", "run")


def test_the_log_only_grows_and_says_who_when_what_and_with_which_hashes(study):
    before = (study / "audit/run-log.jsonl").read_bytes()
    run_log.append(Folders.of(study), "started", "run")
    assert (study / "audit/run-log.jsonl").read_bytes().startswith(before)
    (entry,) = run_log.read_log(Folders.of(study)).events("finished")
    assert all(entry[key] for key in ("user", "host", "time", "command", "lock", "code", "manifest"))
    assert entry["inputs"] == hashes(study, ["sap.yaml", "data/trial.csv", "data/twins.csv"])


def test_results_forged_with_their_manifest_are_caught_by_the_log(study):
    edit(study / "results/estimates.csv", "main,", "mein,")
    manifest = read_manifest(study / "results")
    write_manifest(
        study / "results", Manifest(**vars(manifest) | {"outputs": hashes(study / "results", manifest.outputs)})
    )
    assert "manifest.json: changed, or the run log records no run" in problems(study)


def test_another_software_version_is_reported_and_is_no_failure(study, monkeypatch):
    installed = software.versions()
    monkeypatch.setattr(software, "versions", lambda: installed | {"numpy": "99"})
    assert not problems(study)
    assert list(software_changes(read_manifest(study / "results"))) == [
        f"numpy is now 99; the results were made with {installed['numpy']}."
    ]
    assert not is_current(Folders.of(study))


def test_recomputing_compares_bytes_and_leaves_the_study_alone(cli, study):
    before = contents(study)
    done = cli("verify", study, "--recompute")
    assert done.returncode == 0 and "every file has the same bytes" in done.stderr
    assert contents(study) == before


def test_on_another_platform_numbers_are_compared_to_a_tolerance(study):
    stored = json.loads((study / "results/results.json").read_bytes())
    again = json.loads(json.dumps(stored))
    effect = again["results"]["analyses"][0]["fits"][2]["effects"][0]
    effect["estimate"] *= 1 + 5e-9
    again["results"]["warnings"] = ["reworded"]
    assert not list(unequal(stored, again, ""))
    effect["estimate"] *= 1 + 1e-8
    again["results"]["decisions"][0]["verdict"] = "not_tested"
    assert [line.split(":")[0].split("/")[-1] for line in unequal(stored, again, "")] == ["estimate", "verdict"]


def test_results_are_moved_whole_across_file_systems(study, monkeypatch):
    def cross_device(*_):
        raise OSError(errno.EXDEV, "Invalid cross-device link")

    before, built = contents(study / "results"), shutil.copytree(study / "data", study / "built")
    monkeypatch.setattr(Path, "rename", cross_device)
    publish.publish(Folders.of(study), built)
    assert contents(study / "results") == contents(study / "data")
    assert contents(study / "audit/earlier/0001") == before
    assert not built.exists()


def test_earlier_results_are_verified_too_but_never_block_a_run(cli, study):
    (study / "results/report.pdf").write_text("edited")
    run_stages(study)
    assert cli("verify", study).returncode == 0
    edit(study / "audit/earlier/0001/estimates.csv", "main,", "mein,")
    assert "audit/earlier/0001/estimates.csv: changed" in cli("verify", study).stderr
    shutil.rmtree(study / "audit/earlier")
    done = cli("verify", study)
    assert done.returncode == 1 and "audit/earlier/0001/report.pdf: vanished" in done.stderr
    assert is_current(Folders.of(study))


LITTER = [".DS_Store", "._report.pdf", "Thumbs.db", "Desktop.ini", "~$tables.rtf", ".~lock.trial.csv#", "__MACOSX/a"]


def scatter(*folders):
    for path in (folder / name for folder in folders for name in LITTER):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("litter")


def test_what_a_desktop_leaves_fails_nothing_and_is_not_bundled(cli, study, tmp_path):
    earlier = shutil.copytree(study / "results", study / "audit/earlier/0001")
    as_released = hashes(earlier, contents(earlier)) | {"thumbs.db": "0" * 64}
    run_log.append(Folders.of(study), "started", "run", kept={"0001": as_released})
    scatter(tmp_path / "bundle", study, *(path for path in study.rglob("*") if path.is_dir()))
    assert cli("verify", study).returncode == 0
    assert cli("bundle", study, "--out", tmp_path / "bundle").returncode == 0
    assert b"litter" not in contents(tmp_path / "bundle").values()
    (study / "results/.hidden").write_text("no desktop's")
    assert "results/.hidden: appeared" in problems(study)


def test_what_a_desktop_leaves_is_no_sign_of_a_run(tmp_path):
    folders = Folders.of(write_study(tmp_path))
    scatter(folders.results, folders.earlier)
    assert not lock_study(folders, None, "lock").results_existed
    assert not problems(tmp_path)
    run_stages(tmp_path, until="plan")
    assert not folders.results.exists() and not run_log.read_log(folders).kept


def test_the_manifest_has_the_versions_that_weasyprint_loads(study):
    from weasyprint.text.ffi import harfbuzz, pango

    recorded = dict(item.split(" ", 1) for item in read_manifest(study / "results").platform["typesetting"].split(", "))
    major, minor, patch = map(int, recorded["HarfBuzz"].split("."))
    assert harfbuzz.hb_version_atleast(major, minor, patch) and not harfbuzz.hb_version_atleast(major, minor, patch + 1)
    assert "{}{:02}{:02}".format(*map(int, recorded["Pango"].split("."))) == str(pango.pango_version())


def test_another_copy_of_the_reports_font_is_noted(cli, study, tmp_path):
    (tmp_path / "DejaVuSans.ttf").write_bytes(Path(findfont("DejaVu Sans")).read_bytes() + bytes(4))
    (tmp_path / "fonts.conf").write_text(
        f"<fontconfig><dir>{tmp_path}</dir><cachedir>{tmp_path}</cachedir></fontconfig>"
    )
    done = cli("verify", study, env=os.environ | {"FONTCONFIG_FILE": str(tmp_path / "fonts.conf")})
    assert done.returncode == 0 and re.search("Note: typesetting is now [^;]*DejaVu [0-9a-f]{12}", done.stderr)


def test_only_the_pdf_may_differ_and_only_where_it_is_typeset_otherwise(study, monkeypatch):
    folders, made = Folders.of(study), read_manifest(study / "results")
    monkeypatch.setattr(recompute, "run_study", lambda again, *_: shutil.copytree(folders.results, again.results))
    other_pdf = replace(made, outputs=made.outputs | {"report.pdf": "0"})
    with pytest.raises(CheckError, match=r"report\.pdf: recomputed with other bytes"):
        recompute.recompute(folders, other_pdf, 1)
    elsewhere = replace(other_pdf, platform=made.platform | {"typesetting": "HarfBuzz 99"})
    assert "other libraries or fonts" in recompute.recompute(folders, elsewhere, 1)
    with pytest.raises(CheckError, match=r"tables\.rtf: recomputed with other bytes"):
        recompute.recompute(folders, replace(elsewhere, outputs=elsewhere.outputs | {"tables.rtf": "0"}), 1)
    edit(study / "results/results.json", "A test", "試験")
    assert "the system's fonts" in recompute.recompute(folders, other_pdf, 1)
