"""Events: sources, decays, a fast detector, and cuts."""

from fermiac.events.analysis import Binning
from fermiac.events.annihilation import Annihilation
from fermiac.events.catalogue import Particle
from fermiac.events.chains import Decay
from fermiac.events.detector import Calorimeter, Counter, Detector, Tracking, Vertexing
from fermiac.events.efficiency_maps import EfficiencyMap
from fermiac.events.exchange.hepmc import HepMC
from fermiac.events.exchange.lhe import LHE
from fermiac.events.exchange.pythia import Pythia
from fermiac.events.phase_map import PhaseSpace
from fermiac.events.phase_space import Decays
from fermiac.events.records import Events
from fermiac.events.result import EventResult
from fermiac.events.shares import Efficiency
from fermiac.events.sources import Source
from fermiac.events.study import Study
from fermiac.events.vectors import FourVector
from fermiac.samplers.spectra import Spectrum

__all__ = [
    "LHE",
    "Annihilation",
    "Binning",
    "Calorimeter",
    "Counter",
    "Decay",
    "Decays",
    "Detector",
    "Efficiency",
    "EfficiencyMap",
    "EventResult",
    "Events",
    "FourVector",
    "HepMC",
    "Particle",
    "PhaseSpace",
    "Pythia",
    "Source",
    "Spectrum",
    "Study",
    "Tracking",
    "Vertexing",
]
