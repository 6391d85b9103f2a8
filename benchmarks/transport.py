"""The slab of 2 mean free paths with 90% scattering, beside a bare loop and MC/DC."""

import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np

from benchmarks.timing import best_of
from fermiac import transport as tr
from validation.tables import Table

HISTORIES = 4 * 10**6
FOG = tr.Material(absorption=0.1, scattering=0.9)
BEAM = tr.Source("light", position=(0, 0, -1), direction="z")
TALLIES = {"R": tr.Tally("escape", where="uz < 0"), "T": tr.Tally("escape", where="uz > 0")}
SLAB = tr.Study(BEAM, [tr.Volume("slab", tr.Slab((0, 2)), FOG)], TALLIES)
FIRST = """
import time
started = time.perf_counter()
from fermiac import transport as tr
slab = tr.Volume("slab", tr.Slab((0, 2)), tr.Material(scattering=1, absorption=0.1, index=1.4))
tallies = {"T": tr.Tally("escape", where="uz > 0", bins={"r": [0, 1, 2]})}
tr.Study(tr.Source("light", direction="z"), [slab], tallies, implicit_capture=True).run(1e4, rng=1)
print(time.perf_counter() - started)
"""


@numba.njit(fastmath=True)
def bare_slab(count: int, rng: np.random.Generator) -> tuple[int, int, int]:
    """It keeps the depth and one cosine, and nothing else. Also returns its flights."""
    reflected = transmitted = flights = 0
    for _ in range(count):
        z, cosine = 0.0, 1.0
        while True:
            z, flights = z - cosine * math.log(1 - rng.random()), flights + 1
            if not 0 <= z <= 2:
                reflected, transmitted = reflected + (z < 0), transmitted + (z > 2)
                break
            if rng.random() >= 0.9:
                break
            cosine = 2 * rng.random() - 1
    return reflected, transmitted, flights


def bare() -> tuple[int, int, int]:
    return bare_slab(HISTORIES, np.random.default_rng(1))


def _beside_mcdc(table: Table, ours: float) -> None:
    python = Path(sys.prefix, "mcdc/bin/python")
    if not python.exists():
        return
    script = Path(__file__).with_name("mcdc_slab.py")
    with tempfile.TemporaryDirectory() as folder:
        printed = subprocess.check_output(
            [python, "-P", script, "--mode=numba", "--no-progress_bar"], cwd=folder
        )
    compiling, each, *currents = map(float, printed.splitlines()[-1].split())
    assert np.allclose(sorted(currents), [0.3565, 0.3616], atol=0.003), currents
    peer = f"MC/DC {1e-6 / each:.2f} million, after {compiling:.0f} s of compiling"
    ratio = each * HISTORIES / ours
    table.add("the same", "", peer, "10×", f"{ratio:.1f}×", met=ratio >= 10)


def _in_many_volumes(table: Table) -> None:
    def layers(count: int) -> list[tr.Volume]:
        return [
            tr.Volume("layer", tr.Slab((0, 2 / count)), FOG, repeat=count, pitch=(0, 0, 2 / count))
        ]

    def spheres(count: int) -> list[tr.Volume]:
        places = np.random.default_rng(1).uniform([-1, -1, 0], [1, 1, 2], (count, 3))
        balls = (tr.Sphere(0.6 / count ** (1 / 3)).moved(*own) for own in places)
        return [tr.Volume("box", tr.Box((-2, 2), (-2, 2), (-1, 3)), FOG)] + [
            tr.Volume(str(k), own, FOG) for k, own in enumerate(balls)
        ]

    for name, make, n in (("layers", layers, 10**4), ("scattered spheres", spheres, 10**5)):
        runs = [
            lambda study=study, size=size: study.run(size, rng=1, workers=1)
            for study, size in (
                (tr.Study(BEAM, make(10), TALLIES), 20 * n),
                (tr.Study(BEAM, make(1000), TALLIES), n),
            )
        ]
        few, many = (
            1e9 * time / run().steps for time, run in zip(best_of(3, *runs), runs, strict=True)
        )
        figures = (
            f"{many:.0f} ns",
            f"among 10: {few:.0f} ns",
            "far under 100×",
            f"{many / few:.1f}×",
        )
        table.add(f"a step among 1,000 {name}", *figures, met=many < 10 * few)


def measure(table: Table) -> None:
    runs = [lambda k=k: SLAB.run(HISTORIES, rng=1, workers=k) for k in (1, 2)]
    ours, two, theirs = best_of(5, *runs, bare)
    figures = (
        f"{HISTORIES / ours / 1e6:.1f} million",
        f"a bare loop {HISTORIES / theirs / 1e6:.1f} million",
    )
    table.add(
        "histories a second",
        *figures,
        "within 3×",
        f"{ours / theirs:.1f}× slower",
        met=ours <= 3 * theirs,
    )
    _beside_mcdc(table, ours)
    is_same = runs[0]().estimates == runs[1]().estimates
    figures = f"{HISTORIES / two / 1e6:.1f} million", "one thread", "1.7×, same bits"
    table.add(
        "two threads",
        *figures,
        f"{ours / two:.2f}×" + ", same bits" * is_same,
        met=is_same and ours >= 1.7 * two,
    )
    _in_many_volumes(table)
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"FERMIAC_CACHE_DIR": cache}
        first = float(subprocess.check_output([sys.executable, "-c", FIRST], env=environment))
    table.add(
        "the first run ever, with refraction and roulette",
        "",
        "",
        "40 s",
        f"{first:.1f} s",
        met=first < 40,
    )
