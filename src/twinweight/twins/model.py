"""A frozen twin generator, and its file: JSON that holds numbers and text, and no code."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from twinweight.errors import InputError
from twinweight.stats.arrays import Array
from twinweight.twins.card import Card
from twinweight.twins.covariates import Baseline, Feature, encode
from twinweight.twins.fingerprints import Fingerprints
from twinweight.twins.predictor import Moments

FORMAT, FORMAT_VERSION = "twinweight-twin-model", 1
MOST_BYTES = 500_000_000
_RESTORE = "Restore the file from a copy, or train the model again."


@dataclass(frozen=True)
class TwinModel:
    software: dict[str, str]
    """The versions that trained it."""
    covariates: tuple[Feature, ...]
    twins: dict[str, Moments]
    """By outcome."""
    card: Card
    fingerprints: Fingerprints

    def __post_init__(self) -> None:
        names = tuple(covariate.name for covariate in self.covariates)
        if not names or len(set(names)) < len(names) or names != self.card.covariates:
            raise ValueError("the covariates must be distinct, and those of the card")
        if not self.twins or self.outcomes != tuple(card.outcome for card in self.card.outcomes):
            raise ValueError("the outcomes must be those of the card")
        if not all(0 < card.n == self.card.controls - card.missing for card in self.card.outcomes):
            raise ValueError("the card's counts of controls must agree")
        width = sum(covariate.width for covariate in self.covariates)
        for twin in self.twins.values():
            if twin.mean.width > width or (twin.log_ratio and twin.log_ratio.width > width + 1):
                raise ValueError("a twin uses a column that the covariates do not give")

    @property
    def outcomes(self) -> tuple[str, ...]:
        return tuple(self.twins)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the model's file, as `sha256sum` prints it."""
        return hashlib.sha256(model_bytes(self)).hexdigest()

    def predict(self, baseline: Baseline) -> dict[str, tuple[Array, Array]]:
        """Each outcome's means and variances."""
        with np.errstate(all="ignore"):
            columns = encode(self.covariates, baseline)
            predictions = {outcome: twin(columns) for outcome, twin in self.twins.items()}
        if not np.isfinite(list(predictions.values())).all():
            raise InputError(f"The model is damaged: it predicts numbers that are not finite. {_RESTORE}")
        return predictions


class _File(BaseModel):
    model_config = ConfigDict(
        strict=True, extra="forbid", allow_inf_nan=False, defer_build=True, protected_namespaces=()
    )

    format: Literal["twinweight-twin-model"]
    format_version: Literal[1]
    checksum: str
    model: TwinModel


def model_bytes(model: TwinModel) -> bytes:
    content = _compact(asdict(model))
    checksum = hashlib.sha256(content.encode()).hexdigest()
    head = f'"format":"{FORMAT}",\n"format_version":{FORMAT_VERSION},\n"checksum":"{checksum}"'
    return f'{{{head},\n"model":{content}}}\n'.encode()


def load_model(path: Path, name: str | None = None) -> TwinModel:
    """Read a model and check all of it. Messages call the file `name`, or else by its path."""
    name = name or str(path)
    if not path.is_file():
        raise InputError(f"{name}: there is no such file. Name a model from `twinweight twins train`.")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{name}: this is not a twin model: it has more than {MOST_BYTES:,} bytes.")
    raw = path.read_bytes()
    _check_envelope(raw, name)
    try:
        model = _File.model_validate_json(raw).model
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))[:200] or "its top"
        problem = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{name}: the model is damaged at {place}: {problem}. {_RESTORE}") from None
    # A copy with other line ends is the same model, but the hash to report is that of the file in hand.
    vars(model)["digest"] = hashlib.sha256(raw).hexdigest()
    return model


def _check_envelope(raw: bytes, name: str) -> None:
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError):
        if FORMAT.encode() in raw[:100]:
            raise InputError(f"{name}: the model is damaged: its JSON is cut short or broken. {_RESTORE}") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(
            f"{name}: this is not a twin model, or it is damaged. Name a file from `twinweight twins train`."
        )
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{name}: the model has format version {version}, and this twinweight reads up to {FORMAT_VERSION}. "
            "Upgrade twinweight."
        )
    try:
        checksum = hashlib.sha256(_compact(document["model"]).encode()).hexdigest()
    except (KeyError, ValueError, RecursionError):
        checksum = None
    if checksum is None or checksum != document.get("checksum"):
        raise InputError(f"{name}: the model is damaged or was edited: it does not match its checksum. {_RESTORE}")


def _compact(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"), allow_nan=False)
