"""Photon showers of 10¹⁹ eV in the atmosphere, with Hillas's thinning."""

import math
import sys

import numpy as np
from matplotlib import pyplot

from fermiac import transport as tr

n = int(float(sys.argv[1])) if sys.argv[1:] else 20
ENERGY, CRITICAL, RADIATION_LENGTH = 1e13, 87.9, 36.62  # MeV, MeV, g/cm²
air = tr.Atmosphere(depth="1500 g/cm^2")  # as thick as it is 47° from the vertical
depths = np.arange(1500, -1, -25)
photon = tr.Source("gamma", position=(0, 0, air.top), direction=(0, 0, -1), energy=ENERGY)
profile = tr.Tally("deposit", bins={"z": air.height(depths)}, sparse=True)
study = tr.Study(photon, [air.volume], {"air": profile}, thinning=1e-4 * ENERGY, asymptotic=True)
found = study.run(n, rng=1)
peak = depths[found.histograms["air"].values().argmax()] - 12.5
print(found, f"{found.timing['seconds'] / n:.1f} s a shower", sep="\n")
print(
    f"maximum at {peak:.0f} g/cm², and by Greisen "
    f"{RADIATION_LENGTH * math.log(ENERGY / CRITICAL):.0f}"
)
found.plot()
pyplot.show()
