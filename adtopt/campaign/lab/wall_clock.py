"""The time that the lab's clocks show, beside the time that has passed. They part when the clocks change."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from adtopt.theory.numbers import Real

SECONDS_A_DAY = 86_400
_WEEK = 7 * SECONDS_A_DAY
_MOST_WEEKS = 2**13  # beyond these, the clocks are taken to stay as they are


@dataclass(frozen=True)
class WallClock:
    """Both times count from `start`, in the campaign's unit."""

    start: datetime
    day: float  # the length of 24 hours

    def moment(self, time: float) -> datetime:
        passed = timedelta(seconds=round(time / self.day * SECONDS_A_DAY))
        if not self._has_a_zone:
            return self.start + passed
        return (self.start.astimezone(UTC) + passed).astimezone(self.start.tzinfo)

    def time_of(self, moment: datetime) -> float:
        if moment.tzinfo is None or self.start.tzinfo is None:
            moment = moment.replace(tzinfo=self.start.tzinfo)
        start = self.start.astimezone(UTC) if self._has_a_zone else self.start
        return (moment - start).total_seconds() * self.day / SECONDS_A_DAY

    @property
    def _has_a_zone(self) -> bool:
        return isinstance(self.start.tzinfo, ZoneInfo)

    def changes(self, until: Real) -> tuple[np.ndarray, np.ndarray]:
        """When the clocks change, up to these times at least, and their lead before and after each."""
        if not self._has_a_zone:
            return np.empty(0), np.zeros(1)
        weeks = min(_MOST_WEEKS, np.max(until, initial=0) / self.day / 7 + 2)
        seconds = _changes(self.start, str(self.start.tzinfo), 2 ** max(7, int(weeks - 1).bit_length()))
        return seconds[0] * self.day / SECONDS_A_DAY, seconds[1] * self.day / SECONDS_A_DAY

    def shown(self, times: Real) -> Real:
        if not self._has_a_zone:
            return times
        changes, leads = self.changes(times)
        return times + leads[changes.searchsorted(times, side="right")]

    def passed(self, shown: Real) -> Real:
        """When the clocks first show this, or skip it."""
        if not self._has_a_zone:
            return shown
        changes, leads = self.changes(shown)
        count = (changes + leads[:-1]).searchsorted(shown, side="right")
        return np.maximum(shown - leads[count], np.append(-np.inf, changes)[count])


@cache
def _changes(start: datetime, zone: str, weeks: int) -> tuple[np.ndarray, np.ndarray]:
    """In seconds, from a week before the start. zoneinfo lists none, so each is found by bisection."""

    def offset(seconds: int) -> float:
        moment = (start.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(ZoneInfo(zone))
        return (moment.utcoffset() or timedelta()).total_seconds()

    changes, offsets = [], [offset(-_WEEK)]
    for week in range(weeks):
        before, after = (week - 1) * _WEEK, week * _WEEK
        if offset(after) != offsets[-1]:
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if offset(middle) == offsets[-1] else (before, middle)
            changes.append(after)
            offsets.append(offset(after))
    return np.array(changes, dtype=float), np.array(offsets) - offset(0)
