"""The texts of the programs folder, which holds ASCII alone."""

import codecs
import json
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ruamel.yaml import YAML
from ruamel.yaml.tokens import ScalarToken

from twinweight.audit.claims import Key, claims
from twinweight.audit.compare import ScriptValue, compare
from twinweight.audit.record import Record
from twinweight.errors import InputError, listing
from twinweight.files import csv_text
from twinweight.plan import PLAN_FILE
from twinweight.plan.read import load_plan
from twinweight.plan.sap import Plan

_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "UTF-32LE",
    codecs.BOM_UTF32_BE: "UTF-32BE",
    codecs.BOM_UTF16_LE: "UTF-16LE",
    codecs.BOM_UTF16_BE: "UTF-16BE",
}
_NOT_TEXT, _ESCAPED = re.compile(rb"[^\t\n\r -~]"), re.compile(rb"[^\t\n\r -$&-~]")


def as_ascii(content: bytes) -> tuple[bytes, str]:
    """`content` itself and no encoding, if it is ASCII text. Otherwise its escaped form, and the encoding it had.

    The escaped form is the text in UTF-8, any byte-order mark included, with `%` and each other byte that is not
    ASCII text written as `%XX`.
    """
    if not _NOT_TEXT.search(content):
        return content, ""
    encoding = _encoding(content)
    return _ESCAPED.sub(lambda match: b"%%%02X" % ord(match[0]), content.decode(encoding).encode()), encoding


def relocated_plan(content: bytes, plan: Plan, moves: Mapping[str, str]) -> bytes:
    """The plan's file with the paths in `moves` replaced, and nothing else."""
    encoding = _encoding(content)
    text = content.decode(encoding)
    for token in reversed(list(YAML(typ="safe", pure=True).scan(text))):
        if isinstance(token, ScalarToken) and token.value in moves:
            start, end = token.start_mark.index, token.end_mark.index
            ending = text[start:end][len(text[start:end].rstrip()) :]
            text = f"{text[:start]}{json.dumps(moves[token.value])}{ending}{text[end:]}"
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / PLAN_FILE).write_bytes(relocated := text.encode(encoding))
        if load_plan(Path(folder)).model_dump() != _moved(plan.model_dump(), moves):
            raise InputError(
                f"{PLAN_FILE}: a reviewer's computer cannot use the paths {listing(list(moves))}, and the plan has the "
                "same text in other places. Give those files short, plain paths relative to the plan."
            )
    return relocated


def expected_csv(record: Record) -> str:
    """Each number that the cross-checks compute, with how near they must come."""
    ours = claims(record.plan, record.results)
    # Against an answer with no Monte Carlo error, what is left of a tolerance is the part that needs no answer.
    rows = compare("", ours, {key: ScriptValue(claim.value, draws=1) for key, claim in ours.items()})
    return csv_text(
        [*Key._fields, "value", "rule", "tolerance", "draws", "sides"],
        (
            [*row.key, c.value, c.rule, None if c.rule == "random_p" else row.tolerance, c.draws or None, c.sides]
            for row, c in zip(rows, ours.values(), strict=True)
        ),
    )


def _encoding(content: bytes) -> str:
    return next((name for mark, name in _WIDE_ENCODINGS.items() if content.startswith(mark)), "UTF-8")


def _moved(value: object, moves: Mapping[str, str], key: str = "") -> object:
    if isinstance(value, Mapping):
        return {name: _moved(item, moves, name) for name, item in value.items()}
    if isinstance(value, tuple):
        return tuple(_moved(item, moves) for item in value)
    return moves.get(value, value) if isinstance(value, str) and key in ("path", "model") else value
