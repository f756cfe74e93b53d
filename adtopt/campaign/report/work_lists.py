"""Write a campaign's readings for a spreadsheet, or for a calendar program."""

import uuid
from datetime import UTC, datetime, timedelta
from pathlib import Path

from adtopt.campaign.data.instance import CampaignInstance
from adtopt.core.document import Table, counted, show
from adtopt.core.files import PathLike, write_text
from adtopt.core.outputs import write_table
from adtopt.errors import InputError
from adtopt.problems.result import Result

EVENT = timedelta(minutes=15)  # a reading takes no time in the schedule, but needs some to show in a calendar
_NAMES = uuid.uuid5(uuid.NAMESPACE_OID, "adtopt")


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
    """A reading keeps its identifier after replanning, so that a calendar program moves it."""
    from icalendar import Calendar, Event

    calendar, written, numbers = Calendar(), datetime.now(UTC), dict[tuple[str, int], int]()
    calendar.add("prodid", "-//adtopt//readings//EN")
    calendar.add("version", "2.0")
    for row in result.readings:
        run, at = (row["test"], row["run"]), datetime.fromisoformat(row["at"])
        numbers[run] = numbers.get(run, 0) + 1
        event = Event()
        event.add("uid", str(uuid.uuid5(_NAMES, repr((result.title, *run, numbers[run])))))
        event.add("dtstamp", written)
        event.add("dtstart", at.astimezone(UTC) if at.tzinfo else at)
        event.add("duration", EVENT)
        event.add("summary", show(f"Read {counted(row['units'], 'unit')} of {row['test']}"))
        event.add("location", show(row["chamber"] or "At use stress"))
        event.add("description", f"Run {row['run']}, reading {numbers[run]}")
        calendar.add_component(event)
    return calendar.to_ical().decode()
