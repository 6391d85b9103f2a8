"""Densities for Markov chains, with known means and widths."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate

PRECISION = np.linalg.inv(0.9 ** np.abs(np.subtract.outer(range(10), range(10))))
ROSENBROCK = "-(100*(y - x^2)^2 + (1 - x)^2)/20"
TWO_MODES = "log(0.9*exp(-(x0 + 20)^2/2) + 0.1*exp(-(x0 - 20)^2/2))"
# Rubin, J. Educ. Stat. 6, 377, 1981.
_EFFECTS = np.array([28, 8, -3, 7, -1, 1, 18, 12.0])
_ERRORS = np.array([15, 10, 16, 11, 9, 11, 10, 18.0])
# Made up, with the size and the scales of posteriordb's kidiq.
_IQ = np.random.default_rng(1).normal(100, 15, 434)
_SCORES = np.random.default_rng(2).normal(26 + 0.6 * _IQ, 18)


class Case(NamedTuple):
    name: str
    log_density: Any
    start: Any
    means: list[float]  # of the first parameters
    widths: list[float]
    options: dict[str, Any]


def gaussian(x: Any) -> Any:
    return -0.5 * x @ PRECISION @ x


def schools(mu: Any, tau: Any, z: Any) -> Any:
    prior = -0.5 * np.sum(z**2) - 0.5 * (mu / 5) ** 2 - np.log1p((tau / 5) ** 2)
    return prior - 0.5 * np.sum(((_EFFECTS - mu - tau * z) / _ERRORS) ** 2)


def regression(p: Any) -> Any:
    squares = np.sum((_SCORES - p[0] - p[1] * _IQ) ** 2)
    return -_IQ.size * np.log(p[2]) - 0.5 * squares / p[2] ** 2 - np.log1p((p[2] / 2.5) ** 2)


def ring(x: Any) -> float:
    return 0.0 if 1 < math.hypot(x[0], x[1]) < 1.05 else -math.inf


def funnel(x: Any) -> Any:
    return -(x[0] ** 2) / 18 - 4.5 * x[0] - 0.5 * np.sum(x[1:] ** 2) * np.exp(-x[0])


def _moments(conditional: Any, low: float, high: float) -> tuple[list[float], list[float]]:
    """By quadrature over the one parameter that is not normal given the others.

    `conditional` gives its weight, and each parameter's mean and variance, at one value of it.
    """

    def terms(value: float) -> Any:
        weight, means, variances = conditional(value)
        return weight * np.concatenate([[1.0], means, np.square(means) + variances])

    sums = integrate.quad_vec(terms, low, high, epsabs=0, epsrel=1e-10)[0]
    means, squares = np.split(sums[1:] / sums[0], 2)
    return means.tolist(), np.sqrt(squares - means**2).tolist()


def _schools_given(tau: float) -> Any:
    weights = 1 / (_ERRORS**2 + tau**2)
    precision = weights.sum() + 1 / 25
    mu = weights @ _EFFECTS / precision
    fit = math.exp(-0.5 * (weights @ _EFFECTS**2 - precision * mu**2))
    return (
        fit * math.sqrt(weights.prod() / precision) / (1 + (tau / 5) ** 2),
        [mu, tau],
        [1 / precision, 0],
    )


def _regression_given(sigma: float) -> Any:
    design = np.column_stack([np.ones(_IQ.size), _IQ])
    best, (squares,), *_ = np.linalg.lstsq(design, _SCORES)
    log_weight = -(_IQ.size - 2) * math.log(sigma / 18) - 0.5 * squares * (sigma**-2 - 18.0**-2)
    variances = sigma**2 * np.diag(np.linalg.inv(design.T @ design))
    return math.exp(log_weight) / (1 + (sigma / 2.5) ** 2), [*best, sigma], [*variances, 0]


_POSITIVE = (0, math.inf)
_SCHOOLS = Case(
    "eight schools",
    schools,
    {"mu": 0, "tau": 1, "z": np.zeros(8)},
    *_moments(_schools_given, 0, math.inf),
    {"bounds": {"tau": _POSITIVE}},
)
_GAUSSIAN = Case("Gaussian, 10-d", gaussian, np.zeros(10), [0] * 10, [1] * 10, {})
_REGRESSION = Case(
    "regression",
    regression,
    [0, 0, 1],
    *_moments(_regression_given, 10, 30),
    {"bounds": {2: _POSITIVE}},
)


def by(method: str, case: Case) -> Case:
    return case._replace(name=f"{case.name}, {method}", options=case.options | {"method": method})


CASES = [
    _SCHOOLS,
    _REGRESSION,
    _GAUSSIAN,
    Case("Rosenbrock", ROSENBROCK, {"x": 0, "y": 0}, [1, 11], [10**0.5, 240.1**0.5], {}),
    Case("ring", ring, [1.02, 0], [0, 0], [math.sqrt(1 + 1.05**2) / 2] * 2, {}),
    by("tempering", Case("two modes", TWO_MODES, [[-20], [20]], [-16], [145**0.5], {})),
    *(by(method, _SCHOOLS) for method in ("ensemble", "metropolis", "gibbs")),
    *(by(method, _REGRESSION) for method in ("ensemble", "metropolis")),
    by("ensemble", _GAUSSIAN),
]
