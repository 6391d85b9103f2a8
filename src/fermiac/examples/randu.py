"""RANDU's triples lie on 15 planes."""

import sys

import numpy as np
from matplotlib import pyplot

from fermiac import textbook

n = int(float(sys.argv[1])) if sys.argv[1:] else 20_000
a, b, c = textbook.RANDU(1).uniform((n, 3)).T
across = 9 * a - 6 * b + c  # since 65539² = 6 × 65539 − 9, modulo 2³¹
print(f"9a − 6b + c takes {np.unique(across).size} values: {np.unique(across).astype(int)}")

left, right = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained")[1]
left.plot(a, b, "k,")
left.set(title="Pairs look fine", xlabel="a", ylabel="b")
right.plot(across, 2 * a + 3 * b, "k,")
right.set(title="Triples, from the side", xlabel="9a − 6b + c", ylabel="2a + 3b")
pyplot.show()
