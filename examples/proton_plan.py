"""Raster scanning of a 4 cm cube at 10 cm depth, behind a slab of bone.

For research and teaching, not for treating patients. With a path, it saves the pictures there.
"""

import sys

import numpy as np

from fermiac import transport as tr

indices = np.zeros((50, 50, 80), int)  # voxels of 2 mm
indices[:, :, 15:25] = 1
phantom = tr.Volume(
    "phantom", tr.Box((-50, 50), (-50, 50), (0, 160)), tr.Voxels(["water", "bone"], indices)
)
plan = tr.plan_protons(phantom, tr.Box((-20, 20), (-20, 20), (80, 120)), 2.0, rng=1)
print(plan, f"in {plan.timing['seconds']:.0f} s", sep="\n")
if sys.argv[1:]:
    plan.plot().savefig(sys.argv[1])
