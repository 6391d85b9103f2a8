"""Reading numbers that users pass as arguments."""

import math
from numbers import Integral, Real

from fermiac.core.errors import InputError, brief


def real(value: object, name: str) -> float:
    """Return `value` as a float. Infinities pass; NaN does not."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a real number, not {brief(value)}.")
    try:
        number = float(value)
    except OverflowError:
        raise InputError(f"{name} is past the largest float, 1.8e308. Rescale it.") from None
    if math.isnan(number):
        raise InputError(f"{name} is NaN. Give a number.")
    return number


def finite(value: object, name: str) -> float:
    number = real(value, name)
    if math.isinf(number):
        raise InputError(f"{name} must be finite, not {number}.")
    return number


def positive(value: object, name: str) -> float:
    number = finite(value, name)
    if number <= 0:
        raise InputError(f"{name} must be above zero, not {value!r}.")
    return number


def whole(value: object, name: str, least: int, most: int) -> int:
    """Return `value` as an int within [least, most]. Floats such as 1e6 pass."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
    else:
        as_float = finite(value, name)
        if not as_float.is_integer():
            raise InputError(f"{name} must be a whole number, not {value!r}.")
        number = int(as_float)
    if not least <= number <= most:
        raise InputError(f"{name} must lie between {least:,} and {most:,}, not {brief(value)}.")
    return number


def choice(asked: object, known: tuple[str, ...], name: str) -> str:
    if not isinstance(asked, str) or asked.lower() not in known:
        raise InputError(f"{name} is {brief(asked)}. Choose from {', '.join(map(repr, known))}.")
    return asked.lower()
