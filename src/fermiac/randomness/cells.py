"""Tests that count numbers, or groups that don't overlap, in the cells of a grid."""

from typing import ClassVar

import numpy as np

from fermiac.core.arrays import Ints
from fermiac.randomness.examination import Block, Examination, Verdict, counts_verdict

_LEAST_EXPECTED = 10
_LOW_VALUES = 16


def count_groups(digits: Ints, base: int, length: int) -> Ints:
    """How often each group of `length` successive digits occurs."""
    groups = digits[: digits.size - digits.size % length].reshape(-1, length)
    cells = np.ravel_multi_index(tuple(groups.T), (base,) * length)
    return np.bincount(cells, minlength=base**length)


class _Grid(Examination):
    dimensions: ClassVar[int]
    most_divisions: ClassVar[int]

    def __init__(self, n: int, modulus: int) -> None:
        super().__init__(n, modulus)
        cells = n / self.dimensions / _LEAST_EXPECTED
        self._divisions = min(int(cells ** (1 / self.dimensions)), self.most_divisions)
        self._counts = np.zeros(self._divisions**self.dimensions, np.int64)

    def add(self, block: Block) -> None:
        digits = (block.uniforms * self._divisions).astype(np.int64)
        self._counts += count_groups(digits, self._divisions, self.dimensions)

    def verdict(self, spare: float) -> Verdict:
        grid = " × ".join([str(self._divisions)] * self.dimensions)
        return counts_verdict(self._counts, 1 / self._counts.size, f"The counts in {grid} cells")


class Frequency(_Grid):
    name, dimensions, most_divisions = "frequency", 1, 256


class Pairs(_Grid):
    name, dimensions, most_divisions = "pairs", 2, 512


class Triples(_Grid):
    name, dimensions, most_divisions = "triples", 3, 64


class LowBits(Examination):
    """Pairs of the lowest four bits, which cycle within 16 steps in an LCG mod 2ᵏ."""

    name = "low bits"

    def __init__(self, n: int, modulus: int) -> None:
        super().__init__(n, modulus)
        self._values = min(_LOW_VALUES, modulus)
        self._counts = np.zeros(self._values**2, np.int64)

    def add(self, block: Block) -> None:
        digits = (block.words & np.uint64(_LOW_VALUES - 1)).astype(np.int64)
        self._counts += count_groups(digits, self._values, 2)

    def verdict(self, spare: float) -> Verdict:
        # Unless 16 divides the modulus, the smaller remainders are a little more common.
        rounds, rest = divmod(self.modulus, self._values)
        chances = [(rounds + (low < rest)) / self.modulus for low in range(self._values)]
        subject = "Pairs of the lowest four bits"
        return counts_verdict(self._counts, np.outer(chances, chances).ravel(), subject)
