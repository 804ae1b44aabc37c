"""The building blocks of scene keys: strict numbers, vectors, and choices that ignore letter case."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Table(BaseModel):
    """A table of the scene file: immutable, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _listed(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _three(value: object) -> object:
    value = _listed(value)
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError("should be three numbers, such as [0.0, 1.0, 0.0]")
    return value


def _spread(value: object) -> object:
    return (value,) * 3 if isinstance(value, int | float | str) else _three(value)


def _one_or_several(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _non_zero(value: tuple[float, ...]) -> tuple[float, ...]:
    if not any(value):
        raise ValueError("should not be zero; give a direction")
    return value


def _ordered(corners: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    return tuple(map(min, *corners)), tuple(map(max, *corners))


AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Listed = BeforeValidator(_listed)
_OneOrThree = BeforeValidator(_spread, json_schema_input_type=float | tuple[float, float, float])
Number = Annotated[float, BeforeValidator(_not_a_flag)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[Whole, Field(ge=1)]
NonNegativeWhole = Annotated[Whole, Field(ge=0)]
Indices = Annotated[tuple[NonNegativeWhole, ...], Listed]
Names = Annotated[tuple[str, ...], BeforeValidator(_one_or_several, json_schema_input_type=str | list[str])]
Vector = Annotated[tuple[Number, Number, Number], BeforeValidator(_three)]
Points = Annotated[tuple[Vector, ...], Listed]
Direction = Annotated[Vector, AfterValidator(_non_zero)]
Factors = Annotated[tuple[Number, Number, Number], _OneOrThree]
Size = Annotated[tuple[Positive, Positive, Positive], _OneOrThree]
Color = Annotated[tuple[Share, Share, Share], BeforeValidator(_three)]
Corners = Annotated[tuple[Vector, Vector], Listed, AfterValidator(_ordered)]
ZERO = (0.0, 0.0, 0.0)
