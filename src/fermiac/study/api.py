"""`run`: a study file → the library call that it describes."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from fermiac.core.errors import InputError, brief, suggestion
from fermiac.results.inputs import record
from fermiac.results.result import Result
from fermiac.study.reading import read_study, validate

_KINDS = {"toys": ("toys", "ToyStudy")}


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    n: int | float | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Run a study file, or a dict with the same keys. `n` and `rng` replace its `n` and `seed`."""
    if not isinstance(study, str | os.PathLike | Mapping):
        raise InputError(f"The study is {brief(study)}. Give the path of a TOML file.")
    place = "the study" if isinstance(study, Mapping) else os.fspath(study)
    keys = dict(study) if isinstance(study, Mapping) else read_study(Path(study))
    kind = keys.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        near = next((f" {key!r} is not it." for key in keys if suggestion(str(key), ["kind"])), "")
        fault = (
            f"is missing.{near}"
            if kind is None
            else f"is {brief(kind)}.{suggestion(str(kind), _KINDS)}"
        )
        raise InputError(
            f"In {place}, the key kind {fault} Start the file with one of these kinds: "
            f"{', '.join(map(repr, _KINDS))}."
        )
    module, name = _KINDS[kind]
    read = validate(getattr(import_module(f"fermiac.study.{module}"), name), keys, place)
    try:
        seed = read.seed if rng is None else rng
        result: Result = read.run(n, rng=seed, workers=workers, progress=progress)
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None
    return replace(result, inputs={"study": record(keys)})
