"""The right way to sample a sphere, and a wrong one."""

import sys

import numpy as np
from matplotlib import pyplot

import fermiac as fm

n = int(float(sys.argv[1])) if sys.argv[1:] else 10**4
u, v = fm.Stream(1).uniform((2, n))
ways = {"even in cos θ": np.arccos(2 * u - 1), "even in θ": np.pi * u}
panels = pyplot.subplots(1, 2, figsize=(9, 4.5), layout="constrained")[1]
for ax, (name, theta) in zip(panels, ways.items(), strict=True):
    squares = np.cos(theta) ** 2
    print(f"{name:14} ⟨z²⟩ = {fm.Estimate(squares.mean(), squares.std() / n**0.5)}")
    radius = 2 * np.sin(theta[theta < np.pi / 2] / 2)  # a projection that keeps areas
    phi = 2 * np.pi * v[theta < np.pi / 2]
    ax.plot(radius * np.cos(phi), radius * np.sin(phi), "k.", markersize=1)
    ax.set(title=f"{name}, from above the pole", aspect="equal", xticks=[], yticks=[])
print("An even sphere has 1/3. fm.distributions.Isotropic() draws the first.")
pyplot.show()
