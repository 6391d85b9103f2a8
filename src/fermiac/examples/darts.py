"""A circle's area by darts, and by smarter points."""

import sys

import numpy as np
from matplotlib import pyplot

import fermiac as fm

n = int(float(sys.argv[1])) if sys.argv[1:] else 10**6
square, inside = {"x": (-1, 1), "y": (-1, 1)}, "x^2 + y^2 < 1"
runs = {
    "darts": fm.integrate(inside, square, method="hit-or-miss", n=n, rng=1),
    "darts in strata": fm.integrate(inside, square, method="stratified", n=n, rng=1),
    "mean height": fm.integrate("2*sqrt(1 - x^2)", (-1, 1), method="plain", n=n, rng=1),
    "mean height, auto": fm.integrate("2*sqrt(1 - x^2)", (-1, 1), n=n, rng=1),
}
for name, result in runs.items():
    worth = (runs["darts"].error / result.error) ** 2
    print(f"{name:18} {result.estimates['integral']}, a point is worth {worth:.3g} darts")

x, y = 2 * fm.Stream(1).uniform((2, 3000)) - 1
left, right = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained")[1]
left.scatter(x, y, 4, np.where(x**2 + y**2 < 1, "C0", "0.7"))
left.set(xlabel="x", ylabel="y", aspect="equal")
right.barh(list(runs), [result.error for result in runs.values()], log=True)
right.set(xlabel=f"error from {n:,} points")
pyplot.show()
