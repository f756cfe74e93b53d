"""What the result of a campaign holds beside its plans."""

import math
from collections.abc import Iterator
from typing import Any

from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.data.reading_checks import is_in_its_window, is_working_time
from adtopt.campaign.data.tasks import Task
from adtopt.campaign.report.changes import changes
from adtopt.campaign.report.events import events_state
from adtopt.campaign.rules.rulebook import Rules
from adtopt.core.document import percent
from adtopt.errors import listed

NOTICEABLE = 1.05  # times the relative error that was planned


def details(schedule: BookedSchedule) -> dict[str, Any]:
    place = {chamber.name: number for number, chamber in enumerate(schedule.campaign.chambers)}
    bookings = sorted(
        schedule.bookings, key=lambda booking: (place.get(booking.chamber or "", len(place)), booking.start)
    )
    readings = [row for booking in bookings for row in _readings(schedule, booking)]
    found: dict[str, Any] = schedule.measures | {
        "tests": {name: _of_a_test(schedule, task) for name, task in schedule.tasks.items()},
        "left_out": [task.name for task in schedule.left_out],
        "schedule": [_row(schedule, booking) for booking in bookings],
        "readings": sorted(readings, key=lambda row: row["time"]),
    }
    if schedule.campaign.is_replanned:
        found["changes"] = changes(schedule)
    if schedule.campaign.calendar:
        found["calendar_events"] = events_state(schedule.campaign, found["schedule"], found["readings"])
    return found


def _of_a_test(schedule: BookedSchedule, task: Task) -> dict[str, Any]:
    name, plan = task.name, schedule.plans[task.name]
    row: dict[str, Any] = {"loss": None, "relative_error": None}
    if not task.is_fixed:
        row = {"loss": schedule.losses[name], "relative_error": task.exact.relative_error(plan)}
    if precision := schedule.scheduled_precision.get(name):
        row["scheduled_loss"], row["scheduled_relative_error"] = precision
    if "late_cost" in schedule.measures:
        row |= {"end": schedule.end_of(name), "due": task.due if task.due < math.inf else None}
        row["days_late"] = schedule.days_late(name)
        row["late_cost"] = (task.entry.late_cost or 0.0) * row["days_late"]
    return row


def _row(schedule: BookedSchedule, booking: Booking) -> dict[str, Any]:
    """A column that a campaign has no use for is left out of all its rows."""
    campaign, run = schedule.campaign, schedule.run_of(booking)
    row: dict[str, Any] = {
        "chamber": booking.chamber,
        "test": booking.test,
        "run": booking.run + 1,
        "start": booking.start,
        "end": booking.end,
        "units": run.units,
        "stress": run.high,
        "lowest_stress": run.low,
        "unit": schedule.tasks[booking.test].exact.stress_unit,
    }
    if any(chamber.shared or chamber.stresses for chamber in campaign.chambers):
        row["set_point"] = (held := schedule.set_point(booking)) and list(held)
    if time := campaign.working_time:
        row["start_at"] = time.moment(booking.start).isoformat()
        row["end_at"] = time.moment(booking.end).isoformat()
    if any(other.aged for other in schedule.bookings):
        row["aged"] = booking.aged
    return row | ({"started": schedule.has_started(booking)} if campaign.is_replanned else {})


def _readings(schedule: BookedSchedule, booking: Booking) -> list[dict[str, Any]]:
    campaign, rows = schedule.campaign, []
    has_sittings = any(task.reading or task.is_fixed for task in campaign.tasks)
    for start, end, units, planned in schedule.sittings_of(booking):
        row = {"test": booking.test, "chamber": booking.chamber, "units": units, "time": start}
        row |= {"at": time.moment(start).isoformat()} if (time := campaign.working_time) else {}
        row["run"] = booking.run + 1
        rows.append(row | ({"end": end, "planned": planned} if has_sittings else {}))
    return rows


def warnings(schedule: BookedSchedule, rules: Rules | None = None) -> list[str]:
    campaign, notes = schedule.campaign, []
    for name, task in schedule.tasks.items():
        notes += [f"{name}: {note}" for note in task.exact.warnings(schedule.plans[name])]
    loose = [
        name for name, task in schedule.tasks.items() if not (task.entry.relative_error or task.is_fixed)
    ]
    if rules:
        cared_for = {task.name for test, task in enumerate(campaign.tasks) if rules.care_for_loss(test)}
        loose = [name for name in loose if name not in cared_for]
    if loose and (rules or not campaign.goal.about_loss):
        notes.append(
            f"Nothing asks for precision of {', '.join(loose)}, so the smallest test will do. Set "
            "relative_error."
        )
    if free := [task.name for task in campaign.tasks if task.due < math.inf and task.entry.late_cost is None]:
        notes.append(
            f"Lateness costs nothing for {listed(free)}, so it is reported but not avoided. Set late_cost."
        )
    return notes + list(_about_the_times(schedule)) + _about_the_past(schedule)


def _about_the_times(schedule: BookedSchedule) -> Iterator[str]:
    for name, (_, error) in schedule.scheduled_precision.items():
        task = schedule.tasks[name]
        planned = task.exact.relative_error(schedule.plans[name])
        if error > min(NOTICEABLE * planned, (task.entry.relative_error or math.inf) * (1 + 1e-7)):
            yield (
                f"{name}: at the times scheduled, the relative error is {percent(error)}, and not the "
                f"{percent(planned)} that was planned. Lower its reading.early and reading.late."
            )


def _off_the_calendar(schedule: BookedSchedule, booking: Booking) -> Iterator[str]:
    """The readings of a started run that are still to come, and that cannot be as they should."""
    campaign, rule = schedule.campaign, schedule.tasks[booking.test].reading
    time = campaign.working_time
    to_come = [sitting for sitting in schedule.sittings_of(booking) if sitting.start >= campaign.past.now]
    for sitting in to_come:
        at = time.in_words(sitting.start) if time else f"{sitting.start:g}"
        if rule and not is_in_its_window(sitting, booking, rule, 1e-9 * sitting.end):
            yield f"a reading has no time in its window, and waits until {at}. A further shift would help."
        elif not rule and time and not is_working_time(time, sitting.start):
            yield (
                f"its reading on {at} falls on a holiday or outside working time. Have someone there, or let "
                "it wait with reading.late."
            )


def _about_the_past(schedule: BookedSchedule) -> list[str]:
    campaign, notes = schedule.campaign, []
    chambers = {chamber.name: chamber for chamber in campaign.chambers}
    for booking in filter(schedule.has_started, schedule.bookings):
        outages = campaign.outages(chambers[booking.chamber]) if booking.chamber else ()
        note = f"{booking.test}: run {booking.run + 1} has started, and stays as it is, but"
        if any(start < booking.end and end > booking.start for start, end in outages):
            notes.append(
                f'{note} "{booking.chamber}" is out of service during it. '
                "Set replan.resume to go on with it later or elsewhere. If the run is lost, give the test "
                "a new name to start it again."
            )
        notes += [f"{note} {doubt}" for doubt in _off_the_calendar(schedule, booking)]
        if booking.end > schedule.tasks[booking.test].deadline * (1 + 1e-9):
            notes.append(f"{note} it ends after the deadline.")
    if gone := sorted(
        {row.test for row in campaign.past.rows if row.start < campaign.past.now} - set(schedule.tasks)
    ):
        notes.append(
            f"{listed(gone)} had started, and is no longer in tests. It counts as stopped, and what it has "
            "cost is not taken from cost.budget."
        )
    return notes
