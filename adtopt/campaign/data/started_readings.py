"""A run that has started keeps its sittings. Only those that can no longer be are given new times."""

import math
from collections.abc import Sequence
from dataclasses import replace

from adtopt.campaign.data.bookings import Booking, of_a_leg
from adtopt.campaign.data.tasks import Task
from adtopt.campaign.lab.roster import Roster
from adtopt.campaign.lab.seating import Seating, Stay, Visit
from adtopt.campaign.lab.timed_readings import Sitting
from adtopt.core.plans.plan import rounded_off
from adtopt.errors import InputError

LONGEST_DELAY = 400  # days, within which such a reading must find a time


class _StartedRun:
    def __init__(self, task: Task, booking: Booking, now: float, slack: float) -> None:
        assert task.reading is not None and task.history.plan is not None
        self.task, self.booking, self.now, self.rule = task, booking, now, task.reading
        self.stay = Stay(booking.start, booking.end, 0, 0)
        until = task.history.aged_after(booking)
        self.is_last_leg = until == math.inf
        self.readings = of_a_leg(task.exact.readings(task.history.plan)[booking.run], booking.aged, until)
        self.windows = [
            tuple(map(float, self.rule.window(booking.start, time, 0.0))) for time in self.readings
        ]
        self.done = [sitting for sitting in booking.sittings if sitting.start < now]
        planned = (sitting for sitting in booking.sittings if sitting.start >= now)
        self.kept = [sitting for sitting in planned if self._is_as_the_rule_asks(sitting, slack)]

    def _is_as_the_rule_asks(self, sitting: Sitting, slack: float) -> bool:
        opens, closes = self.windows[sitting.reading]
        has_its_length = abs(sitting.end - sitting.start - sitting.units * self.rule.per_unit) <= slack
        return has_its_length and opens - slack <= sitting.start and sitting.end <= closes + slack

    def visits(self) -> list[Visit]:
        """A reading is kept as a whole, or not at all."""
        visits = []
        with_windows = zip(self.readings.values(), self.windows, strict=True)
        for reading, (units, (opens, closes)) in enumerate(with_windows):
            left = units - sum(sitting.units for sitting in self.done if sitting.reading == reading)
            kept = [sitting for sitting in self.kept if sitting.reading == reading]
            if sum(sitting.units for sitting in kept) == left:
                visits += [Visit.settled(self.stay, sitting, self.rule) for sitting in kept]
            elif left > 0:
                visits.append(
                    Visit(closes, self.stay, reading, max(opens, self.now), closes, left, self.rule)
                )
        return visits

    def booked(self, sittings: Sequence[Sitting]) -> Booking:
        sittings = sorted([*self.done, *(sitting.rounded_off() for sitting in sittings)])
        if not self.is_last_leg:
            return self.booking._replace(sittings=tuple(sittings))
        end = max(
            [rounded_off(self.booking.start + max(self.readings)), *(sitting.end for sitting in sittings)]
        )
        return self.booking._replace(end=end, sittings=tuple(sittings))


def with_their_sittings(tasks: Sequence[Task], roster: Roster, now: float) -> list[Task]:
    slack = 100 * roster.time.slack
    timed = (task for task in tasks if task.reading)
    runs = [_StartedRun(task, booking, now, slack) for task in timed for booking in task.history.started]
    under_way = [(run.rule.needs, *sitting[:2]) for run in runs for sitting in run.done if sitting.end > now]
    roster = replace(roster, taken=under_way)
    while True:
        seating = Seating(roster, [run.visits() for run in runs], None, LONGEST_DELAY)
        if not (broken := [(runs[position], visit) for position, visit in seating.late if visit.is_settled]):
            break
        for run, visit in broken:
            run.kept = [sitting for sitting in run.kept if sitting.reading != visit.reading]
    sittings = seating.sittings()
    for position, visit in seating.late:
        if sum(s.units for s in sittings[position] if s.reading == visit.reading) < visit.units:
            raise InputError(
                f'test "{runs[position].task.name}" has started, and what its readings need is never there '
                "again; check the shifts and away of its resources"
            )
    booked = {run.booking: run.booked(of_run) for run, of_run in zip(runs, sittings, strict=True)}
    return [
        replace(task, history=replace(task.history, started=[booked.get(b, b) for b in task.history.started]))
        for task in tasks
    ]
