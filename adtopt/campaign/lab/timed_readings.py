"""Readings that take time, or that need not be on the dot."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.plans.plan import rounded_off
from adtopt.theory.numbers import Real

Needs = tuple[str, ...]  # the resources of which a sitting holds one each
ANYONE: Needs = ("",)  # stands for the calendar's working time, in which any number may read


class ReadingRule(NamedTuple):
    """How the units of one test are read. All three times are in the campaign's unit."""

    early: float
    late: float
    per_unit: float
    needs: Needs

    def window(self, start: Real, time: Real, release: float) -> tuple[np.ndarray, np.ndarray]:
        """That of a reading so long after a start. One at time 0 comes before the loading."""
        before_loading = np.maximum(release, start - self.early - self.late)
        opens = np.where(time > 0, start + np.maximum(0, time - self.early), before_loading)
        return opens, start + time + self.late * (time > 0)


class Sitting(NamedTuple):
    """Whole units of one reading, read without a pause."""

    start: float
    end: float
    units: int
    reading: int  # its number in the run, from 0

    def rounded_off(self) -> "Sitting":
        return self._replace(start=rounded_off(self.start), end=rounded_off(self.end))


def joined(sittings: Iterable[Sitting], time: WorkingTime) -> tuple[Sitting, ...]:
    """As one, where a reading goes on without a pause on the same day."""
    found: list[Sitting] = []
    for sitting in sittings:
        goes_on = (
            found and found[-1].reading == sitting.reading and sitting.start <= found[-1].end + time.slack
        )
        if goes_on and time.day_of(found[-1].start) == time.day_of(sitting.start):
            found[-1] = found[-1]._replace(end=sitting.end, units=found[-1].units + sitting.units)
        else:
            found.append(sitting)
    return tuple(found)
