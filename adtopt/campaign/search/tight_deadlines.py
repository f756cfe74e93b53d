"""A first schedule where dispatching finds none: take each deadline as a due date, and retime until none is
late. Where that fails, the lateness that is left tells the user how much more time would be enough.
"""

import copy
import math
from dataclasses import replace

from adtopt.campaign.catalogues.catalogue import Catalogue
from adtopt.campaign.pricing.workload import Schedule, Workload
from adtopt.campaign.search.best_schedule import BestSchedule
from adtopt.campaign.search.retiming import Retiming
from adtopt.campaign.search.starting import smallest_schedule
from adtopt.core.document import figure, with_unit
from adtopt.errors import listed
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.request import Request


def _with_a_due_date(test: Catalogue) -> Catalogue:
    """It shares the pool, so a schedule of one is a schedule of the other. Only lateness counts."""
    job, soft = test.job, copy.copy(test)
    job = replace(job, weight=0.0, move_cost=0.0, penalty=0.0 if job.optional else math.inf)
    rate = float(job.deadline < math.inf)
    soft.job = replace(job, deadline=math.inf, due=job.deadline, late_rate=rate, late_already=0.0)
    return soft


class SoftDeadlines:
    """The pools must be filled. An analyst's rules are left out."""

    def __init__(self, workload: Workload, request: Request) -> None:
        tests = list(map(_with_a_due_date, workload.tests))
        self.workload = replace(workload, tests=tests, objective="weighted-loss", rules=None)
        self.best = BestSchedule(self.workload, request.inner())
        self.retiming = Retiming(self.best)

    def search(self, clock: Clock) -> Schedule | None:
        """One that keeps every deadline. It goes on for as long as the lateness falls."""
        if not self.best.schedules:
            self.best.offer(smallest_schedule(self.workload, None, clock), "dispatching")
        while self.retiming.is_of_use and self.best.objective > 0 and self.retiming.anneal(clock):
            pass
        return self.best.schedule if self.best.objective == 0 else None

    def cure(self, time_unit: str) -> str:
        """A sentence. What it names is enough, and may not be the least."""
        columns = sorted(filter(None, (self.best.schedule or {}).values()))
        late = {
            self.workload.tests[column.test].job.name: self.workload.time_late(column) for column in columns
        }
        amounts = [
            f'{with_unit(_at_least(time), time_unit)} for "{name}"' for name, time in late.items() if time
        ]
        if not amounts:
            return ""
        return f"A further {listed(amounts)} would be enough, as would due dates for deadlines"


def _at_least(time: float) -> str:
    step = min(1, 10 ** (math.floor(math.log10(time)) - 2))
    return figure(math.ceil(time / step - 1e-9) * step)
