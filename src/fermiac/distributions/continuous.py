"""The common continuous distributions, with SciPy's parameters."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fermiac.core.arrays import Floats
from fermiac.distributions.family import FINITE, POSITIVE, Continuous
from fermiac.distributions.incomplete_gamma import GammaFunctions
from fermiac.distributions.kernels import circle, gamma_from_one
from fermiac.samplers.source import Source


class LocationScale(Continuous):
    def __init__(self, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._take(loc=(loc, FINITE), scale=(scale, POSITIVE))


class Uniform(LocationScale):
    """From `loc` to `loc + scale`."""

    _in_scipy, method = "uniform", "inversion"

    def __init__(self, *refused: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._by_name_only(refused, "loc=low, scale=high - low")
        super().__init__(loc, scale)

    def _standard(self, source: Source, count: int) -> Floats:
        return source.uniform(count)


class Normal(LocationScale):
    """With mean `loc` and standard deviation `scale`."""

    _in_scipy, method = "norm", "Box–Muller"

    def _standard(self, source: Source, count: int) -> Floats:
        return source.normal(count)


class Exponential(LocationScale):
    """From `loc` on, with a mean of `scale` beyond it."""

    _in_scipy, method = "expon", "inversion"

    def __init__(self, *refused: Any, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._by_name_only(refused, "scale=mean")
        super().__init__(loc, scale)

    def _standard(self, source: Source, count: int) -> Floats:
        return source.exponential(count)


class Cauchy(LocationScale):
    """With its peak at `loc`; `scale` is half the width at half the height."""

    _in_scipy, method = "cauchy", "inversion"

    def _standard(self, source: Source, count: int) -> Floats:
        cosine, sine = circle(0.5 * source.uniform(count))
        return np.asarray(-cosine / sine)


class LogNormal(Continuous):
    """log(x − loc) is normal, with mean log(scale) and standard deviation `s`."""

    _in_scipy, method = "lognorm", "Box–Muller"
    s: Any

    def __init__(self, s: Any, *, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._take(s=(s, POSITIVE), loc=(loc, FINITE), scale=(scale, POSITIVE))

    def _standard(self, source: Source, count: int) -> Floats:
        values = source.normal(count)
        values *= self.s
        return np.exp(values, out=values)


def _gamma_and_log_factor(source: Source, shape: Any, count: int) -> tuple[Floats, Any]:
    """A shape below 1 is raised by 1, and the draw is then multiplied by u^(1/shape)."""
    is_small = shape < 1
    values = gamma_from_one(source, np.asarray(shape + is_small), count)
    return values, source.exponential(count) * (is_small / -shape) if is_small.any() else None


def _gamma(source: Source, shape: Any, count: int) -> Floats:
    values, log_factor = _gamma_and_log_factor(source, shape, count)
    if log_factor is not None:
        values *= np.exp(log_factor, out=log_factor)
    return values


class Gamma(Continuous):
    """With a density in proportion to tᵃ⁻¹ e⁻ᵗ, where t = (x − loc)/scale."""

    method = "Marsaglia–Tsang"
    a: Any

    def __init__(self, a: Any, *, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._take(a=(a, POSITIVE), loc=(loc, FINITE), scale=(scale, POSITIVE))

    @property
    def _frozen(self) -> Any:
        return GammaFunctions(self.a, self.loc, self.scale)

    def _standard(self, source: Source, count: int) -> Floats:
        is_exponential = np.all(self.a == 1)
        return source.exponential(count) if is_exponential else _gamma(source, self.a, count)


class ChiSquared(Continuous):
    """With `df` degrees of freedom."""

    method = "Marsaglia–Tsang"
    df: Any

    def __init__(self, df: Any, *, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._take(df=(df, POSITIVE), loc=(loc, FINITE), scale=(scale, POSITIVE))

    @property
    def _frozen(self) -> Any:
        return GammaFunctions(self.df / 2, self.loc, 2 * self.scale)

    def _standard(self, source: Source, count: int) -> Floats:
        is_exponential = np.all(self.df == 2)
        half = source.exponential(count) if is_exponential else _gamma(source, self.df / 2, count)
        return np.multiply(half, 2.0, out=half)


class Beta(Continuous):
    """With a density in proportion to tᵃ⁻¹ (1 − t)ᵇ⁻¹, where t = (x − loc)/scale."""

    _in_scipy, method = "beta", "two gammas"
    a: Any
    b: Any

    def __init__(self, a: Any, b: Any, *, loc: Any = 0.0, scale: Any = 1.0) -> None:
        self._take(a=(a, POSITIVE), b=(b, POSITIVE), loc=(loc, FINITE), scale=(scale, POSITIVE))

    def _standard(self, source: Source, count: int) -> Floats:
        (x, log_x), (y, log_y) = (_gamma_and_log_factor(source, k, count) for k in (self.a, self.b))
        if log_x is not None or log_y is not None:
            # Only the ratio of the factors counts. Each alone may underflow.
            gap = (0.0 if log_x is None else log_x) - (0.0 if log_y is None else log_y)
            x *= np.exp(np.minimum(gap, 0.0))
            y *= np.exp(np.minimum(-gap, 0.0))
        y += x
        return np.divide(x, y, out=x)


class Landau(LocationScale):
    """Energy loss, in SciPy's convention: the stable law with α = β = 1.

    Landau's own λ, and ROOT's Landau(μ, σ), are ``Landau(μ + σ·log(π/2), σ·π/2)``.
    """

    _in_scipy, method = "landau", "Chambers–Mallows–Stuck"

    def _standard(self, source: Source, count: int) -> Floats:
        u = source.uniform(count)
        cosine, sine = circle(0.5 * u)
        return np.asarray(
            -2 * u * cosine / sine
            - 2 / math.pi * np.log(source.exponential(count) * sine / (2 * u))
        )
