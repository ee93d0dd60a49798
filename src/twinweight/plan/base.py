"""What every part of a plan is made of."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Generic, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    Strict,
    WithJsonSchema,
)

V = TypeVar("V")
Location = tuple[str | int, ...]
"""The keys and positions that lead to a part of the plan."""


class Section(BaseModel):
    """A part of the plan: read-only, with no unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class Written(float):
    """A YAML number that remembers its spelling, so that the label `1.10` does not become `1.1`."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number


class ReadOnly(Mapping[str, V], Generic[V]):
    """A mapping that keeps its order, cannot be changed, and can be passed between stages."""

    def __init__(self, items: Mapping[str, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def _as_text(value: Any) -> Any:
    if isinstance(value, Written):
        return value.text
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _as_flag(value: Any) -> Any:
    """The reader leaves `true` and `false` as text, because in a label or a filter they are text."""
    return {"true": True, "false": False}.get(value.lower(), value) if isinstance(value, str) else value


Text = Annotated[
    str, Field(min_length=1, max_length=2000), BeforeValidator(_as_text), WithJsonSchema({"type": ["string", "number"]})
]
Number = Annotated[float, Strict()]
Whole = Annotated[int, Strict()]
Flag = Annotated[bool, Strict(), BeforeValidator(_as_flag)]
Seed = Annotated[Whole, Field(ge=0, lt=2**31)]
Map = Annotated[Mapping[str, V], AfterValidator(ReadOnly), PlainSerializer(dict, return_type=dict[str, Any])]


def nothing() -> ReadOnly[Any]:
    return ReadOnly({})
