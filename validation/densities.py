"""Densities of one variable with known distribution functions, and some that are no densities."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import fermiac as fm

inf, pi, root = math.inf, math.pi, math.sqrt(2 * math.pi)
normal = special.ndtr
HALF_PEAK = "0.5 + 0.5*exp(-((x - 0.3137)/0.001)^2/2) / (0.001*sqrt(2*pi))"
_CENTRES = np.linspace(1, 99, 60)
_KNOTS, _HEIGHTS = np.array([0, 0.31368, 0.31371, 0.31374, 1]), np.array([1, 1, 1 + 1e5 / 3, 1, 1])


class Line(NamedTuple):
    name: str
    density: Any
    low: float
    high: float
    integral: float
    cdf: Callable[[Any], Any]
    stated: float = 1e-10  # above that, floats are too coarse
    vectorized: bool = False

    def build(self) -> fm.Density:
        return fm.Density(self.density, {"x": (self.low, self.high)}, vectorized=self.vectorized)


def u_error_of(density: fm.Density, cdf: Callable[[Any], Any]) -> float:
    tails = np.logspace(-15, -2, 300)
    u = np.concatenate([(np.arange(20_011) + 0.5) / 20_011, tails, 1 - tails])
    x = density.ppf(u)
    return float(max(np.abs(cdf(x) - u).max(), np.abs(density.cdf(x) - cdf(x)).max()))


def _formula(text: str, *rest: Any) -> Line:
    return Line(f"`{text}` on {rest[0]:g} to {rest[1]:g}", text, *rest)


def _unread(name: str, *rest: Any, stated: float = 1e-10) -> Line:
    return Line(f"{name}, unread", *rest, stated=stated, vectorized=True)


def _planck(x: Any) -> Any:
    """The integral of t³/(eᵗ − 1) up to x, from Gauss's rule on 1/8 steps."""
    nodes, weights = np.polynomial.legendre.leggauss(12)

    def over(low: Any, high: Any) -> Any:
        t = low + (high - low) * (nodes[:, None] + 1) / 2
        return weights @ (t**2 / special.exprel(t)) * (high - low) / 2

    steps, x = np.arange(481) / 8, np.minimum(x, 59.0)
    sums = np.append(0.0, np.cumsum(over(steps[:-1], steps[1:])))
    return sums[(8 * x).astype(int)] + over(np.floor(8 * x) / 8, x)


def _fresnel(x: Any) -> Any:
    return 2 * np.sqrt(x) + root * special.fresnel(np.sqrt(2 * x / pi))[1]


def _damped(x: Any) -> Any:
    return 1 - np.exp(-x) * (101 - np.cos(10 * x) + 10 * np.sin(10 * x)) / 100


def _versine(x: Any) -> Any:
    return special.sici(x)[0] - x / 2 * np.sinc(x / 2 / pi) ** 2


def _cusp(x: Any) -> Any:
    return (0.3**0.5 + np.sign(x - 0.3) * np.abs(x - 0.3) ** 0.5) / (0.3**0.5 + 0.7**0.5)


def _gapped(x: Any) -> Any:
    return np.where(x < 1.5, x, x - 1) / 2


def _lines(x: Any) -> Any:
    return (x + normal((x[:, None] - _CENTRES) / 1e-5).sum(axis=1)) / 160


