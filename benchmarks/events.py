"""Event studies and phase space, beside NumPy and ROOT."""

import importlib.util
import os
import subprocess
import sys
import tempfile

import numpy as np

import fermiac as fm
from benchmarks.processes import FRESH
from benchmarks.timing import best_of
from validation import kshort
from validation.tables import Table

BATCHES = (2**12, 2**14, 2**16)
MASS, PION, DECAYS = 5279.0, 139.57, 2 * 10**6
MEMORY = """
import resource, sys, time, fermiac as fm
from validation.kshort import STUDY
started = time.perf_counter()
fm.run(STUDY, n=float(sys.argv[1]), rng=1)
scale = 1e6 if sys.platform == "darwin" else 1e6 / 1024
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / scale, time.perf_counter() - started)
"""
NEW_STUDY = """
import time, fermiac as fm
from validation.kshort import STUDY
STUDY["source"]["particle"] = "D*(2010)+"
STUDY["decay"]["chain"] = "D*(2010)+ -> (D0 -> (K(S)0 -> pi+ pi-) pi+ pi-) pi+"
STUDY["cut"][0]["keep"] = "K0S.flight > 1 cm"
started = time.perf_counter()
fm.run(STUDY, n=1000, rng=1)
print(time.perf_counter() - started)
"""
# In a process of its own, since ROOT brings another LLVM.
WITH_ROOT = f"""
import time, numpy, ROOT
ROOT.gInterpreter.Declare('''
#pragma cling optimize(3)
void make_decays(long n, double* out) {{
  TLorentzVector parent(0, 0, 0, {MASS / 1000});
  double pion = {PION / 1000}, masses[] = {{pion, pion, pion}};
  TGenPhaseSpace space; space.SetDecay(parent, 3, masses);
  for (long i = 0; i < n; ++i, out += 13) {{
    out[12] = space.Generate();
    for (int k = 0; k < 3; ++k) space.GetDecay(k)->GetXYZT(out + 4 * k);
  }}
}}''')
times = []
for _ in range(4):
    started = time.perf_counter()
    ROOT.make_decays({DECAYS}, numpy.empty(13 * {DECAYS}))
    times.append(time.perf_counter() - started)
print(min(times))
"""


def three_bodies(batch: int) -> np.ndarray:
    rng, out = np.random.default_rng(1), np.empty((13, DECAYS))

    def directions(size: int) -> np.ndarray:
        cosine, phi = 2 * rng.random(size) - 1, 2 * np.pi * rng.random(size)
        sine = np.sqrt(1 - cosine**2)
        return np.array([sine * np.cos(phi), sine * np.sin(phi), cosine])

    for first in range(0, DECAYS, batch):
        rows = out[:, first : first + batch]
        size = rows.shape[1]
        pair = 2 * PION + (MASS - 3 * PION) * rng.random(size)
        rows[11] = (MASS**2 + PION**2 - pair**2) / (2 * MASS)
        outer, inner, energy = (
            np.sqrt(rows[11] ** 2 - PION**2),
            np.sqrt(pair**2 / 4 - PION**2),
            MASS - rows[11],
        )
        moving, own = outer * directions(size), inner * directions(size)
        along = np.einsum("ij,ij->j", moving, own) / pair
        rows[0:3], rows[3] = own + moving * (along / (energy + pair) + 0.5), energy / 2 + along
        rows[4:7], rows[7], rows[8:11], rows[12] = (
            moving - rows[0:3],
            energy - rows[3],
            -moving,
            outer * inner,
        )
    return out


def _add(
    table: Table, work: str, count: float, ours: float, peer: str, theirs: float, target: int
) -> None:
    figures = f"{count / ours / 1e6:.1f} million", f"{peer} {count / theirs / 1e6:.1f} million"
    table.add(work, *figures, f"{target}×", f"{theirs / ours:.1f}×", met=theirs >= target * ours)


def measure(table: Table) -> None:
    ours, *peers = best_of(
        3,
        lambda: fm.run(kshort.STUDY, n=10**7, rng=1, workers=1),
        *(lambda size=size: kshort.with_numpy(2 * 10**6, 1, size) for size in BATCHES),
    )
    _add(table, "K0S events a second", 10**7, ours, "NumPy", 5 * min(peers), 5)

    ours, *peers = best_of(
        5,
        lambda: fm.phase_space(MASS, [PION] * 3, DECAYS, rng=1, workers=1),
        *(lambda size=size: three_bodies(size) for size in BATCHES),
    )
    _add(table, "three-body decays a second", DECAYS, ours, "NumPy", min(peers), 5)
    if importlib.util.find_spec("ROOT"):
        theirs = float(subprocess.check_output([sys.executable, "-c", WITH_ROOT]))
        _add(table, "three-body decays a second", DECAYS, ours, "`TGenPhaseSpace`", theirs, 2)

    with tempfile.TemporaryDirectory() as cache:

        def run(*script: str) -> list[float]:
            environment = os.environ | {"FERMIAC_CACHE_DIR": cache}
            command = [*FRESH, sys.executable, "-c", *script]
            return list(map(float, subprocess.check_output(command, env=environment).split()))

        first, (new,) = run(MEMORY, "1e3")[1], run(NEW_STUDY)
        small, large = run(MEMORY, "1e7")[0], run(MEMORY, "1e9")[0]
    figures = f"{large:.0f} MB", f"1e7 events: {small:.0f} MB", "+10%", f"{large / small - 1:+.1%}"
    table.add("peak memory, 1e9 events", *figures, met=large < 1.1 * small)
    table.add(
        "a new study of 5 tracks, in a new process", "", "", "5 s", f"{new:.2f} s", met=new <= 5
    )
    table.add("the first study ever, which compiles the package", "", "", "", f"{first:.1f} s")
