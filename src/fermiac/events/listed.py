"""Events from a generator or a file, which differ in their particles.

One graph runs over the final particles, and gives the terms of each aggregate. Another runs over
the events, and has the aggregates as its inputs.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fermiac.compiler.kernel import Kernel
from fermiac.compiler.tokens import Token
from fermiac.compiler.units import Dimension
from fermiac.core.arguments import whole
from fermiac.core.arrays import WIDTH, Floats, rows
from fermiac.core.errors import InputError
from fermiac.engine.processes import InProcesses
from fermiac.engine.threads import Engine
from fermiac.events.aggregates import aggregate
from fermiac.events.analysis import SUMS, Analysis
from fermiac.events.backend import RECO_COLUMNS, Backend, Outcome, Sink, typical
from fermiac.events.blocks import draw_at, tally
from fermiac.events.detector import Context, Detector
from fermiac.events.exchange.sources import Batch, ChunkSource, FileSource
from fermiac.events.inputs import GIVEN, NORMAL, Inputs, compiled
from fermiac.events.particles import Body, choose
from fermiac.events.programs import MOST_EVENTS, Tally
from fermiac.events.quantities import TRUTH
from fermiac.events.records import FINAL, Events
from fermiac.events.scopes import EventParser
from fermiac.events.vectors import FourVector
from fermiac.random import draws
from fermiac.random.stream import Stream, address
from fermiac.results.result import Estimate

_USUAL_EVENTS, _FILE_BATCH = 1000, 500
_PARTICLE_BITS = 20


class _Parser(EventParser):
    backend: Listed

    def aggregate(self, token: Token, key: str, is_reco: bool) -> tuple[Any, Dimension | None]:
        if self.current is not None:
            raise self.fail(
                token, f"{key}() stands inside another aggregate", "Use them side by side."
            )
        (counts, value), dimension = self.terms(token, key, is_reco, self.backend.body)
        parts = [*value.momentum, value.mass] if isinstance(value, FourVector) else [value]
        self.backend.terms.append((key, [counts, *parts]))
        found = self.backend.sums.given(f"aggregate {len(self.backend.terms)}")
        return found != 0 if dimension == TRUTH else found, dimension


@dataclass(frozen=True)
class _Batches:
    each: list[Batch]

    def merge(self, later: _Batches) -> _Batches:
        return _Batches(self.each + later.each)


@dataclass(frozen=True)
class _Chunks:
    source: ChunkSource
    stream: Stream
    count: int

    def __call__(self, number: int) -> _Batches:
        size = min(self.source.chunk_size, self.count - number * self.source.chunk_size)
        return _Batches([self.source.chunk(self.stream.child("generator"), number, size)])


def _shifted(job: Callable[[int], _Batches], first: int, number: int) -> _Batches:
    return job(first + number)


class Listed(Backend):
    def __init__(
        self,
        source: FileSource | ChunkSource,
        detector: Detector | None,
        context: Context,
        requests: Mapping[str, Any],
    ) -> None:
        self.source, self.context, self.has_detector = source, context, detector is not None
        given, self.sums = context.inputs.given, Inputs()
        vector = FourVector(given("px"), given("py"), given("pz"), given("mass"))
        origin = given("x"), given("y"), given("z")
        self.body = Body("particle", (), vector, given("pid"), given("charge"), origin)
        self.body.is_invisible = given("invisible") != 0
        (detector or Detector()).measure(self.body, context)
        self.terms: list[tuple[str, list[Any]]] = []
        weight = self.sums.given("weight")

        def parse(formula: Any, wanted: Any) -> Any:
            parser = _Parser(formula, context.params)
            parser.backend, parser.weight = self, weight
            return parser.value(wanted)

        self.analysis = Analysis(parse, weight, **requests)

    @functools.cached_property
    def _over_particles(self) -> tuple[Kernel, set[int]]:
        measured, inputs = self.body.measured, self.context.inputs
        assert measured is not None
        parts = (*measured.vector.momentum, measured.vector.energy)
        outputs = [*(choose(measured.detected, x, math.nan) for x in parts), measured.detected]
        outputs += [*inputs.faults.values(), *(x for _, own in self.terms for x in own)]
        return compiled(outputs), inputs.used_by(outputs)

    @functools.cached_property
    def _over_events(self) -> Kernel:
        means = self.analysis.means.values()
        return compiled(
            [self.analysis.selected, *(x for counts, value, _ in means for x in (value, counts))]
        )

    def _particle_inputs(self, events: Events, is_final: Any, stream: Stream) -> Floats:
        inputs, owners = self.context.inputs, events.owners[is_final]
        given = {name: own[is_final] for name, own in events.particles.items()}
        given["mass"] = np.maximum(given["mass"], 0.0)
        given["charge"], given["invisible"] = self.context.catalogue.charges_and_invisibility(
            given["pid"]
        )
        if np.isnan(given["charge"]).any():
            pid = given["pid"][np.isnan(given["charge"])][0]
            raise InputError(
                f"The charge of the particle with id {pid} is not known. Define it in particles, "
                "with that pid."
            )
        ranks = np.flatnonzero(is_final) - events.starts[owners]
        positions = np.append(
            (events.numbers[owners] << _PARTICLE_BITS) + ranks, np.zeros(WIDTH, int)
        )
        points = np.zeros((len(inputs.rows), positions.size))
        for row in self._over_particles[1]:
            name, kind, _ = inputs.rows[row]
            if kind == GIVEN:
                points[row, : owners.size] = given[name]
            else:
                shape = draws.NORMAL if kind == NORMAL else draws.UNIFORM
                draw_at(shape, *address(stream.child(name)), positions, points[row])
        return points[:, : owners.size]

    def _analysed(self, events: Events, stream: Stream) -> tuple[Events, Floats, Floats]:
        """With what was measured; the inputs of the events' graph; and its values of the means."""
        is_final, faults = events.particles["status"] == FINAL, self.context.inputs.faults
        found, owners = (
            self._over_particles[0](self._particle_inputs(events, is_final, stream)),
            events.owners[is_final],
        )
        reco, faulty, rest = np.split(found, [len(RECO_COLUMNS), len(RECO_COLUMNS) + len(faults)])
        for message, own in zip(faults, faulty, strict=True):
            if own.any():
                raise InputError(message)
        points = [events.weights]
        for key, parts in self.terms:
            (counts, *_), values, rest = rest, rest[1 : len(parts)], rest[len(parts) :]
            points.append(aggregate(key, owners[counts != 0], values[:, counts != 0], len(events)))
        inputs = np.array(points, float)
        passed, *means = self._over_events(inputs)
        particles = dict(events.particles)
        for name, own in zip(RECO_COLUMNS, reco, strict=True) if self.has_detector else ():
            particles[name] = np.full(is_final.size, False if name == "detected" else np.nan)
            particles[name][is_final] = own
        quantities = {
            "passed": passed != 0,
            **dict(zip(self.analysis.means, means[::2], strict=True)),
        }
        names = {own.pid: name for name, own in self.context.catalogue.own.items()}
        made = replace(
            events, particles=particles, quantities={**events.quantities, **quantities}, names=names
        )
        return made, inputs, np.array(means)

    def _batches(self, stream: Stream, n: Any, engine: Engine) -> Iterator[Batch]:
        count = None if n is None else whole(n, "n", 1, MOST_EVENTS >> _PARTICLE_BITS)
        if isinstance(self.source, FileSource):
            engine.progress.total = count
            yield from self.source.batches(_FILE_BATCH, count)
            return
        count = engine.progress.total = count or _USUAL_EVENTS
        job: Any = _Chunks(self.source, stream, count)
        chunks = -(-count // self.source.chunk_size)
        workers = min(engine.workers, chunks)
        with InProcesses(job, workers) if workers > 1 else contextlib.nullcontext(job) as make:
            for first in range(0, chunks, 4 * workers):
                later = functools.partial(_shifted, make, first)
                yield from engine.run(later, min(4 * workers, chunks - first)).each

    def run(self, stream: Stream, n: Any, engine: Engine, sink: Sink | None) -> Outcome:
        analysis, count = self.analysis, 0
        sections: list[tuple[int, Estimate | None]] = []
        total = Tally(np.zeros((analysis.size, 2)), np.zeros(SUMS * len(analysis.means)))
        centres, kernel = dict[str, float](), None
        with contextlib.closing(self._batches(stream, n, engine)) as batches:  # type: ignore[type-var]
            for batch in batches:
                events, inputs, means = self._analysed(batch.events, stream)
                if kernel is None:
                    centres = {
                        name: typical(*means[2 * k : 2 * k + 2])
                        for k, name in enumerate(analysis.means)
                    }
                    kernel = compiled(analysis.outputs(centres, {}))
                out = rows(kernel.outputs, len(events))
                out[:, : len(events)] = kernel(inputs)
                tally(out, len(events), len(analysis.bins), total.bins, total.sums)
                count += len(events)
                if isinstance(self.source, FileSource):  # its latest is the best
                    sections.clear()
                sections.append((len(events), batch.cross_section))
                if sink is not None:
                    sink(events, batch.cross_section)
                engine.progress.show(count)
        if not count:
            raise InputError(
                f"There are no events in {self.source.describe()['path']}. Check the file."
            )
        return Outcome(total, count, centres, _combined(sections))

    def events(self, stream: Stream, first: int, count: int) -> Events:
        if isinstance(self.source, FileSource):
            batches = self.source.batches(_FILE_BATCH, first + count)
        else:
            job, size = _Chunks(self.source, stream, first + count), self.source.chunk_size
            batches = (job(k).each[0] for k in range(first // size, -(-(first + count) // size)))
        parts = [own.events.select(own.events.numbers >= first) for own in batches]
        if sum(map(len, parts)) < count:
            raise InputError(f"The file has no event {first + count - 1}. Events count from 0.")
        return Events.join([self._analysed(own, stream)[0] for own in parts if len(own)])


def _combined(sections: list[tuple[int, Estimate | None]]) -> Estimate | None:
    """Independent estimates, weighted by their events."""
    known = [(count, own) for count, own in sections if own is not None]
    total = sum(count for count, _ in known)
    if not total:
        return None
    value = math.fsum(count * own.value for count, own in known) / total
    return Estimate(value, math.hypot(*(count * own.error for count, own in known)) / total)
