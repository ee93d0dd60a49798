import hashlib
import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from twinweight.errors import InputError
from twinweight.twins.card import Card
from twinweight.twins.model import load_model, model_bytes

RELEASED = Path(__file__).parents[1] / "fixtures" / "released" / "twin-model"


def resealed(document, path):
    """Write an edited model with a checksum that fits, so that only the checks of its content can refuse it."""
    document["checksum"] = hashlib.sha256(json.dumps(document["model"], separators=(",", ":")).encode()).hexdigest()
    path.write_text(json.dumps(document))
    return path


def test_a_released_model_predicts_as_it_did(twins, here):
    twins("predict", RELEASED / "model.json", RELEASED / "participants.csv", "--id", "id", "--out", "twins.csv")
    found, expected = (pd.read_csv(path, dtype={"mean": str}) for path in ("twins.csv", RELEASED / "expected.csv"))
    assert found.drop(columns="variance").equals(expected.drop(columns="variance"))
    # A variance passes through exp, whose last bit depends on the platform.
    assert found.variance.tolist() == pytest.approx(expected.variance.tolist(), rel=1e-14)


def test_the_released_model_uses_every_part_of_the_format():
    curved, level = load_model(RELEASED / "model.json").twins.values()
    assert curved.mean.trees and curved.log_ratio.splines and level.log_ratio is None
    assert {len(spline.columns) for spline in curved.mean.splines} == {1, 2}


def test_a_model_survives_its_file_and_its_digest_is_the_files(trained, model, here):
    raw = (trained / "model.json").read_bytes()
    assert model_bytes(model) == raw
    assert model.digest == hashlib.sha256(raw).hexdigest()
    (here / "windows.json").write_bytes(raw := raw.replace(b"\n", b"\r\n"))
    copy = load_model(here / "windows.json")
    assert (copy, copy.digest) == (model, hashlib.sha256(raw).hexdigest())


def test_the_card_passes_through_pydantic(model):
    adapter = TypeAdapter(Card)
    assert adapter.validate_json(adapter.dump_json(model.card)) == model.card
    assert [card.outcome for card in model.card.only({"late"}).outcomes] == ["late"]


@given(st.floats(0, 1), st.integers(0, 6), st.booleans())
def test_any_flipped_bit_or_cut_is_refused(trained, share, bit, cut):
    raw = bytearray((trained / "model.json").read_bytes())
    at = int(share * (len(raw) - 2))
    raw[at] ^= 1 << bit
    (trained / "damaged.json").write_bytes(raw[:at] if cut else raw)
    try:
        model = load_model(trained / "damaged.json")
    except InputError as error:
        assert "damaged.json" in str(error)
    else:  # another spelling of the same numbers, such as a changed 17th digit
        assert model == load_model(trained / "model.json")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps({"a": 1}), "not a twin model"),
        (b"", "not a twin model"),
        (b"[" * 100_000, "not a twin model"),
        (b'{"format": "twinweight-twin-model", "format_version": 2}', "Upgrade twinweight"),
        (b'{"format": "twinweight-twin-model", "format_version": 1}', "damaged"),
        (b'{"format": "twinweight-twin-model", "format_version": 1, "model": NaN}', "damaged"),
    ],
    ids=["pickle", "empty", "deep", "newer", "hollow", "nan"],
)
def test_other_files_are_refused(here, content, message):
    (here / "model").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_model(here / "model")


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("twins.curved.mean.trees.0.left.0", 0, "proper column or children"),
        ("twins.curved.mean.trees.0.right.0", 999, "proper column or children"),
        ("twins.curved.mean.trees.0.column.0", 999, "column that the covariates do not give"),
        ("twins.curved.mean.trees.0.value", [1.0], "for each node"),
        ("twins.curved.mean.splines.0.knots.0.0", 1e9, "rising order"),
        ("twins.curved.mean.splines.0.values", [1.0], "value at each knot"),
        ("twins.curved.mean.splines.0.columns", [-1], "one column or two"),
        ("twins.curved.mean.intercept", "1.0", "valid number"),
        ("twins.curved.variance", -1.0, "positive variance"),
        ("twins.curved.code", "print(1)", "twins.curved.code"),
        ("twins", {}, "outcomes must be those of the card"),
        ("covariates.0.spread", None, "either a spread or levels"),
        ("covariates.0.name", "other", "those of the card"),
        ("fingerprints.hashes.0", "H0001", "hexadecimal"),
        ("card.outcomes.0.verdict", "fine", "verdict"),
        ("card.controls", 0, "controls"),
    ],
)
def test_an_inconsistent_model_is_refused_although_its_checksum_fits(here, place, value, message):
    document = json.loads((RELEASED / "model.json").read_text())
    *steps, last = [int(step) if step.isdigit() else step for step in place.split(".")]
    part = document["model"]
    for step in steps:
        part = part[step]
    part[last] = value
    with pytest.raises(InputError, match=f"damaged.*{message}"):
        load_model(resealed(document, here / "model.json"))
