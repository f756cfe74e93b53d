"""The Gantt charts of a campaign: by chamber, and by test with the due dates."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.document import Chart, Series, labelled
from adtopt.problems.result import Result

MOST_DATES = 9
LETTERS = 100  # of a label, that fit across the chart
MOST_SHADED = 400  # days; over more, the days off would blur into one grey
TRACK = 0.45  # of a usual row: the height that a label needs
UNDERLINE = 0.22  # of a bar: the red line under its late part
WHOLE, THREAD = (0, 1), (0.38, 0.24)  # parts of a row: for a late run, and for the wait before it
BLUE, GREY = 0, 8
Lanes = dict[str, list[dict[str, Any]]]  # the rows of the schedule in each


def by_chamber(campaign: CampaignInstance, result: Result) -> Chart:
    names = {chamber.name: chamber.name + " (shared)" * chamber.shared for chamber in campaign.chambers}
    lanes: Lanes = {name: [] for name in names.values()}
    for row in result.schedule:
        at_use = "At use" if campaign.room_at_use is not None else f"At use: {row['test']}"
        if row["end"] > row["start"]:
            lanes.setdefault(names.get(row["chamber"], at_use), []).append(row)
    colours, end = {name: number for number, name in enumerate(result.plans)}, result.makespan
    series, heights, late = [Series("spans", [], list(lanes), extra=[])], {}, []
    for lane, rows in lanes.items():
        parts = _tracks(rows)
        heights[lane] = max([1.0, *(TRACK / height for _, height in parts)])
        for row, part in zip(rows, parts, strict=True):
            extra = [(row["end"] - row["start"], _label(row, end), *part)]
            series.append(Series("spans", [row["start"]], [lane], extra=extra, colour=colours[row["test"]]))
            if (due := result.tests[row["test"]].get("due")) is not None:
                top, height = part
                underline = top + (1 - UNDERLINE) * height, UNDERLINE * height
                late.append((max(due, row["start"]), row["end"], lane, underline))
    closed = ((chamber, period) for chamber in campaign.chambers for period in campaign.outages(chamber))
    outages = [(names[chamber.name], *period) for chamber, period in closed]
    shown = (outage for outage in outages if outage[1] < end and outage[2] > 0)
    for number, (lane, start, stop) in enumerate(shown):
        series.append(Series("shade", [start], [min(stop, end)], "Out of service" * (not number), lane))
    chart = Chart("gantt", "Schedule by chamber", "", "", [*series, *_overruns(late)], row_heights=heights)
    if time := campaign.working_time:
        chart = replace(chart, below=_daily_load(time, result.readings))
    return _on_the_time_axis(chart, campaign, end)


def by_test(campaign: CampaignInstance, result: Result) -> Chart:
    """In the order of the due dates."""
    dues = {name: row["due"] for name, row in result.tests.items() if row["due"] is not None}
    lanes: Lanes = defaultdict(list)
    for row in sorted(result.schedule, key=lambda row: (dues.get(row["test"], np.inf), row["start"])):
        lanes[row["test"]].append(row)
    series, late = [], []
    for test, rows in lanes.items():
        lengths = [(row["end"] - row["start"], "") for row in rows]
        starts = [row["start"] for row in rows]
        series.append(Series("spans", starts, [test] * len(rows), extra=lengths, colour=BLUE))
        due = dues.get(test, np.inf)
        late.append((due, result.tests[test]["end"], test, THREAD))
        late += [(max(due, row["start"]), row["end"], test, WHOLE) for row in rows]
    shown = {test: due for test, due in dues.items() if due <= 2 * result.makespan}
    marks = Series("milestones", list(shown.values()), list(shown), "Due")
    heights = dict.fromkeys(lanes, TRACK if len(lanes) > 12 else 0.7)
    title = "Tests and their due dates"
    chart = Chart("due_dates", title, "", "", [*series, *_overruns(late), marks], row_heights=heights)
    return _on_the_time_axis(chart, campaign, max([result.makespan, *shown.values()]))


def _overruns(periods: Sequence[tuple[float, float, str, tuple[float, float]]]) -> list[Series]:
    """Each period has its start, its end, its lane and its part of that."""
    late = [(start, lane, (end - start, "", *part)) for start, end, lane, part in periods if end > start]
    if not late:
        return []
    starts, lanes, extra = zip(*late, strict=True)
    return [Series("overrun", starts, lanes, "Late", extra)]


def _on_the_time_axis(chart: Chart, campaign: CampaignInstance, end: float) -> Chart:
    if (time := campaign.working_time) is None:
        return replace(chart, x_label=labelled("Time", campaign.common_time_unit), leads=True)
    days = np.arange(time.day_of(end) + 1)
    off = days[~time.works_on(days)][: MOST_SHADED * (len(days) <= MOST_SHADED)]
    shade = [Series("shade", time.at(off), time.at(off + 1), "Day off")] * bool(off.size)
    axis, dates = f"Date, from {time.start:%d %B %Y}", _dates(time, len(days))
    return replace(chart, series=[*chart.series, *shade], x_label=axis, x_ticks=dates, leads=True)


def _label(row: dict[str, Any], makespan: float) -> str:
    """The test, and its set point if the bar has room for all of that."""
    levels = "/".join(f"{level:.4g}" for level in row.get("set_point") or () if level is not None)
    label, room = f"{row['test']} at {levels}", LETTERS * (row["end"] - row["start"]) / makespan
    return label if levels and len(label) <= room else row["test"]


def _tracks(rows: Sequence[dict[str, Any]]) -> list[tuple[float, float]]:
    """Runs that overlap lie above one another: the top and the height of each, as shares of the lane."""
    parts: list[tuple[float, float]] = []
    ends: list[float] = []  # of each track, among the runs since the lane was last empty
    tracks: list[int] = []
    for row in (*rows, {"start": np.inf, "end": np.inf}):
        start = row["start"] * (1 + 1e-9)
        if ends and start >= max(ends):
            parts += [(track / len(ends), 1 / len(ends)) for track in tracks]
            ends, tracks = [], []
        tracks.append(next((track for track, end in enumerate(ends) if end <= start), len(ends)))
        ends[tracks[-1] : tracks[-1] + 1] = [row["end"]]
    return parts


def _dates(time: WorkingTime, days: int) -> list[tuple[float, str]]:
    """Some midnights: Mondays, if they are a week or more apart."""
    step = -(-days // MOST_DATES)
    step = step if step < 4 else 7 * -(-step // 7)
    first = -time.start.weekday() % 7 if step >= 7 else 0
    midnights = (float(time.at(day)) for day in range(first, days + 1, step))
    return [(midnight, f"{time.moment(midnight):%a %d %b}") for midnight in midnights if midnight >= 0]


def _daily_load(time: WorkingTime, readings: Sequence[dict[str, Any]]) -> Chart:
    load = np.bincount(time.day_of([row["time"] for row in readings]), [row["units"] for row in readings])
    days = np.flatnonzero(load)
    series = [Series("columns", time.at(days), load[days], extra=time.day, colour=GREY)]
    series += [Series("level", [], [time.most_readings], "Daily limit")] * (time.most_readings < np.inf)
    return Chart("readings", "", "", "Readings a day", series)