_TO_15, _TAIL = float(_planck(np.array([15.0]))[0]), root * (normal(-10) - normal(-11))
_POLES = 2 * (0.3**0.5 + 0.7**0.5)
# fmt: off
LINES = [
    _formula("x^3/(exp(x)-1)", 0, 15, _TO_15, lambda x: _planck(x) / _TO_15),
    _formula("x^3/(exp(x)-1)", 0, inf, pi**4 / 15, lambda x: _planck(x) * 15 / pi**4),
    _formula("x^3/(exp(x)-1)", 0, 5000, pi**4 / 15, lambda x: _planck(x) * 15 / pi**4),
    _formula("1/(x^5*(exp(1/x)-1))", 0, inf, pi**4 / 15, lambda x: 1 - _planck(1 / x) * 15 / pi**4),
    _formula("(1+cos(x))/sqrt(x)", 0, 10, _fresnel(10), lambda x: _fresnel(x) / _fresnel(10)),
    _formula("sin(5*x)^2*exp(-x)", 0, inf, 50 / 101, _damped),
    _formula("abs(x)", -1, 1, 1, lambda x: (1 + x * abs(x)) / 2),
    _formula("1+cos(x)^2", 0, pi, 1.5 * pi, lambda x: x / pi + np.sin(2 * x) / (6 * pi)),
    _formula("1e-200*x", 0, 1, 0.5e-200, np.square),
    _formula("1e200*x", 0, 1, 0.5e200, np.square),
    _formula("exp(-x*1e30)", 0, inf, 1e-30, stats.expon(scale=1e-30).cdf),
    _formula("exp(-x/1e200)", 0, inf, 1e200, stats.expon(scale=1e200).cdf),
    _formula("exp(-x^2/2)", 10, 11, _TAIL, stats.truncnorm(10, 11).cdf),
    _formula("exp(-x^2/2)", -11, -10, _TAIL, stats.truncnorm(-11, -10).cdf),
    _formula("exp(-(x-1e5)^2/2)", -inf, inf, root, lambda x: normal(x - 1e5)),
    _formula("exp(x)/(1+exp(x))^2", -inf, inf, 1, special.expit),
    _formula("exp(-log(x)^2/200)/x", 0, inf, 10 * root, lambda x: normal(np.log(x) / 10)),
    _formula("x^100*exp(-x)", 0, inf, math.gamma(101), stats.gamma(101).cdf),
    _formula("1/(1+x^2)", -inf, inf, pi, stats.cauchy.cdf),
    _formula("x^-1.1", 1, inf, 10, lambda x: 1 - x**-0.1),
    _formula("1/x", 1e-200, 1e200, 400 * math.log(10), lambda x: 0.5 + np.log10(x) / 400),
    _formula("x^-0.9", 0, 1, 10, lambda x: x**0.1),
    _formula("1/sqrt(-x)", -1, 0, 2, lambda x: 1 - np.sqrt(-x)),
    _formula("-log(x)", 0, 1, 1, lambda x: x - x * np.log(x)),
    _formula("1/sqrt(exp(x)-1)", 0, inf, pi, lambda x: np.arctan(np.sqrt(np.expm1(x))) * 2 / pi),
    _formula("1/sqrt(1-x^2)", -1, 1, pi, lambda x: 0.5 + np.arcsin(x) / pi, 2e-8),
    _formula("1/sqrt(abs(x-0.3))", 0, 1, _POLES, _cusp, 2e-8),
    _formula("(1-cos(x))/x^2", 0, 10, _versine(10), lambda x: _versine(x) / _versine(10)),
    _formula(
        "(1-cos(x-1))/(x-1)^2", -9, 11, 2 * _versine(10),
        lambda x: 0.5 + _versine(x - 1) / _versine(10) / 2,
    ),
    _formula("1-x/sqrt(1+x^2)", 0, inf, 1, lambda x: 1 - 1 / (x + np.hypot(1, x))),
    _formula("exp(-x)*cosh(0.9*x)", 0, inf, 1 / 0.19,
             lambda x: 1 - 0.95 * np.exp(-0.1 * x) - 0.05 * np.exp(-1.9 * x)),
    Line("two logistic lines that overflow",
         "exp((1-x)/.001)/(1+exp((1-x)/.001))^2 + exp((2-x)/.001)/(1+exp((2-x)/.001))^2", 0, 3,
         0.002, lambda x: (special.expit((x - 1) / 0.001) + special.expit((x - 2) / 0.001)) / 2),
    _formula("exp(x)/(1+exp(x))^2+(1000<x<1001)", -100, 2000, 2,
             lambda x: (special.expit(x) + np.clip(x - 1000, 0, 1)) / 2),
    Line("a spike in a table", lambda x: np.interp(x, _KNOTS, _HEIGHTS), 0, 1, 2,
         lambda x: (x + stats.triang(0.5, 0.31368, 6e-5).cdf(x)) / 2),
    _formula("x^2-2*x+1", 0, 2, 2 / 3, lambda x: (1 + (x - 1) ** 3) / 2),
    _formula("(x<1)+(x>2)", 0, 3, 2, _gapped),
    _formula("floor(x)", 0, 10, 45, lambda x: np.floor(x) * (x - (np.floor(x) + 1) / 2) / 45),
    _formula("1+1e12*exp(-1e12*x)", 0, 1, 2, lambda x: (x - np.expm1(-1e12 * x)) / 2),
    _formula(
        "1-exp(-((x-0.4)/1e-7)^2/2)", 0, 1, 1 - 1e-7 * root,
        lambda x: (x - 1e-7 * root * normal((x - 0.4) / 1e-7)) / (1 - 1e-7 * root),
    ),
    _formula("sin(200*x)^2", 0, pi, pi / 2, lambda x: (x - np.sin(400 * x) / 400) / pi),
    Line("half in a peak of width 0.001", HALF_PEAK, 0, 1, 1,
         lambda x: (x + normal((x - 0.3137) / 0.001)) / 2),
    Line("half in a peak of width 1e-9", HALF_PEAK.replace("0.001", "1e-9"), 0, 1, 1,
         lambda x: (x + normal((x - 0.3137) / 1e-9)) / 2, 1e-7),
    Line("60 narrow lines",
         lambda x: 1 + np.sum(np.exp(-(((x - _CENTRES) / 1e-5) ** 2) / 2)) / (1e-5 * root),
         0, 100, 160, _lines),
    Line("a function with a branch", lambda x: math.exp(-x) if x > 1 else 0.0, 0, inf, 1 / math.e,
         stats.expon(1).cdf),
    _unread("half in a peak of width 1e-5", lambda x: 1 + stats.norm.pdf(x, 0.3137, 1e-5), 0, 1, 2,
            lambda x: (x + normal((x - 0.3137) / 1e-5)) / 2),
    _unread("a normal at 1000", stats.norm(1000).pdf, -inf, inf, 1, stats.norm(1000).cdf),
    _unread("a pole inside", lambda x: np.abs(x - 0.3) ** -0.5, 0, 1, _POLES, _cusp, stated=2e-8),
    _unread("a gap", lambda x: 1.0 * (np.abs(x - 1.5) > 0.5), 0, 3, 2, _gapped),
]
# fmt: on

