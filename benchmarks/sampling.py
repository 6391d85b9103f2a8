"""`Density` and the standard distributions against SciPy and NumPy, on one thread."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.stats.sampling import NumericalInversePolynomial

import fermiac as fm
from benchmarks.timing import best_of
from fermiac import distributions as d
from validation.densities import HALF_PEAK
from validation.envelopes import PEAK
from validation.tables import Table

SIZE = 10**6
_HARD_CASES = [
    ("x^3/(exp(x) - 1)", 0, 15),
    ("(1 + cos(x))/sqrt(x)", 0, 10),
    ("sin(5*x)^2*exp(-x)", 0, math.inf),
    ("abs(x)", -1, 1),
    ("1 + cos(x)^2", 0, math.pi),
    (HALF_PEAK, 0, 1),
]


class _Planck:
    def pdf(self, x: float) -> float:
        return x**3 / math.expm1(x) if x > 0 else 0.0


def _contest(
    table: Table, name: str, ours: Any, peer: str, theirs: Callable[[int], object], target: float
) -> None:
    size = SIZE // (10 if peer == "SciPy's `rvs`" else 1)
    draw = functools.partial(ours.sample, size, rng=1, workers=1)
    own, other = (1e9 * time / size for time in best_of(7, draw, lambda: theirs(size)))
    figures = f"{own:.1f} ns", f"{peer} {other:.1f} ns", f"{target}×", f"{other / own:.1f}×"
    table.add(name, *figures, met=other / own >= target)


def measure(table: Table) -> None:
    generator = np.random.default_rng(1)
    inverse = NumericalInversePolynomial(_Planck(), domain=(0, 15), center=3, u_resolution=1e-10)
    planck = fm.Density(_HARD_CASES[0][0], (0, 15))
    peer = "`NumericalInversePolynomial`"
    _contest(
        table, "x³/(eˣ−1), u-error 1e-10", planck, peer, lambda n: inverse.rvs(n, generator), 5
    )

    builders = [functools.partial(fm.Density, text, ends) for text, *ends in _HARD_CASES]
    times = [1e3 * time for time in best_of(7, *builders)]
    spread = f"{min(times):.1f} to {max(times):.1f} ms"
    table.add(
        "set-up of six hard densities",
        spread,
        "",
        "20 ms",
        f"{max(times):.1f} ms",
        met=max(times) < 20,
    )

    for bins in (100, 100_000):
        histogram = np.histogram(generator.normal(size=SIZE), bins)
        theirs = functools.partial(
            stats.rv_histogram(histogram, density=False).rvs, 0, 1, random_state=generator
        )
        _contest(
            table,
            f"histogram, {bins:,} bins",
            fm.Density.from_histogram(histogram),
            "`rv_histogram`",
            theirs,
            5,
        )

    peak = fm.Density(PEAK, [(0, 1)] * 4)
    (seconds,) = best_of(3, functools.partial(peak.sample, SIZE, rng=1, workers=1))
    efficiency = peak.draw(SIZE, rng=1).efficiency
    figures = f"{1e9 * seconds / SIZE:.0f} ns", "", "30% accepted", f"{efficiency:.0%}"
    table.add("unweighted draws, 4-d peak", *figures, met=efficiency >= 0.3)


def measure_distributions(table: Table) -> None:
    g, call = np.random.default_rng(1), functools.partial
    chances, cov = [0.1, 0.2, 0.3, 0.4], 0.5 + 0.5 * np.eye(5)

    def on_sphere(n: int, dimension: int = 3) -> Any:
        normals = g.standard_normal((dimension, n))
        return normals / np.sqrt(np.einsum("ap,ap->p", normals, normals))

    def about_z(cosine: Any) -> Any:
        sine, phi = np.sqrt(1 - cosine**2), g.uniform(0, 2 * np.pi, cosine.size)
        return sine * np.cos(phi), sine * np.sin(phi), cosine

    def in_disc(n: int) -> Any:
        return on_sphere(n, 2) * np.sqrt(g.random(n))

    numpys = [
        (d.Uniform(loc=1, scale=2), call(g.uniform, 1, 3)),
        (d.Normal(1, 2), call(g.normal, 1, 2)),
        (d.Exponential(scale=2), call(g.exponential, 2)),
        (d.Cauchy(), g.standard_cauchy),
        (d.BreitWigner(91, 2), lambda n: 91 + g.standard_cauchy(n)),
        (d.PowerLaw(a=2.5), call(g.power, 2.5)),
        (d.PowerLaw(a=-2, low=1, high=math.inf), call(g.pareto, 2)),
        (d.LogNormal(0.5), call(g.lognormal, 0, 0.5)),
        *((d.Gamma(a), call(g.standard_gamma, a)) for a in (0.3, 2.5)),
        *((d.ChiSquared(df), call(g.chisquare, df)) for df in (2, 7)),
        *((d.Beta(a, b), call(g.beta, a, b)) for a, b in ((0.5, 0.5), (2, 5))),
        *((d.Poisson(mu), call(g.poisson, mu)) for mu in (0.1, 500, 1e12)),
        *((d.Binomial(n, 0.3), call(g.binomial, n, 0.3)) for n in (10, 1000, 10**12)),
        *((d.Geometric(p), call(g.geometric, p)) for p in (0.01, 0.9)),
        *((d.Multinomial(n, chances), call(g.multinomial, n, chances)) for n in (20, 10**4)),
        (d.MultivariateNormal([0] * 5, cov), call(g.multivariate_normal, [0] * 5, cov)),
        (d.Isotropic(), on_sphere),
        (d.Cone(0.5), lambda n: about_z(g.uniform(math.cos(0.5), 1, n))),
        (d.CosineLaw(), lambda n: about_z(np.sqrt(g.random(n)))),
        (d.InSphere(), lambda n: on_sphere(n) * np.cbrt(g.random(n))),
        (d.InDisc(), in_disc),
        (d.InCylinder(1, 1), lambda n: (in_disc(n), g.uniform(-0.5, 0.5, n))),
        (d.InBox([1] * 3, [3] * 3), lambda n: g.uniform(1, 3, (n, 3))),
    ]
    for ours, theirs in numpys:
        name = repr(ours) if repr(ours)[0] != "<" and len(repr(ours)) < 60 else type(ours).__name__
        _contest(table, f"`{name.replace(', loc=0, scale=1', '')}`", ours, "NumPy", theirs, 1)
    scipys = [
        (d.Landau(), stats.landau()),
        (d.CrystalBall(1, 3), stats.crystalball(1, 3)),
        (d.Normal().truncated(1, 3), stats.truncnorm(1, 3)),
    ]
    for ours, frozen in scipys:
        _contest(table, f"`{ours!r}`", ours, "SciPy's `rvs`", call(frozen.rvs, random_state=g), 1)
