"""A campaign's loadings and sittings as events for a calendar program, which follow each replanning.

RFC 5545 has an event keep its identifier, raise its sequence number when it moves, and stay as cancelled
when it is gone. A result holds what that needs of the results before it.
"""

import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from adtopt.campaign.data.instance import CampaignInstance
from adtopt.core.document import counted

Rows = Sequence[Mapping[str, Any]]
NAMES = uuid.uuid5(uuid.NAMESPACE_OID, "adtopt")


class Event(NamedTuple):
    start: float
    end: float
    summary: str
    location: str
    description: str


def events_of(schedule: Rows, readings: Rows) -> dict[str, Event]:
    """By a key that says which one of the campaign it is."""
    events, legs = {}, Counter[tuple[str, int]]()
    for row in sorted(schedule, key=lambda row: row["start"]):
        legs[run := (row["test"], row["run"])] += 1
        if row["end"] > row["start"]:
            task = "Load" if legs[run] == 1 else "Resume"
            summary = f"{task} {counted(row['units'], 'unit')} of {row['test']}"
            event = Event(row["start"], row["start"], summary, _location(row), f"Run {row['run']}, loading")
            events[f"{row['test']}/{row['run']}/loading {legs[run]}"] = event
    planned: dict[tuple[str, int], Counter[float]] = {}
    for row in sorted(readings, key=lambda row: row["time"]):
        sittings = planned.setdefault((row["test"], row["run"]), Counter())
        sittings[time := row["time"] if row.get("planned") is None else row["planned"]] += 1
        about = f"Run {row['run']}, reading {len(sittings)}"
        if sittings[time] > 1:
            about += f", sitting {sittings[time]}"
        summary = f"Read {counted(row['units'], 'unit')} of {row['test']}"
        event = Event(row["time"], row.get("end") or row["time"], summary, _location(row), about)
        events[f"{row['test']}/{row['run']}/reading {len(sittings)}.{sittings[time]}"] = event
    return events


def _location(row: Mapping[str, Any]) -> str:
    return row["chamber"] or "At use stress"


def events_state(campaign: CampaignInstance, schedule: Rows, readings: Rows) -> dict[str, Any]:
    """The campaign's `id`, the `sequence` of each event that has changed, and those that are `cancelled`."""
    assert campaign.calendar is not None
    last, now = campaign.past.saved, events_of(schedule, readings)
    # It must outlast a new title, and further tests and chambers.
    by_its_data = uuid.uuid5(NAMES, f"{campaign.calendar.start.isoformat()} {campaign.chambers[0].name}")
    identifier = campaign.calendar.id or (last and last.calendar_events.id) or str(by_its_data)
    if last is None:
        return {"id": identifier, "sequence": {}, "cancelled": {}}
    before = events_of(*([row.model_dump() for row in rows] for rows in (last.schedule, last.readings)))
    sequence, cancelled = dict(last.calendar_events.sequence), last.calendar_events.cancelled
    changed = [key for key, event in before.items() if key not in now or not _is_same(now[key], event)]
    for key in (*changed, *(cancelled.keys() & now.keys())):
        sequence[key] = sequence.get(key, 0) + 1
    gone = {key: list(event) for key, event in (cancelled | before).items() if key not in now}
    return {"id": identifier, "sequence": sequence, "cancelled": gone}


def _is_same(a: Event, b: Event) -> bool:
    return a[2:] == b[2:] and max(abs(a.start - b.start), abs(a.end - b.end)) <= 1e-9 * a.end
