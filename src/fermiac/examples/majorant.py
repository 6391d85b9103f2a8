"""A normal by rejection under a Cauchy majorant."""

import sys

import numpy as np
from matplotlib import pyplot

from fermiac import distributions, samplers

n = int(float(sys.argv[1])) if sys.argv[1:] else 10**5
cauchy = distributions.Cauchy()
method = samplers.Rejection("exp(-x^2/2)", (-np.inf, np.inf), majorant=cauchy)
record = method.draw(n, rng=1)
print(f"majorant   {method.maximum:.4f} × Cauchy; the least is {2 * np.pi / np.e**0.5:.4f}")
print(f"efficiency {record.estimates['efficiency']}; at best {(np.e / 2 / np.pi) ** 0.5:.4f}")
print(f"draws that took 1, 2, 3… trials: {record.trial_counts[1:8]}")

left, right = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained")[1]
x = np.linspace(-5, 5, 400)
left.fill_between(x, method.maximum * cauchy.pdf(x), color="0.85", label="rejected")
left.fill_between(x, np.exp(-(x**2) / 2), label="accepted")
left.set(xlabel="x")
left.legend()
record.plot(ax=right)
pyplot.show()
