"""Monte Carlo against the trapezoid and Gauss rules, from 1 to 10 dimensions."""

import sys
import warnings
from math import erf, pi, sqrt

import numpy as np
from matplotlib import pyplot

import fermiac as fm

n = int(float(sys.argv[1])) if sys.argv[1:] else 2 * 10**6
warnings.simplefilter("ignore", fm.ReliabilityWarning)  # coarse grids say so; we know the truth
PEAK, ALONG_ONE = "exp(-9 * sum((x - 0.5)^2))", sqrt(pi) / 3 * erf(1.5)
SEEDS = {"trapezoid": 1, "gauss-legendre": 1, "plain": 8, "auto": 8}
dimensions = np.arange(1, 11)


def miss(method, d):
    """The true relative error, as a root mean square over seeds."""
    cube = [(0, 1)] * d
    try:
        runs = [fm.integrate(PEAK, cube, method=method, n=n, rng=k) for k in range(SEEDS[method])]
    except fm.InputError:  # n is too small for a grid in so many dimensions
        return np.nan
    return max(sqrt(np.mean([(run.value / ALONG_ONE**d - 1) ** 2 for run in runs])), 1e-16)


misses = {method: np.array([miss(method, d) for d in dimensions]) for method in SEEDS}
print(" d", *(f"{method:>15}" for method in misses))
for d, *row in zip(dimensions, *misses.values(), strict=True):
    print(f"{d:2}", *(f"{own:15.1e}" for own in row))
for rule in ("trapezoid", "gauss-legendre"):
    for method in ("plain", "auto"):
        last = dimensions[misses[rule] < misses[method]].max(initial=0)
        print(
            f"{method} beats {rule}", f"from {last + 1} dimensions on" if last < 10 else "nowhere"
        )

ax = pyplot.subplots(layout="constrained")[1]
for method, own in misses.items():
    ax.semilogy(dimensions, own, "o-", label=method)
ax.set(xlabel="dimensions", ylabel=f"relative error from {n:,} points")
ax.legend()
pyplot.show()
