"""Tallies as bytes, without pickle: a line of JSON, and then the arrays that it refers to.

Of classes, only Fermiac's own records are known, and reading one runs none of their code.
"""

from __future__ import annotations

import dataclasses
import json
import math
import sys
from typing import Any

import numpy as np

from fermiac.random.stream import Stream

_CONTAINERS = {"list": list, "tuple": tuple}


def _is_record(kind: Any) -> bool:
    is_ours = isinstance(kind, type) and kind.__module__.startswith("fermiac.")
    return is_ours and (
        kind is Stream or hasattr(kind, "_fields") or dataclasses.is_dataclass(kind)
    )


def encode(value: Any) -> bytes:
    arrays: list[Any] = []

    def form(own: Any) -> Any:
        kind = type(own)
        if own is None or kind in (bool, int, float, str):
            return own
        if isinstance(own, np.ndarray | np.generic) and not own.dtype.hasobject:
            arrays.append(np.ascontiguousarray(own).reshape(-1).view(np.uint8).data)
            described = np.lib.format.dtype_to_descr(own.dtype)  # type: ignore[no-untyped-call,unused-ignore]
            return ["array" if isinstance(own, np.ndarray) else "number", described, own.shape]
        if kind in (list, tuple):
            return [kind.__name__, *map(form, own)]
        if kind is dict:
            return ["dict", *([form(key), form(its)] for key, its in own.items())]
        if not _is_record(kind):
            raise TypeError(f"a {kind.__name__} can't be stored")
        fields = own._asdict() if hasattr(own, "_asdict") else vars(own)
        return ["record", kind.__module__, kind.__name__, {k: form(x) for k, x in fields.items()}]

    text = json.dumps(form(value), separators=(",", ":"))
    return b"".join([text.encode(), b"\n", *arrays])


def decode(content: bytes) -> Any:
    at = content.index(b"\n") + 1

    def value(form: Any) -> Any:
        nonlocal at
        if not isinstance(form, list):
            return form
        tag, *rest = form
        if tag in ("array", "number"):
            described = rest[0] if isinstance(rest[0], str) else list(map(tuple, rest[0]))
            array = np.frombuffer(content, np.dtype(described), math.prod(rest[1]), at)
            at += array.nbytes
            return array.reshape(rest[1]).copy() if tag == "array" else array[0]
        if tag == "dict":
            return {value(key): value(its) for key, its in rest}
        if tag != "record":
            return _CONTAINERS[tag](map(value, rest))
        kind: Any = vars(sys.modules[rest[0]]).get(rest[1])
        if not _is_record(kind):
            raise ValueError(f"{rest[1]} is no record")
        fields = {key: value(its) for key, its in rest[2].items()}
        if issubclass(kind, tuple):
            return kind(**fields)
        vars(made := object.__new__(kind)).update(fields)
        return made

    return value(json.loads(content[: at - 1]))
