"""Metropolis step by step, burn-in, and a thin ring."""

import sys
import warnings

import numpy as np
from matplotlib import pyplot

import fermiac as fm

n = int(float(sys.argv[1])) if sys.argv[1:] else 2000
warnings.simplefilter("ignore", fm.ReliabilityWarning)  # the failures are the lesson
by_hand = {"method": "metropolis", "warmup": 0, "draws": n, "rng": 1}

far = fm.mcmc("-x^2/2", {"x": 30}, step=1, trace=True, **by_hand)
print("step  proposal     ratio  uniform  verdict")
for k, (proposal, ratio, uniform, accepted) in enumerate(
    zip(*(own[0, :8] for own in far.trace), strict=True)
):
    print(
        f"{k:4} {proposal[0]:9.3f} {ratio:9.2g} {uniform:8.3f} ", "moves" if accepted else "stays"
    )
print(f"\nFrom x = 30, with no warm-up: mean {far.estimates['x']}, ok: {far.ok}")
print(f"Without the first 200 draws:  mean {far.draws[:, 200:].mean():.3f}\n")


def ring(x, y):
    return np.where((x**2 + y**2 > 1) & (x**2 + y**2 < 1.05**2), 0.0, -np.inf)


rings = {f"step {step}": fm.mcmc(ring, [1.02, 0], step=step, **by_hand) for step in (0.02, 2)}
rings["auto"] = fm.mcmc(ring, [1.02, 0], rng=1)
first, *rest = pyplot.subplots(1, 4, figsize=(14, 3.6), layout="constrained")[1]
first.plot(far.draws[:, :250, 0].T)
first.set(title="burn-in", xlabel="step", ylabel="x")
for ax, (name, chain) in zip(rest, rings.items(), strict=True):
    facts = f"accepts {chain.acceptance.mean():.1%}, R̂ {chain.rhat.max():.2f}"
    print(f"ring, {name:9}: {facts}, ok: {chain.ok}")
    ax.plot(*chain.draws[0].T, ".", markersize=3)
    ax.set(title=f"one chain, {name}", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
pyplot.show()
