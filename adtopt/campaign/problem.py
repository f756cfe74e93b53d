"""The public class of campaigns."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

import pyomo.environ as pyo
from pydantic import PrivateAttr

from adtopt.campaign.answers import answered
from adtopt.campaign.block import CampaignBlockData, campaign_block
from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.data.last_result import LastResult
from adtopt.campaign.data.replanning import Past
from adtopt.campaign.report.present import CampaignPresentation
from adtopt.campaign.whole_model import whole_model
from adtopt.core.files import PathLike
from adtopt.core.plans.frontier_axes import Resource
from adtopt.core.tables.instance import Changes, Heading, TableLike
from adtopt.problems.base import Problem
from adtopt.problems.result import Result, SolverInfo, failure, verdict
from adtopt.solvers.interface.request import Request


class Campaign(CampaignInstance, Problem):
    """Choose a plan for every test, and a chamber and a time for each of its runs.

    Examples
    --------
    >>> tests = [dict(name=name, file="led.toml") for name in ("Red", "Blue")]
    >>> problem = adtopt.Campaign(tests=tests, chambers=[dict(name="Rack", unit="mA", min=10, max=40)])
    >>> list(adtopt.solve(problem).plans)
    ['Red', 'Blue']
    """

    _start: Past | None = PrivateAttr(None)

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            tests: Sequence[TableLike],
            chambers: Sequence[TableLike],
            cost: TableLike = ...,
            goal: TableLike = ...,
            calendar: TableLike | None = None,
            resources: Sequence[TableLike] = ...,
            reading: TableLike = ...,
            room_at_use: int | None = None,
            replan: TableLike | None = None,
            **heading: Unpack[Heading],
        ) -> None: ...

    @property
    def presenter(self) -> CampaignPresentation:
        return CampaignPresentation(self)

    def block(self) -> CampaignBlockData:
        """A Pyomo Block with the names over which you can write linear rows and an objective.

        It lists no plans, and only `adtopt.solve` and `adtopt.export` take it.
        """
        return campaign_block(self)

    def model(self, formulation: str | None = None, epsilon: float = 0.01) -> pyo.ConcreteModel:
        """The whole MILP, with the linear block of each test at `test[name].plan`."""
        if formulation not in (None, "linear"):
            raise self.error('a campaign has only the "linear" formulation; ask for that')
        return whole_model(self, epsilon)

    def replanned(self, result: Result | Mapping[str, Any] | PathLike, now: float | date | str) -> Self:
        """A copy in which what the last result has started before `now` stays as it is."""
        last = Path(result).resolve() if isinstance(result, str | os.PathLike) else result
        return self.replace({"replan.result": last, "replan.now": now})

    def starting_from(self, result: Result) -> Self:
        """A copy whose search starts from the schedule of a result, if that is valid for it."""
        copy = self.replace({})
        copy._start = replace(self.past, saved=LastResult.of(result.to_dict(), self.working_time))
        return copy

    def frontier_axes(self) -> dict[str, Resource]:
        """What a frontier can vary, the default first."""

        def extended(time: float) -> Changes:
            deadlines = (
                (number, task.deadline)
                for number, task in enumerate(self.tasks, 1)
                if task.deadline < math.inf
            )
            return {f"tests[{number}].deadline": deadline + time for number, deadline in deadlines}

        windows = [task.deadline - task.release for task in self.tasks if task.deadline < math.inf]
        budget = {"budget": Resource(self.cost.budget, lambda amount: {"cost.budget": amount})}
        return budget | ({"extension": Resource(min(windows) / 2, extended)} if windows else {})

    def optimise(self, request: Request) -> Result:
        answer = answered(self, request, start=self._start)
        outcome, solver = answer.outcome, SolverInfo.of(answer.backend, request)
        if not outcome.found:
            state = failure(outcome.infeasible, request, outcome.remark, answer.conflict)
            return Result(**state, warnings=answer.warnings, solver=solver, problem=self)
        claim = verdict(outcome.objective, outcome.bound, 1, False, request, outcome.remark)
        return Result(
            **claim,
            plans=answer.plans,
            details=answer.details,
            warnings=answer.warnings,
            solver=solver,
            problem=self,
        )
