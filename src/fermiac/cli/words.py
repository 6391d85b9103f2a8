"""Reads the words of a command line: formulas, `x=0:1` and `a=2`."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import click

from fermiac.core.errors import InputError

ASSIGNMENT = re.compile(r"\s*([^\W\d]\w*)\s*=(?!=)(.*)", re.DOTALL)
_COUNT_OPTION = re.compile(r"-n[\d.]+([eE]\+?\d+)?")


class FormulaCommand(click.Command):
    """A command whose arguments may start with a minus, as `-cos(x)` does."""

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        options = [p for p in self.get_params(context) if isinstance(p, click.Option)]
        takes_value = {name: not p.is_flag for p in options for name in p.opts + p.secondary_opts}
        flags: list[str] = []
        plain: list[str] = []
        words = iter(args)
        for word in words:
            if word == "--":
                plain += words
            elif takes_value.get(word):
                value = next(words, None)
                if value is None:
                    raise click.BadOptionUsage(word, f"Option {word!r} needs a value.", context)
                flags += [word, value]
            elif word in takes_value or re.match(r"--\w\w", word) or _COUNT_OPTION.fullmatch(word):
                flags.append(word)
            else:
                plain.append(word)
        return super().parse_args(context, [*flags, "--", *plain])


@dataclass
class Words:
    formulas: list[str] = field(default_factory=list)
    ranges: dict[str, tuple[str, str]] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)

    def number(self, text: str, role: str) -> float:
        """A constant formula, such as 2*pi. It may use the parameters."""
        from fermiac.compiler.calling import Variables
        from fermiac.compiler.functions import parse_formula

        try:
            return float(parse_formula(text, Variables((), True, self.parameters)).value)
        except InputError as error:
            raise InputError(f"In {role}: {error}") from None


def read_words(words: Sequence[str]) -> Words:
    read = Words()
    for word in words:
        match = ASSIGNMENT.fullmatch(word)
        if match is None:
            read.formulas.append(word)
            continue
        name, text = match.groups()
        if name in read.ranges or name in read.parameters:
            raise InputError(f"{name} is given twice. Drop one.")
        if text.count(":") > 1 or ".." in text or ("," in text and "(" not in text):
            raise InputError(
                f"Can't read {word!r}. Write a range as {name}=0:1, and decimals with a point."
            )
        if ":" in text:
            low, high = text.split(":")
            read.ranges[name] = low, high
        else:
            read.parameters[name] = read.number(text, f"the value of {name}")
    if not read.formulas or not read.ranges:
        missing = "range" if read.formulas else "formula"
        raise InputError(f'There is no {missing}. Write, for example: "x^2" x=0:1')
    return read


def split_at_equals(text: str, option: str, example: str) -> tuple[str, str]:
    left, _, right = text.rpartition("=")
    if not left.strip() or not right.strip():
        raise InputError(f"Can't read {option} {text!r}. Write it like {option} {example}.")
    return left.strip(), right


def count(text: str | None, option: str) -> Any:
    """A number such as 1e6, kept exact if it is written out."""
    if text is None:
        return None
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    raise InputError(f"{option} is {text!r}. Give a number such as 1e6.")


def all_of(conditions: tuple[str, ...]) -> str | None:
    if len(conditions) > 1:
        return " and ".join(f"({condition})" for condition in conditions)
    return conditions[0] if conditions else None


def by_name(pairs: list[tuple[str, Any]]) -> dict[str, Any] | None:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The same option is given twice for {name}. Drop one.")
    return dict(pairs) or None


def read_peak(text: str, read: Words) -> Any:
    parts = text.split(",")
    if "=" not in text:
        return [read.number(part, "--peak") for part in parts]
    pairs = [split_at_equals(part, "--peak", "x=0.3,y=1") for part in parts]
    return by_name([(name, read.number(value, "--peak")) for name, value in pairs])


def inside(low: float, high: float) -> float:
    """A start for a parameter that has only a range."""
    if math.isfinite(low) and math.isfinite(high):
        return low / 2 + high / 2
    if math.isfinite(low):
        return low + max(1.0, abs(low))
    return high - max(1.0, abs(high)) if math.isfinite(high) else 0.0
