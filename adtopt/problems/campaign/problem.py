"""The public class of campaigns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pyomo.environ as pyo

from adtopt.errors import NoPlanFound, SolverError
from adtopt.problems.base import Problem
from adtopt.problems.campaign import conflicts, exact
from adtopt.problems.campaign.instance import CampaignInstance
from adtopt.problems.campaign.listing import columns_of
from adtopt.problems.campaign.model import Timetable
from adtopt.problems.campaign.present import CampaignPresentation
from adtopt.problems.campaign.solving import LISTING_SHARE, Search
from adtopt.problems.result import Result, SolverInfo, failure, verdict
from adtopt.solvers import registry
from adtopt.solvers.base import Request
from adtopt.solvers.clock import Clock
from adtopt.tables.instance import TableLike


class Campaign(CampaignInstance, Problem):
    """Choose a plan for every test, and a chamber and a time for each of its runs."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            tests: Sequence[TableLike],
            chambers: Sequence[TableLike],
            cost: TableLike = ...,
            goal: TableLike = ...,
            name: str = "",
            time_unit: str = "",
            problem: str = ...,
            format_version: int = ...,
        ) -> None: ...

    @property
    def presenter(self) -> CampaignPresentation:
        return CampaignPresentation(self)

    def model(self, formulation: str | None = None, epsilon: float = 0.01) -> pyo.ConcreteModel:
        """The whole MILP, with the linear block of each test at `test[name].plan`."""
        if formulation not in (None, "linear"):
            raise self.error('a campaign has only the "linear" formulation; ask for that')
        if isinstance(columns := columns_of(self, epsilon, Clock()), str):
            raise self.error(f"has no plan: {columns}", NoPlanFound)
        table = Timetable(columns, self.chambers, self.cost.budget)
        table.set_goal(self.goal.objective)
        table.free_order()
        return table.model

    def optimise(self, request: Request) -> Result:
        _check_solver(request)
        if isinstance(columns := columns_of(self, LISTING_SHARE * request.gap, request.clock), str):
            result = self.infeasible(columns, request)
            return replace(result, status="no_solution") if result.interrupted else result
        search = Search(self, columns, request)
        best = search.run()
        if not best.found:
            reason = (
                conflicts.of_the_schedule(search.table(search.cheapest), request) if best.infeasible else ""
            )
            state = failure(best.infeasible, request, best.remark, reason)
            return Result(**state, solver=SolverInfo.of(search.backend, request), problem=self)
        return Result(
            **verdict(best.objective, best.bound, 1, False, request, best.remark),
            plans=search.plans,
            details=exact.details(self, search.plans, search.bookings),
            warnings=exact.warnings(self, search.plans),
            solver=SolverInfo.of(search.backend, request),
            problem=self,
        )


def _check_solver(request: Request) -> None:
    """Before the plans are listed, which takes a while."""
    advice = partial(registry.advice, lambda backend: backend.integers)
    backend = registry.installed(request.solver or "highs", advice)
    if not backend.integers:
        raise SolverError(f'solver "{request.solver}" cannot take a campaign, which has binaries. {advice()}')
    backend.check(request.options)
