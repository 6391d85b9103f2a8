"""Fits whose errors are held against many toys, made without Fermiac's own generator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import fermiac as fm

SEEDS = 1000
GAUSS = "exp(-((x - mu) / sigma)^2 / 2)"
PEAK_STUDY: dict[str, Any] = {
    "kind": "toys",
    "n": 2000,
    "variables": {"x": [0, 10]},
    "parameters": {
        "signal": {"value": 200, "min": 0},
        "background": {"value": 800, "min": 0},
        "mu": {"value": 5, "min": 3, "max": 7},
        "sigma": {"value": 0.5, "min": 0.1, "max": 2},
        "slope": {"value": 0.3},
    },
    "component": [
        {"yield": "signal", "density": GAUSS},
        {"yield": "background", "density": "exp(-slope * x)"},
    ],
}
T = np.linspace(0, 6, 40)
CURVE, DECAY = "a * exp(-x / tau)", {"a": 100, "tau": 2}
PEAK = {"signal": 400, "background": 1600, "mu": 5, "sigma": 0.5, "slope": 0.3}


class Case(NamedTuple):
    name: str
    truth: dict[str, float]
    prepare: Callable[[dict[str, float]], Callable[[np.random.Generator], Any]]  # from a start


def _points(errors: Any) -> Any:
    def measured(rng: np.random.Generator) -> Any:
        means = 100 * np.exp(-T / 2)
        return rng.poisson(means) if errors == "poisson" else rng.normal(means, 3)

    return lambda start: lambda rng: fm.fit(CURVE, T, measured(rng), start, errors=errors)


def _peak(arrange: Callable[..., dict[str, Any]]) -> Any:
    def prepare(start: dict[str, float]) -> Any:
        model = fm.Model({"signal": GAUSS, "background": "exp(-slope * x)"}, (0, 10), start)

        def fit(rng: np.random.Generator) -> Any:
            falling = stats.truncexpon.rvs(3, 0, 1 / 0.3, size=rng.poisson(1600), random_state=rng)
            return model.fit(
                **arrange(np.append(rng.normal(5, 0.5, rng.poisson(400)), falling), rng)
            )

        return fit

    return prepare


def _accepted(x: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    x = x[rng.random(x.size) < 0.3 + 0.07 * x]
    return {"data": x, "weights": 1 / (0.3 + 0.07 * x)}


def _accepted_in_bins(x: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    x, weights = _accepted(x, rng).values()
    sums, squares = (np.histogram(x, 40, (0, 10), weights=weights**k) for k in (1, 2))
    return {"data": sums, "variances": squares[0]}


def _from_scipy(formula: str, ends: Any, peer: Any) -> Any:
    def prepare(start: dict[str, float]) -> Any:
        model = fm.Model(formula, ends, start)
        return lambda rng: model.fit(peer.rvs(1000, random_state=rng))

    return prepare


OPEN = (-np.inf, np.inf)
CASES = [
    Case("least squares", DECAY, _points(3)),
    Case("least squares without errors", DECAY, _points(None)),
    Case("Poisson counts", DECAY, _points("poisson")),
    Case("peak, unbinned", PEAK, _peak(lambda x, _: {"data": x})),
    Case(
        "peak, 500 sparse bins", PEAK, _peak(lambda x, _: {"data": np.histogram(x, 500, (0, 10))})
    ),
    Case("peak, weighted events", PEAK, _peak(_accepted)),
    Case("peak, weighted bins", PEAK, _peak(_accepted_in_bins)),
    Case(
        "gamma with a pole",
        {"k": 0.5, "t": 3},
        _from_scipy("x^(k-1) * exp(-x/t)", (0, np.inf), stats.gamma(0.5, 0, 3)),
    ),
    Case(
        "Cauchy", {"m": 9, "w": 2}, _from_scipy("1 / ((x - m)^2 + w^2)", OPEN, stats.cauchy(9, 2))
    ),
    Case(
        "Laplace, with its kink",
        {"m": 1, "b": 2},
        _from_scipy("exp(-abs(x - m) / b)", OPEN, stats.laplace(1, 2)),
    ),
]


def fit_pulls(number: int) -> np.ndarray:
    """(fit, parameter), of the fits that are ok. They start a tenth away from the truth."""
    case = CASES[number]
    fit = case.prepare({name: 1.1 * value for name, value in case.truth.items()})
    results = (fit(np.random.default_rng([number, seed])) for seed in range(SEEDS))
    truth = list(case.truth.values())
    return np.array([(own.values - truth) / own.errors for own in results if own.ok])
