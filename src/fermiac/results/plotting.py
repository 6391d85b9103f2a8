"""What the plots of all results share."""

from typing import Any

from fermiac.results.result import Result

BLUE, RED = "#1f5fa8", "#cf222e"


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
