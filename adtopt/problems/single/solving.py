"""The part of a single test that leads from its block, through a solver, to a checked plan."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic

import pyomo.environ as pyo
from pyomo.core.base import VarData

from adtopt.blocks.linear import LinearBlockData, linear_block
from adtopt.blocks.plan_block import BlockT, PlanBlockData, evaluate_definitions, variables_of
from adtopt.core.plans.lists import EfficientPlan, ListRequest
from adtopt.errors import InputError
from adtopt.problems.single.exact import Exact, PlanT
from adtopt.problems.single.inspections.preselection import Losses, ScheduleSearch
from adtopt.search.driver import Solved, solve_model
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers.backend import Backend
from adtopt.solvers.interface.clock import OutOfTime
from adtopt.solvers.interface.expressions import Expr
from adtopt.solvers.interface.request import DEFAULT_GAP, Outcome, Request, contradicts


@dataclass(frozen=True)
class Answer(Generic[PlanT]):
    """A rechecked plan, if there is one, and what the solver proved in the model's own terms."""

    plan: PlanT | None
    outcome: Outcome
    backend: Backend


class Solving(ABC, Generic[BlockT, PlanT]):
    # The names of the block that are zero while an optional test is left out, if it has them.
    amounts: tuple[str, ...] = ("cost", "duration", "units", "total_units", "inspections", "readings")
    has_nodes = True  # whether its relaxation is a choice among nodes

    def __init__(self, exact: Exact[PlanT]) -> None:
        self.exact = exact

    # In any model.

    @abstractmethod
    def build(self) -> BlockT:
        """The exact formulation, with its components recorded."""

    def strengthen(self, block: BlockT) -> None:
        """Add valid inequalities that help a solver which is handed the block directly."""

    @abstractmethod
    def structure(self, block: BlockT) -> Structure:
        """Help for the search. It must hold under any objective, and any added constraint."""

    def switches(self, block: BlockT) -> list[VarData]:
        """The binaries whose settings its search may try one by one."""
        return []

    def fill_in(self, block: BlockT) -> None:
        """Complete a warm start: give values to what follows from the decisions that have one."""
        evaluate_definitions(block)

    @abstractmethod
    def read_plan(self, block: BlockT) -> PlanT:
        """The plan in a solved block."""

    def efficient_plans(self, wanted: ListRequest) -> list[EfficientPlan]:
        """The plans of the linear formulation. Where only the loss can vary, that is the best plan."""
        return self.best_as_list(wanted)

    def build_linear(self, listed: Sequence[EfficientPlan]) -> LinearBlockData:
        return linear_block(listed)

    # On its own.

    def minimised(self, block: PlanBlockData) -> Expr:
        return block.cost if self.exact.minimises_cost else block.loss

    def model_around(self, block: PlanBlockData) -> pyo.ConcreteModel:
        model = pyo.ConcreteModel(name="adtopt")
        model.test = block
        model.goal = pyo.Objective(expr=self.minimised(block))
        return model

    def refutation(self, request: Request) -> str | None:
        """Why there is no plan, where that takes some search, but can be said better than by a solver."""
        return None

    def why_infeasible(self, request: Request) -> str:
        """The reason to give once a solver has proved that there is no plan."""
        return "no plan meets all of the instance's limits"

    def solve_alone(self, request: Request) -> Answer[PlanT]:
        """Find the best plan. An override may prune what cannot win under the stand-alone objective."""
        block = self.build()
        return self.answer(block, self.structure(block), request)

    def answer(
        self, block: BlockT, structure: Structure, request: Request, beyond: float = math.inf
    ) -> Answer[PlanT]:
        """Solve a block on its own, and recheck its plan. `beyond` bounds the plans that it leaves out."""
        shown, model = self.exact.as_objective, self.model_around(block)
        request = request.reporting(lambda objective, bound: (shown(objective), shown(min(bound, beyond))))
        solved = solve_model(model, request, replace(structure, well_scaled=variables_of(block)))
        solved.outcome.bound = min(solved.outcome.bound, beyond)
        plan = self.preferred(self.read_plan(block), block, solved) if solved.outcome.found else None
        if plan and (broken := self.exact.violations(plan)):
            plan, solved.outcome.remark = None, f"the solver's plan failed its recheck: {broken[0]}"
        return Answer(plan, solved.outcome, solved.backend)

    def comparisons(self, plan: PlanT, request: Request) -> dict[str, Any]:
        """Further keys for the result, which take further solves."""
        return {}

    def preferred(self, plan: PlanT, block: BlockT, solved: Solved) -> PlanT:
        """Among plans that tie with the stand-alone optimum, the one that a planner would expect."""
        return plan

    def best_as_list(self, wanted: ListRequest) -> list[EfficientPlan]:
        """An empty list says that no plan fits. So one that is empty for lack of time raises OutOfTime."""
        if self.exact.conflict():
            return []
        answer = self.solve_alone(Request(gap=min(wanted.epsilon, DEFAULT_GAP), clock=wanted.clock))
        if (plan := answer.plan) is None or not self._is_wanted(plan, wanted):
            if wanted.clock.stopped:
                raise OutOfTime
            return []
        loss, bound = self.exact.loss(plan), answer.outcome.bound
        return [EfficientPlan(plan, loss, 0.0 if contradicts(bound, loss) else min(loss, max(0.0, bound)))]

    def _is_wanted(self, plan: PlanT, wanted: ListRequest) -> bool:
        error = self.exact.relative_error(plan)
        needs = {"cost": plan.cost, "duration": plan.duration, "relative_error": error}
        is_within_caps = all((need or 0) <= wanted.cap(name) * (1 + 1e-11) for name, need in needs.items())
        return is_within_caps and wanted.has_room_for(self.exact.runs(plan))


def out_of_reach(
    search: ScheduleSearch[Losses], most_precise: Callable[[], Solving[BlockT, PlanT]], request: Request
) -> str | None:
    """Say so if no schedule has the precision asked for. `most_precise` is the problem without that limit."""
    wanted = search.budget.relative_error
    if wanted is None or search.cheap_incumbent is not None:
        return None
    try:
        solving = most_precise()
    except InputError:  # only the limits on size bound the test
        reached = bound = search.least_error()
    else:
        answer = solving.solve_alone(request.inner())
        if answer.plan is None:
            return None
        reached, bound = solving.exact.relative_error(answer.plan), max(0.0, answer.outcome.bound) ** 0.5
    if bound <= wanted:
        return None
    return (
        f"goal.relative_error is {wanted:g}, but the best within the budget and the limits is {reached:.4g}; "
        "ask for less precision, or widen them"
    )
