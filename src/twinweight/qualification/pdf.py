"""The validation report, rendered from its JSON."""

from collections import Counter
from typing import Any

from twinweight.render.pdf import render_pdf

_VERDICTS = {"passed": "Passed", "failed": "FAILED", "not_run": "Not run", "incomplete": "Incomplete"}
_SETTING = {
    "version": "twinweight",
    "date": "Date",
    "host": "Host",
    "user": "User",
    "location": "Location",
    "system": "System",
    "blas": "BLAS",
    "simd": "SIMD",
    "R": "R",
}


def render_qualification(content: dict[str, Any], json_name: str, json_sha256: str) -> bytes:
    setting, installation = content["setting"], content["installation"]
    versions = {version["name"]: version for version in installation["versions"]}
    files = {each["name"]: each for each in installation["files"]}
    stated = {requirement["id"] for requirement in content["requirements"]}
    return render_pdf(
        "qualification.html",
        **content,
        json_name=json_name,
        json_sha256=json_sha256,
        words=_VERDICTS,
        shown=_shown,
        columns=_columns,
        counts=Counter(case["verdict"] for case in content["cases"]),
        facts=[(label, setting[key]) for key, label in _SETTING.items() if setting.get(key)],
        software=[(name, versions.get(name), files.get(name)) for name in {"twinweight": None, **versions, **files}],
        own_record=files.get("twinweight", {}).get("record_sha256"),
        untraced=[case for case in content["cases"] if case["requirement"] not in stated],
    )


def _columns(case: dict[str, Any]) -> list[tuple[str, int]]:
    """The headings of a case's table and their widths in percent. Messages get more room than numbers."""
    wordy = any(len(str(check["observed"])) > len(str(check["expected"])) + 25 for check in case["checks"])
    shares = (20, 22, 36, 12, 10) if wordy else (30, 22, 22, 16, 10)
    return list(zip(("Check", "Expected", "Observed", "Tolerance", "Verdict"), shares, strict=True))


def _shown(value: str | float) -> str:
    return f"{value + 0.0:.12g}" if isinstance(value, float) else f"{value:,}" if isinstance(value, int) else value
