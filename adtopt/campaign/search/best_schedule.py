"""The best schedule and the best bound so far."""

import math
from collections.abc import Callable

from adtopt.campaign.pricing.workload import Schedule, Workload
from adtopt.solvers.interface.request import ROUNDING, relative_gap

WIDE_GAP = 0.03


class BestSchedule:
    def __init__(self, workload: Workload, gap: float, report: Callable[[float, float], None]) -> None:
        self.workload, self.gap, self.report = workload, gap, report
        self.value, self.bound = math.inf, 0.0  # no objective is negative
        self.schedules: list[Schedule] = []  # each better than the last

    @property
    def schedule(self) -> Schedule | None:
        return self.schedules[-1] if self.schedules else None

    def consider(self, schedule: Schedule | None) -> bool:
        """Returns whether it is the best so far."""
        if schedule is None or self.workload.money_left(schedule) < 0:
            return False
        if (value := self.workload.value(schedule)) >= self.value * (1 - ROUNDING):
            return False
        self.value = value
        self.schedules.append(schedule)
        self.report(self.value, self.bound)
        return True

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, float(bound))
        self.report(self.value, self.bound)

    @property
    def is_settled(self) -> bool:
        """Whether it is within the gap, or there is proved to be no schedule."""
        if not self.schedules:
            return self.bound == math.inf
        return relative_gap(self.value, self.bound) <= self.gap + ROUNDING

    @property
    def has_wide_gap(self) -> bool:
        """Whether a better schedule is likelier than a proof of this one."""
        return self.bound < (1 - WIDE_GAP) * self.value

    @property
    def cutoff(self) -> float:
        """A bound that would settle it."""
        return self.value * (1 - 0.95 * self.gap)
