"""Cut flows, histograms, efficiencies and responses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fermiac.results.plotting import BLUE, mark_failures, own_axes, plain

if TYPE_CHECKING:
    from fermiac.events.result import EventResult

_MOST_PANELS = 12


def _draw_cuts(ax: Any, result: EventResult) -> None:
    shares = [1.0, *(own.value for own in result.cut_flow.values())]
    bars = ax.barh(range(len(shares)), shares, color=BLUE, alpha=0.6)
    ax.bar_label(bars, [f"{share:.4g}" for share in shares], padding=3)
    ax.set_yticks(range(len(shares)), [plain(name) for name in ("generated", *result.cut_flow)])
    ax.set(xlabel="share of the generated events", xlim=(0, 1.15), ylim=(len(shares) - 0.5, -0.5))


def _draw_map(ax: Any, edges: Any, values: Any, label: str) -> None:
    (x, x_edges), (y, y_edges) = list(edges.items())[:2]
    mesh = ax.pcolormesh(x_edges, y_edges, values.T, cmap="Blues", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel=plain(x), ylabel=plain(y))


def _draw(ax: Any, result: EventResult, name: str) -> None:
    ratio = (result.efficiencies | result.responses).get(name)
    if ratio is None and name not in result.histograms:
        return _draw_cuts(ax, result)
    ax.set_title(plain(name), loc="left")
    edges = result.histograms[name].edges if ratio is None else ratio.edges
    further, (label, own) = tuple(range(2, len(edges))), next(iter(edges.items()))
    if ratio is None and len(edges) > 1:
        _draw_map(ax, edges, result.histograms[name].values().sum(further), "events")
    elif ratio is None:
        values, errors = result.histograms[name].values(), result.histograms[name].errors()
        ax.stairs(values, own, color=BLUE)
        ax.stairs(values + errors, own, baseline=values - errors, color=BLUE, alpha=0.3, fill=True)
        ax.set(xlabel=plain(label), ylabel="events")
    elif len(edges) > 1:
        with np.errstate(all="ignore"):
            _draw_map(
                ax, edges, ratio.passed.sum(further) / ratio.total.sum(further), "probability"
            )
    else:
        spans = np.abs(np.array(ratio.interval()) - ratio.value)
        ax.errorbar(
            own[1:] / 2 + own[:-1] / 2, ratio.value, spans, np.diff(own) / 2, ".", color=BLUE
        )
        ax.set(xlabel=plain(label), ylabel="efficiency", ylim=(0, None))
    return None


def plot_events(result: EventResult, names: list[str], ax: Any, *, as_figure: bool) -> Any:
    from matplotlib import pyplot

    if not as_figure:
        _draw(ax := own_axes(ax), result, names[0])
        mark_failures(ax.figure, result)
        return ax
    names, columns = names[:_MOST_PANELS], min(len(names), 2)
    rows = -(-len(names) // columns)
    figure = pyplot.figure(figsize=(5 * columns, 3.5 * rows), layout="constrained")
    for k, name in enumerate(names, 1):
        _draw(figure.add_subplot(rows, columns, k), result, name)
    return mark_failures(figure, result)
