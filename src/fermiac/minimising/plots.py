"""The map of a grid search."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fermiac.results.plotting import BLUE, RED, mark_failures, own_axes

if TYPE_CHECKING:
    from fermiac.minimising.grid import Grid
    from fermiac.minimising.result import MinimumResult


def plot_grid(result: MinimumResult, grid: Grid, ax: Any) -> Any:
    """Further parameters are profiled out."""
    ax, names = own_axes(ax), list(grid.axes)[:2]
    rises = grid.costs.min(axis=tuple(range(2, grid.costs.ndim))) - result.cost
    rises = np.ma.masked_invalid(rises / result.errordef)
    axes, best = [grid.axes[name] for name in names], [result[name].value for name in names]
    label = "rise of the cost / errordef"
    if len(names) == 1:
        ax.plot(axes[0], rises, color=BLUE)
        ax.plot(best, [0], "+", color=RED)
        ax.set(xlabel=names[0], ylabel=label)
    else:
        mesh = ax.pcolormesh(*axes, rises.T, cmap="Blues_r", norm="symlog", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=label)
        ax.plot(*best, "+", color=RED, markersize=12)
        ax.set(xlabel=names[0], ylabel=names[1])
    mark_failures(ax.figure, result)
    return ax
