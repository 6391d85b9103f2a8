"""Raster scanning of a 4 cm cube at 10 cm depth, behind a slab of bone.

For research and teaching, not for treating patients.
"""

import sys

import numpy as np
from matplotlib import pyplot

from fermiac import transport as tr

n = int(float(sys.argv[1])) if sys.argv[1:] else None  # histories that check the plan
indices = np.zeros((50, 50, 80), int)  # voxels of 2 mm
indices[:, :, 15:25] = 1
phantom = tr.Volume(
    "phantom", tr.Box((-50, 50), (-50, 50), (0, 160)), tr.Voxels(["water", "bone"], indices)
)
plan = tr.plan_protons(
    phantom,
    tr.Box((-20, 20), (-20, 20), (80, 120)),
    2.0,
    n=n,
    spot_histories=min(max((n or 10**9) // 1000, 100), 3000),
    rng=1,
)
print(plan, f"in {plan.timing['seconds']:.0f} s", sep="\n")
plan.plot()
pyplot.show()
