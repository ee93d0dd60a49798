"""`sap.yaml` to a `Plan`, or to messages that give the line and the nearest valid key."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from twinweight.errors import InputError, listing, nearest
from twinweight.lookalikes import unusual
from twinweight.plan import PLAN_FILE
from twinweight.plan.base import Location
from twinweight.plan.coherence import objections
from twinweight.plan.document import Node, read_document
from twinweight.plan.sap import Plan

_MOST_PROBLEMS = 100
_EXPECTED = {
    "tuple_type": "a list, such as [a, b]",
    "model_type": "keys with values, such as {key: value}",
    "dict_type": "keys with values, such as {key: value}",
    "string_type": "text",
    "float_type": "a number, without quotes",
    "int_type": "a whole number, without quotes",
    "bool_type": "true or false",
}


def load_plan(study: Path, stored: bool = False) -> Plan:
    """The plan in the folder `study`. One that a lock has `stored` opens even if this release would not run it."""
    document = read_document(study / PLAN_FILE)
    try:
        plan = Plan.model_validate(document.value)
    except ValidationError as error:
        raise _refusal(document, _explained(error.errors())) from None
    if not stored and (found := list(objections(plan))):
        raise _refusal(document, found)
    return plan


def plan_schema() -> dict[str, Any]:
    """The JSON Schema of the models that `load_plan` runs, as kept in `schemas/sap.schema.json`."""
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **Plan.model_json_schema()}


def _refusal(document: Node, found: Iterable[tuple[Location, str]]) -> InputError:
    lines = sorted(((document.line_of(place), place, what) for place, what in found), key=lambda row: row[0])
    problems = [f"{PLAN_FILE}, line {line}: {_dotted(place)}{what}" for line, place, what in lines[:_MOST_PROBLEMS]]
    if len(lines) > _MOST_PROBLEMS:
        problems.append(f"{PLAN_FILE}: and {len(lines) - _MOST_PROBLEMS:,} more problems.")
    return InputError(*problems)


def _dotted(place: Location) -> str:
    path = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)
    return f"{path[1:]}: " if path else ""


def _explained(errors: list[ErrorDetails]) -> Iterable[tuple[Location, str]]:
    schema = plan_schema()
    parents = {error["loc"][:depth] for error in errors for depth in range(len(error["loc"]))}
    for error in errors:
        place, kind, given = error["loc"], error["type"], error["input"]
        shown = "nothing" if given is None else listing([given])
        if isinstance(given, str) and (odd := unusual(given)):
            shown += f", which has {odd}"
        if kind == "too_short" and place in parents:
            continue  # the list is short only because its items were refused
        if kind == "extra_forbidden":
            keys = _keys_at(schema, place[:-1])
            guess = nearest(str(place[-1]), keys)
            advice = f'Did you mean "{guess}"?' if guess else f"The keys here are {listing(keys, most=30)}."
            if odd := unusual(str(place[-1])):
                advice = f"It has {odd}. Type the line again."
            elif given is None and str(place[-1]).isdecimal():
                advice = "If it is what follows a decimal comma, write a decimal point, as in 0.05."
            yield place, f"unknown key. {advice}"
        elif kind == "missing":
            yield place[:-1], f'the key "{place[-1]}" is missing, and has no default. Add it.'
        elif kind == "value_error":
            yield place, f"{error['ctx']['error']}."
        elif kind == "too_short":
            yield place, "the list is empty. Give at least one item."
        elif kind == "too_long":
            length, most = error["ctx"]["actual_length"], error["ctx"]["max_length"]
            yield place, f"the list has {length:,} items, and {most:,} is the most. Shorten it."
        elif kind in {"float_type", "int_type"} and (form := _number_form(str(given), kind == "int_type")):
            yield place, f"found {shown}; write {form}."
        elif kind in _EXPECTED:
            yield place, f"found {shown}; write {_EXPECTED[kind]}."
        else:
            yield place, f"found {shown}; {error['msg'].replace('Input should', 'it must')}."


def _number_form(given: str, whole: bool) -> str | None:
    """How to write a number that is spelled as in prose."""
    if re.fullmatch(r"[+-]?[0-9]+([,.' _][0-9]{3})+" if whole else r"[+-]?[0-9]*,[0-9]+", given):
        return "it without grouping its digits" if whole else "it with a decimal point, and no comma"
    if re.fullmatch(r"[0-9.,]+\s?%", given) and not whole:
        return "a share, such as 0.05 for 5%"
    return "it with plain digits and - as its minus" if unusual(given) else None


def _keys_at(schema: dict[str, Any], place: Location) -> list[str]:
    def structured(part: dict[str, Any]) -> dict[str, Any]:
        for option in part.get("anyOf", [part]):
            if "$ref" in option:
                return dict(schema["$defs"][option["$ref"].rpartition("/")[2]])
        return part

    part = schema
    for step in place:
        child = part.get("properties", {}).get(step) or part.get("items") or part["additionalProperties"]
        part = structured(child)
    return list(part["properties"])
