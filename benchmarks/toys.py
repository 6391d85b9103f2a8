"""Toy studies and fits, beside iminuit with numba-stats."""

import subprocess
import sys

import numba
import numpy as np
from iminuit import Minuit, cost
from numba_stats import truncexpon, truncnorm

import fermiac as fm
from benchmarks.processes import FRESH
from benchmarks.timing import best_of
from validation.fits import PEAK_STUDY
from validation.tables import Table

PARAMETERS = PEAK_STUDY["parameters"]
TRUTH = {name: own["value"] for name, own in PARAMETERS.items()}
PEER_TOYS = 200
MEMORY = """
import resource, sys, fermiac as fm
from validation.fits import PEAK_STUDY
rows = fm.run(PEAK_STUDY, n=float(sys.argv[1]), rng=1, workers=1).rows
scale = 1 if sys.platform == "darwin" else 1024
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * scale / 1e6, rows.nbytes / 1e6)
"""


@numba.njit(fastmath=True, error_model="numpy")
def density(x, signal, background, mu, sigma, slope):
    peak = truncnorm.pdf(x, 0.0, 10.0, mu, sigma)
    return signal + background, signal * peak + background * truncexpon.pdf(
        x, 0.0, 10.0, 0.0, 1 / slope
    )


def peer_fit(x: np.ndarray, strategy: int, start: dict[str, float] = TRUTH) -> Minuit:
    minuit = Minuit(cost.ExtendedUnbinnedNLL(x, density), **start)
    minuit.limits = [(own.get("min"), own.get("max")) for own in PARAMETERS.values()]
    minuit.errors = np.array([20, 30, 0.05, 0.05, 0.02]) * (x.size / 1000) ** np.array(
        [0.5, 0.5, -0.5, -0.5, -0.5]
    )
    minuit.strategy = strategy
    return minuit.migrad().hesse()


def peer_toys(strategy: int) -> None:
    rng = np.random.default_rng(1)
    for _ in range(PEER_TOYS):
        peak = rng.normal(5, 0.5, rng.poisson(200))
        falling = -np.log1p(rng.random(rng.poisson(800)) * np.expm1(-3)) / 0.3
        peer_fit(np.append(peak, falling), strategy)


def measure(table: Table) -> None:
    ours, *peers = best_of(
        5,
        lambda: fm.run(PEAK_STUDY, rng=1, workers=1),
        *(lambda own=own: peer_toys(own) for own in (0, 1)),
    )
    rate, peer_rate = PEAK_STUDY["n"] / ours, PEER_TOYS / min(peers)
    figures = f"{rate:,.0f}", f"iminuit {peer_rate:,.0f}", "20×", f"{rate / peer_rate:.0f}×"
    table.add("toys a second, a study of 2,000", *figures, met=rate >= 20 * peer_rate)

    (small, small_rows), (large, large_rows) = (
        map(float, subprocess.check_output([*FRESH, sys.executable, "-c", MEMORY, n]).split())
        for n in ("1e4", "1e5")
    )
    # While the rows are gathered, they exist twice.
    growth = (large - 2 * large_rows) / (small - 2 * small_rows) - 1
    figures = f"{large:.0f} MB, with {large_rows:.0f} MB of rows", f"1e4 toys: {small:.0f} MB"
    table.add(
        "peak memory, 1e5 toys",
        *figures,
        "+5% beside the rows",
        f"{growth:+.1%}",
        met=growth < 0.05,
    )

    components = [(own["yield"], own["density"]) for own in PEAK_STUDY["component"]]
    model = fm.Model(components, (0, 10), TRUTH)
    for scale in (1, 1000):
        start = TRUTH | {"signal": 200 * scale, "background": 800 * scale}
        x = model.sample(values=start, rng=1)
        ours, peer = best_of(
            5,
            lambda x=x, s=start: model.fit(x, start=s, workers=1),
            lambda x=x, s=start: peer_fit(x, 0, s),
        )
        figures = f"{ours * 1e3:.1f} ms", f"iminuit {peer * 1e3:.1f} ms", "", f"{peer / ours:.1f}×"
        table.add(f"one fit of {1000 * scale:,} events, with its checks", *figures)
