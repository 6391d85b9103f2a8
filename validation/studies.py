"""One case over many seeds. No two cases share a seed."""

import zlib
from typing import Any

import numpy as np

import fermiac as fm
from validation import posteriors
from validation.cases import REFERENCE, genz
from validation.hard_cases import DIVERGENT, RIGHT_OR_NOT_OK, SOLVABLE

CASES = [*REFERENCE, *genz(2), *genz(8)]
CHAIN_SEEDS = 200
SEEDS = 400
HARD_SEEDS = 100


def _pulls(name: str, seeds: int, function: Any, domain: Any, truth: float, n: int) -> np.ndarray:
    """(value − truth)/error, for the runs that are ok."""
    first = 1000 * zlib.crc32(name.encode())
    runs = (fm.integrate(function, domain, n=n, rng=first + k, workers=1) for k in range(seeds))
    return np.array([(run.value - truth) / run.error for run in runs if run.ok])


def reference_pulls(cell: tuple[int, int]) -> np.ndarray:
    case, n = CASES[cell[0]], cell[1]
    return _pulls(
        f"{case.name} {case.dimension} {n}", SEEDS, case.function, case.domain, case.truth, n
    )


def hard_case_pulls(name: str) -> np.ndarray:
    return _pulls(name, HARD_SEEDS, *(SOLVABLE | RIGHT_OR_NOT_OK)[name], 10**6)


def divergent_passes(name: str) -> int:
    return _pulls(name, HARD_SEEDS, *DIVERGENT[name], 0.0, 10**6).size


def chain_pulls(number: int) -> tuple[Any, Any]:
    """Of the runs that are ok: the pulls of the means, and the first variance over its truth."""
    case = posteriors.CASES[number]
    seeds = range(10**6 + number * CHAIN_SEEDS, 10**6 + (number + 1) * CHAIN_SEEDS)
    runs = (
        fm.mcmc(case.log_density, case.start, **case.options, rng=seed, workers=1) for seed in seeds
    )
    count = len(case.means)
    found = [((r.means[:count] - case.means) / r.errors[:count], r.sd[0]) for r in runs if r.ok]
    pulls, widths = zip(*found, strict=True)
    return np.array(pulls), np.square(np.array(widths) / case.widths[0])
