"""The names of a campaign's block, and their values in a schedule."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.lab.working_time import WorkingTime

SELECTED, LOSS, COST, UNITS, START, END = "selected", "loss", "cost", "units", "start", "end"
DAYS_LATE, MOVES = "days_late", "moves"
OF_A_TEST = SELECTED, LOSS, COST, UNITS, START, END, DAYS_LATE, MOVES
TIMES = START, END, DAYS_LATE
USES, RUN_HOURS, READINGS = "uses", "run_hours", "readings"
MAKESPAN, WORST_LOSS = LEVELS = "makespan", "worst_loss"  # each is the largest over the tests
BY_DAY = RUN_HOURS, READINGS  # each is a sum over the tests


class Name(NamedTuple):
    """One variable of the block. Tests and days are numbered from 0."""

    kind: str
    test: int | None = None
    chamber: str | None = None
    day: int | None = None


class TimedRun(NamedTuple):
    chamber: str | None
    start: float
    end: float
    units: int
    readings: Iterable[tuple[int, float]]  # the day of each, and its units


class TimedTest(NamedTuple):
    """A test that is run."""

    number: int
    loss: float
    weight: float
    cost: float
    runs: Sequence[TimedRun]
    days_late: float = 0.0
    moves: int = 0

    def values(self, time: WorkingTime | None) -> dict[Name, float]:
        """What it gives each name. Days count only with a `time`."""
        test, runs = self.number, self.runs
        values: dict[Name, float] = defaultdict(float)
        values[Name(SELECTED, test)] = 1
        values[Name(LOSS, test)] = self.loss
        values[Name(COST, test)] = self.cost
        values[Name(UNITS, test)] = sum(run.units for run in runs)
        values[Name(START, test)] = min((run.start for run in runs), default=0.0)
        values[Name(END, test)] = values[Name(MAKESPAN)] = max((run.end for run in runs), default=0.0)
        values[Name(DAYS_LATE, test)] = self.days_late
        values[Name(MOVES, test)] = self.moves
        values[Name(WORST_LOSS)] = self.weight * self.loss
        for run in runs:
            for day, units in run.readings:
                values[Name(READINGS, day=day)] += units
            if run.chamber is not None:
                values[Name(USES, test, run.chamber)] = 1
                for day, hours in hours_by_day(time, run.start, run.end) if time else ():
                    values[Name(RUN_HOURS, chamber=run.chamber, day=day)] += hours
        return values


def hours_by_day(time: WorkingTime, start: float, end: float) -> Iterator[tuple[int, float]]:
    """In hours, whatever the campaign's unit of time."""
    first, last = time.day_of([start, end]).tolist()
    spent = np.diff(time.at(np.arange(first, last + 2)).clip(start, end)) / time.day
    for day, share in enumerate(spent.tolist(), first):
        if share > 1e-12 * (last + 1):
            yield day, 24 * share


class NameColumns(dict[Name, int]):
    """The column of each name that a program uses. Names that it only takes together may share one."""

    def of_kinds(self, *kinds: str) -> list[int]:
        return sorted({column for name, column in self.items() if name.kind in kinds})

    def contributions(self, values: Mapping[Name, float]) -> dict[int, float]:
        """One test's values, by column."""
        contributions: dict[int, float] = defaultdict(float)
        for name, value in values.items():
            if name in self:
                contributions[self[name]] += value
        return contributions

    def point(self, tests: Iterable[Mapping[int, float]], size: int) -> np.ndarray:
        """The values of all columns, from the contributions of the tests that are run."""
        levels = {self.get(Name(kind)) for kind in LEVELS}
        x = [0.0] * size
        for contributions in tests:
            for column, share in contributions.items():
                x[column] = max(x[column], share) if column in levels else x[column] + share
        return np.array(x)

    def at(self, schedule: BookedSchedule, size: int) -> np.ndarray:
        """The same from a schedule's data alone."""
        time = schedule.campaign.working_time
        return self.point((self.contributions(test.values(time)) for test in _timed_tests(schedule)), size)


def _timed_tests(schedule: BookedSchedule) -> Iterator[TimedTest]:
    time, runs = schedule.campaign.working_time, defaultdict(list)
    for booking in schedule.bookings:
        readings = (
            [(int(time.day_of(s.start)), s.units) for s in schedule.sittings_of(booking)] if time else []
        )
        units = 0 if booking.aged else schedule.run_of(booking).units
        runs[booking.test].append(TimedRun(booking.chamber, booking.start, booking.end, units, readings))
    for number, task in enumerate(schedule.campaign.tasks):
        if (plan := schedule.plans.get(task.name)) is not None:
            cost = (plan.cost or 0) + task.entry.fixed_cost
            loss = schedule.losses[task.name]
            charged = (schedule.days_late(task.name), schedule.moves_of(task))
            yield TimedTest(number, loss, task.entry.weight, cost, runs[task.name], *charged)
