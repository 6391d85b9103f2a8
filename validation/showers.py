"""Showers and protons, beside Geant4 11.4, the Particle Data Group's rule, Greisen and PSTAR."""

import math
from typing import Any

import numpy as np

from fermiac import transport as tr
from validation.tables import Table

X0 = 8.92455  # mm
CRYSTAL = [
    tr.Volume("a", tr.Cylinder(5 * X0, (0, 20 * X0)), tr.Material("PbWO4", density="8.28 g/cm^3"))
]
PROFILES = {
    "z": tr.Tally("deposit", bins={"z": (40, (0, 20 * X0))}),
    "r": tr.Tally("deposit", bins={"r": (10, (0, 5 * X0))}),
}
# Geant4's TestEm2, 100 events: what it is, its place in the cumulative profiles, and the per cent.
GEANT4 = (
    ("contained", "z", 39, 94.8),
    *((f"by {t} X₀", "z", 2 * t - 1, share) for t, share in ((5, 26.3), (10, 73.0), (15, 90.8))),
    *((f"within {r} X₀ of the axis", "r", 2 * r - 1, share) for r, share in ((1, 71.5), (2, 84.4))),
)
CRITICAL_ENERGIES = {"lead": 7.43, "iron": 21.68}
PSTAR = {70: 40.804, 100: 77.177, 150: 157.75, 200: 259.59, 250: 379.39}  # MeV, mm


def crystal_shares(n: int, **options: Any) -> np.ndarray:
    found = tr.Study(tr.Source("e-", direction="z", energy=5000), CRYSTAL, PROFILES, **options).run(
        n, rng=1
    )
    return np.array(
        [np.cumsum(found.histograms[name].values())[k] / 50 for _, name, k, _ in GEANT4]
    )


def peak_of(centres: np.ndarray, values: np.ndarray) -> float:
    """That of a gamma distribution through the top of a profile."""
    top = values > 0.6 * values.max()
    terms = np.column_stack([np.log(centres[top]), centres[top], np.ones(top.sum())])
    power, slope, _ = np.linalg.lstsq(terms, np.log(values[top]))[0]
    return float(-power / slope)


def shower_maximum(
    name: str, particle: str, energy: float, n: int, **options: Any
) -> tuple[float, float]:
    """In radiation lengths, and by the rule."""
    end = 20 * tr.Material(name).radiation_length
    tallies = {"z": tr.Tally("deposit", bins={"z": (40, (0, end))}, sparse=True)}
    beam = tr.Source(particle, direction="z", energy=energy)
    found = tr.Study(beam, [tr.Volume("a", tr.Slab((0, end)), name)], tallies, **options).run(
        n, rng=1
    )
    rule = math.log(energy / CRITICAL_ENERGIES[name]) + (0.5 if particle == "gamma" else -0.5)
    return peak_of(np.arange(0.25, 20, 0.5), found.histograms["z"].values()), rule


def air_maximum(particle: str, energy: float, n: int, thinning: float) -> tuple[float, float]:
    """In g/cm², and by Greisen."""
    air, depths = tr.Atmosphere("1500 g/cm^2"), np.arange(1500.0, -1, -25)
    source = tr.Source(particle, position=(0, 0, air.top), direction=(0, 0, -1), energy=energy)
    tallies = {"z": tr.Tally("deposit", bins={"z": air.height(depths)}, sparse=True)}
    found = tr.Study(
        source, [air.volume], tallies, thinning=thinning * energy, asymptotic=True
    ).run(n, rng=1)
    return peak_of(depths[1:] + 12.5, found.histograms["z"].values()), 36.62 * math.log(
        energy / 87.9
    )


def bragg_peak(energy: float, n: int, **options: Any) -> tuple[float, float]:
    """The distal 80% depth in water, and the straggling, in mm."""
    edges = np.linspace(0, 1.1 * tr.Material("water").range("proton", energy), 601)
    tallies = {
        "dose": tr.Tally("deposit", bins={"z": edges}, sparse=True),
        "ends": tr.Tally(
            "absorption", where="E < 0.1 MeV and collisions == 0", bins={"z": edges}, sparse=True
        ),
    }
    water = [tr.Volume("water", tr.Slab((0, 500)), "water")]
    found = tr.Study(
        tr.Source("proton", direction="z", energy=energy), water, tallies, **options
    ).run(n, rng=1)
    (dose, ends), centres = (
        (own.values() for own in found.histograms.values()),
        (edges[1:] + edges[:-1]) / 2,
    )
    top = int(dose.argmax())
    return float(np.interp(-0.8 * dose[top], -dose[top:], centres[top:])), float(
        np.cov(centres, aweights=ends, ddof=0)
    ) ** 0.5


def showers(_: Any) -> int:
    table = Table(
        "validation.md",
        "showers",
        "case",
        "Fermiac",
        "cuts halved",
        "step halved",
        "reference",
        "allowed",
    )

    def add(name: str, values: Any, reference: float, allowed: float, digits: int) -> None:
        cells = [f"{own:.{digits}f}" for own in values] + [""] * (3 - len(values))
        met = abs(values[0] - reference) <= allowed and np.ptp(values) <= allowed
        table.add(name, *cells, f"{reference:.{digits}f}", f"±{allowed:.2g}", met=met)

    variants = (
        {"cuts": {"e-": 0.44}},
        {"cuts": {"e-": 0.22, "gamma": 0.005}},
        {"cuts": {"e-": 0.44}, "step": 0.5},
    )
    for (name, _, _, share), values in zip(
        GEANT4, np.transpose([crystal_shares(2000, **own) for own in variants]), strict=True
    ):
        add(f"PbWO₄, 5 GeV, % {name}", values, share, 1.5 if name == "contained" else 3, 1)
    for name in CRITICAL_ENERGIES:
        for particle, gev, n in (("e-", 1, 1500), ("gamma", 10, 300), ("e-", 100, 60)):
            found = [shower_maximum(name, particle, 1000 * gev, n, **own) for own in variants]
            add(
                f"{name}, {particle} of {gev} GeV, maximum in X₀",
                [own[0] for own in found],
                found[0][1],
                1,
                1,
            )
    for particle in ("gamma", "e-"):
        found, greisen = air_maximum(particle, 1e13, 30, 1e-4)
        add(f"air, {particle} of 10¹⁹ eV, maximum in g/cm²", [found], greisen, 37, 0)
    for energy, known in PSTAR.items():
        add(
            f"water, protons of {energy} MeV, 80% depth in mm",
            [bragg_peak(energy, 10**5)[0]],
            known,
            max(0.3, known / 200),
            2,
        )
    add(
        "water, protons of 160 MeV, straggling in mm",
        [bragg_peak(160, 10**5)[1]],
        1.906,
        0.15 * 1.906,
        2,
    )
    return table.finish()
