"""A digest of a model, which is the same in every process, so that another one is known."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import os
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fermiac.compiler.captures import is_library

_ENDS = 2**20
_OF_THE_RUN = ("timing", "versions", "recipe", "seconds", "label")


def _file(path: Path) -> Any:
    """Its content, wherever it lies. Of a large one, its ends and its size."""
    with open(path, "rb") as file:
        start, size = file.read(64 * _ENDS), file.seek(0, os.SEEK_END)
        file.seek(max(size - _ENDS, 0))
        return size, start, file.read()


def _names(code: types.CodeType) -> list[str]:
    inner = (own for own in code.co_consts if isinstance(own, types.CodeType))
    return [*code.co_names, *(name for own in inner for name in _names(own))]


def _function(own: types.FunctionType) -> Any:
    names = _names(own.__code__)
    cells = [cell.cell_contents for cell in own.__closure__ or () if "empty" not in repr(cell)[-9:]]
    reached = {name: own.__globals__[name] for name in names if name in own.__globals__}
    for name, module in list(reached.items()):  # the user's own module of settings
        if isinstance(module, types.ModuleType) and not _is_installed(module):
            reached[name] = {key: vars(module)[key] for key in names if key in vars(module)}
    return own.__code__, own.__defaults__, own.__kwdefaults__, cells, reached


def _is_installed(value: Any) -> bool:
    home = (
        value.__code__.co_filename
        if hasattr(value, "__code__")
        else getattr(value, "__file__", os.__file__)
    )
    place = str(home)
    return (
        is_library(value)
        or "site-packages" in place
        or place.startswith(
            (os.path.dirname(os.__file__), os.path.dirname(os.path.dirname(__file__)))
        )
    )


def _parts(own: Any) -> Any:
    """What stands for a value that is not plain."""
    if hasattr(type(own), "_identity"):
        return own._identity()
    if isinstance(own, types.CodeType):
        return own.co_code, own.co_consts, own.co_names, own.co_varnames
    if isinstance(own, types.FunctionType) and (own.__closure__ or not _is_installed(own)):
        return _function(own)
    if isinstance(own, types.MethodType | functools.partial):
        keys = ("__func__", "__self__", "func", "args", "keywords")
        return [getattr(own, key, None) for key in keys]
    if hasattr(own, "py_func") or hasattr(own, "__wrapped__"):
        return getattr(own, "py_func", None) or own.__wrapped__
    if (
        isinstance(own, type | types.ModuleType)
        or hasattr(own, "__qualname__")
        or isinstance(own, np.ufunc)
    ):
        return own.__name__
    if hasattr(own, "dist") and hasattr(own, "kwds"):  # SciPy's frozen distributions
        return own.dist.name, own.args, own.kwds
    if hasattr(own, "axes") and callable(getattr(own, "values", None)):  # a histogram
        return own.values(), [np.array(list(axis)) for axis in own.axes]
    if hasattr(own, "__array__"):
        return np.asarray(own)
    if dataclasses.is_dataclass(own):  # without defaults, so that a new field changes nothing
        values = ((field, getattr(own, field.name)) for field in dataclasses.fields(own))
        return {f.name: x for f, x in values if x is not f.default and f.name not in _OF_THE_RUN}
    is_fixed = {
        name: its
        for name, its in getattr(own, "__dict__", {}).items()
        if not isinstance(getattr(type(own), name, None), functools.cached_property)
        and not name.endswith((*_OF_THE_RUN, "random_state"))
    }
    return type(own).__name__, is_fixed, type(own).__call__ if callable(own) else None


def digest(value: Any) -> str:
    found, seen, waiting = hashlib.sha256(), dict[int, Any](), [value]
    while waiting:
        own = waiting.pop()
        if isinstance(own, np.generic):
            own = own.item()
        if isinstance(own, float):
            own = int(own) if own.is_integer() else float(own)
        if own is None or isinstance(own, int | float | complex | str):
            found.update(f"{own!a},".encode())
        elif isinstance(own, bytes):
            found.update(hashlib.sha256(own).digest())
        elif isinstance(own, tuple):
            waiting += [*own, f"tuple {len(own)}"]
        elif id(own) in seen:
            found.update(b"again")
        else:
            seen[id(own)] = own
            if isinstance(own, np.ndarray):
                waiting += [
                    own.shape,
                    own.ravel().tolist() if own.dtype.hasobject else own.tobytes(),
                ]
            elif isinstance(own, os.PathLike):
                waiting.append(_file(Path(own)) if os.path.isfile(own) else os.fspath(own))
            elif isinstance(own, Mapping | list):
                waiting += [*(own.items() if isinstance(own, Mapping) else own), f"list {len(own)}"]
            else:
                waiting.append(
                    sorted(map(repr, own)) if isinstance(own, set | frozenset) else _parts(own)
                )
    return found.hexdigest()
