"""What the plots of all results share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fermiac.core.errors import InputError, brief, suggestion
from fermiac.results.histogram import Histogram
from fermiac.results.result import Picture, Result

BLUE, RED = "#1f5fa8", "#cf222e"
_MOST_PANELS, _MOST_BARS = 12, 20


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
    if result._notice:
        figure.supxlabel(result._notice, size="small")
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
    if axes[-1][0].startswith("z "):  # depth runs to the right
        draw_map(ax, dict([axes[-1], axes[0]]), shown.T, label)
    else:
        draw_map(ax, dict([axes[0], axes[-1]]), shown, label)


def draw_estimates(ax: Any, result: Result) -> None:
    """Units differ, so they stand beside the names."""
    shown = dict(list(result.estimates.items())[:_MOST_BARS])
    if not shown:
        ax.text(0.5, 0.5, "There are no estimates.", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    values, errors = np.array([(own.value, own.error) for own in shown.values()]).T
    bars = ax.barh(
        range(len(shown)),
        values,
        0.5,
        xerr=np.where(errors < np.inf, errors, 0),
        color=BLUE,
        alpha=0.6,
    )
    ax.bar_label(bars, list(map(str, shown.values())), padding=3)
    ax.set_yticks(range(len(shown)), [label_of(result, name) for name in shown])
    ax.margins(x=0.7)
    ax.set(xlabel="estimate", ylim=(len(shown), -1))


def label_of(result: Result, name: str) -> str:
    unit = result.units.get(name)
    return plain(f"{name} [{unit}]" if unit else name)


def titled(name: str, draw: Callable[..., object], *arguments: Any, **options: Any) -> Picture:
    def picture(ax: Any) -> None:
        ax.set_title(plain(name), loc="left")
        draw(ax, *arguments, **options)

    return picture


def histograms_or_estimates(result: Result) -> dict[str, Picture]:
    return {
        name: titled(name, draw_histogram, own, f"{result.units.get(name) or 'sum'} in a bin")
        for name, own in result.histograms.items()
    } or {"estimates": lambda ax: draw_estimates(ax, result)}


def plot_result(result: Result, name: str | None, ax: Any) -> Any:
    pictures = result._pictures()
    if name is not None and (not isinstance(name, str) or name not in pictures):
        raise InputError(
            f"There is nothing called {brief(name)} to plot.{suggestion(str(name), pictures)} "
            f"Choose from {brief(list(pictures))}, and give axes as ax=."
        )
    if name is not None or ax is not None:
        pictures[next(iter(pictures)) if name is None else name](ax := own_axes(ax))
        mark_failures(ax.figure, result)
        return ax
    from matplotlib import pyplot

    shown, columns = list(pictures.values())[:_MOST_PANELS], min(len(pictures), 2)
    rows = -(-len(shown) // columns)
    size = (5 * columns, 3.4 * rows) if columns > 1 else None
    figure = pyplot.figure(figsize=size, layout="constrained")
    for k, draw in enumerate(shown, 1):
        draw(figure.add_subplot(rows, columns, k))
    return mark_failures(figure, result)
