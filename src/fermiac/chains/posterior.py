"""A user's log density, compiled for one point at a time."""

from typing import Any, TypeAlias

import numpy as np

from fermiac.compiler.parameters import Parameters
from fermiac.compiler.point_functions import PointFunction, read_point_function
from fermiac.core.errors import InputError

Posterior: TypeAlias = PointFunction


def read_posterior(
    source: Any, parameters: Parameters, params: Any, vectorized: bool, may_compile: bool
) -> Posterior:
    role = "the log density"
    posterior = read_point_function(source, parameters, params, role, vectorized, may_compile)
    for point, height in zip(parameters.starts, posterior.at(parameters.starts), strict=True):
        if not np.isfinite(height):
            cause = posterior.why_not_a_number(point) if np.isnan(height) else ""
            raise InputError(
                f"The log density is {height} at the start, {parameters.describe(point)}"
                f"{cause}. Start where the density is finite and above zero."
            )
    return posterior
