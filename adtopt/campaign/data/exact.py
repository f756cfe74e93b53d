"""Check and measure a schedule from the data alone. Nothing here knows of the model or of the search."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

from adtopt.campaign.data.instance import CampaignInstance, Task
from adtopt.campaign.data.lab_tables import Chamber
from adtopt.campaign.data.replanning import Booking
from adtopt.campaign.lab.chambers import SetPoint, WorkCentre
from adtopt.core.plans.plan import Plan, rounded_off
from adtopt.core.plans.runs import Readings, Run


@dataclass(frozen=True, eq=False)
class BookedSchedule:
    """The plans of the tests that are run, and a booking for each of their runs."""

    campaign: CampaignInstance
    plans: Mapping[str, Plan]
    bookings: Sequence[Booking]

    @cached_property
    def tasks(self) -> dict[str, Task]:
        return {task.name: task for task in self.campaign.tasks if task.name in self.plans}

    @cached_property
    def runs(self) -> dict[str, list[Run]]:
        return {name: task.problem.parts.exact.runs(self.plans[name]) for name, task in self.tasks.items()}

    @cached_property
    def readings(self) -> dict[str, list[Readings]]:
        return {
            name: task.problem.parts.exact.readings(self.plans[name]) for name, task in self.tasks.items()
        }

    @cached_property
    def losses(self) -> dict[str, float]:
        return {name: task.problem.loss(self.plans[name]) for name, task in self.tasks.items()}

    @cached_property
    def centres(self) -> dict[str, WorkCentre]:
        return {chamber.name: self.campaign.centre_of(chamber) for chamber in self.campaign.chambers}

    def run_of(self, booking: Booking) -> Run:
        return self.runs[booking.test][booking.run]

    def readings_of(self, booking: Booking) -> Readings:
        """By the campaign's own time."""
        times = self.readings[booking.test][booking.run]
        return {rounded_off(booking.start + time): units for time, units in times.items()}

    def set_point(self, booking: Booking) -> SetPoint | None:
        """Of its chamber, if the run has a single one."""
        conditions, axes = self.run_of(booking).conditions, self.tasks[booking.test].problem.parts.exact.axes
        is_held = booking.chamber in self.centres and len(conditions) == 1
        return self.centres[booking.chamber or ""].set_point(axes, conditions[0]) if is_held else None

    def end_of(self, test: str) -> float:
        return max((booking.end for booking in self.bookings if booking.test == test), default=0.0)

    def has_started(self, booking: Booking) -> bool:
        started = self.tasks[booking.test].started
        return started is not None and booking.run in started.bookings

    @property
    def left_out(self) -> list[Task]:
        return [task for task in self.campaign.tasks if task.name not in self.plans]

    @property
    def measures(self) -> dict[str, float]:
        losses = [task.entry.weight * self.losses[name] for name, task in self.tasks.items()]
        return {
            "weighted_loss": sum(losses, 0.0),
            "worst_loss": max(losses, default=0.0),
            "cost": sum(
                (self.plans[name].cost or 0) + task.entry.fixed_cost for name, task in self.tasks.items()
            ),
            "makespan": max((booking.end for booking in self.bookings), default=0.0),
            "penalty": sum((task.penalty for task in self.left_out), 0.0),
        }

    @property
    def objective(self) -> float:
        measures = self.measures
        return measures[self.campaign.goal.objective.replace("-", "_")] + measures["penalty"]


def faults(schedule: BookedSchedule) -> list[str]:
    """All that is wrong with a schedule. What has started is a fact, and need only have stayed."""
    campaign, by_test = schedule.campaign, defaultdict(list)
    for booking in schedule.bookings:
        by_test[booking.test].append(booking)
    for name in {*schedule.plans, *by_test}:
        if sorted(booked.run for booked in by_test[name]) != list(range(len(schedule.runs.get(name, ())))):
            return [f'test "{name}": its runs are not booked once each']
    slack = 1e-9 * schedule.measures["makespan"]
    found = [f'test "{task.name}": it is left out' for task in schedule.left_out if task.penalty == math.inf]
    if campaign.cost.budget is not None and schedule.measures["cost"] > campaign.cost.budget * (1 + 1e-9):
        found.append("the plans cost more than the budget")
    for name, task in schedule.tasks.items():
        found += [f'test "{name}": {note}' for note in _of_a_test(schedule, task, by_test, slack)]
    for chamber in campaign.chambers:
        found += [f'chamber "{chamber.name}": {note}' for note in _of_a_chamber(schedule, chamber, slack)]
    at_use = [
        booking for booking in schedule.bookings if booking.chamber is None and booking.end > booking.start
    ]
    if campaign.room_at_use is not None and _is_overfull(schedule, at_use, campaign.room_at_use, slack):
        found.append("more units are at use stress than room_at_use")
    return found + list(_of_the_calendar(schedule))


def _of_a_test(
    schedule: BookedSchedule, task: Task, by_test: Mapping[str, list[Booking]], slack: float
) -> Iterator[str]:
    entry, plan, bookings = task.entry, schedule.plans[task.name], by_test[task.name]
    if task.started is None:
        yield from task.problem.violations(plan)
        if entry.relative_error and task.problem.relative_error(plan) > entry.relative_error * (1 + 1e-7):
            yield "it is not precise enough"
    elif plan != task.started.plan or not set(task.started.bookings.values()) <= set(bookings):
        yield "what has started has been changed"
    waited_for = (b.end for name in entry.after for b in by_test[name])
    ready = max([task.release, schedule.campaign.past.now, *waited_for])
    starts = [booking.start for booking in bookings if not schedule.has_started(booking)]
    if entry.start_together and starts and max(starts) - min(starts) > slack:
        yield "its runs do not start together"
    for booking in (booking for booking in bookings if not schedule.has_started(booking)):
        run, centre, place = schedule.run_of(booking), schedule.centres.get(booking.chamber or ""), None
        is_allowed = entry.chambers is None or booking.chamber in entry.chambers
        if centre and is_allowed and run.units <= centre.capacity:
            place = centre.place_for(task.name, task.problem.parts.exact.axes, run)
        if (booking.chamber is not None) if run.at_use else (place is None):
            yield "a run is not in a chamber that can hold it"
        if not math.isclose(booking.end - booking.start, run.duration, abs_tol=slack):
            yield "a run is not booked for its duration"
        earliest = max(ready, place.earliest if place else 0)
        if booking.start < earliest - slack or booking.end > task.due + slack:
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


def _of_the_calendar(schedule: BookedSchedule) -> Iterator[str]:
    calendar, time = schedule.campaign.calendar, schedule.campaign.working_time
    if calendar is None or time is None or calendar.limits_nothing:
        return
    daily, added = Counter[object](), set()
    first, last = (timedelta(hours=hour) for hour in time.hours)
    for booking in schedule.bookings:
        for when, units in ({booking.start: 0} | schedule.readings_of(booking)).items():
            moment = time.moment(when)
            daily[moment.date()] += units
            if schedule.has_started(booking):
                continue
            added |= {moment.date()} if units else set()
            hour = moment - moment.replace(hour=0, minute=0, second=0)
            is_in_hours = first - timedelta(seconds=0.51) <= hour <= last + timedelta(seconds=0.51)
            if moment.weekday() not in time.weekdays or moment.date() in time.holidays or not is_in_hours:
                yield f'test "{booking.test}": a loading or a reading at {moment} is not in working time'
    yield from (f"{day} has too many readings" for day in added if daily[day] > time.most_readings)
