"""Trace and corner plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fermiac.results.plotting import BLUE, mark_failures

if TYPE_CHECKING:
    from fermiac.chains.result import ChainResult

_MOST_PARAMETERS = 12
_MOST_POINTS = 2000  # of a chain, in a trace
_BINS = 36


def plot_trace(result: ChainResult, columns: list[int]) -> Any:
    from matplotlib import pyplot

    columns, length = columns[:_MOST_PARAMETERS], result.draws.shape[1]
    figure, grid = pyplot.subplots(
        len(columns),
        sharex=True,
        squeeze=False,
        figsize=(8, 1 + 1.3 * len(columns)),
        layout="constrained",
    )
    numbers = np.arange(0, length, -(-length // _MOST_POINTS))
    for axes, k in zip(grid[:, 0], columns, strict=True):
        axes.plot(numbers, result.draws[:, numbers, k].T, linewidth=0.5, alpha=0.7)
        axes.plot(np.nonzero(result.divergent)[1], result.draws[result.divergent, k], "rx")
        axes.set_ylabel(result.names[k])
        axes.set_title(
            f"R̂ {result.rhat[k]:.3f}, ESS {result.ess_bulk[k]:,.0f}", loc="right", size="small"
        )
    grid[-1, 0].set(xlabel="draw", xlim=(0, length - 1))
    return mark_failures(figure, result)


def plot_corner(result: ChainResult, columns: list[int]) -> Any:
    from matplotlib import pyplot

    columns = columns[:_MOST_PARAMETERS]
    count, points = len(columns), result.flat[:, columns].T
    side = 1.5 + 1.6 * count
    figure, grid = pyplot.subplots(
        count, count, sharex="col", squeeze=False, figsize=(side, side), layout="constrained"
    )
    edges = [
        np.histogram_bin_edges(x, _BINS, tuple(np.quantile(x, [0.001, 0.999]))) for x in points
    ]
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.set_visible(False)
            continue
        if column == row:
            axes.hist(points[row], edges[row], histtype="step", color=BLUE)
            for quantile in np.quantile(points[row], [0.16, 0.5, 0.84]):
                axes.axvline(quantile, color=BLUE, linestyle=":", linewidth=0.8)
            axes.set_yticks([])
        else:
            _draw_pair(axes, points[column], points[row], edges[column], edges[row])
            axes.tick_params(labelleft=column == 0)
            axes.set_ylabel(result.names[columns[row]] if column == 0 else "")
        axes.set_xlabel(result.names[columns[column]] if row == count - 1 else "")
    return mark_failures(figure, result)


def _draw_pair(axes: Any, x: Any, y: Any, x_edges: Any, y_edges: Any) -> None:
    """With contours around 68% and 95% of the draws."""
    from scipy.ndimage import gaussian_filter

    counts = np.histogram2d(x, y, [x_edges, y_edges])[0].T
    axes.pcolormesh(x_edges, y_edges, counts, cmap="Blues", rasterized=True)
    smooth = gaussian_filter(counts, 0.7)
    order = np.argsort(smooth, axis=None)[::-1]
    reached = np.searchsorted(np.cumsum(counts.ravel()[order]), [0.95 * x.size, 0.68 * x.size])
    levels = np.unique(smooth.ravel()[order[np.minimum(reached, order.size - 1)]])
    centres = ((edges[1:] + edges[:-1]) / 2 for edges in (x_edges, y_edges))
    axes.contour(*centres, smooth, levels, colors=BLUE, linewidths=0.8)
