"""Events from a source and its decay chain: all of it is one graph, in one compiled loop."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fermiac.core.arguments import whole
from fermiac.core.arrays import BLOCK
from fermiac.core.errors import InputError
from fermiac.engine.threads import Engine
from fermiac.events.analysis import SUMS, Analysis
from fermiac.events.backend import RECO_COLUMNS, Backend, Outcome, Sink, typical
from fermiac.events.chains import Decay, grow_tree
from fermiac.events.detector import Context, Detector
from fermiac.events.generation import Generation
from fermiac.events.particles import Body, choose
from fermiac.events.programs import MOST_EVENTS, Program
from fermiac.events.records import DECAYED, FINAL, REAL_COLUMNS, Events
from fermiac.events.scopes import EventParser
from fermiac.events.sources import Origin
from fermiac.events.summary import raise_faults
from fermiac.random.stream import Stream

_USUAL_EVENTS, _LEAST_CHUNK, _MOST_CHUNKS = 10**6, 2**16, 2**14
_PARTICLES_IN_A_BATCH = 2**16


@dataclass(frozen=True)
class _Batches:
    each: list[Events]

    def merge(self, later: _Batches) -> _Batches:
        return _Batches(self.each + later.each)


class Chained(Backend):
    def __init__(
        self,
        source: Origin,
        decays: list[Decay],
        detector: Detector | None,
        context: Context,
        requests: Mapping[str, Any],
    ) -> None:
        self.context, self.has_detector = context, detector is not None
        tree = grow_tree(source.root(context.catalogue), decays, context.catalogue)
        made = Generation(source, tree, context.inputs, context.params)
        self.root, self.is_forced = made.root, made.is_forced
        for name in context.catalogue.own.keys() - {own.name for own in made.root.family()}:
            raise InputError(f"The new particle {name} is never made. Check its name, or drop it.")
        self.cross_section = source.cross_section(context.catalogue)
        (detector or Detector()).measure(made.root, context)

        def parse(formula: Any, wanted: Any) -> Any:
            parser = EventParser(formula, context.params, made.root)
            parser.weight = made.weight
            return parser.value(wanted)

        self.analysis = Analysis(parse, made.weight, **requests)

    @functools.cached_property
    def _centres(self) -> dict[str, float]:
        means = self.analysis.means
        if not means:
            return {}
        program = Program(
            self.context.inputs, [x for counts, value, _ in means.values() for x in (value, counts)]
        )
        values = program.values(program.plan(Stream(0)), 0, 8 * BLOCK)
        return {name: typical(*values[2 * k : 2 * k + 2]) for k, name in enumerate(means)}

    @functools.cached_property
    def _tallying(self) -> Program:
        inputs = self.context.inputs
        return Program(inputs, self.analysis.outputs(self._centres, inputs.faults))

    def run(self, stream: Stream, n: Any, engine: Engine, sink: Sink | None) -> Outcome:
        count = _USUAL_EVENTS if n is None else whole(n, "n", 1, MOST_EVENTS)
        analysis, faults, program = self.analysis, self.context.inputs.faults, self._tallying
        plan, chunk = program.plan(stream), max(_LEAST_CHUNK, BLOCK * -(-analysis.size // 64))
        chunk = max(chunk, min(BLOCK * -(-count // _MOST_CHUNKS // BLOCK), 64 * _LEAST_CHUNK))
        sizes = {"histograms": len(analysis.bins), "bins": analysis.size}
        sizes["sums"] = SUMS * len(analysis.means) + len(faults)

        def job(number: int) -> Any:
            tally = program.run(plan, number * chunk, min(chunk, count - number * chunk), **sizes)  # type: ignore[arg-type]
            raise_faults(tally, faults)
            return tally

        engine.progress.total = count * (1 + (sink is not None))
        tally = engine.run(job, -(-count // chunk), count)
        if sink is not None:
            size = BLOCK * max(_PARTICLES_IN_A_BATCH // len(self._bodies) // BLOCK, 1)
            plan = self._recording.plan(stream)
            for first in range(0, count, size * engine.workers):
                starts = range(first, min(first + size * engine.workers, count), size)

                def make(k: int, starts: range = starts) -> _Batches:
                    return _Batches([self._events(plan, starts[k], min(size, count - starts[k]))])

                for events in engine.run(make, len(starts), starts.stop - first).each:
                    sink(events, self.cross_section)
        return Outcome(tally, count, self._centres, self.cross_section)

    @functools.cached_property
    def _bodies(self) -> list[Body]:
        return list(self.root.family())

    def _columns(self, body: Body) -> list[Any]:
        own, measured = body.vector, body.measured
        columns = [body.exists, *own.momentum, own.energy, own.mass, *body.origin, body.made_at]
        if self.has_detector and measured is not None:
            parts = (*measured.vector.momentum, measured.vector.energy)
            columns += [*(choose(measured.detected, x, math.nan) for x in parts), measured.detected]
        return columns

    @functools.cached_property
    def _recording(self) -> Program:
        analysis, faults = self.analysis, self.context.inputs.faults
        each = [x for body in self._bodies for x in self._columns(body)]
        means = [value for _, value, _ in analysis.means.values()]
        return Program(
            self.context.inputs,
            [*each, *faults.values(), analysis.weight, analysis.selected, *means],
        )

    def events(self, stream: Stream, first: int, count: int) -> Events:
        return self._events(self._recording.plan(stream), first, count)

    def _events(self, plan: Any, first: int, count: int) -> Events:
        bodies, faults = self._bodies, self.context.inputs.faults
        names = (*REAL_COLUMNS, *RECO_COLUMNS * self.has_detector)
        values, rest = np.split(
            self._recording.values(plan, first, count), [len(bodies) * (1 + len(names))]
        )
        for message, own in zip(faults, rest, strict=False):
            if own.any():
                raise InputError(message)
        weights, passed, *means = rest[len(faults) :]
        exists, *columns = values.reshape(len(bodies), -1, count).transpose(1, 2, 0)
        exists = exists != 0
        ranks = np.cumsum(exists, axis=1) - 1
        mothers = ranks[:, [bodies.index(own.mother or own) for own in bodies]]
        mothers[:, 0] = -1
        kinds = {
            "pid": [int(own.pid) for own in bodies],
            "status": [DECAYED if own.modes else FINAL for own in bodies],
        }
        particles = {
            name: np.broadcast_to(own, exists.shape)[exists] for name, own in kinds.items()
        }
        particles |= {
            "mother": mothers[exists],
            **{n: own[exists] for n, own in zip(names, columns, strict=True)},
        }
        particles |= {"detected": particles["detected"] != 0} if self.has_detector else {}
        return Events(
            np.arange(first, first + count),
            weights.copy(),
            np.append(0, np.cumsum(exists.sum(axis=1))),
            particles,
            {
                "passed": passed != 0,
                **{n: own.copy() for n, own in zip(self.analysis.means, means, strict=True)},
            },
            {own.pid: name for name, own in self.context.catalogue.own.items()},
        )
