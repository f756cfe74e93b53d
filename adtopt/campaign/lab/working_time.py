"""When the lab works, and at which starts all the readings of a run fall in that time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property

import numpy as np

from adtopt.campaign.lab.ranges import Ranges
from adtopt.campaign.lab.wall_clock import SECONDS_A_DAY, WallClock
from adtopt.theory.numbers import Real

HORIZON_YEARS = 20  # the search goes through a calendar day by day, and cannot wait for longer
FAR_DAYS = 1500  # the search does not go day by day to a deadline that is further off
SAME_TIME = 1e-10  # of a day; times this close are the same

Hours = tuple[tuple[float, float], ...]  # ranges of a day; one that ends before it begins passes midnight


def within_days(hours: Hours) -> list[tuple[int, float, float]]:
    """The ranges, cut at midnight: each with 1 if it lies on the next day."""
    pieces = [(0, first, last if last > first else 24) for first, last in hours]
    return sorted(pieces + [(1, 0, last) for first, last in hours if 0 < last < first])


@dataclass(frozen=True, eq=False)
class WorkingTime:
    """Times count from the start, in the campaign's unit. Days are numbered from that of the start.

    Hours that pass midnight belong to the day on which they begin.
    """

    clock: WallClock
    weekdays: frozenset[int]  # with Monday as 0
    hours: Hours  # both ends count as working time
    holidays: frozenset[date] = frozenset()
    most_readings: float = math.inf  # in a day, counting each unit

    # Dates.

    @property
    def start(self) -> datetime:
        return self.clock.start

    @property
    def day(self) -> float:
        return self.clock.day

    @property
    def slack(self) -> float:
        return SAME_TIME * self.day

    @property
    def horizon(self) -> float:
        return HORIZON_YEARS * 365.25 * self.day

    def moment(self, time: float) -> datetime:
        return self.clock.moment(time)

    def in_words(self, time: float) -> str:
        return f"{self.moment(time):%a %Y-%m-%d %H:%M}"

    def time_of(self, moment: datetime) -> float:
        return self.clock.time_of(moment)

    @cached_property
    def _midnight(self) -> float:
        """What the clocks showed when day 0 began."""
        midnight = self.start.replace(hour=0, minute=0, second=0, microsecond=0)
        return (midnight - self.start).total_seconds() * self.day / SECONDS_A_DAY

    def at(self, days: Real, hour: Real = 0.0) -> np.ndarray:
        """The time of that hour on each of some days."""
        return np.asarray(self.clock.passed(self._midnight + days * self.day + hour * self.day / 24))

    def day_of(self, times: Real) -> np.ndarray:
        shown = self.clock.shown(np.asarray(times) + 10 * self.slack)
        return np.floor((shown - self._midnight) / self.day).astype(int)

    # Working hours.

    @cached_property
    def _days_off(self) -> np.ndarray:
        return np.array([(holiday - self.start.date()).days for holiday in self.holidays], dtype=int)

    @cached_property
    def _after_the_holidays(self) -> float:
        """Those beyond the horizon are kept, but nothing waits for them."""
        days = self._days_off[self._days_off * self.day <= self.horizon]
        return (int(days.max(initial=-1)) + 1) * self.day

    def works_on(self, days: np.ndarray) -> np.ndarray:
        by_weekday = np.array([(self.start.weekday() + k) % 7 in self.weekdays for k in range(7)])
        works = by_weekday[days % 7]
        return works & ~np.isin(days, self._days_off) if self.holidays else works

    def _periods(self, last_day: int, last_hour: float) -> Ranges:
        later, first, last = np.array(within_days(self.hours)).T
        days = np.arange(-1, last_day + 1)
        days = days[self.works_on(days), None] + later
        opens, closes = self.at(days, first), self.at(days, np.minimum(last, last_hour))
        kept = (days >= 0) & (days <= last_day)
        return Ranges(np.sort(opens[kept]), np.sort(closes[kept]))

    def shifts_until(self, until: float) -> Ranges:
        """When work starts and ends, up to the day of `until`. Midnight belongs to the day that it begins."""
        last_day = int(self.day_of(until))
        if (days := 64 * (1 + last_day // 64)) not in self._shifts:
            shifts = self._periods(days, 24 - 1 / 3600)
            self._shifts[days] = shifts, self.day_of(shifts.low)
        (opens, closes), day = self._shifts[days]
        count = day.searchsorted(last_day, side="right")
        return Ranges(opens[:count], closes[:count])

    @cached_property
    def _shifts(self) -> dict[int, tuple[Ranges, np.ndarray]]:
        return {}

    def stretches_until(self, until: float) -> Ranges:
        """The same, without a cut at midnight."""
        return self._periods(int(self.day_of(until)), 24).merged(self.slack)

    def week_after(self, time: float, length: float = 0.0) -> float:
        """A run of this length that fits a usual week can start by then, once the lab is empty."""
        time = max(time, self._after_the_holidays)
        changes = self.clock.changes(time + 400 * self.day)[0]
        for change in changes[changes > time][:2].tolist():
            time = change if change < time + 8 * self.day + length else time
        return time + 8 * self.day

    # Runs.

    def start_windows(self, times: Sequence[float], until: float) -> Ranges:
        """The ranges of start, up to the day of `until`, that put a loading and readings in working time.

        Within one range, each reading stays on one day.
        """
        starts = self.shifts_until(until)
        shifts = self.shifts_until(until + 2 * self.day + max(times, default=0.0))
        for time in times:
            if starts.low.size:
                starts = starts.within(shifts.shifted(-time), self.slack)
        return starts

    @cached_property
    def usual(self) -> "WorkingTime":
        """With no holiday, and no change of the clocks."""
        clock = WallClock(self.start.replace(tzinfo=None), self.day)
        return replace(self, clock=clock, holidays=frozenset())
