"""The installation check, on small distributions made here."""

import base64
import hashlib

import pytest

from twinweight.qualification import installation
from twinweight.qualification.installation import Version


def install(site, name, files, about=""):
    (info := site / f"{name}-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text(f"Metadata-Version: 2.4\nName: {name}\nVersion: 1.0\n{about}")
    rows = [f"{info.name}/RECORD,,", "../../bin/launcher,sha256=moved,1"]
    for path, content in files.items():
        (site / path).parent.mkdir(parents=True, exist_ok=True)
        (site / path).write_bytes(content)
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")
        rows.append(f'"{path}",sha256={digest},{len(content)}')
    (info / "RECORD").write_text("\n".join(rows))
    return info


@pytest.fixture
def site(tmp_path, monkeypatch):
    needs = ["alpha>=1", "beta>=2", "absent", "optional; extra == 'more'"]
    about = "Requires-Python: >=3.11\n" + "".join(f"Requires-Dist: {need}\n" for need in needs)
    install(tmp_path, "twinweight", {"twinweight/a.py": b"a", "twinweight/carried/b, c.html": b"b"}, about)
    install(tmp_path, "alpha", {"alpha/core.so": b"core"})
    (install(tmp_path, "beta", {}) / "RECORD").unlink()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(installation, "PACKAGE", tmp_path / "twinweight")
    monkeypatch.setattr(installation, "_COMPILED_CORES", ())
    return tmp_path


def test_versions_are_held_to_the_declared_ranges_and_extras_are_not_asked_for(site):
    python, *libraries = installation.versions()
    assert python.satisfied
    assert libraries == [
        Version("alpha", ">=1", "1.0", True),
        Version("beta", ">=2", "1.0", False),
        Version("absent", "", None, False),
    ]


def test_bytecode_is_no_difference(site):
    (site / "twinweight/__pycache__").mkdir()
    (site / "twinweight/__pycache__/a.cpython-311.pyc").write_bytes(b"cache")
    assert (installation.own_files().recorded, installation.own_files().problems) == (2, ())


def test_a_file_that_changed_vanished_or_was_added_is_named(site):
    (site / "twinweight/a.py").write_bytes(b"A")
    (site / "twinweight/carried/b, c.html").unlink()
    (site / "twinweight/a.pyc").write_bytes(b"importable")
    assert installation.own_files().problems == (
        "twinweight/a.py: changed since it was installed.",
        "twinweight/carried/b, c.html: vanished since it was installed.",
        "twinweight/a.pyc: added since it was installed.",
    )


@pytest.mark.parametrize("record", [None, b"", b"\xff\xfe", b"twinweight/a.py,,\n"])
def test_a_lost_record_is_damage_and_not_a_checkout(site, record):
    path = site / "twinweight-1.0.dist-info/RECORD"
    path.unlink() if record is None else path.write_bytes(record)
    assert "RECORD" in installation.own_files().problems[0]


def test_a_changed_library_is_named_and_one_without_a_record_is_not_counted_as_checked(site):
    (site / "alpha/core.so").write_bytes(b"Core")
    alpha, beta = installation.library_files(installation.versions())
    assert alpha.problems == ("alpha/core.so: changed since it was installed.",)
    assert beta.recorded is None


def test_a_checkout_has_no_record():
    assert installation.own_files().recorded is None
