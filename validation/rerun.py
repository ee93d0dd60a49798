"""Recompute the submitted results from the submitted files, and print both side by side.

    python rerun.py [FOLDER]

Or open this file in IDLE and press F5. It checks each file against its SHA-256, lays the files out in a scratch
folder as the plan expects them, runs crosscheck.py there, and compares. FOLDER, which must be new, keeps the scratch
files. Nothing in the submission is changed. The exit code is 0 only if every number agrees.
"""

import csv
import hashlib
import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import unquote_to_bytes

PROGRAMS = Path(__file__).resolve().parent
KEY = ("analysis", "part", "method", "arm", "item", "quantity")
SHOWN = ("estimate", "std_error", "p_value")
Row = dict[str, str]


class Stop(Exception):
    """The results were not reproduced."""


def restore(file: Row, scratch: Path) -> None:
    """Copy one file to the scratch folder. One that was escaped to ASCII gets its original bytes back."""
    content = (PROGRAMS / file["bundled"]).read_bytes()
    if file["escaped_from"]:
        content = unquote_to_bytes(content).decode().encode(file["escaped_from"])
    if hashlib.sha256(content).hexdigest() != file["sha256"]:
        raise Stop(f"{file['bundled']} is not the file that was submitted. Copy the submission again.")
    target = scratch / file["restored"]
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_bytes(content)
    print(file["sha256"], file["bundled"])


def read_rows(path: Path) -> dict[tuple[str, ...], Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return {tuple(row[name] for name in KEY): row for row in csv.DictReader(file)}


def agrees(expected: Row, found: Row, mc_errors: float) -> bool:
    submitted, recomputed = float(expected["value"]), float(found["value"])
    if not expected["draws"]:
        return abs(submitted - recomputed) <= float(expected["tolerance"])
    draws, own_draws = float(expected["draws"]), float(found["draws"])
    if expected["rule"] == "random_p":
        first, second = (math.asin(math.sqrt(p / float(expected["sides"]))) for p in (submitted, recomputed))
        return abs(first - second) <= mc_errors * math.sqrt(1 / draws + 1 / own_draws) / 2
    spread = float(found["mc_error"]) * math.sqrt(1 + own_draws / draws)
    return abs(submitted - recomputed) <= mc_errors * spread + float(expected["tolerance"])


def compare(scratch: Path, mc_errors: float) -> None:
    expected, found = read_rows(scratch / "expected.csv"), read_rows(scratch / "recomputed.csv")
    lines, differing = [[*KEY, "submitted", "recomputed", "check"]], 0
    for key in {**expected, **found}:
        same = key in expected and key in found and agrees(expected[key], found[key], mc_errors)
        differing += not same
        if not same or (key[1] == "effect" and key[5] in SHOWN):
            values = [f"{float(side[key]['value']):.10g}" if key in side else "absent" for side in (expected, found)]
            check = "DIFFERS" if not same else "agrees (random)" if expected[key]["draws"] else "agrees"
            lines.append([*(ascii(text)[1:-1] for text in key), *values, check])
    widths = [max(len(line[column]) for line in lines) for column in range(len(lines[0]))]
    print()
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    if differing:
        raise Stop(f"{differing} of the numbers differ.")
    print(f"\nReproduced: all {len(expected)} numbers agree.")


def rerun(scratch: Path) -> None:
    index = json.loads((PROGRAMS / "rerun-index.txt").read_bytes())
    print("SHA-256 of each file, as restored:")
    for file in index["files"]:
        restore(file, scratch)
    print(index["note"], flush=True)
    arguments = [scratch / name for name in ("crosscheck.py", index["study"], "recomputed.csv", "hints.json")]
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise Stop(done.stderr.strip())
    compare(scratch, index["mc_errors"])


def main(arguments: list[str]) -> None:
    try:
        if len(arguments) > 1 or any(argument.startswith("-") for argument in arguments):
            raise Stop("Usage: python rerun.py [FOLDER]")
        if arguments:
            Path(arguments[0]).mkdir(parents=True)
            rerun(Path(arguments[0]).resolve())
        else:
            with tempfile.TemporaryDirectory() as scratch:
                rerun(Path(scratch))
    except (Stop, OSError, ValueError) as problem:
        print(f"Not reproduced: {problem}", file=sys.stderr)
        sys.exit(1)


if __name__ == "__main__":
    main(sys.argv[1:])
