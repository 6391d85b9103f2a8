"""A particle of an event, true and as measured, in symbols."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fermiac.events.vectors import FourVector, Triple


@dataclass(eq=False)
class Body:
    """With several modes, the daughters of all are there, and `exists` tells which an event has."""

    path: str  # where it is in the tree; it names its random numbers
    words: tuple[str, ...]  # what formulas may call it
    vector: FourVector
    pid: Any
    charge: Any
    origin: Triple
    made_at: Any = 0.0  # the time
    is_invisible: Any = False
    exists: Any = True
    name: str = ""
    mother: Body | None = None
    modes: list[list[Body]] = field(default_factory=list)
    mode: Any = 0.0  # counted from 1
    local: FourVector | None = None  # in the frame of its mother
    end: Triple | None = None  # where it decays
    flight: Any = 0.0
    proper_time: Any = 0.0
    flies: bool = False
    measured: Measured | None = None

    def family(self) -> Iterator[Body]:
        """Itself and all its descendants, each before its own."""
        yield self
        for daughters in self.modes:
            for own in daughters:
                yield from own.family()

    @property
    def finals(self) -> list[Body]:
        return [own for own in self.family() if not own.modes]


@dataclass(eq=False)
class Measured:
    vector: FourVector
    charge: Any
    origin: Triple
    tracked: Any
    detected: Any
    end: Triple | None = None
    deposit: Any = None
    photoelectrons: Any = None
    is_blank: Any = False  # all of it is invisible


def both(a: Any, b: Any) -> Any:
    """Logic that leaves no trace in the graph where one side is known."""
    return b if a is True else a if b is True else False if a is False or b is False else a & b


def either(a: Any, b: Any) -> Any:
    return b if a is False else a if b is False else True if a is True or b is True else a | b


def lacks(a: Any) -> Any:
    return not a if type(a) is bool else np.logical_not(a)


def choose(test: Any, yes: Any, no: Any) -> Any:
    if type(test) is bool or yes is no:
        return yes if test is not False else no
    if isinstance(yes, FourVector):
        parts = choose(test, (*yes.momentum, yes.mass), (*no.momentum, no.mass))
        return FourVector(*parts)
    if type(yes) is tuple:
        return tuple(choose(test, a, b) for a, b in zip(yes, no, strict=True))
    return np.where(test, yes, no)


NOTHING = FourVector(0.0, 0.0, 0.0, 0.0)


def total(vectors: list[tuple[Any, FourVector]]) -> FourVector:
    """Of those whose condition holds."""
    present = [choose(test, vector, NOTHING) for test, vector in vectors if test is not False]
    return sum(present[1:], present[0]) if present else NOTHING
