"""`Events`: the particles of many events, in flat columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fermiac.core.arrays import Floats, Ints

# As in HepMC.
FINAL, DECAYED, BEAM = 1, 2, 4
WHOLE_COLUMNS = ("pid", "status", "mother")
REAL_COLUMNS = ("px", "py", "pz", "E", "mass", "x", "y", "z", "t")


@dataclass(frozen=True, eq=False, repr=False)
class Events:
    """In MeV, mm and ns.

    Attributes
    ----------
    numbers, weights : array
        Of each event. The numbers count from 0 in the run or the file.
    starts : array
        Event k has the particles from `starts[k]` up to `starts[k + 1]`.
    particles : dict of arrays
        'pid'; 'status', which is 1 for a final particle; 'mother', an index within the event or -1;
        'px', 'py', 'pz', 'E' and 'mass'; and 'x', 'y', 'z' and 't', where it was made.
    quantities : dict of arrays
        Further numbers of each event.
    names : dict
        Of the user's own particles, by id.
    """

    numbers: Ints
    weights: Floats
    starts: Ints
    particles: Mapping[str, Any]
    quantities: Mapping[str, Floats] = field(default_factory=dict)
    names: Mapping[int, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.numbers.size

    @property
    def owners(self) -> Ints:
        """The position of each particle's event."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def select(self, is_kept: Any) -> Events:
        sizes = np.diff(self.starts)
        is_theirs = np.repeat(is_kept, sizes)
        return Events(
            self.numbers[is_kept],
            self.weights[is_kept],
            np.append(0, np.cumsum(sizes[is_kept])),
            {name: own[is_theirs] for name, own in self.particles.items()},
            {name: own[is_kept] for name, own in self.quantities.items()},
            self.names,
        )

    @staticmethod
    def join(parts: Sequence[Events]) -> Events:
        first, sizes = parts[0], np.concatenate([np.diff(own.starts) for own in parts])
        return Events(
            np.concatenate([own.numbers for own in parts]),
            np.concatenate([own.weights for own in parts]),
            np.append(0, np.cumsum(sizes)),
            {k: np.concatenate([own.particles[k] for own in parts]) for k in first.particles},
            {k: np.concatenate([own.quantities[k] for own in parts]) for k in first.quantities},
            first.names,
        )
