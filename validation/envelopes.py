"""Densities of several variables, each with functions of the draws whose laws are known."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import fermiac as fm

inf = math.inf
PEAK = "exp(-100*sum((x - 0.5)^2))"
PEAK_INTEGRAL = (math.sqrt(math.pi) / 10 * math.erf(5)) ** 4
_SQUARE, _WIDTH = {"x": (0, 1), "y": (0, 1)}, math.sqrt(0.005)


class Field(NamedTuple):
    name: str
    density: Any
    domain: Any
    laws: list[tuple[Callable[[Any], Any], Callable[[Any], Any]]]  # a statistic, and its cdf
    least_efficiency: float
    is_quick: bool = True
    where: str | None = None

    def build(self) -> fm.Density:
        return fm.Density(self.density, self.domain, where=self.where)


def _column(axis: int) -> Callable[[Any], Any]:
    return lambda x: x[:, axis]


def _square_sum(x: Any) -> Any:
    return np.square(x).sum(axis=1)


def _peak(dimension: int) -> Field:
    laws = [
        (_column(0), stats.norm(0.5, _WIDTH).cdf),
        (lambda x: _square_sum((x - 0.5) / _WIDTH), stats.chi2(dimension).cdf),
    ]
    return Field(f"peak, {dimension}-d", PEAK, [(0, 1)] * dimension, laws, 0.3)


def _correlated(dimension: int, reach: float, *, is_quick: bool = True) -> Field:
    inverse = np.linalg.inv(0.9 ** np.abs(np.subtract.outer(*[range(dimension)] * 2)))
    laws = [
        (_column(1), special.ndtr),
        (lambda x: np.einsum("pa,ab,pb->p", x, inverse, x), stats.chi2(dimension).cdf),
    ]
    name = f"correlated normal, {dimension}-d, within ±{reach}"
    domain = [(-reach, reach)] * dimension
    return Field(name, lambda x: np.exp(-x @ inverse @ x / 2), domain, laws, 0.2, is_quick)


def _two_peaks(x: Any) -> Any:
    return (
        sum(
            stats.truncnorm.cdf(x, -c / _WIDTH, (1 - c) / _WIDTH, c, _WIDTH) for c in (1 / 3, 2 / 3)
        )
        / 2
    )


def _corner_pole(s: Any) -> Any:
    """Of s = x + y."""
    beyond = 4 * np.sqrt(s) - 2 / 3 * s**1.5 - 8 / 3
    return np.where(s < 1, 2 / 3 * s**1.5, beyond) / (8 / 3 * (math.sqrt(2) - 1))


def _needle(x: Any) -> Any:
    return (x + special.ndtr((x - 0.31) / 1e-4)) / 2


def _radius(x: Any) -> Any:
    return np.sqrt(_square_sum(x))


def _ring(r: Any) -> Any:
    return special.ndtr((r - 1) / 0.05) - 0.05 * stats.norm.pdf((r - 1) / 0.05)


# fmt: off
FIELDS = [
    _peak(4),
    _peak(10),
    Field("two peaks, 8-d", "exp(-100*sum((x - 1/3)^2)) + exp(-100*sum((x - 2/3)^2))",
          [(0, 1)] * 8, [(_column(3), _two_peaks)], 0.3),
    Field("ball, 5-d", "1", [(0, 1)] * 5, [(_radius, lambda r: r**5)], 0.1, where="sum(x^2) < 1"),
    Field("triangle", "x*y", {"x": (0, 1), "y": (0, "x")},
          [(_column(0), lambda x: x**4), (lambda x: x[:, 1] / x[:, 0], np.square)], 0.5),
    _correlated(4, 8),
    _correlated(10, inf),
    _correlated(10, 8, is_quick=False),
    Field("Cauchy, 2-d", "(1 + sum(x^2))^-1.5", [(-inf, inf)] * 2,
          [(_column(0), stats.cauchy.cdf), (_radius, lambda r: 1 - (1 + r * r) ** -0.5)], 0.05),
    Field("Student, 5-d", "(1 + sum(x^2)/3)^-4", [(-inf, inf)] * 5,
          [(lambda x: _square_sum(x) / 5, stats.f(5, 3).cdf)], 0.005, is_quick=False),
    Field("poles on the limits", "1e200/sqrt(x*y)", _SQUARE, [(_column(1), np.sqrt)], 0.5),
    Field("pole in a corner", "1e-200/sqrt(x + y)", _SQUARE,
          [(lambda x: x.sum(axis=1), _corner_pole)], 0.2),
    Field("half in a needle", "1 + exp(-((x - 0.31)^2 + (y - 0.77)^2)/2e-8) / (2*pi*1e-8)",
          _SQUARE, [(_column(0), _needle)], 0.2),
    Field("ring", "exp(-((sqrt(x^2 + y^2) - 1)/0.05)^2/2)", {"x": (-2, 2), "y": (-2, 2)},
          [(_radius, _ring)], 0.03),
    Field("far from the origin", "exp(-((x - 500)^2 + (y + 3e4)^2)/2)",
          {"x": (-inf, inf), "y": (-inf, inf)}, [(_column(1), stats.norm(-3e4).cdf)], 0.3),
    Field("Rosenbrock", "exp(-(100*(y - x^2)^2 + (1 - x)^2)/20)", {"x": (-3, 3), "y": (-3, 12)},
          [(_column(0), stats.truncnorm(-4 / 10**0.5, 2 / 10**0.5, 1, 10**0.5).cdf)], 0.02,
          is_quick=False),
]
# fmt: on
