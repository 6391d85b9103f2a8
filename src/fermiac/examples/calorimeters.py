"""A crystal calorimeter's profiles, and a sampling calorimeter's resolution."""

import sys

import numpy as np
from matplotlib import pyplot

from fermiac import transport as tr

n = int(float(sys.argv[1])) if sys.argv[1:] else 200
crystal = tr.Material("PbWO4", density="8.28 g/cm^3")
x0 = crystal.radiation_length
profiles = {
    "longitudinal": tr.Tally("deposit", bins={"z": (40, (0, 20 * x0))}),
    "radial": tr.Tally("deposit", bins={"r": (25, (0, 5 * x0))}),
}
block = tr.Volume("crystal", tr.Cylinder(5 * x0, (0, 20 * x0)), crystal)
found = tr.Study(tr.Source("e-", direction="z", energy="5 GeV"), [block], profiles).run(n, rng=1)
depth, radius = (np.cumsum(found.histograms[name].values()) / 5000 for name in profiles)
print(
    f"PbWO4, 5 GeV: {depth[-1]:.1%} contained, {depth[19]:.1%} by 10 X0, "
    f"{radius[4]:.1%} within 1 X0"
)
found.plot()

stack = [
    tr.Volume("lead", tr.Slab((0, 2)), "lead", repeat=60, pitch=(0, 0, 6)),
    tr.Volume("tile", tr.Slab((2, 6)), "plastic scintillator", repeat=60, pitch=(0, 0, 6)),
]
for gev in (0.25, 1):
    beam = tr.Source("e-", direction="z", energy=1000 * gev)
    seen = tr.Study(beam, stack, {"seen": tr.Tally("pulse_height", volume="tile")}).run(n, rng=1)
    mean, spread = (seen.estimates[f"seen.{name}"].value for name in ("mean", "spread"))
    print(
        f"lead and plastic, {gev} GeV: {mean / gev / 1000:.1%} is seen, "
        f"σ/E = {spread / mean * gev**0.5:.1%}/√GeV"
    )
pyplot.show()
