"""What the distributions of one variable share. SciPy supplies their functions."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from fermiac.core.array_arguments import numbers, require
from fermiac.core.arrays import Floats
from fermiac.core.errors import InputError, brief
from fermiac.samplers.base import Sampler, probabilities
from fermiac.samplers.source import Source

Rule = tuple[Callable[[Floats], Any], str]
FINITE: Rule = (np.isfinite, "finite")
POSITIVE: Rule = (lambda x: (x > 0) & (x < math.inf), "finite, and above 0")
NOT_NAN: Rule = (lambda x: ~np.isnan(x), "a number")


class Family(Sampler):
    """A distribution of one variable. Parameters are numbers, or arrays with an entry a draw."""

    _in_scipy: ClassVar[str]
    _parameters: dict[str, Floats]

    def _take(self, **given: tuple[Any, Rule]) -> None:
        """Check the parameters, and make each an attribute."""
        self._parameters = {}
        for name, (value, (test, rule)) in given.items():
            array = numbers(value, f"{type(self).__name__}'s {name}").copy()
            require(test(array), array, f"{type(self).__name__}'s {name}", rule)
            self._parameters[name] = array
        shapes = {name: array.shape for name, array in self._parameters.items()}
        try:
            self._parameter_shape = np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise InputError(
                f"Parameters of the shapes {shapes} don't broadcast together."
            ) from None
        vars(self).update({name: array[()] for name, array in self._parameters.items()})

    def _by_name_only(self, values: tuple[Any, ...], example: str) -> None:
        if values:
            raise InputError(
                f"Libraries differ on what {type(self).__name__}(…, {brief(values[-1])}) means. "
                f"Name the parameters, as in {type(self).__name__}({example})."
            )

    def _for(self, shape: tuple[int, ...]) -> Self:
        if not self._parameter_shape:
            return self
        try:
            flat = {
                name: np.broadcast_to(array, shape).ravel() if array.ndim else array
                for name, array in self._parameters.items()
            }
        except ValueError:
            raise InputError(
                f"Parameters of shape {self._parameter_shape} don't fit draws of shape {shape}. "
                "Leave the size out, or end it with the parameters' shape."
            ) from None
        return self._with(flat, (math.prod(shape),))

    def _with(self, parameters: dict[str, Floats], shape: tuple[int, ...]) -> Self:
        made = copy.copy(self)
        vars(made).pop("_frozen", None)
        vars(made).update(parameters, _parameters=parameters, _parameter_shape=shape)
        return made

    @property
    def _chunk_size(self) -> int:
        return max(math.prod(self._parameter_shape), 1) if self._parameter_shape else 2**16

    def _arguments(self) -> dict[str, Any]:
        """Those of the SciPy distribution."""
        return self._parameters

    @functools.cached_property
    def _frozen(self) -> Any:
        import scipy.stats

        return getattr(scipy.stats, self._in_scipy)(**self._arguments())

    def _call(self, name: str, x: Any) -> Any:
        with np.errstate(all="ignore"):
            return getattr(self._frozen, name)(numbers(x, "x"))

    def cdf(self, x: Any) -> Any:
        """The chance of a draw of at most `x`."""
        return self._call("cdf", x)

    def sf(self, x: Any) -> Any:
        """1 − cdf, with its precision kept in the upper tail."""
        return self._call("sf", x)

    def ppf(self, u: Any) -> Any:
        """The inverse of `cdf`."""
        return self._call("ppf", probabilities(u))

    def as_proposal(self, box: Floats) -> Any:
        if self._parameter_shape:
            raise InputError(f"{self!r} can't be a proposal. Its parameters must be numbers.")
        return self

    def __repr__(self) -> str:
        listed = (
            f"{name}={f'<array {array.shape}>' if array.ndim else format(float(array), '.15g')}"
            for name, array in self._parameters.items()
        )
        return f"{type(self).__name__}({', '.join(listed)})"


class Continuous(Family):
    """Subclasses write `_standard`: draws before `loc` and `scale`."""

    loc: Any = 0.0
    scale: Any = 1.0

    def _standard(self, source: Source, count: int) -> Floats:
        raise NotImplementedError

    def _draw(self, source: Source, count: int) -> Any:
        values = self._standard(source, count)
        if self._parameter_shape or self.scale != 1:
            values *= self.scale
        if self._parameter_shape or self.loc:
            values += self.loc
        if not np.isfinite(values).all():
            raise InputError(f"{self!r} drew a number past the largest float. Truncate it.")
        return values

    def pdf(self, x: Any) -> Any:
        return self._call("pdf", x)

    def logpdf(self, x: Any) -> Any:
        return self._call("logpdf", x)

    def isf(self, u: Any) -> Any:
        """The inverse of `sf`."""
        return self._call("isf", probabilities(u))

    def truncated(self, low: Any = -math.inf, high: Any = math.inf) -> Continuous:
        """The part between two values of x, normalised. It may lie far out in a tail."""
        from fermiac.distributions.truncation import Truncated

        return Truncated(self, low, high)
