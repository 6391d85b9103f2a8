"""Kinds of values that study files of every kind share."""

from __future__ import annotations

import math
from typing import Annotated, Any

import pydantic

from fermiac.compiler.units import LENGTH
from fermiac.core.errors import InputError
from fermiac.study.reading import Section


def _whole(value: Any) -> Any:
    """TOML reads 1e6 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _formula(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value


def _not_nan(value: float) -> float:
    if math.isnan(value):
        raise ValueError("Give a number")
    return value


def _pair(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("Give a range such as [0, 10]")
    return value


def _three(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 3:
        raise ValueError("Give a list of three, for x, y and z")
    return value


def _edge(value: Any) -> Any:
    from fermiac.compiler.dimensioned import Bare

    if not isinstance(value, str) and type(value) not in (int, float):
        raise ValueError('Give a number, or text such as "10 cm"')
    return value if isinstance(value, str) else Bare(_not_nan(value))


def with_unit(dimension: Any) -> Any:
    """Text that is read later, or a number where no unit is needed."""

    def check(value: Any) -> Any:
        value = _edge(value)
        if any(dimension) and not isinstance(value, str) and 0 < abs(value) < math.inf:
            raise ValueError(f'It needs a unit: write it like "{dimension.written(value)}"')
        return value

    return pydantic.BeforeValidator(check)


def given(section: Section) -> dict[str, Any]:
    """The keys that the file sets."""
    return {name: value for name, value in vars(section).items() if value is not None}


def by_name(tables: list[Any], key: str) -> dict[str, Any]:
    named = {own.name: own for own in tables}
    for k, own in enumerate(tables, 1):
        if not own.name:
            raise InputError(f"{key}[{k}].name is empty. Give it a name.")
        if named[own.name] is not own:
            raise InputError(f"{key}[{k}].name is {own.name!r}, as a later one is. Rename one.")
    return named


Edge = Annotated[Any, pydantic.BeforeValidator(_edge)]  # its dimension is known only later
Count = Annotated[int, pydantic.BeforeValidator(_whole), pydantic.Field(ge=1)]
Number = Annotated[float, pydantic.Field(allow_inf_nan=False)]
Limit = Annotated[float, pydantic.AfterValidator(_not_nan)]
Formula = Annotated[str, pydantic.BeforeValidator(_formula)]
Place = Annotated[list[Annotated[Any, with_unit(LENGTH)]], pydantic.BeforeValidator(_three)]
Vector = Annotated[list[Number], pydantic.BeforeValidator(_three)]
Range = Annotated[list[Formula], pydantic.BeforeValidator(_pair)]


class Study(Section):
    kind: str
    title: str = ""
    seed: Annotated[int, pydantic.BeforeValidator(_whole), pydantic.Field(ge=0)] | None = None
