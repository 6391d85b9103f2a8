"""`run`: a study file → the library call that it describes."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from fermiac.core.errors import InputError, brief, naming, suggestion
from fermiac.random.seeds import seed_from
from fermiac.results.inputs import record
from fermiac.results.result import Result
from fermiac.study.reading import read_study, validate

_KINDS = {
    "toys": ("toys", "ToyStudy"),
    "events": ("events", "EventStudy"),
    "transport": ("transport", "TransportStudy"),
    "criticality": ("transport", "CriticalityStudy"),
}


def _read(study: Any) -> tuple[Any, dict[str, Any], str, Path]:
    """The checked study, its keys, its name for messages, and where its files lie."""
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
    schema = getattr(import_module(f"fermiac.study.{module}"), name)
    return validate(schema, keys, place), keys, place, Path(place).parent


def run(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    n: int | float | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    output: str | os.PathLike[str] | None = None,
    selected: bool = False,
) -> Result:
    """Run a study file, or a dict with the same keys. `n` and `rng` replace its `n` and `seed`.

    `output` and `selected` are for events, as in `events.Study.run`.
    """
    read, keys, place, folder = _read(study)
    settings = {"rng": read.seed if rng is None else rng, "workers": workers, "progress": progress}
    settings |= {} if output is None else {"output": output, "selected": selected}
    with naming(place):
        result: Result = read.run(folder, n, **settings)
    return replace(result, inputs={"study": record(keys)})


def kind_of(study: Any) -> str:
    return str(_read(study)[0].kind)


def one_item(study: Any, number: int, rng: Any) -> tuple[Any, int]:
    """An event or a history, and the seed that it has."""
    read, _, place, folder = _read(study)
    with naming(place):
        if not hasattr(read, "item"):
            raise InputError("Only studies of events and of transport have something to list.")
        seed = seed_from(read.seed if rng is None else rng)
        return read.item(folder, number, seed), seed
