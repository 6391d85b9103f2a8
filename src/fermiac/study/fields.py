"""Kinds of values that study files of every kind share."""

from __future__ import annotations

import math
from typing import Annotated, Any

import pydantic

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


Count = Annotated[int, pydantic.BeforeValidator(_whole), pydantic.Field(ge=1)]
Number = Annotated[float, pydantic.Field(allow_inf_nan=False)]
Limit = Annotated[float, pydantic.AfterValidator(_not_nan)]
Formula = Annotated[str, pydantic.BeforeValidator(_formula)]
Range = Annotated[list[Formula], pydantic.BeforeValidator(_pair)]


class Study(Section):
    kind: str
    title: str = ""
    seed: Annotated[int, pydantic.BeforeValidator(_whole), pydantic.Field(ge=0)] | None = None
