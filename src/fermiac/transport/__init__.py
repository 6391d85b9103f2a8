"""Particles through matter: geometry, sources, tallies and variance reduction."""

from fermiac.samplers.spectra import Spectrum
from fermiac.transport.atmosphere import Atmosphere
from fermiac.transport.criticality import Criticality
from fermiac.transport.geometry import Geometry
from fermiac.transport.history import History
from fermiac.transport.materials import Material, Process
from fermiac.transport.planning import plan_protons
from fermiac.transport.plans import PlanResult
from fermiac.transport.result import CriticalityResult, TransportResult
from fermiac.transport.shapes import Box, Cone, Cylinder, Shape, Slab, Sphere, Torus
from fermiac.transport.sources import Source
from fermiac.transport.study import Study
from fermiac.transport.tallies import Tally
from fermiac.transport.volumes import Photodetector, Volume, Voxels, Wall
from fermiac.transport.windows import Windows

__all__ = [
    "Atmosphere",
    "Box",
    "Cone",
    "Criticality",
    "CriticalityResult",
    "Cylinder",
    "Geometry",
    "History",
    "Material",
    "Photodetector",
    "PlanResult",
    "Process",
    "Shape",
    "Slab",
    "Source",
    "Spectrum",
    "Sphere",
    "Study",
    "Tally",
    "Torus",
    "TransportResult",
    "Volume",
    "Voxels",
    "Wall",
    "Windows",
    "plan_protons",
]
