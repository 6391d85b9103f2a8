"""The slab in MC/DC. Prints the seconds of compiling and of a history, and the two currents."""

import time

import h5py
import mcdc
import numpy as np


def seconds(histories: int) -> float:
    fog = mcdc.Material.multigroup(capture=np.array([0.1]), scatter=np.array([[0.9]]))
    faces = [mcdc.Surface.PlaneZ(z=z, boundary_condition="vacuum") for z in (0.0, 2.0)]
    simulation = mcdc.Simulation()
    simulation.set_model([mcdc.Cell(region=+faces[0] & -faces[1], fill=fog)])
    simulation.set_sources(
        [mcdc.Source(position=[0.0, 0.0, 1e-9], direction=[0.0, 0.0, 1.0], energy=0)]
    )
    simulation.set_tallies([mcdc.Tally(surface=own, scores=["current-net"]) for own in faces])
    simulation.settings.N_particle = histories
    started = time.perf_counter()
    simulation.run()
    return time.perf_counter() - started


compiling, overhead = seconds(100), seconds(100)
each = (min(seconds(10**6) for _ in range(3)) - overhead) / 10**6
with h5py.File("output.h5") as file:
    currents = [abs(float(own["current-net/mean"][()])) for own in file["tallies"].values()]
print(compiling, each, *currents)
