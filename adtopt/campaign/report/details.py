"""What the result of a campaign holds beside its plans."""

from typing import Any

from adtopt.campaign.data.exact import BookedSchedule
from adtopt.campaign.data.replanning import Booking
from adtopt.campaign.rules.rulebook import Rules
from adtopt.errors import listed


def details(schedule: BookedSchedule) -> dict[str, Any]:
    place = {chamber.name: number for number, chamber in enumerate(schedule.campaign.chambers)}
    bookings = sorted(
        schedule.bookings, key=lambda booking: (place.get(booking.chamber or "", len(place)), booking.start)
    )
    tests = {
        name: {
            "loss": schedule.losses[name],
            "relative_error": task.problem.relative_error(schedule.plans[name]),
        }
        for name, task in schedule.tasks.items()
    }
    readings = [row for booking in bookings for row in _readings(schedule, booking)]
    return schedule.measures | {
        "tests": tests,
        "left_out": [task.name for task in schedule.left_out],
        "schedule": [_row(schedule, booking) for booking in bookings],
        "readings": sorted(readings, key=lambda row: row["time"]),
    }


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
        "unit": schedule.tasks[booking.test].problem.parts.exact.stress_unit,
    }
    if any(chamber.shared or chamber.stresses for chamber in campaign.chambers):
        row["set_point"] = (held := schedule.set_point(booking)) and list(held)
    if time := campaign.working_time:
        row["start_at"] = time.moment(booking.start).isoformat()
        row["end_at"] = time.moment(booking.end).isoformat()
    return row | ({"started": schedule.has_started(booking)} if campaign.replan else {})


def _readings(schedule: BookedSchedule, booking: Booking) -> list[dict[str, Any]]:
    time, about = schedule.campaign.working_time, {"test": booking.test, "chamber": booking.chamber}
    return [
        about
        | {"units": units, "time": when}
        | ({"at": time.moment(when).isoformat()} if time else {})
        | {"run": booking.run + 1}
        for when, units in schedule.readings_of(booking).items()
    ]


def warnings(schedule: BookedSchedule, rules: Rules | None = None) -> list[str]:
    campaign, notes = schedule.campaign, []
    for name, task in schedule.tasks.items():
        notes += [f"{name}: {note}" for note in task.problem.parts.exact.warnings(schedule.plans[name])]
    loose = [name for name, task in schedule.tasks.items() if not task.entry.relative_error]
    if rules:
        cared_for = {task.name for test, task in enumerate(campaign.tasks) if rules.care_for_loss(test)}
        loose = [name for name in loose if name not in cared_for]
    if loose and (rules or not campaign.goal.about_loss):
        notes.append(
            f"Nothing asks for precision of {', '.join(loose)}, so the smallest test will do. Set "
            "relative_error."
        )
    return notes + _about_the_past(schedule)


def _about_the_past(schedule: BookedSchedule) -> list[str]:
    campaign, notes = schedule.campaign, []
    chambers = {chamber.name: chamber for chamber in campaign.chambers}
    for booking in filter(schedule.has_started, schedule.bookings):
        outages = campaign.outages(chambers[booking.chamber]) if booking.chamber else ()
        note = f"{booking.test}: run {booking.run + 1} has started, and stays as it is, but"
        if any(start < booking.end and end > booking.start for start, end in outages):
            notes.append(
                f'{note} "{booking.chamber}" is out of service during it. '
                "If the run is lost, give the test a new name to start it again."
            )
        if booking.end > schedule.tasks[booking.test].due * (1 + 1e-9):
            notes.append(f"{note} it ends after the deadline.")
    if gone := sorted({booking.test for booking in campaign.past.bookings} - set(schedule.tasks)):
        notes.append(
            f"{listed(gone)} had started, and is no longer in tests. It counts as stopped, and what it has "
            "cost is not taken from cost.budget."
        )
    return notes
