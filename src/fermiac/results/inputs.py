"""The record that a result keeps of the arguments that made it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def record(value: Any) -> Any:
    """An argument as JSON. Functions and large arrays are described, not stored."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist() if value.size <= 1000 else f"<array of shape {value.shape}>"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(key): record(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and len(value) <= 1000:
        return [record(item) for item in value]
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
