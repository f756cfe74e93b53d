"""Draw a result's charts with Matplotlib."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adtopt.document import Chart, Reportable, Series, show
from adtopt.errors import InputError, suggestion

_COLOURS = ("#0b6aa2", "#d1600f", "#1b8a5a", "#a8468f", "#7a6a12", "#4f5bd5", "#b23a3a", "#2b8c99", "#6b6b6b")
STYLE: Any = {
    "text.parse_math": False,  # a user's $ is a dollar sign
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "adtopt",
}


def plot(result: Reportable, name: str | None = None) -> Figure:
    """One of a result's pictures by its name, by default the first."""
    charts = {chart.name: chart for chart in result.charts()}
    if not charts:
        raise InputError("this result has nothing to plot; it needs a plan")
    if name is not None and name not in charts:
        raise InputError(f'this result has no plot "{name}"; {suggestion(name, charts)}')
    return draw(charts[name or next(iter(charts))])


def draw(chart: Chart) -> Figure:
    lanes = [lane for series in chart.series if series.style == "spans" for lane in series.y]
    lanes = list(
        dict.fromkeys(
            lanes or [name for series in chart.series if series.style == "bars" for name in series.x]
        )
    )
    with rc_context(STYLE):
        figure = Figure(
            figsize=(7.2, min(30, 1.1 + 0.38 * len(lanes)) if lanes else 3.4), layout="constrained"
        )
        axes = figure.add_subplot(
            title=show(chart.title), xlabel=show(chart.x_label), ylabel=show(chart.y_label)
        )
        marks = [(_mark(axes, series, lanes), show(series.label)) for series in chart.series]
        if named := [(mark, label) for mark, label in marks if label]:
            figure.legend(*zip(*named, strict=True), loc="outside lower center", ncols=min(4, len(named)))
        if lanes:
            axes.set_yticks(range(len(lanes)), map(show, lanes), parse_math=False)
            axes.set_ylim(len(lanes) - 0.4, -0.6)
            axes.set_xlim(left=0)
        axes.grid(axis="x" if lanes else "y", color="#e6e6e6")
        axes.set_axisbelow(True)
    return figure


def _mark(axes: Axes, series: Series, lanes: list[str]) -> Any:
    x, y, colour = series.x, series.y, _COLOURS[(series.colour or 0) % len(_COLOURS)]
    match series.style:
        case "line" | "faint":
            faint = series.style == "faint"
            return axes.plot(x, y, color=colour, linewidth=0.7 if faint else 1.8, alpha=0.45 if faint else 1)[
                0
            ]
        case "dots":
            return axes.plot(x, y, ".", color=colour, markersize=4, alpha=0.6)[0]
        case "band":
            return axes.fill_between(x, y, series.extra, color=colour, alpha=0.15, linewidth=0)
        case "points" | "ticks":
            return axes.plot(
                x,
                y,
                "o" if series.style == "points" else "|",
                color=colour,
                markersize=6 if series.style == "points" else 10,
                clip_on=False,
                zorder=4,
            )[0]
        case "level":
            return axes.axhline(y[0], color="#555555", linestyle="--", linewidth=0.9)
        case "bars":
            axes.bar_label(
                axes.barh([lanes.index(name) for name in x], y, 0.6, color=colour), fmt="{:.3g}", padding=3
            )
            axes.margins(x=0.08)
        case "contour":
            least = np.min(series.extra)
            heights = least * np.array([1.01, 1.03, 1.06, 1.1, 1.2, 1.5, 2, 4, 10])
            lines = axes.contour(
                x, y, np.minimum(series.extra, 100 * least), heights, colors=colour, linewidths=0.9
            )
            axes.clabel(lines, fmt="%.3g", fontsize=8)
        case "spans":
            for start, lane, (length, text) in zip(x, y, series.extra, strict=False):
                bar = axes.barh(lanes.index(lane), length, 0.7, start, color=colour, edgecolor="white")[0]
                label = axes.text(
                    start,
                    lanes.index(lane),
                    f"\u00a0{show(text)}",
                    va="center",
                    color="white",
                    fontsize=8,
                    clip_on=True,
                )
                label.set_clip_path(bar)
                label.set_in_layout(False)
    return None
