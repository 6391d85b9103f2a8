"""Problems of transport with known answers, and the pulls of many seeds on them."""

import math

import numpy as np

from fermiac import transport as tr

SEEDS = 200
BEAM = tr.Source("light", direction="z")
REFLECTED = {"R": tr.Tally("escape", where="uz < 0")}
THROUGH = {"T": tr.Tally("escape", where="uz > 0 and collisions == 0")}
FUEL = tr.Material(nu=2.84, fission=0.0816, capture=0.019584, scatter=0.225216)


def slab(thickness: float, **material: float) -> list[tr.Volume]:
    return [tr.Volume("slab", tr.Slab((0, thickness)), tr.Material(**material))]


def layers() -> list[tr.Volume]:
    fog = tr.Material(absorption=0.1, scattering=0.9)
    return [tr.Volume(str(k), tr.Slab((k, k + 1)), fog, importance=2.5**k) for k in range(3)]


TISSUE = slab(0.2, absorption=1, scattering=9, anisotropy=0.75)
# Name, study, histories, truth.
CASES = (
    ("van de Hulst's slab", lambda: tr.Study(BEAM, TISSUE, REFLECTED), 10**5, 0.09739),
    (
        "Giovanelli's half space, implicit capture",
        lambda: tr.Study(
            BEAM,
            slab(math.inf, absorption=1, scattering=9, index=1.5),
            REFLECTED,
            implicit_capture=True,
        ),
        10**4,
        0.2600,
    ),
    (
        "3 mean free paths, importances",
        lambda: tr.Study(BEAM, layers(), THROUGH),
        10**4,
        math.exp(-3),
    ),
    (
        "20 mean free paths, automatic windows",
        lambda: tr.Study(BEAM, slab(20, absorption=1), THROUGH, windows="auto"),
        2 * 10**4,
        math.exp(-20),
    ),
    (
        "k of Sood's sphere",
        lambda: tr.Criticality([tr.Volume("a", tr.Sphere(6.082547), FUEL)]),
        2 * 10**5,
        1.0,
    ),
    (
        "k of Sood's slab",
        lambda: tr.Criticality([tr.Volume("a", tr.Slab((0, 4.513502)), FUEL)]),
        2 * 10**5,
        1.0,
    ),
)


def transport_pulls(number: int) -> np.ndarray:
    """Of the runs that are ok."""
    _, make, n, truth = CASES[number]
    study = make()
    runs = (study.run(n, rng=seed, workers=1) for seed in range(SEEDS))
    return np.array([(own.value - truth) / own.error for own in runs if own.ok])
