"""K0S → π⁺π⁻ in a central tracker: as a study, and as an independent NumPy program."""

from typing import Any

import numpy as np

KAON, PION, CTAU = 497.611, 139.57039, 26.844
STUDY: dict[str, Any] = {
    "kind": "events",
    "source": {
        "particle": "K(S)0",
        "momentum": {"density": "p^-2", "range": ["0.2 GeV", "5 GeV"]},
        "cos_theta": {"density": "1 + cos_theta^2"},
    },
    "decay": {"chain": "K(S)0 -> pi+ pi-"},
    "detector": {
        "tracking": {
            "max_cos_theta": 0.9,
            "sigma_curvature": "0.01 / GeV",
            "sigma_phi": "2 mrad",
            "sigma_tan_dip": 0.003,
        }
    },
    "cut": [
        {"name": "vertex", "keep": "1*cm < parent.flight < 10*cm"},
        {"name": "tracks", "keep": "tracked"},
        {"name": "mass", "keep": "abs(reco.mass - parent.mass) < 5*MeV"},
    ],
    "histogram": [{"name": "mass", "of": "reco.mass", "bins": 60, "range": ["490 MeV", "505 MeV"]}],
}


def _direction(cosine: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    sine, phi = np.sqrt(1 - cosine**2), 2 * np.pi * rng.random(cosine.size)
    return np.array([sine * np.cos(phi), sine * np.sin(phi), cosine])


def _measured(true: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    pt, noise = np.sqrt(true[0] ** 2 + true[1] ** 2), rng.standard_normal(true.shape)
    phi, dip = np.arctan2(true[1], true[0]) + 2e-3 * noise[0], true[2] / pt + 3e-3 * noise[1]
    pt = 1 / np.abs(1 / pt + 1e-5 * noise[2])
    return np.array(
        [pt * np.cos(phi), pt * np.sin(phi), pt * dip, np.sqrt(pt**2 * (1 + dip**2) + PION**2)]
    )


def with_numpy(n: int, seed: int, batch: int = 2**14) -> tuple[np.ndarray, np.ndarray]:
    """The events left after each cut, and the histogram of the mass."""
    rng, passed, masses = np.random.default_rng(seed), np.zeros(3, int), np.zeros(60, int)
    for first in range(0, n, batch):
        size = min(batch, n - first)
        p = 1 / (1 / 200 - rng.random(size) * (1 / 200 - 1 / 5000))
        level = 4 * rng.random(size) - 2
        root = np.cbrt(level + np.sqrt(level**2 + 1))  # Cardano, for c³ + 3c = 2·level
        kaon = p * _direction(root - 1 / root, rng)
        flight = p / KAON * CTAU * rng.standard_exponential(size)
        own = np.sqrt(KAON**2 / 4 - PION**2) * _direction(2 * rng.random(size) - 1, rng)
        along = np.einsum("ij,ij->j", kaon, own) / (np.sqrt(p**2 + KAON**2) + KAON)
        plus = own + kaon * (along / KAON + 0.5)
        pions = plus, kaon - plus
        is_far = (flight > 10) & (flight < 100)
        inside = (x[2] ** 2 < 0.81 * np.einsum("ij,ij->j", x, x) for x in pions)
        is_tracked = is_far & next(inside) & next(inside)
        whole = _measured(pions[0], rng) + _measured(pions[1], rng)
        mass = np.sqrt(whole[3] ** 2 - np.einsum("ij,ij->j", whole[:3], whole[:3]))
        is_kept = is_tracked & (np.abs(mass - KAON) < 5)
        passed += [np.count_nonzero(own) for own in (is_far, is_tracked, is_kept)]
        masses += np.histogram(mass[is_kept], 60, (490, 505))[0]
    return passed, masses
