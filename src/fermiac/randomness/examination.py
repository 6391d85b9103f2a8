"""What the tests share: the blocks that they read, and the verdicts that they give."""

from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fermiac.core.arrays import Floats
from fermiac.textbook.generator import Words


class Block(NamedTuple):
    """Successive numbers, as the generator gave them and as continuous uniforms."""

    words: Words
    uniforms: Floats


class Verdict(NamedTuple):
    p_value: float
    seen: str


class Examination:
    """One test of `n` numbers below `modulus`. It reads them in order, in bounded memory."""

    name: ClassVar[str]

    def __init__(self, n: int, modulus: int) -> None:
        self.n, self.modulus = n, modulus

    def add(self, block: Block) -> None:
        raise NotImplementedError

    def verdict(self, spare: float) -> Verdict:
        """`spare` is an independent uniform, with which to smooth a discrete statistic."""
        raise NotImplementedError


def both_tails(below: float, above: float) -> float:
    """A fit that is too good is a defect as well: a short cycle fills its cells too evenly."""
    return min(1.0, 2 * float(min(below, above)))


def chi_square_verdict(statistic: float, freedom: int, subject: str) -> Verdict:
    from scipy.special import chdtr, chdtrc

    return Verdict(
        both_tails(chdtr(freedom, statistic), chdtrc(freedom, statistic)),
        f"{subject} give χ² = {statistic:,.0f} for {freedom:,} degrees of freedom",
    )


def counts_verdict(counts: ArrayLike, chances: ArrayLike, subject: str) -> Verdict:
    """Pearson's test of counts against the chance of each cell."""
    seen = np.asarray(counts)
    expected = seen.sum() * np.asarray(chances)
    return chi_square_verdict(np.sum((seen - expected) ** 2 / expected), seen.size - 1, subject)
