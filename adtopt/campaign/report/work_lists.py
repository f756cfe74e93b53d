"""Write a campaign's readings for a spreadsheet, or for a calendar program."""

import uuid
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import cast
from zoneinfo import ZoneInfo

from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.report.events import NAMES, Event, events_of
from adtopt.core.document import Table, show
from adtopt.core.files import PathLike, write_text
from adtopt.core.outputs import write_table
from adtopt.errors import InputError
from adtopt.problems.result import Result

EVENT = timedelta(minutes=15)  # what takes no time in the schedule needs some to show in a calendar
YEAR = timedelta(days=366)


def check_format(problem: object, path: PathLike) -> None:
    if not isinstance(problem, CampaignInstance):
        raise InputError(
            f'{path}: only a campaign has readings to write; solve one with problem = "campaign"'
        )
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".ics"):
        raise InputError(f'{path}: the format "{suffix}" is not known; name a .csv or an .ics file')
    if suffix == ".ics" and problem.calendar is None:
        raise problem.error(f"{path} needs dates; add a [calendar] with its start, or write a .csv file")


def write_readings(result: Result, path: PathLike) -> None:
    """Write the readings of a campaign's `result` as CSV, or as iCalendar if the `path` ends in .ics.

    Examples
    --------
    >>> adtopt.write_readings(adtopt.solve(adtopt.example("lab-campaign"), gap=0.1), "readings.csv")
    """
    check_format(getattr(result, "problem", None), path)
    if result.objective is None:
        raise InputError(f"{path}: this result has no schedule, so there are no readings to write")
    if Path(path).suffix.lower() == ".ics":
        return write_text(path, _icalendar(result), result.inputs())
    headers_alone = Table("", [], ["test", "chamber", "units", "time"])
    table = Table.of("", result.readings) if result.readings else headers_alone
    return write_table(path, table, result.inputs())


def _icalendar(result: Result) -> str:
    import icalendar

    time, state = cast(CampaignInstance, result.problem).working_time, result.calendar_events
    assert time is not None
    calendar, written = icalendar.Calendar(), datetime.now(UTC)
    calendar.add("prodid", "-//adtopt//readings//EN")
    calendar.add("version", "2.0")
    cancelled = {key: Event(*fields) for key, fields in state["cancelled"].items()}
    events = events_of(result.schedule, result.readings) | cancelled
    if isinstance(zone := time.start.tzinfo, ZoneInfo):
        last = time.moment(max((event.end for event in events.values()), default=0.0))
        dates = (time.start - YEAR).date(), (last + YEAR).date()
        calendar.add_component(icalendar.Timezone.from_tzinfo(zone, zone.key, *dates))
    for key, event in sorted(events.items(), key=lambda item: item[1].start):
        entry = icalendar.Event()
        entry.add("uid", str(uuid.uuid5(NAMES, f"{state['id']}/{key}")))
        entry.add("sequence", state["sequence"].get(key, 0))
        entry.add("status", "CANCELLED" if key in cancelled else "CONFIRMED")
        entry.add("dtstamp", written)
        entry.add("dtstart", _unambiguous(time.moment(event.start)))
        entry.add(
            "duration", timedelta(seconds=round((event.end - event.start) / time.day * 86_400)) or EVENT
        )
        entry.add("summary", show(event.summary))
        entry.add("location", show(event.location))
        entry.add("description", event.description)
        calendar.add_component(entry)
    return calendar.to_ical().decode()


def _unambiguous(moment: datetime) -> datetime:
    """iCalendar has no bare offsets, and no way to name the second of two hours that the clocks repeat."""
    is_in_a_zone = isinstance(moment.tzinfo, ZoneInfo) and not moment.fold
    return moment if is_in_a_zone or moment.tzinfo is None else moment.astimezone(UTC)
