"""Who a model was trained on, kept as salted hashes of identifier and baseline values together."""

import hashlib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.special import gammainc

from twinweight.twins.covariates import Baseline

BEYOND_CHANCE = 0.001
_MOST_PAIRS = 500_000
_HASH = re.compile("[0-9a-f]{16}")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MISSING_MARK = re.compile(r"NA|NaN|nan|\.[A-Z_]?")


@dataclass(frozen=True)
class Fingerprints:
    salt: str
    hashes: tuple[str, ...]
    """Sorted, so that their order tells nothing."""

    def __post_init__(self) -> None:
        if not self.hashes or not all(map(_HASH.fullmatch, (self.salt, *self.hashes))):
            raise ValueError("the salt and each fingerprint must be 16 hexadecimal digits")


@dataclass(frozen=True)
class Overlap:
    """The participants whose identifier and baseline values are both those of a training control."""

    participants: tuple[str, ...]
    """Empty unless the matches are more than chance explains."""
    coincidences: tuple[str, ...]
    """Matches that chance explains, as when two studies number their rows alike and record only age and sex."""


def take_fingerprints(ids: Sequence[str], baseline: Baseline, seed: int) -> Fingerprints:
    """The salt comes from all the controls' values, so that training twice gives the same file."""
    people = list(zip(map(_identifier, ids), _values(baseline), strict=True))
    salt = hashlib.sha256(json.dumps([seed, people]).encode()).hexdigest()[:16]
    return Fingerprints(salt, tuple(sorted({_hash(salt, *person) for person in people})))


def match_fingerprints(fingerprints: Fingerprints, ids: Sequence[str], baseline: Baseline) -> Overlap:
    """Find the matches, and learn how many chance gives by pairing the other identifiers with anyone's values."""
    known, n = frozenset(fingerprints.hashes), len(ids)
    names, values = list(map(_identifier, ids)), _values(baseline)

    def is_known(name: int, value: int) -> bool:
        return _hash(fingerprints.salt, names[name], values[value]) in known

    matched = [is_known(at, at) for at in range(n)]
    found, others = tuple(compress(ids, matched)), [at for at in range(n) if not matched[at]]
    if not found or not others:
        return Overlap(found, ())
    # Neighbours in a sorted table are alike, so the shifts are spread evenly.
    shifts = np.linspace(1, n - 1, min(n - 1, 1 + _MOST_PAIRS // len(others)), dtype=int).tolist()
    rate = sum(is_known(at, at - shift) for at in others for shift in shifts) / (len(others) * len(shifts))
    at_least_so_many = gammainc(len(found), n * rate)  # the Poisson tail
    return Overlap(found, ()) if at_least_so_many < BEYOND_CHANCE else Overlap((), found)


def _hash(salt: str, identifier: str, values: str) -> str:
    return hashlib.sha256(f"{salt}\n{identifier}\n{values}".encode()).hexdigest()[:16]


def _identifier(text: str) -> str:
    """A file that stores 007 as a number gives back 7."""
    return text.lstrip("0") if text.isdecimal() else text


def _values(baseline: Baseline) -> list[str]:
    """Each participant's values, in a spelling that a change of file format keeps."""
    with np.errstate(over="ignore"):
        spelled = [
            list(map(_level, values)) if values.dtype == object else _numbers(values)
            for _, values in sorted(baseline.items())
        ]
    return ["\t".join(row) for row in zip(*spelled, strict=True)]


def _numbers(values: Sequence[float] | np.ndarray) -> list[str]:
    """Single precision, because formats differ in the last digits that they keep."""
    return ["" if value != value else (value + 0.0).hex() for value in np.asarray(values, dtype=np.float32).tolist()]


def _level(text: str | None) -> str:
    if text is None or _MISSING_MARK.fullmatch(text):
        return ""
    return _numbers([float(text)])[0] if _NUMBER.fullmatch(text) else text
