"""A user's log density, compiled for one point at a time."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fermiac.chains.parameters import Parameters
from fermiac.compiler import graph
from fermiac.compiler.calling import Variables, conventions
from fermiac.compiler.functions import compile_function, parse_formula, read_parameters
from fermiac.compiler.interpreted import forgiving
from fermiac.compiler.kernel import Kernel
from fermiac.compiler.point_kernel import PointKernel
from fermiac.compiler.tokens import plain_name
from fermiac.core.arrays import Floats
from fermiac.core.errors import InputError
from fermiac.random.stream import Stream

_PROBES = 8


@dataclass(frozen=True, eq=False)
class Posterior:
    parameters: Parameters
    variables: Variables
    kernel: Kernel
    untraced: str  # why it has no graph

    @property
    def has_gradient(self) -> bool:
        return isinstance(self.kernel, PointKernel) and self.kernel.has_gradient

    def at(self, points: Floats) -> Floats:
        """At points (point, parameter)."""
        with forgiving():
            return np.asarray(self.kernel(points.T)[0])

    def why_not_a_number(self, point: Floats) -> str:
        """What the original function raises there. A fault that is not arithmetic goes on up."""
        try:
            self.kernel.rerun(point)
        except InputError:
            raise
        except (ArithmeticError, ValueError) as error:
            return f" ({type(error).__name__}: {error})"
        return ""


def read_posterior(
    source: Any, parameters: Parameters, params: Any, vectorized: bool, may_compile: bool
) -> Posterior:
    given = read_parameters(params, tuple(parameters.groups))
    variables = Variables(parameters.names, False, given, may_compile=may_compile)
    if isinstance(source, str):

        def by_name(point: graph.Node) -> dict[str, graph.Node]:
            every = graph.positions(point)
            return {
                plain_name(k): graph.take(point, every[at]) for k, at in parameters.groups.items()
            }

        named = Variables(parameters.names, parameters.by_name, given)
        kernel: Kernel = PointKernel(parse_formula(source, named, (), by_name), "formula")
        return _checked(Posterior(parameters, variables, kernel, ""))
    if callable(source) and parameters.are_named_by(source, given):
        variables = replace(variables, is_vector=True)
        source = of_one_vector(source, parameters, variables, "the log density")
    with np.errstate(all="ignore"):
        compiled = compile_function(
            source,
            variables,
            probes_near(parameters),
            "the log density",
            vectorized=vectorized,
            build=PointKernel,
        )
    if compiled.kernel.outputs != 1:
        raise InputError(
            f"The log density gives {compiled.kernel.outputs} numbers at a point. Return their sum."
        )
    untraced = "it is vectorized" if vectorized else compiled.untraced
    return _checked(Posterior(parameters, variables, compiled.kernel, untraced))


def _checked(posterior: Posterior) -> Posterior:
    starts = posterior.parameters.starts
    heights = posterior.at(starts)
    for point, height in zip(starts, heights, strict=True):
        if not np.isfinite(height):
            cause = posterior.why_not_a_number(point) if np.isnan(height) else ""
            raise InputError(
                f"The log density is {height} at the start, {posterior.parameters.describe(point)}"
                f"{cause}. Start where the density is finite and above zero."
            )
    return posterior


def probes_near(parameters: Parameters) -> Floats:
    """(parameter, point): the starts, and points so near that the function surely takes them."""
    starts = parameters.starts[np.arange(_PROBES) % len(parameters.starts)]
    room = np.abs(parameters.bounds - starts[..., None]).min(axis=2)
    steps = 1e-3 * np.minimum(np.where(starts == 0, 1.0, np.abs(starts)), room)
    shifts = Stream(0).child("probes").uniform(starts.shape)
    return np.asarray((starts + steps * shifts * (np.arange(_PROBES) > 0)[:, None]).T)


def of_one_vector(
    function: Callable[..., Any], parameters: Parameters, variables: Variables, role: str
) -> Callable[..., Any]:
    """A function of named groups, as one of the whole vector, in a form that Numba takes too."""
    places = list(parameters.groups.values())
    named = Variables(tuple(parameters.groups), True, variables.parameters, variables.used)
    callee = conventions(function, named, role, needs_all=True)[0]
    if callee.keywords or not _follow_directly(callee):

        def of_vector(point: Any) -> Any:
            return callee.with_arguments([point[place] for place in places])

    else:
        arguments: Callable[[Any], Any] = _no_arguments
        rest = tuple(_trailing(callee).values())
        for axis in callee.axes:
            arguments = _followed_by(arguments, places[axis])

        def of_vector(point: Any) -> Any:
            return function(*(arguments(point) + rest))

    of_vector.__name__ = callee.name
    return of_vector


def _trailing(callee: Any) -> Mapping[str, Any]:
    if not callee.parameters:
        return {}
    order = list(inspect.signature(callee.function).parameters)[len(callee.axes) :]
    return {name: callee.parameters.get(name) for name in order[: len(callee.parameters)]}


def _follow_directly(callee: Any) -> bool:
    """Whether the fixed values can be passed by position, after the parameters."""
    accepted = inspect.signature(callee.function).parameters if callee.parameters else {}
    return len(_trailing(callee)) == len(callee.parameters) and all(
        name in callee.parameters and accepted[name].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
        for name in _trailing(callee)
    )


def _no_arguments(point: Any) -> tuple[Any, ...]:
    return ()


def _followed_by(earlier: Callable[[Any], Any], place: Any) -> Callable[[Any], Any]:
    if isinstance(place, int):
        return lambda point: earlier(point) + (point[place],)  # noqa: RUF005
    first, last = place.start, place.stop
    return lambda point: earlier(point) + (point[first:last],)  # noqa: RUF005
