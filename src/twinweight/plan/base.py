"""What every part of a plan is made of."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, WithJsonSchema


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


def _as_text(value: Any) -> Any:
    if isinstance(value, Written):
        return value.text
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


Text = Annotated[
    str, Field(min_length=1, max_length=2000), BeforeValidator(_as_text), WithJsonSchema({"type": ["string", "number"]})
]
Number = Annotated[float, Strict()]
Whole = Annotated[int, Strict()]
Flag = Annotated[bool, Strict()]
Seed = Annotated[Whole, Field(ge=0, lt=2**31)]
