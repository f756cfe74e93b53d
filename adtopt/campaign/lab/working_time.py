"""When the lab works, and at which starts all the readings of a run fall in that time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property

import numpy as np

from adtopt.theory.numbers import Real

SECONDS_A_DAY = 86_400
HORIZON_YEARS = 20  # the search goes through a calendar day by day, and cannot wait for longer
FAR_DAYS = 1500  # the search does not go day by day to a deadline that is further off
_SAME_TIME = 1e-10  # of a day; times this close are the same


@dataclass(frozen=True, eq=False)
class WorkingTime:
    """Times count from `start`, in the campaign's unit. Days are numbered from that of the start."""

    start: datetime
    day: float  # the length of one
    weekdays: frozenset[int]  # with Monday as 0
    hours: tuple[float, float]  # both ends count as working time
    holidays: frozenset[date] = frozenset()
    most_readings: float = math.inf  # in a day, counting each unit

    # Dates.

    def moment(self, time: float) -> datetime:
        return self.start + timedelta(seconds=round(time / self.day * SECONDS_A_DAY))

    def time_of(self, moment: datetime) -> float:
        if moment.tzinfo is None or self.start.tzinfo is None:
            moment = moment.replace(tzinfo=self.start.tzinfo)
        return (moment - self.start).total_seconds() * self.day / SECONDS_A_DAY

    @cached_property
    def midnight(self) -> float:
        """The time at which day 0 began."""
        return self.time_of(self.start.replace(hour=0, minute=0, second=0, microsecond=0))

    @property
    def horizon(self) -> float:
        return HORIZON_YEARS * 365.25 * self.day

    def day_of(self, times: Real) -> np.ndarray:
        return np.floor((np.asarray(times) - self.midnight) / self.day + 10 * _SAME_TIME).astype(int)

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

    def shifts(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When work would start and end on these days. Midnight belongs to the day that it begins."""
        opens, closes = self.hours[0], min(self.hours[1], 24 - 1 / 3600)
        begins = self.midnight + days * self.day
        return begins + opens * self.day / 24, begins + closes * self.day / 24

    def shifts_until(self, until: float) -> tuple[np.ndarray, np.ndarray]:
        days = np.arange(self.day_of(until) + 1)
        return self.shifts(days[self.works_on(days)])

    def week_after(self, time: float) -> float:
        """Any run that can start after `time` can do so by then, once the lab is empty."""
        return max(time, self._after_the_holidays) + 8 * self.day

    # Runs.

    def start_windows(self, times: Sequence[float], until: float) -> tuple[np.ndarray, np.ndarray]:
        """The ranges of start, up to the day of `until`, that put a loading and readings in working time.

        Within one range, each reading stays on one day.
        """
        low, high = self.shifts_until(until)
        for time in times:
            if not low.size:
                break
            days = self.day_of(low + time)[:, None] + (0, 1)  # a range is shorter than a day
            opens, closes = self.shifts(days)
            low, high = np.maximum(low[:, None], opens - time), np.minimum(high[:, None], closes - time)
            kept = self.works_on(days) & (low <= high + _SAME_TIME * self.day)
            low, high = low[kept], np.maximum(low, high)[kept]
        return low, high

    @cached_property
    def _every_week(self) -> "WorkingTime":
        return replace(self, holidays=frozenset())

    @cached_property
    def _known(self) -> dict[tuple[float, ...], bool]:
        return {}

    def can_ever_fit(self, times: tuple[float, ...]) -> bool:
        """Whether a run that is read at these times fits a week without holidays."""
        if times not in self._known:
            self._known[times] = bool(self._every_week.start_windows(times, 7 * self.day)[0].size)
        return self._known[times]
