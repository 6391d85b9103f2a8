"""The muon's lifetime from Fermi's theory: a five-dimensional integral over phase space.

For μ → e ν̄ ν with massless daughters, |M|² = 64 G² (p·k)(q·l), where p, q, k and l are the momenta
of the muon, the electron, the antineutrino and the neutrino. In the muon's frame that is
32 G² m E (m² − 2mE), with E the antineutrino's energy.
"""

import sys

import numpy as np

import fermiac as fm

n = int(float(sys.argv[1])) if sys.argv[1:] else None
MASS = 105.6583755  # MeV
FERMI = 1.1663788e-11  # MeV⁻²
HBAR = 6.582119569e-16  # MeV µs


def rate(electron, antineutrino, cos_theta, phi, psi):
    """dΓ by two energies and the three angles that orient the decay's plane."""
    matrix_element = 32 * FERMI**2 * MASS * antineutrino * (MASS**2 - 2 * MASS * antineutrino)
    return matrix_element / (16 * MASS * (2 * np.pi) ** 5)


result = fm.integrate(
    rate,
    {
        "electron": (0, MASS / 2),
        "antineutrino": (lambda electron: MASS / 2 - electron, MASS / 2),
        "cos_theta": (-1, 1),
        "phi": (0, 2 * np.pi),
        "psi": (0, 2 * np.pi),
    },
    n=n,
    rtol=None if n else 1e-6,
    histograms={"electron": 8},
    rng=1,
)

lifetime = fm.Estimate(HBAR / result.value, HBAR * result.error / result.value**2)
print(f"Width in MeV: {result}\n")
print(f"lifetime    {lifetime} µs")
print(f"closed form {HBAR * 192 * np.pi**3 / (FERMI**2 * MASS**5):.7f} µs\n")
print("The electron's spectrum:")
spectrum = result.histograms["electron"]
for (low, high), share in zip(spectrum.axes[0], spectrum.values() / result.value, strict=True):
    print(f"  {low:4.1f} to {high:4.1f} MeV  {share:6.2%}  {'#' * round(150 * share)}")
