"""What the plots of all results share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fermiac.results.histogram import Histogram
from fermiac.results.result import Result

BLUE, RED = "#1f5fa8", "#cf222e"
_MOST_PANELS = 12


def own_axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def plain(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def mark_failures(figure: Any, result: Result) -> Any:
    if not result.ok:
        failed = ", ".join(dict.fromkeys(check.name for check in result.checks))
        figure.suptitle(f"NOT OK: {failed}", color=RED)
    return figure


def draw_map(ax: Any, edges: Any, values: Any, label: str) -> None:
    """Along the first two axes."""
    (x, x_edges), (y, y_edges) = list(edges.items())[:2]
    mesh = ax.pcolormesh(x_edges, y_edges, values.T, cmap="Blues", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel=plain(x), ylabel=plain(y))


def draw_histogram(ax: Any, histogram: Histogram, label: str, *, is_summed: bool = True) -> None:
    """Of more than two axes, the first and the last are shown, and the rest are summed over; or
    else they are cut at the largest bin."""
    values, errors, axes = histogram.values(), histogram.errors(), list(histogram.edges.items())
    if values.ndim == 1:
        name, edges = axes[0]
        ax.stairs(values, edges, color=BLUE)
        ax.stairs(
            values + errors, edges, baseline=values - errors, color=BLUE, alpha=0.3, fill=True
        )
        ax.set(xlabel=plain(name), ylabel=label)
        return
    peak: Any = np.unravel_index(values.argmax(), values.shape)[1:-1]
    shown = values.sum(tuple(range(1, values.ndim - 1))) if is_summed else values[:, *peak, :]
    draw_map(ax, dict([axes[0], axes[-1]]), shown, label)


def panels(names: list[str], draw: Callable[[Any, str], None]) -> Any:
    """A figure with axes for each name."""
    from matplotlib import pyplot

    names, columns = names[:_MOST_PANELS], min(len(names), 2)
    rows = -(-len(names) // columns)
    figure = pyplot.figure(figsize=(5 * columns, 3.5 * rows), layout="constrained")
    for k, name in enumerate(names, 1):
        draw(figure.add_subplot(rows, columns, k), name)
    return figure
