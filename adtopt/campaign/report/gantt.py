"""The Gantt chart of a campaign, with its dates and its daily load of readings."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.document import Chart, Series, labelled
from adtopt.problems.result import Result

MOST_DATES = 8
LETTERS = 75  # of a label, that fit across the chart
MOST_SHADED = 400  # days; over more, the days off would blur into one grey


def gantt(campaign: CampaignInstance, result: Result) -> Chart:
    lanes = {chamber.name: chamber.name + " (shared)" * chamber.shared for chamber in campaign.chambers}
    by_lane: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for row in result.schedule:
        at_use = "At use" if campaign.room_at_use is not None else f"At use: {row['test']}"
        if row["end"] > row["start"]:
            by_lane[lanes.get(row["chamber"], at_use)].append(row)
    colours, end = {name: number for number, name in enumerate(result.plans)}, result.makespan
    series = [Series("spans", [], list(lanes.values()), extra=[])]
    for lane, rows in by_lane.items():
        for row, part in zip(rows, _tracks(rows), strict=True):
            extra = [(row["end"] - row["start"], _label(row, end), *part)]
            series.append(Series("spans", [row["start"]], [lane], extra=extra, colour=colours[row["test"]]))
    closed = ((chamber, period) for chamber in campaign.chambers for period in campaign.outages(chamber))
    outages = [(lanes[chamber.name], *period) for chamber, period in closed]
    shown = (outage for outage in outages if outage[1] < end and outage[2] > 0)
    for number, (lane, start, stop) in enumerate(shown):
        series.append(Series("shade", [start], [min(stop, end)], "Out of service" * (not number), lane))

    if (time := campaign.working_time) is None:
        return Chart("gantt", "Schedule by chamber", labelled("Time", campaign.common_time_unit), "", series)
    days = np.arange(time.day_of(end) + 1)
    off = days[~time.works_on(days)][: MOST_SHADED * (len(days) <= MOST_SHADED)]
    series += [Series("shade", time.at(off), time.at(off + 1), "Day off")] * bool(off.size)
    dates, load = _dates(time, len(days)), _daily_load(time, result.readings)
    axis = f"Date, from {time.start:%d %B %Y}"
    return Chart("gantt", "Schedule by chamber", axis, "", series, x_ticks=dates, below=load)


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
    series = [Series("columns", time.at(days), load[days], extra=time.day, colour=8)]
    series += [Series("level", [], [time.most_readings], "Daily limit")] * (time.most_readings < np.inf)
    return Chart("readings", "", "", "Readings a day", series)
