"""A schedule as a result has it, and its measures, from the data alone."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from adtopt.campaign.data.bookings import Booking, of_a_leg
from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.data.tasks import Task
from adtopt.campaign.lab.chambers import SetPoint, WorkCentre
from adtopt.core.plans.plan import Plan, rounded_off
from adtopt.core.plans.runs import Ages, Readings, Run


class TimedSitting(NamedTuple):
    """A reading that is on the dot has one, of no length."""

    start: float
    end: float
    units: int
    planned: float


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
        return {name: task.exact.runs(self.plans[name]) for name, task in self.tasks.items()}

    @cached_property
    def readings(self) -> dict[str, list[Readings]]:
        return {name: task.exact.readings(self.plans[name]) for name, task in self.tasks.items()}

    @cached_property
    def losses(self) -> dict[str, float]:
        return {name: task.exact.loss(self.plans[name]) for name, task in self.tasks.items()}

    @cached_property
    def centres(self) -> dict[str, WorkCentre]:
        return {chamber.name: self.campaign.centre_of(chamber) for chamber in self.campaign.chambers}

    def run_of(self, booking: Booking) -> Run:
        return self.runs[booking.test][booking.run]

    @cached_property
    def by_test(self) -> dict[str, list[Booking]]:
        """By run, and then by leg."""
        found = defaultdict(list)
        for booking in sorted(self.bookings, key=lambda booking: (booking.run, booking.aged)):
            found[booking.test].append(booking)
        return found

    def aged_after(self, booking: Booking) -> float:
        legs = (other.aged for other in self.by_test[booking.test] if other.run == booking.run)
        return min((aged for aged in legs if aged > booking.aged), default=self.run_of(booking).duration)

    def readings_of(self, booking: Booking) -> Readings:
        """As they are planned, by the campaign's own time."""
        times = of_a_leg(self.readings[booking.test][booking.run], booking.aged, self.aged_after(booking))
        return {rounded_off(booking.start + time): units for time, units in times.items()}

    def sittings_of(self, booking: Booking) -> list[TimedSitting]:
        readings = self.readings_of(booking)
        if self.tasks[booking.test].reading is None:
            return [TimedSitting(time, time, units, time) for time, units in readings.items()]
        planned = list(readings)
        return [
            TimedSitting(start, end, units, planned[reading])
            for start, end, units, reading in booking.sittings
        ]

    def ages(self, test: str) -> Ages:
        """A reading counts at the mean of its units' times. None ages before its loading, or between legs."""
        found: Ages = [{} for _ in self.runs[test]]
        for booking in self.by_test[test]:
            until, sittings = self.aged_after(booking), self.sittings_of(booking)
            times = (time for time in self.readings[test][booking.run] if time not in found[booking.run])
            for planned, time in zip(self.readings_of(booking), list(times), strict=False):
                of_it = [sitting for sitting in sittings if sitting.planned == planned]
                middle = sum(s.units * (s.start + s.end) / 2 for s in of_it) / sum(s.units for s in of_it)
                age = booking.aged + max(0.0, middle - booking.start) * (time > 0)
                found[booking.run][time] = age if until == self.run_of(booking).duration else min(age, until)
        return found

    @cached_property
    def scheduled_precision(self) -> dict[str, tuple[float, float]]:
        """The loss and the relative error of each optimised test whose readings are timed."""
        timed = ((name, task) for name, task in self.tasks.items() if task.reading and not task.is_fixed)
        return {name: task.exact.precision_at(self.plans[name], self.ages(name)) for name, task in timed}

    def set_point(self, booking: Booking) -> SetPoint | None:
        """Of its chamber, if the run has a single one."""
        conditions, axes = self.run_of(booking).conditions, self.tasks[booking.test].exact.axes
        is_held = booking.chamber in self.centres and len(conditions) == 1
        return self.centres[booking.chamber or ""].set_point(axes, conditions[0]) if is_held else None

    def end_of(self, test: str) -> float:
        return max((booking.end for booking in self.by_test[test]), default=0.0)

    def days_late(self, test: str) -> float:
        late = self.end_of(test) - self.tasks[test].due
        return late / self.campaign.day if late > 1e-12 * self.end_of(test) else 0.0

    def has_started(self, booking: Booking) -> bool:
        return booking in self.tasks[booking.test].history.started

    def successor_of(self, old: Booking) -> Booking | None:
        """The booking of a run that was waiting in the last result, unless it has been dropped."""
        return next(
            (new for new in self.by_test[old.test] if (new.run, new.aged) == (old.run, old.aged)), None
        )

    def moves_of(self, task: Task) -> int:
        """How many of its runs that were waiting have another plan, chamber or start, or are dropped."""
        waiting = task.history.waiting.values()
        if self.plans.get(task.name) != task.history.plan:
            return len(waiting)
        return sum(not ((new := self.successor_of(old)) and new.is_at(old)) for old in waiting)

    @property
    def moves(self) -> int:
        return sum(map(self.moves_of, self.campaign.tasks))

    @property
    def left_out(self) -> list[Task]:
        return [task for task in self.campaign.tasks if task.name not in self.plans]

    @cached_property
    def measures(self) -> dict[str, float]:
        campaign, tasks = self.campaign, self.tasks.items()
        losses = [task.entry.weight * self.losses[name] for name, task in tasks]
        measures = {
            "weighted_loss": sum(losses, 0.0),
            "worst_loss": max(losses, default=0.0),
            "cost": sum((self.plans[name].cost or 0) + task.entry.fixed_cost for name, task in tasks),
            "makespan": max((booking.end for booking in self.bookings), default=0.0),
            "penalty": sum((task.penalty for task in self.left_out), 0.0),
        }
        if any(task.due < math.inf for task in campaign.tasks):
            costs = ((task.entry.late_cost or 0) * self.days_late(name) for name, task in tasks)
            measures["late_cost"] = sum(costs, 0.0)
        return measures | ({"move_cost": campaign.move_cost * self.moves} if campaign.move_cost else {})

    @property
    def objective(self) -> float:
        keys = self.campaign.goal.objective.replace("-", "_"), "penalty", "late_cost", "move_cost"
        return sum(self.measures.get(key, 0.0) for key in keys)
