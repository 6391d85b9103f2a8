"""Hamiltonian steps that subdivide themselves where the density is stiff.

Momenta live in whitened coordinates z, with y = Σ zₖ·factor[k], so the kinetic energy is ½|p|².
A step that changes the energy too much is redone in 2, 4, … parts, and counts only if the way back
would choose as many (Bou-Rabee, Carpenter, Kleppe and Liu's WALNUTS, arXiv:2506.18746). Where the
first try passes, this is the plain leapfrog.
"""

import math
from typing import Any

from fermiac.chains.context import gradient_address, height_and_gradient, must_stop
from fermiac.core.arrays import WIDTH, Floats
from fermiac.core.jit import array_at, helper
from fermiac.core.lanes import fma, lane_sum
from fermiac.core.simd import load, splat, store

# A state is three rows: the position, the whitened gradient, and the momentum.
POSITION, FORCE, MOMENTUM = range(3)
TAKEN, IRREVERSIBLE, DIVERGED = range(3)
_MOST_ERROR = 2.0
_DIVERGENT_ERROR = 1000.0


@helper
def copy_state(states: Floats, source: int, target: int, count: int) -> None:
    for row in range(count):
        for i in range(0, states.shape[2], WIDTH):
            store(states, (target, row, i), load(states, (source, row, i)))


@helper
def kinetic(states: Floats, state: int) -> float:
    total = splat(0.0)
    for i in range(0, states.shape[2], WIDTH):
        total = fma(load(states, (state, MOMENTUM, i)), load(states, (state, MOMENTUM, i)), total)
    return 0.5 * float(lane_sum(total))


@helper
def update_force(context: Any, metric: Floats, states: Floats, state: int) -> float:
    """Returns the height. `metric` is the factor and its transpose, or one row of widths twice."""
    height = height_and_gradient(context, states[state, POSITION])
    gradient = array_at(gradient_address(context), states.shape[2])
    for i in range(0, states.shape[2], WIDTH):
        if metric.shape[1] == 1:
            force = load(metric, (1, 0, i)) * load(gradient, i)
        else:
            force = splat(0.0)
            for k in range(metric.shape[1]):
                force = fma(load(metric, (1, k, i)), gradient[k], force)
        store(states, (state, FORCE, i), force)
    return height


@helper
def _kick(states: Floats, state: int, time: float) -> None:
    for i in range(0, states.shape[2], WIDTH):
        kicked = fma(load(states, (state, FORCE, i)), time, load(states, (state, MOMENTUM, i)))
        store(states, (state, MOMENTUM, i), kicked)


@helper
def _integrate(
    context: Any, metric: Floats, states: Floats, source: int, target: int, time: float, parts: int
) -> tuple[float, float]:
    """Returns the height and the energy, which is infinite if a wall was hit."""
    copy_state(states, source, target, 3)
    time, height = time / parts, 0.0
    for _ in range(parts):
        _kick(states, target, 0.5 * time)
        for i in range(0, states.shape[2], WIDTH):
            if metric.shape[1] == 1:
                velocity = load(metric, (0, 0, i)) * load(states, (target, MOMENTUM, i))
            else:
                velocity = splat(0.0)
                for k in range(metric.shape[1]):
                    velocity = fma(load(metric, (0, k, i)), states[target, MOMENTUM, k], velocity)
            store(
                states,
                (target, POSITION, i),
                fma(velocity, time, load(states, (target, POSITION, i))),
            )
        height = update_force(context, metric, states, target)
        _kick(states, target, 0.5 * time)
        if (
            height == -math.inf
            or must_stop(context)
            or (parts > 1 and not kinetic(states, target) < 1e12)
        ):
            return -math.inf, math.inf
    energy = kinetic(states, target) - height
    return height, energy if energy < math.inf else math.inf


@helper
def leap(
    context: Any,
    metric: Floats,
    states: Floats,
    source: int,
    target: int,
    time: float,
    energy: float,
    halvings: int,
) -> tuple[int, float, float, float]:
    """Returns the outcome, the new height and energy, and the energy at the first try.

    The state after `target` is overwritten.
    """
    height, reached = _integrate(context, metric, states, source, target, time, 1)
    first_try, parts = reached, 1
    if halvings == 0:
        return (
            TAKEN if reached - energy < _DIVERGENT_ERROR else DIVERGED,
            height,
            reached,
            first_try,
        )
    while not abs(reached - energy) <= _MOST_ERROR:
        if parts == 1 << halvings:
            return DIVERGED, height, reached, first_try
        parts *= 2
        height, reached = _integrate(context, metric, states, source, target, time, parts)
    while parts > 1:
        parts //= 2
        back = _integrate(context, metric, states, target, target + 1, -time, parts)[1]
        if abs(back - reached) <= _MOST_ERROR:
            return IRREVERSIBLE, height, reached, first_try
    return TAKEN, height, reached, first_try
