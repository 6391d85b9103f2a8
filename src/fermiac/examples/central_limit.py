"""The central limit theorem, and a distribution that escapes it."""

import sys

import numpy as np
from matplotlib import pyplot
from scipy import stats

from fermiac import distributions

n = int(float(sys.argv[1])) if sys.argv[1:] else 10**5
laws = {
    "exponential": distributions.Exponential(loc=-1),  # with mean 0 and variance 1
    "Cauchy": distributions.Cauchy(),  # with neither
}
panels = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained")[1]
edges = np.linspace(-5, 5, 81)
for ax, (name, law) in zip(panels, laws.items(), strict=True):
    for terms in (1, 4, 64):
        sums = law.sample((n, terms), rng=terms).sum(axis=1) / terms**0.5
        print(f"{name:11} {terms:2} terms: {np.mean(abs(sums) < 1):.3f} within 1")
        ax.stairs(np.histogram(sums, edges)[0] / n / np.diff(edges), edges, label=f"sum of {terms}")
    ax.plot(edges, stats.norm.pdf(edges), "k:", label="normal")
    ax.set(title=name, xlabel="sum / √terms", ylabel="density")
    ax.legend()
print("A normal has 0.683.")
pyplot.show()
