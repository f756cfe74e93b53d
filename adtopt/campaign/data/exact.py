"""Check a schedule from the data alone. Nothing here knows of the model or of the search."""

import math
from collections.abc import Iterator, Sequence

from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.data.lab_tables import Chamber
from adtopt.campaign.data.reading_checks import faults_of_readings
from adtopt.campaign.data.tasks import Task


def faults(schedule: BookedSchedule) -> list[str]:
    """All that is wrong with a schedule. What has started is a fact, and need only have stayed."""
    campaign = schedule.campaign
    for name in {*schedule.plans, *(booking.test for booking in schedule.bookings)}:
        if name not in schedule.tasks or not _has_each_leg(schedule, schedule.tasks[name]):
            return [f'test "{name}": its runs are not booked once each']
    slack = 1e-9 * schedule.measures["makespan"]
    found = [f'test "{task.name}": it is left out' for task in schedule.left_out if task.penalty == math.inf]
    if campaign.cost.budget is not None and schedule.measures["cost"] > campaign.cost.budget * (1 + 1e-9):
        found.append("the plans cost more than the budget")
    for name, task in schedule.tasks.items():
        found += [f'test "{name}": {note}' for note in _of_a_test(schedule, task, slack)]
    for chamber in campaign.chambers:
        found += [f'chamber "{chamber.name}": {note}' for note in _of_a_chamber(schedule, chamber, slack)]
    at_use = [
        booking
        for booking in schedule.bookings
        if booking.chamber is None and schedule.run_of(booking).duration
    ]
    if campaign.room_at_use is not None and _is_overfull(schedule, at_use, campaign.room_at_use, slack):
        found.append("more units are at use stress than room_at_use")
    return found + list(faults_of_readings(schedule, slack))


def _has_each_leg(schedule: BookedSchedule, task: Task) -> bool:
    history = task.history
    begun = [(booking.run, booking.aged) for booking in history.started]
    whole = [(run, 0.0) for run in range(len(schedule.runs[task.name])) if (run, 0.0) not in begun]
    rest = [(run, remainder.aged) for run, remainder in history.remainders.items()]
    return sorted([*begun, *whole, *rest]) == [(leg.run, leg.aged) for leg in schedule.by_test[task.name]]


def _of_a_test(schedule: BookedSchedule, task: Task, slack: float) -> Iterator[str]:
    entry, plan, bookings = task.entry, schedule.plans[task.name], schedule.by_test[task.name]
    if not task.has_started:
        yield from task.exact.violations(plan)
        if entry.relative_error and task.exact.relative_error(plan) > entry.relative_error * (1 + 1e-7):
            yield "it is not precise enough"
    elif plan != task.history.plan or not set(task.history.started) <= set(bookings):
        yield "what has started has been changed"
    ready = max([task.release, schedule.campaign.past.now, *map(schedule.end_of, entry.after)])
    new = [booking for booking in bookings if not schedule.has_started(booking)]
    starts = [booking.start for booking in new]
    if entry.start_together and starts and max(starts) - min(starts) > slack:
        yield "its runs do not start together"
    for booking in new:
        run, centre, place = schedule.run_of(booking), schedule.centres.get(booking.chamber or ""), None
        is_allowed = entry.chambers is None or booking.chamber in entry.chambers
        if centre and is_allowed and run.units <= centre.capacity:
            place = centre.place_for(task.name, task.exact.axes, run)
        if (booking.chamber is not None) if run.at_use else (place is None):
            yield "a run is not in a chamber that can hold it"
        end = max(
            [booking.start + run.duration - booking.aged, *(sitting.end for sitting in booking.sittings)]
        )
        if not math.isclose(booking.end, end, abs_tol=slack):
            yield "a run is not booked for its duration"
        legs = (leg.end for leg in bookings if leg.run == booking.run and leg.aged < booking.aged)
        earliest = max(ready, place.earliest if place else 0, *legs)
        if booking.start < earliest - slack or booking.end > task.deadline + slack:
            yield "a run starts too early or ends too late"


def _of_a_chamber(schedule: BookedSchedule, chamber: Chamber, slack: float) -> Iterator[str]:
    bookings = [booking for booking in schedule.bookings if booking.chamber == chamber.name]
    bookings.sort(key=lambda booking: booking.start)
    set_points = [schedule.set_point(booking) if chamber.shared else None for booking in bookings]
    for number, booking in enumerate(bookings):
        begin, held = booking.start - chamber.setup_time + slack, set_points[number]
        if schedule.has_started(booking):
            continue
        earlier = zip(bookings[:number], set_points, strict=False)
        if any(other.end > begin and (held is None or held != theirs) for other, theirs in earlier):
            yield "two runs, or a run and a set-up, overlap"
        outages = schedule.campaign.outages(chamber)
        if any(start < booking.end - slack and end > begin for start, end in outages):
            yield "it is used while it is out of service"
    if chamber.shared and _is_overfull(schedule, bookings, chamber.capacity or math.inf, slack):
        yield "it holds more units than its capacity"


def _is_overfull(
    schedule: BookedSchedule, bookings: Sequence[Booking], capacity: float, slack: float
) -> bool:
    """The load only rises when a run starts."""
    placements = [(booking.start, booking.end, schedule.run_of(booking).units) for booking in bookings]
    times = (booking.start + slack for booking in bookings if not schedule.has_started(booking))
    present = (
        sum(units for start, end, units in placements if start <= time < end) > capacity for time in times
    )
    return any(present)
