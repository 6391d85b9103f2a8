"""The named methods of sampling. `Density` chooses among them by itself."""

from fermiac.samplers.base import Sampler
from fermiac.samplers.competing import Competing
from fermiac.samplers.composition import Mixture, Product
from fermiac.samplers.conditional import Conditional
from fermiac.samplers.discrete import Discrete
from fermiac.samplers.importance import Importance
from fermiac.samplers.independence import Factorisation, factorises
from fermiac.samplers.inverse import InverseTransform, PercentileTable
from fermiac.samplers.normals import MultivariateNormal
from fermiac.samplers.rejection import Rejection
from fermiac.samplers.sample import Cost
from fermiac.samplers.weights import unweight

__all__ = [
    "Competing",
    "Conditional",
    "Cost",
    "Discrete",
    "Factorisation",
    "Importance",
    "InverseTransform",
    "Mixture",
    "MultivariateNormal",
    "PercentileTable",
    "Product",
    "Rejection",
    "Sampler",
    "factorises",
    "unweight",
]
