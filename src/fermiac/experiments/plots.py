"""Histograms of toys."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fermiac.core.arrays import Floats
from fermiac.experiments.outcomes import ERROR
from fermiac.results.plotting import BLUE, RED, mark_failures, plain

if TYPE_CHECKING:
    from fermiac.experiments.result import ToyResult

_MOST_NAMES = 12


def draw_histogram(ax: Any, values: Floats, label: str, noun: str, ends: Any = None) -> float:
    """Returns the entries times a bin's width. What lies beyond the ends is counted in a corner."""
    if ends is None and values.size:
        low, high = np.quantile(values, [0.01, 0.99])
        ends = max(values.min(), 1.5 * low - high / 2), min(values.max(), 1.5 * high - low / 2)
    bins = int(np.clip(values.size**0.5, 5, 50))
    if values.size and (values == np.rint(values)).all() and ends[1] - ends[0] < 1e6:
        step = -(-(int(ends[1] - ends[0]) + 1) // bins)  # or the bins would hold unlike numbers
        bins = np.arange(np.floor(ends[0]) - 0.5, ends[1] + step, step)  # type: ignore[assignment]
    counts, edges = np.histogram(values, bins, ends)
    ax.stairs(counts, edges, color=BLUE, fill=True, alpha=0.45)
    if beyond := values.size - counts.sum():
        ax.text(0.98, 0.95, f"{beyond:,} beyond", transform=ax.transAxes, ha="right", va="top")
    ax.set(xlabel=plain(label), ylabel=noun)
    return float(values.size * (edges[1] - edges[0]))


def _draw_values(ax: Any, result: ToyResult, name: str) -> None:
    draw_histogram(ax, result[name], name, "toys")
    if name in result.truth:
        ax.axvline(result.truth[name], color=RED, linewidth=1)
    keys = ("bias" if name in result.truth else "mean", "spread")
    _title(ax, result, name, keys)


def _draw_pulls(ax: Any, result: ToyResult, name: str) -> None:
    pulls = (result[name] - result.truth[name]) / result[name + ERROR]
    area, line = (
        draw_histogram(ax, pulls, f"pull of {name}", "toys", (-5, 5)),
        np.linspace(-5, 5, 200),
    )
    ax.plot(line, area * np.exp(-(line**2) / 2) / np.sqrt(2 * np.pi), color=RED, linewidth=1)
    _title(ax, result, name, ("pull_mean", "pull_width"))


def _title(ax: Any, result: ToyResult, name: str, keys: tuple[str, ...]) -> None:
    known = (key for key in keys if f"{name}.{key}" in result.estimates)
    parts = (f"{key.removeprefix('pull_')} {result.estimates[f'{name}.{key}']}" for key in known)
    ax.set_title(", ".join(parts), loc="right", size="small")


def plot_toys(result: ToyResult, names: list[str], ax: Any) -> Any:
    from matplotlib import pyplot

    names = names[:_MOST_NAMES]
    has_pulls = [f"{name}.pull_mean" in result.estimates for name in names]
    if ax is not None:
        (_draw_pulls if has_pulls[0] else _draw_values)(ax, result, names[0])
        return ax
    columns = 1 + any(has_pulls)
    size = (4.2 * columns, 0.5 + 2 * len(names))
    figure, grid = pyplot.subplots(
        len(names), columns, squeeze=False, figsize=size, layout="constrained"
    )
    for row, name, own in zip(grid, names, has_pulls, strict=True):
        _draw_values(row[0], result, name)
        if own:
            _draw_pulls(row[1], result, name)
        elif columns > 1:
            row[1].set_visible(False)
    return mark_failures(figure, result)
