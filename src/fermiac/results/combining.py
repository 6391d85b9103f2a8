"""Runs of one model with different seeds, as one result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fermiac.core.errors import InputError
from fermiac.results.histogram import Histogram
from fermiac.results.result import Check, Estimate, Result, warn_of_failures

_KINDS = ("integral", "chains", "toys", "events", "transport", "criticality", "phase-space")
_OF_THE_RUN = ("n", "seed", "rtol", "atol", "draws", "ess", "time_limit", "title", "seeds", "of")
_LEAST_CHANCE = 1e-6


def _model(inputs: Any) -> Any:
    own = {key: its for key, its in inputs.items() if key not in _OF_THE_RUN}
    return own | ({"study": _model(own["study"])} if "study" in own else {})


def _kind(result: Result) -> Any:
    return result.inputs.get("of", result.kind)


def _check_belonging(results: Sequence[Result], labels: Sequence[str]) -> list[int]:
    """Returns all seeds."""
    first, seeds = results[0], dict[int, str]()
    if _kind(first) not in _KINDS:
        raise InputError(
            f"{labels[0]} is of kind {_kind(first)!r}. Only these can be combined: "
            f"{', '.join(_KINDS)}."
        )
    if "file" in _model(first.inputs).get("study", {}).get("source", {}) or "path" in str(
        first.inputs.get("source", {}).keys()
        if isinstance(first.inputs.get("source"), dict)
        else ""
    ):
        raise InputError(
            f"{labels[0]} reads its events from a file, so another seed has the same events. "
            "Use one run."
        )
    for label, own in zip(labels, results, strict=True):
        is_alike = (_kind(own), _model(own.inputs)) == (_kind(first), _model(first.inputs))
        if not is_alike or (list(own.estimates), list(own.histograms)) != (
            list(first.estimates),
            list(first.histograms),
        ):
            raise InputError(
                f"{label} is foreign: its model is not that of {labels[0]}. Leave it out."
            )
        for seed in own.inputs.get("seeds", [own.seed]):
            if seed in seeds:
                raise InputError(
                    f"{seeds[seed]} and {label} both have the seed {seed}, "
                    "so they are not independent. Drop one."
                )
            seeds[seed] = label
    return sorted(seeds)


def combine(given: Sequence[Result], labels: Sequence[str]) -> Result:
    """Weighted by n. Weights from the errors would favour runs that missed something."""
    from scipy.stats import chi2

    seeds, results = _check_belonging(given, labels), sorted(given, key=lambda own: own.seed)
    first, total = results[0], sum(own.n for own in results)
    shares = np.array([own.n / total for own in results])
    estimates, checks = {}, list(dict.fromkeys(check for own in results for check in own.checks))
    for name in first.estimates:
        values, errors = np.array(
            [(own.estimates[name].value, own.estimates[name].error) for own in results]
        ).T
        estimates[name] = Estimate(float(shares @ values), math.hypot(*(shares * errors)))
        if len(results) > 1 and errors.all() and not checks:
            weights = (errors.min() / errors) ** 2
            scatter = np.sum(((values - weights @ values / weights.sum()) / errors) ** 2)
            if chi2.sf(scatter, len(results) - 1) < _LEAST_CHANCE / len(first.estimates):
                message = (
                    f"The runs disagree on {name!r}: χ² is {scatter:.3g} for {len(results)} runs."
                )
                checks.append(
                    Check(
                        "runs-disagree",
                        message,
                        "Check that they are of one model, and lengthen each.",
                    )
                )
    histograms, factors = {}, np.ones(len(results)) if _kind(first) == "events" else shares
    for name, own in first.histograms.items():
        each = [result.histograms[name] for result in results]
        values = sum(factor * its.values(True) for factor, its in zip(factors, each, strict=True))
        errors = np.hypot.reduce(
            [factor * its.errors(True) for factor, its in zip(factors, each, strict=True)]
        )
        histograms[name] = Histogram(own.edges, values, errors)
    made = Result(
        estimates=estimates,
        seed=seeds[0],
        n=total,
        checks=tuple(checks),
        histograms=histograms,
        units=first.units,
        inputs=_model(first.inputs) | {"of": _kind(first), "seeds": seeds},
    )
    warn_of_failures(made)
    return made
