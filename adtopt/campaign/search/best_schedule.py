"""A campaign's incumbent."""

from adtopt.campaign.pricing.workload import Schedule, Workload
from adtopt.campaign.search import tuning
from adtopt.search.common.incumbent import Incumbent
from adtopt.solvers.interface.request import ROUNDING, Request


class BestSchedule(Incumbent):
    def __init__(self, workload: Workload, request: Request) -> None:
        super().__init__(request, tuning.PRUNING_SHARE)
        self.workload = workload
        self.bound = 0.0  # no objective is negative
        self.schedules: list[Schedule] = []  # each better than the last

    @property
    def schedule(self) -> Schedule | None:
        return self.schedules[-1] if self.schedules else None

    def offer(self, schedule: Schedule | None, engine: str) -> bool:
        """Returns whether it is the best so far."""
        if schedule is None or self.workload.money_left(schedule) < 0:
            return False
        if (value := self.workload.value(schedule)) >= self.objective * (1 - ROUNDING):
            return False
        self.schedules.append(schedule)
        self.request.note(engine, f"a schedule of {value:.6g}")
        self.consider(value, None)
        return True

    @property
    def has_wide_gap(self) -> bool:
        """Whether a better schedule is likelier than a proof of this one."""
        return self.bound < (1 - tuning.WIDE_GAP) * self.objective
