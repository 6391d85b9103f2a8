"""Array types, and the block layout that all kernels share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Numbers in one vector. Fixed, so that sums have the same order on every CPU; two AVX-512
# registers' worth, so that long chains of dependent instructions overlap.
WIDTH = 16
# Points handled at a time: one row per coordinate then stays in the first-level cache.
BLOCK = 512
_CACHE_LINE = 8


def rows(count: int, points: int) -> Floats:
    """Zeroed rows on cache lines, with room for `points` in whole fours of vectors.

    One more vector keeps the rows from lying 4 KiB apart, where they evict each other.
    """
    stride = (-(-points // (4 * WIDTH)) * 4 + 1) * WIDTH
    memory = np.zeros(count * stride + _CACHE_LINE)
    skip = -(memory.ctypes.data // 8) % _CACHE_LINE
    return memory[skip : skip + count * stride].reshape(count, stride)


def scattered(count: int, dimension: int) -> Floats:
    """Fixed points in the unit cube with no simple relation between them, for trying a function."""
    steps = np.sqrt(np.pi * np.arange(1, dimension + 1) + 2)
    return np.asarray(np.outer(np.arange(1, count + 1), steps) % 1, float)
