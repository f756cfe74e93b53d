"""The public class of campaigns."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

import pyomo.environ as pyo

from adtopt.campaign.data.exact import BookedSchedule, faults
from adtopt.campaign.data.instance import CampaignInstance, Task
from adtopt.campaign.data.replanning import Booking
from adtopt.campaign.model.deciding import order_of
from adtopt.campaign.pricing.preparation import workload_of
from adtopt.campaign.pricing.workload import Schedule, Workload
from adtopt.campaign.report.details import details, warnings
from adtopt.campaign.report.present import CampaignPresentation
from adtopt.campaign.search import conflicts
from adtopt.campaign.search.solving import CampaignSolver, with_grace
from adtopt.campaign.whole_model import whole_model
from adtopt.core.files import PathLike
from adtopt.core.plans.plan import rounded_off
from adtopt.core.tables.instance import Heading, TableLike
from adtopt.errors import InputError, SolverError
from adtopt.problems.base import Problem
from adtopt.problems.result import Result, SolverInfo, failure, verdict
from adtopt.solvers import registry
from adtopt.solvers.interface.clock import OutOfTime
from adtopt.solvers.interface.request import Request

LISTING_SHARE = 0.25  # of the gap, for the tests whose plans are solved on their own


class Campaign(CampaignInstance, Problem):
    """Choose a plan for every test, and a chamber and a time for each of its runs.

    Examples
    --------
    >>> tests = [dict(name=name, file="led.toml") for name in ("Red", "Blue")]
    >>> problem = adtopt.Campaign(tests=tests, chambers=[dict(name="Rack", unit="mA", min=10, max=40)])
    >>> list(adtopt.solve(problem).plans)
    ['Red', 'Blue']
    """

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            tests: Sequence[TableLike],
            chambers: Sequence[TableLike],
            cost: TableLike = ...,
            goal: TableLike = ...,
            calendar: TableLike | None = None,
            room_at_use: int | None = None,
            replan: TableLike | None = None,
            **heading: Unpack[Heading],
        ) -> None: ...

    @property
    def presenter(self) -> CampaignPresentation:
        return CampaignPresentation(self)

    def model(self, formulation: str | None = None, epsilon: float = 0.01) -> pyo.ConcreteModel:
        """The whole MILP, with the linear block of each test at `test[name].plan`."""
        if formulation not in (None, "linear"):
            raise self.error('a campaign has only the "linear" formulation; ask for that')
        return whole_model(self, epsilon)

    def replanned(self, result: Result | Mapping[str, Any] | PathLike, now: float | date | str) -> Self:
        """A copy in which what the last result has started before `now` stays as it is."""
        last = Path(result).resolve() if isinstance(result, str | os.PathLike) else result
        return self.replace({"replan": {"result": last, "now": now}})

    def optimise(self, request: Request) -> Result:
        _check_solver(request)
        workload = workload_of(self, LISTING_SHARE * request.gap, clock=with_grace(request.clock))
        solver = CampaignSolver(workload, [task.problem for task in self.tasks], request)
        try:
            best = solver.run()
        except SolverError:
            raise
        except InputError as error:
            raise self.error(error) from None
        found, remark = self._best_checked(workload, best.schedules, request)
        remark, bound = remark or solver.remark, best.bound
        hopeless = [self.tasks[test] for test in solver.hopeless]
        if (last := self._last_schedule()) and (not found or last.objective <= found.objective * (1 + 1e-9)):
            found = last
            if bound > last.objective * (1 + 1e-9):  # it has plans that the search lacks
                bound = 0.0
        if found:
            unrun = (task for task in hopeless if task in found.left_out)
            notes = [f"{task.name} is left out: {self._why_not(task, request)}." for task in unrun]
            return Result(
                **verdict(found.objective, bound, 1, False, request, remark),
                plans=dict(found.plans),
                details=details(found),
                warnings=warnings(found) + notes,
                solver=SolverInfo.of(solver.backend, request),
                problem=self,
            )
        is_infeasible, reason = best.bound == math.inf, ""
        if required := [task for task in hopeless if task.penalty == math.inf]:
            reason = conflicts.of_one_test(self, required[0], request.clock)
        elif is_infeasible:
            reason = "no schedule meets all of the campaign's limits"
            with suppress(OutOfTime):
                reason = conflicts.of_the_schedule(self, workload, request)
        state = failure(is_infeasible, request, remark, reason)
        return Result(**state, solver=SolverInfo.of(solver.backend, request), problem=self)

    def _best_checked(
        self, workload: Workload, schedules: Sequence[Schedule], request: Request
    ) -> tuple[BookedSchedule | None, str | None]:
        """The last of them that passes its recheck, and a remark if a later one did not."""
        remark = None
        for schedule in reversed(schedules):
            found = self._booked(workload, workload.compacted(schedule, request.clock))
            if not (broken := faults(found)):
                return found, remark
            remark = f"the best schedule failed its recheck: {broken[0]}"
        return None, remark

    def _last_schedule(self) -> BookedSchedule | None:
        """That of the result which is being replanned, if it is still valid."""
        if (saved := self.past.saved) is None:
            return None
        tasks = [task for task in self.tasks if task.name in saved.plans]
        try:
            plans = {task.name: task.problem.plan_from({"plan": saved.plans[task.name]}) for task in tasks}
        except InputError:  # a test has changed
            return None
        last = BookedSchedule(self, plans, [row.booking for row in saved.schedule if row.test in plans])
        return None if faults(last) else last

    def _why_not(self, task: Task, request: Request) -> str:
        try:
            return conflicts.of_one_test(self, task, request.clock)
        except InputError as error:
            return str(error)

    def _booked(self, workload: Workload, schedule: Schedule) -> BookedSchedule:
        plans = {}
        for column in sorted(filter(None, schedule.values())):
            test = workload.tests[column.test]
            plans[test.job.name] = test.plan(test.pool.recipe[:, column.plan])
        bookings = [
            booking for task in self.tasks if task.started for booking in task.started.bookings.values()
        ]
        for (name, run), (placement, chamber) in order_of(workload, schedule).items():
            bookings.append(
                Booking(name, run, chamber, rounded_off(placement.start), rounded_off(placement.end))
            )
        return BookedSchedule(self, plans, bookings)


def _check_solver(request: Request) -> None:
    """Before the search, which takes a while to reach the solver."""
    advice = partial(registry.advice, lambda backend: backend.integers)
    backend = registry.installed(request.solver or "highs", advice)
    if not backend.integers:
        raise SolverError(f'solver "{request.solver}" cannot take a campaign, which has binaries. {advice()}')
    backend.check(request.options)
