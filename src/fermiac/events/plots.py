"""Cut flows, histograms, efficiencies and responses."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fermiac.results.plotting import (
    BLUE,
    draw_histogram,
    draw_map,
    mark_failures,
    own_axes,
    panels,
    plain,
)

if TYPE_CHECKING:
    from fermiac.events.result import EventResult


def _draw_cuts(ax: Any, result: EventResult) -> None:
    shares = [1.0, *(own.value for own in result.cut_flow.values())]
    bars = ax.barh(range(len(shares)), shares, color=BLUE, alpha=0.6)
    ax.bar_label(bars, [f"{share:.4g}" for share in shares], padding=3)
    ax.set_yticks(range(len(shares)), [plain(name) for name in ("generated", *result.cut_flow)])
    ax.set(xlabel="share of the generated events", xlim=(0, 1.15), ylim=(len(shares) - 0.5, -0.5))


def _draw(ax: Any, result: EventResult, name: str) -> None:
    ratio = (result.efficiencies | result.responses).get(name)
    if ratio is None and name not in result.histograms:
        return _draw_cuts(ax, result)
    ax.set_title(plain(name), loc="left")
    edges = result.histograms[name].edges if ratio is None else ratio.edges
    further, (label, own) = tuple(range(2, len(edges))), next(iter(edges.items()))
    if ratio is None:
        draw_histogram(ax, result.histograms[name], "events")
    elif len(edges) > 1:
        with np.errstate(all="ignore"):
            draw_map(ax, edges, ratio.passed.sum(further) / ratio.total.sum(further), "probability")
    else:
        spans = np.abs(np.array(ratio.interval()) - ratio.value)
        ax.errorbar(
            own[1:] / 2 + own[:-1] / 2, ratio.value, spans, np.diff(own) / 2, ".", color=BLUE
        )
        ax.set(xlabel=plain(label), ylabel="efficiency", ylim=(0, None))
    return None


def plot_events(result: EventResult, names: list[str], ax: Any, *, as_figure: bool) -> Any:
    if not as_figure:
        _draw(ax := own_axes(ax), result, names[0])
        mark_failures(ax.figure, result)
        return ax
    return mark_failures(panels(names, lambda own, name: _draw(own, result, name)), result)
