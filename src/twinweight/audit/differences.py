"""Naming the files that differ from their recorded hashes."""

from collections.abc import Mapping
from pathlib import Path

from twinweight.audit import line_ends


def differences(
    recorded: Mapping[str, str], now: Mapping[str, str], since: str, prefix: str = "", folder: Path | None = None
) -> list[str]:
    """Given the files' `folder`, it tells those that differ only in their line ends."""
    found, converted = [], False
    for name in sorted(name for name in {*recorded, *now} if recorded.get(name) != now.get(name)):
        change = "appeared" if name not in recorded else "changed" if name in now else "vanished"
        if change == "changed" and folder and line_ends.recorded_end(folder / name, recorded[name]):
            change, converted = "only its line ends have changed", True
        found.append(f"{prefix}{name}: {change} since {since}.")
    return found + [line_ends.ADVICE] * converted
