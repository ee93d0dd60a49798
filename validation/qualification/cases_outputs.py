"""What leaves the sponsor, read back from the files that the workflow wrote."""

import hashlib
import re
import subprocess
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pandas as pd

from twinweight.qualification.cases import Check, case, equal, near, relative

from . import reference
from .bench import Bench, Done
from .studies import ARMS, change_one_byte, trial

_NUMBER = r"-?\d+\.\d+"


def pdf_text(path: Path) -> str:
    """The glyphs of WeasyPrint's pages as text, through the fonts' own tables, with a space between runs."""
    streams = []
    for start in re.finditer(rb"(?<!end)stream\n", content := path.read_bytes()):
        with suppress(zlib.error):
            streams.append(zlib.decompressobj().decompress(content[start.end() :]).decode("latin-1"))
    tables = "".join(re.findall(r"beginbfchar(.*?)endbfchar", "".join(streams), flags=re.DOTALL))
    letters = {glyph: bytes.fromhex(text).decode("utf-16-be") for glyph, text in re.findall(r"<(\w+)> <(\w+)>", tables)}
    runs = (run for stream in streams for run in re.findall(r"\[(<[-<>\w. ]*)\]\s*TJ", stream))
    glyphs = (re.findall("....", "".join(re.findall(r"<(\w*)>", run))) for run in runs)
    return " ".join(" ".join("".join(letters.get(glyph, "?") for glyph in run) for run in glyphs).split())


def rtf_text(path: Path) -> str:
    return " ".join(re.sub(r"\\u-?\d+\?|\\[a-z]+-?\d*|[{}]", " ", path.read_text(encoding="ascii")).split())


def _printed(what: str, expected: float, text: str) -> Check:
    return near(what, expected, float(text), 0.5 * 10.0 ** -len(text.partition(".")[2]))


def _primary_table(text: str) -> Iterator[Check]:
    """The headings that stand last before the first row of differences, and that row from left to right."""
    row = re.search(r"Difference \(SE\) " + rf"({_NUMBER}) \(({_NUMBER})\) " * 2, text)
    if row is None:
        raise ValueError("no row of two differences was found")
    headings = re.findall(rf"({'|'.join(ARMS)}) \(N = (\d+)\)", text[: row.start()].replace("N=", "N = "))[-len(ARMS) :]
    sizes, fit = trial()["ARM"].value_counts(), reference.fit()
    yield equal("Headings, with N", ", ".join(f"{a} {sizes[a]}" for a in ARMS), ", ".join(map(" ".join, headings)))
    for (arm, _), estimate, error in zip(headings[1:], row.groups()[::2], row.groups()[1::2], strict=True):
        yield _printed(f"Difference under {arm}", fit.params[arm], estimate)
        yield _printed("Its standard error", fit.bse[arm], error)


@case("R24", "The primary table of report.pdf", source=reference.SOURCE)
def report_pdf(bench: Bench) -> Iterator[Check]:
    text = pdf_text(bench.finished / "results/report.pdf")
    yield from _primary_table(text)
    status = re.search(r"Plan: ([a-z ]+)\.", text)
    yield equal("The plan's status", "locked", status[1] if status else "not shown")


@case("R24", "The primary table of tables.rtf", source=reference.SOURCE)
def tables_rtf(bench: Bench) -> Iterator[Check]:
    yield from _primary_table(rtf_text(bench.finished / "results/tables.rtf"))


@case(
    "R25",
    "A bundle, moved to another folder and rerun by its own rerun.py",
    source=f"The manual's rules for a bundle, and hashlib. For the estimate: {reference.SOURCE}",
)
def bundle(bench: Bench) -> Iterator[Check]:
    study, built = bench.copy_of_finished(), bench.folder() / "built"
    yield bench.command("bundle", study, "--out", built).ended("Bundling data in CSV", 0, "SAS transport")
    root = built.rename(bench.folder() / "received")
    files = {path.relative_to(root).as_posix(): path.read_bytes() for path in root.rglob("*") if path.is_file()}
    listed = files.pop("sha256sums.txt").decode().splitlines()
    sums = [f"{hashlib.sha256(content).hexdigest()}  {name}" for name, content in files.items()]
    yield equal("Checksums that hold", len(files), sum(line in listed for line in sums))
    plain = [name for name in files if re.fullmatch(r"[a-z0-9/-]+\.[a-z0-9]+", name)]
    yield equal("Lower-case, hyphenated names", len(files), len(plain))
    adam = "m5/datasets/qualify/analysis/adam"
    programs = [content for name, content in files.items() if name.startswith(f"{adam}/programs/")]
    yield equal("Programs in ASCII", len(programs), sum(content.isascii() for content in programs))
    same = files[f"{adam}/datasets/trial.csv"] == (study / "data/trial.csv").read_bytes()
    yield equal("The data", "as analysed", "as analysed" if same else "changed")

    command = [sys.executable, "rerun.py", str(kept := bench.folder() / "kept")]
    done = subprocess.run(command, cwd=root / adam / "programs", capture_output=True, text=True, check=False)
    last_line = done.stdout.strip().rpartition("\n")[2]
    yield Done(done.returncode, "", last_line or done.stderr).ended("The rerun", 0, "Reproduced: all")
    again = pd.read_csv(kept / "recomputed.csv").set_index(["part", "method", "arm", "quantity"])["value"].to_dict()
    estimate = again["effect", "weighted_procova", "High", "estimate"]
    yield relative("Its weighted estimate for High", reference.fit().params["High"], estimate, 1e-8)

    change_one_byte(study / "results/estimates.csv")
    yield bench.command("bundle", study, "--out", built).ended("Bundling edited results", 1, "estimates.csv: changed")
