"""The error on the cosmological constant, from 1,000 fake supernova surveys.

In a flat universe, a supernova at redshift z has the distance modulus 5 log₁₀(d) + M, where
d = (1 + z) ∫ dz′/√(Ωm (1 + z′)³ + ΩΛ), and M holds Hubble's constant and the brightness.
The errors are not Gaussian: dust dims with an exponential tail, and one supernova in twenty is of
another type. A least-squares fit knows of neither, so its own error is too small.
"""

import sys

import numpy as np

import fermiac as fm

n = int(float(sys.argv[1])) if sys.argv[1:] else 1000
TRUTH = {"omega_lambda": 0.7, "offset": 43.2}
REDSHIFTS = np.geomspace(0.02, 1.2, 150)
SCATTER, DUST, IMPOSTORS, IMPOSTOR_SCATTER = 0.12, 0.1, 0.05, 0.6  # magnitudes, and a share
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


def modulus(z, omega_lambda, offset):
    along = z * (NODES + 1) / 2
    rate = np.sqrt((1 - omega_lambda) * (1 + along) ** 3 + omega_lambda)
    return 5 * np.log10((1 + z) * z / 2 * np.sum(WEIGHTS / rate)) + offset


EXPECTED = np.array([modulus(z, **TRUTH) for z in REDSHIFTS])


def simulate(stream):
    size = REDSHIFTS.size
    widths = np.where(stream.uniform(size) < IMPOSTORS, IMPOSTOR_SCATTER, SCATTER)
    return EXPECTED + widths * stream.normal(size) + DUST * (stream.exponential(size) - 1)


def analyse(moduli):
    start, bounds = {"omega_lambda": 0.5, "offset": 43}, {"omega_lambda": (0, 1)}
    return fm.fit(modulus, REDSHIFTS, moduli, start, errors=SCATTER, bounds=bounds, method="newton")


study = fm.toys(simulate, analyse, n=n, truth=TRUTH, rng=1)
print(study, end="\n\n")
print(f"error on ΩΛ, from the toys  {study.estimates['omega_lambda.spread']}")
print(f"error that the fit claims   {study['omega_lambda.error'].mean():.5f}")
