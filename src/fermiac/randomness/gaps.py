"""The gap test."""

import math

import numpy as np

from fermiac.randomness.examination import Block, Examination, Verdict, counts_verdict

_CHANCE = 1 / 8
_LEAST_EXPECTED = 20


class Gaps(Examination):
    """The numbers between two visits to [0, ⅛) are geometric in count."""

    name = "gaps"

    def __init__(self, n: int, modulus: int) -> None:
        super().__init__(n, modulus)
        # Gaps of this length or more share the last cell.
        self._longest = int(math.log(_LEAST_EXPECTED / (n * _CHANCE**2), 1 - _CHANCE))
        self._counts = np.zeros(self._longest + 1, np.int64)
        self._last_visit = -1  # counted from the next block's start

    def add(self, block: Block) -> None:
        visits = np.append(self._last_visit, np.flatnonzero(block.uniforms < _CHANCE))
        gaps = np.minimum(np.diff(visits) - 1, self._longest)
        self._counts += np.bincount(gaps, minlength=self._counts.size)
        self._last_visit = int(visits[-1]) - block.uniforms.size

    def verdict(self, spare: float) -> Verdict:
        if not self._counts.any():
            return Verdict((1 - _CHANCE) ** self.n, "No number lies below 1/8")
        at_least = (1 - _CHANCE) ** np.arange(self._counts.size)
        chances = -np.diff(at_least, append=0)
        return counts_verdict(self._counts, chances, "The gaps between numbers below 1/8")
