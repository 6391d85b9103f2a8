"""Kernels for the standard distributions. They take their random numbers as arguments."""

import math

import numpy as np

from fermiac.core.arrays import WIDTH, Floats, Ints
from fermiac.core.jit import helper, kernel
from fermiac.core.lanes import Lanes, at_least, fma, select, sqrt
from fermiac.core.simd import lanewise, load, splat, store
from fermiac.core.vecmath import log1p, log_of_normal, sin_cos_of_turns
from fermiac.random.draws import log_poisson
from fermiac.samplers.source import Source

_SMALL_MEAN = 24.0


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


@lanewise
def _sin_cos(turns: Lanes) -> tuple[Lanes, Lanes]:
    return sin_cos_of_turns(turns)


@kernel
def _fill_circle(turns: Floats, out: Floats) -> None:
    for i in range(0, turns.size, WIDTH):
        sine, cosine = _sin_cos(load(turns, i))
        store(out, (0, i), cosine)
        store(out, (1, i), sine)


def circle(turns: Floats) -> Floats:
    """The cosine and the sine of 2π·turns, as two rows."""
    whole, out = np.zeros(padded(turns.size)), np.empty((2, padded(turns.size)))
    whole[: turns.size] = turns
    _fill_circle(whole, out)
    return out[:, : turns.size]


@lanewise
def _gamma_trial(shape: Lanes, normal: Lanes, uniform: Lanes) -> Lanes:
    """Marsaglia and Tsang (ACM TOMS 26, 363, 2000), for a shape of 1 or more; −1 if rejected."""
    d = shape - 1 / 3
    t = normal / sqrt(d * 9.0)
    root = at_least(t + 1.0, 1e-100)
    # Their exponent is 3d·(log(1 + t) − t + t²/2 − t³/3), which cancels for a large shape.
    series = t * t * t * t * fma(fma(fma(t, 1 / 7, -1 / 6), t, 1 / 5), t, -1 / 4)
    direct = log1p(at_least(t, -1 + 1e-16)) - t * fma(fma(t, 1 / 3, -0.5), t, 1.0)
    is_accepted = log_of_normal(uniform) < select(abs(t) < 1e-3, series, direct) * d * 3.0
    return select(is_accepted & (t > -1.0), d * root * root * root, -1.0)


@kernel
def _gamma_trials(shapes: Floats, normals: Floats, uniforms: Floats) -> None:
    """In place of the normals. `shapes` has one entry, or one for each."""
    if shapes.size == 1:
        shape = splat(shapes[0])
        for i in range(0, normals.size, WIDTH):
            store(normals, i, _gamma_trial(shape, load(normals, i), load(uniforms, i)))
    else:
        for i in range(0, normals.size, WIDTH):
            store(normals, i, _gamma_trial(load(shapes, i), load(normals, i), load(uniforms, i)))


def gamma_from_one(source: Source, shapes: Floats, count: int) -> Floats:
    """Gamma draws for one shape, or `count` of them, of 1 or more."""
    size = padded(count)
    spent = source.spent.uniforms + 2 * count
    values = source.normal(size)
    each = np.resize(shapes, size) if shapes.size > 1 else shapes.flatten()
    _gamma_trials(each, values, source.uniform(size))
    source.spent.uniforms = spent
    values = values[:count]
    again = np.flatnonzero(values < 0)
    if again.size:
        values[again] = gamma_from_one(
            source, shapes[again] if shapes.size > 1 else shapes, again.size
        )
    return values


@helper
def _binomial_by_search(uniform: float, n: int, p: float) -> int:
    odds, term, k = p / (1 - p), math.exp(n * math.log1p(-p)), 0
    rest = uniform - term
    # Rounding can leave the whole sum just short of a uniform next to 1.
    while rest > 0 and k < n and (term > 1e-18 or k < n * p):
        term *= odds * (n - k) / (k + 1)
        rest -= term
        k += 1
    return k


@helper
def _log_binomial(k: int, n: int, p: float) -> float:
    """Up to a constant: two Poisson terms, which keep their precision for any n."""
    mean, hits, misses = n * p, float(k), float(n - k)
    return log_poisson(hits, hits - mean, mean) + log_poisson(misses, mean - hits, n - mean)


@helper
def _binomial_trial(u: float, v: float, n: int, p: float) -> int:
    """Transformed rejection, BTRS (Hörmann, J. Stat. Comput. Simul. 46, 101, 1993); or −1."""
    width, base = math.sqrt(n * p * (1 - p)), int(n * p)
    b = 1.15 + 2.53 * width
    a, margin = -0.0873 + 0.0248 * b + 0.01 * p, 0.5 - abs(u)
    offset = np.floor((2 * a / margin + b) * u + (n * p - base) + 0.5)
    if not 0 <= base + offset <= n:
        return -1
    k = base + int(offset)
    if margin >= 0.07 and v <= 0.92 - 4.2 / b:
        return k
    height = v * (2.83 + 5.1 / b) * width / (a / (margin * margin) + b)
    fall = _log_binomial(k, n, p) - _log_binomial(int((n + 1) * p), n, p)
    return k if math.log(height) <= fall else -1


@kernel
def _fill_binomial(n: Ints, p: Floats, uniforms: Floats, done: int, out: Ints) -> tuple[int, int]:
    """Go on until the uniforms run out. Returns the draws that are done, and the uniforms used."""
    used = 0
    while done < out.size and used + 2 <= uniforms.size:
        trials, chance = n[done], min(p[done], 1 - p[done])
        if trials * chance < _SMALL_MEAN:
            k = _binomial_by_search(uniforms[used], trials, chance)
            used += 1
        else:
            k = _binomial_trial(uniforms[used] - 0.5, uniforms[used + 1], trials, chance)
            used += 2
        out[done] = k if chance == p[done] else trials - k
        done += k >= 0
    return done, used


def binomial(source: Source, n: Ints, p: Floats, count: int) -> Ints:
    """For numbers, or arrays with an entry for each draw."""
    out, done = np.empty(count, np.int64), 0
    trials, chances = np.full(count, n, np.int64), np.full(count, p, np.float64)
    while done < count:
        uniforms = source.uniform(count - done + 8)
        done, used = _fill_binomial(trials, chances, uniforms, done, out)
        source.spent.uniforms -= uniforms.size - used
    return out


@kernel
def fill_log_poisson(counts: Floats, means: Floats, out: Floats) -> None:
    for i in range(out.size):
        k, mean = counts[i], means[i]
        if k >= 0 and k == np.floor(k) and k < math.inf and mean > 0:
            out[i] = log_poisson(k, k - mean, mean)
        else:
            out[i] = math.nan if math.isnan(k) else 0.0 if k == mean == 0 else -math.inf
