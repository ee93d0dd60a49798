"""The plan's file as plain values, with the line of each. YAML 1.2, within stated limits."""

import codecs
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.events import (
    AliasEvent,
    CollectionEndEvent,
    CollectionStartEvent,
    DocumentStartEvent,
    MappingStartEvent,
    ScalarEvent,
)

from twinweight.errors import InputError
from twinweight.lookalikes import unusual
from twinweight.plan.base import Location, Written

MOST_BYTES, MOST_DEPTH, MOST_VALUES = 300_000, 20, 200_000
OPEN_CHOICE = "<choose>"
"""What a drafted plan holds where its user must decide."""

_NULL = {"", "~", "null", "Null", "NULL"}
_WHOLE = re.compile(r"-?(0|[1-9][0-9]*)")
_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_UP_TO_THE_VALUE = re.compile(r"[^\w#\"']*(\w+\s*[:\uff1a][^\w#\"']?)?")
_MOST_LINES = 10
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Node:
    """A value with its line. An alias is the anchored node itself, so `size` counts what it would expand to."""

    line: int
    value: Any = None
    text: str | None = None
    children: dict[str | int, "Node"] = field(default_factory=dict)
    key_lines: dict[str | int, int] = field(default_factory=dict)
    size: int = 1

    def line_of(self, location: Location) -> int:
        """The line of the deepest part of `location` that the file has."""
        node, line = self, self.line
        for step in location:
            if step not in node.children:
                break
            line = node.key_lines.get(step, node.children[step].line)
            node = node.children[step]
        return line


def plan_text(raw: bytes, name: str) -> str:
    encoding = next((codec for mark, codec in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: this is not UTF-8 text. Save the plan as UTF-8.") from None


def read_document(path: Path) -> Node:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Name a folder that holds a plan, or see `twinweight init`.")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path.name}: a plan may have {MOST_BYTES:,} bytes at most. Keep data in tables.")
    builder = _Builder(path.name)
    text = plan_text(path.read_bytes(), path.name)
    try:
        for event in YAML(typ="base", pure=True).parse(text):
            builder.take(event)
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        begun = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
        advice = "Indent with spaces, close every bracket, and quote text that holds a colon or starts with a symbol."
        if "escape" in str(error.problem) or "hex" in str(error.problem):
            advice = "Between double quotes a backslash starts an escape. In a path, write / instead."
        problem = f"{path.name}, line {mark.line + 1}: {error.problem}{begun}. {advice}"
        raise InputError(*false_spaces(text, path.name), problem) from None
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path.name}: this is not YAML text ({reason}). Save the plan as UTF-8.") from None
    if builder.problems:
        raise InputError(*builder.problems)
    if builder.root is None or not isinstance(builder.root.value, dict):
        problem = f"{path.name}, line 1: a plan is a mapping that starts with `sap_version: 1`."
        raise InputError(*false_spaces(text, path.name), problem)
    return builder.root


def false_spaces(text: str, name: str) -> list[str]:
    """Lines whose indentation or key has what only looks like a space or a colon, as pasted text may."""
    starts = ((number, _UP_TO_THE_VALUE.match(line)) for number, line in enumerate(text.splitlines(), 1))
    return [
        f"{name}, line {number}: YAML does not take {odd} for a space or punctuation. Type it again, or delete it."
        for number, start in starts
        if start and (odd := unusual(start[0]))
    ][:_MOST_LINES]


def _scalar(text: str, quoted: bool) -> Any:
    """Numbers with leading zeros, or too many digits for a double, are identifiers, and stay text."""
    if quoted:
        return text
    if text in _NULL:
        return None
    if _WHOLE.fullmatch(text):
        return int(text) if len(text.lstrip("-")) <= 15 else text
    return Written(text) if _NUMBER.fullmatch(text) else text


class _Builder:
    """Builds nodes from the parser's events, without recursion, so that a limit stops it early."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.root: Node | None = None
        self.problems: list[str] = []
        self.anchors: dict[str, Node] = {}
        self.open: list[tuple[Any, list[Node]]] = []

    def take(self, event: Any) -> None:
        line = event.start_mark.line + 1
        if getattr(event, "tag", None):
            raise self._error(line, "tags are not used in a plan. Remove it, and put text in quotes.")
        if isinstance(event, DocumentStartEvent) and self.root is not None:
            raise self._error(line, "a second document starts here. Remove the `---`.")
        if isinstance(event, CollectionStartEvent):
            self.open.append((event, []))
            if len(self.open) > MOST_DEPTH:
                raise self._error(line, f"this is nested more than {MOST_DEPTH} deep. No key of a plan needs that.")
        elif isinstance(event, CollectionEndEvent):
            start, items = self.open.pop()
            self._add(self._collection(start, items), start.anchor)
        elif isinstance(event, ScalarEvent):
            if event.value == OPEN_CHOICE:
                key = next((items[-1].text for _, items in reversed(self.open) if items and items[-1].text), "a key")
                self.problems.append(f"{self.name}, line {line}: this choice is still open. Fill in {key}.")
            self._add(Node(line, _scalar(event.value, bool(event.style)), event.value), event.anchor)
        elif isinstance(event, AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(line, f"*{event.anchor} refers to nothing. Define &{event.anchor} above it.")
            self._add(self.anchors[event.anchor], None)

    def _add(self, node: Node, anchor: str | None) -> None:
        if anchor in self.anchors:
            raise self._error(node.line, f"&{anchor} is defined twice. Rename one.")
        if anchor:
            self.anchors[anchor] = node
        if self.open:
            self.open[-1][1].append(node)
        else:
            self.root = node

    def _collection(self, start: Any, items: list[Node]) -> Node:
        node = Node(start.start_mark.line + 1, size=1 + sum(item.size for item in items))
        if node.size > MOST_VALUES:
            raise self._error(node.line, f"its aliases expand to more than {MOST_VALUES:,} values. Use fewer.")
        if not isinstance(start, MappingStartEvent):
            node.children, node.value = dict(enumerate(items)), [item.value for item in items]
            return node
        for key, item in zip(items[::2], items[1::2], strict=True):
            if key.text is None:
                raise self._error(key.line, "a key must be plain text.")
            if key.text in node.children:
                first = node.key_lines[key.text]
                self.problems.append(
                    f'{self.name}, line {key.line}: the key "{key.text}" is repeated (first on line {first}). Keep one.'
                )
            node.children[key.text], node.key_lines[key.text] = item, key.line
        if merged := node.children.pop("<<", None):
            if not isinstance(merged.value, dict):
                raise self._error(node.key_lines["<<"], "`<<` takes one alias of a mapping.")
            node.children, node.key_lines = merged.children | node.children, merged.key_lines | node.key_lines
        node.value = {key: child.value for key, child in node.children.items()}
        return node

    def _error(self, line: int, what: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {what}")
