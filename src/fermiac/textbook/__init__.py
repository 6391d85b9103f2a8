"""Classic generators and samplers, for teaching and for reproducing old work."""

from fermiac.textbook.congruential import LCG, RANDU, CombinedLEcuyer, LEcuyer, MinimalStandard
from fermiac.textbook.generator import TextbookGenerator
from fermiac.textbook.normal import Normal
from fermiac.textbook.poisson import Poisson
from fermiac.textbook.ranlux import RANLUX
from fermiac.textbook.ranmar import RANMAR
from fermiac.textbook.sampler import ApproximationWarning
from fermiac.textbook.twister import MT19937

__all__ = [
    "LCG",
    "MT19937",
    "RANDU",
    "RANLUX",
    "RANMAR",
    "ApproximationWarning",
    "CombinedLEcuyer",
    "LEcuyer",
    "MinimalStandard",
    "Normal",
    "Poisson",
    "TextbookGenerator",
]
