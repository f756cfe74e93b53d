"""Draw a result's charts with Matplotlib."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from adtopt.core.document import Chart, Reportable, Series, show
from adtopt.errors import InputError, suggestion

_COLOURS = ("#0b6aa2", "#d1600f", "#1b8a5a", "#a8468f", "#7a6a12", "#4f5bd5", "#b23a3a", "#2b8c99", "#6b6b6b")
BELOW = 1.4  # inches, for a chart below another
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
    """One of a `result`'s pictures by its `name`, by default the first, as a Matplotlib figure.

    Examples
    --------
    >>> adtopt.plot(adtopt.solve(adtopt.example("led-gamma-budget"))).savefig("led.png")
    """
    charts = {chart.name: chart for chart in result.charts()}
    if not charts:
        raise InputError("this result has nothing to plot; it needs a plan")
    if name is not None and name not in charts:
        raise InputError(f'this result has no plot "{name}"; {suggestion(name, charts)}')
    return draw(charts[name or next(iter(charts))])


def draw(chart: Chart) -> Figure:
    lanes = [lane for series in chart.series if series.style == "spans" for lane in series.y]
    bars = [name for series in chart.series if series.style == "bars" for name in series.x]
    lanes = list(dict.fromkeys(lanes or bars))
    with rc_context(STYLE):
        height = min(30, 1.1 + 0.38 * len(lanes)) if lanes else 3.4
        figure = Figure(figsize=(7.2, height + BELOW * bool(chart.below)), layout="constrained")
        heights = [height - 0.8, BELOW - 0.2] if chart.below else [1]
        axes, *others = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        axes.set(title=show(chart.title), ylabel=show(chart.y_label))
        marks = [(_mark(axes, series, lanes), show(series.label)) for series in chart.series]
        if below := chart.below:
            others[0].set_ylabel(show(below.y_label))
            marks += [(_mark(others[0], series, []), show(series.label)) for series in below.series]
        lowest = figure.axes[-1]
        lowest.set_xlabel(show(chart.x_label))
        if chart.x_ticks:
            lowest.set_xticks(*zip(*chart.x_ticks, strict=True))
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
            width = 0.7 if faint else 1.8
            return axes.plot(x, y, color=colour, linewidth=width, alpha=0.45 if faint else 1)[0]
        case "dots":
            return axes.plot(x, y, ".", color=colour, markersize=4, alpha=0.6)[0]
        case "band":
            return axes.fill_between(x, y, series.extra, color=colour, alpha=0.15, linewidth=0)
        case "points" | "ticks":
            marker, size = ("o", 6) if series.style == "points" else ("|", 10)
            return axes.plot(x, y, marker, color=colour, markersize=size, clip_on=False, zorder=4)[0]
        case "level":
            return axes.axhline(y[0], color="#555555", linestyle="--", linewidth=0.9)
        case "bars":
            bars = axes.barh([lanes.index(name) for name in x], y, 0.6, color=colour)
            axes.bar_label(bars, fmt="{:.3g}", padding=3)
            axes.margins(x=0.08)
        case "contour":
            least = np.min(series.extra)
            heights = least * np.array([1.01, 1.03, 1.06, 1.1, 1.2, 1.5, 2, 4, 10])
            clipped = np.minimum(series.extra, 100 * least)
            lines = axes.contour(x, y, clipped, heights, colors=colour, linewidths=0.9)
            axes.clabel(lines, fmt="%.3g", fontsize=8)
        case "columns":
            return axes.bar(x, y, series.extra, align="edge", color=colour, edgecolor="white", linewidth=0.4)
        case "shade":
            spans = [(start, end - start) for start, end in zip(x, y, strict=True)]
            if series.extra is None:
                full_height = axes.get_xaxis_transform()
                look: Any = {"color": "#eeeeee", "linewidth": 0, "zorder": 0, "transform": full_height}
                return axes.broken_barh(spans, (0, 1), **look)
            look = {"facecolor": "none", "edgecolor": "#777777", "hatch": "////", "linewidth": 0.5}
            return axes.broken_barh(spans, (lanes.index(series.extra) - 0.4, 0.8), **look)
        case "spans":
            for start, lane, (length, text, *part) in zip(x, y, series.extra, strict=False):
                top, height = part or (0, 1)
                middle = lanes.index(lane) + 0.8 * (top + height / 2 - 0.5)
                bar = axes.barh(middle, length, 0.8 * height, start, color=colour, edgecolor="white")[0]
                font = 8 if height > 0.4 else 6
                look = {"va": "center", "color": "white", "fontsize": font, "clip_on": True}
                label = axes.text(start, middle, f"\u00a0{show(text)}" * (height > 0.2), **look)
                label.set_clip_path(bar)
                label.set_in_layout(False)
    return None
