"""The spectrum of caesium-137 in a 3 × 3 inch NaI crystal, and cobalt-60 behind lead."""

import math
import sys

from matplotlib import pyplot

from fermiac import transport as tr

n = int(float(sys.argv[1])) if sys.argv[1:] else 10**5
crystal = tr.Volume("crystal", tr.Cylinder(38.1, (100, 176.2)), "NaI")
tallies = {
    "pulse": tr.Tally("pulse_height", bins={"energy": (140, (0, "700 keV"))}),
    "peak": tr.Tally("pulse_height", threshold="661 keV"),
}
caesium = tr.Source("gamma", energy="661.66 keV", direction="z", cone=math.atan(0.381))
found = tr.Study(caesium, [crystal], tallies).run(n, rng=1)
print(
    f"NaI: {found.estimates['pulse']} of the photons give a pulse, "
    f"{found.estimates['peak']} the peak"
)
found.plot("pulse")

cobalt = [tr.Source("gamma", energy=line, direction="z") for line in ("1173.2 keV", "1332.5 keV")]
tallies = {
    "all": tr.Tally("escape", particle="gamma", where="uz > 0"),
    "direct": tr.Tally("escape", where="collisions == 0"),
}
shield = tr.Study(
    cobalt, [tr.Volume("shield", tr.Slab((0, "20 cm")), "lead")], tallies, windows="auto"
)
through = shield.run(max(n // 4, 1), rng=1).estimates
print(f"20 cm of lead: {through['all']} get through, {through['direct']} without a collision")
pyplot.show()