_DIVERGENT = "not integrable.* toward x = "
NOT_DENSITIES = [
    ("1/x", 0, 1, _DIVERGENT + "0"),
    ("x/x^2", 0, 1, _DIVERGENT + "0"),
    ("1/x^2", -1, 1, _DIVERGENT + "0"),
    ("exp(1/x)", 0, 1, _DIVERGENT + "0"),
    ("1/(1-x)", 0, 1, _DIVERGENT + "1"),
    ("1/abs(x-0.3)", 0, 1, _DIVERGENT + "0.3"),
    ("tan(x)", 0, pi / 2, _DIVERGENT + "1.57"),
    ("1", 0, inf, _DIVERGENT + "inf"),
    ("1/x", 1, inf, _DIVERGENT + "inf"),
    ("1/(x*log(x))", 2, inf, _DIVERGENT + "inf"),
    ("sin(x)^2", 0, inf, _DIVERGENT + "inf"),
    ("1/sqrt(1+x^2)", -inf, inf, _DIVERGENT + "-inf"),
    ("(1-cos(x))/x^3", 0, 1, _DIVERGENT + "0"),
    ("1-exp(-1/x)", 0, inf, _DIVERGENT + "inf"),
    ("log(1+1/x)", 1, inf, _DIVERGENT + "inf"),
    ("1/cosh(x)^0.01", -inf, inf, "abruptly to zero at x = -710.4"),
    ("exp(0.02*x)/(1+exp(x))^0.03", 0, 2000, "abruptly to zero at x = 709.7"),
    ("x*sqrt(x^2-1)*exp(-x*705)", 1, inf, "underflows"),
    ("exp(x)", 0, inf, "is inf at x = 7"),
    ("x^-1.01", 1, inf, "past the largest float"),
    ("exp(-x)*sqrt(100-x)", 0, inf, "is nan at x = 1"),
    ("sqrt(x)", -1, 1, "is nan at x = -"),
    ("x^2.5", -1, 1, "is nan at x = -"),
    ("1/sqrt(x-0.001)", 0, 1, "is nan at x = 0.000"),
    ("sqrt(abs(x-0.4)-1e-7)", 0, 1, "is nan at x = 0.(3999|4000)"),
    ("-1", 0, 1, "negative, -1, at x = "),
    ("log(x)", 0, 2, "negative.* at x = 0"),
    ("sin(x)", 0, 3.1416, "negative.* at x = 3.1415"),
    ("1-2*exp(-((x-0.4)/1e-7)^2)", 0, 1, "negative.* at x = 0.(3999|4000)"),
    ("0", 0, 1, "zero.* x from 0 to 1"),
    ("exp(-x^2/2)", 40, 41, "zero.* x from 40 to 41.*underflows"),
    ("1+1e20*exp(-((x-0.3)/1e-20)^2)", 0, 1, "peak at x = 0.3 that is narrower than floats"),
]
