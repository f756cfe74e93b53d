"""From the custom block, through a solver, to a plan."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
from pyomo.core.base import VarData

from adtopt.blocks.components import values
from adtopt.blocks.linear import LinearBlockData
from adtopt.blocks.plan_block import record_formulation
from adtopt.core.plans.checks import rounded_up
from adtopt.core.plans.frontier_axes import most_precise_within
from adtopt.core.plans.lists import EfficientPlan, ListRequest
from adtopt.core.tables.instance import Changes
from adtopt.errors import InputError
from adtopt.problems.custom import listing, model
from adtopt.problems.custom.comparisons import compared
from adtopt.problems.custom.cones import Forms
from adtopt.problems.custom.exact import CustomExact
from adtopt.problems.custom.exchange import good_units
from adtopt.problems.custom.group_instance import MAX_UNITS
from adtopt.problems.custom.group_plan import GroupPlan
from adtopt.problems.custom.model import CustomBlockData
from adtopt.problems.custom.relaxation import GroupRelaxation, assign
from adtopt.problems.custom.sizes import HEADROOM, Sizes, ceiling_of, least_loss, rough_cost
from adtopt.problems.single.solving import Answer, Solving
from adtopt.search.driver import Solved
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers import registry
from adtopt.solvers.interface.clock import Clock, OutOfTime
from adtopt.solvers.interface.request import Outcome, Request

FIRST_HEADROOM = 1.5  # over the rough cost, in the search for the cheapest plan; less gives tighter big Ms
FEW_CANDIDATES = 150  # up to here, with one stress, a starting plan takes longer than it saves
EXPLAINING_TIME = 20  # seconds, for the solves that say why there is no plan
ANY_GAP = 0.99  # for a search that may stop at its first plan
EXACT_GAP = 1e-7  # for a cost that is reported as the least


class CustomSolving(Solving[CustomBlockData, GroupPlan]):
    exact: CustomExact
    amounts = (*Solving.amounts, "used", "units_at", "end")
    has_nodes = False

    def __init__(self, exact: CustomExact) -> None:
        self.exact, self.instance = exact, exact.instance

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes.of(self.instance, ceiling_of(self.instance))

    @cached_property
    def forms(self) -> Forms:
        return Forms.of(self.instance.models, self.sizes.information)

    # In any model.

    def build(self) -> CustomBlockData:
        block = model.formulate(self.instance, self.sizes)
        model.add_precision(block, self.instance, self.forms)
        model.add_identification(block, self.forms)
        return block

    def structure(self, block: CustomBlockData) -> Structure:
        sizes = self.sizes
        relaxation = GroupRelaxation(block, self.instance, sizes.information, sizes.typical_units, self.forms)
        return Structure([relaxation])

    def switches(self, block: CustomBlockData) -> list[VarData]:
        return list(block.running.values())

    def fill_in(self, block: CustomBlockData) -> None:
        """The groups whose units have no value are taken as empty."""
        if np.isfinite(units := values(block.units)).any():
            assign(block, self.instance, self.sizes.information, np.nan_to_num(units).round(), self.forms)

    def read_plan(self, block: CustomBlockData) -> GroupPlan:
        return self.exact.plan_of(values(block.units))

    def efficient_plans(self, wanted: ListRequest) -> list[EfficientPlan]:
        def solve(changes: Changes, cheapest: bool) -> Answer[GroupPlan]:
            gap = EXACT_GAP if cheapest else max(wanted.epsilon / 4, EXACT_GAP)
            return self._variant(changes, cheapest).solve_alone(Request(gap=gap))

        return listing.efficient_plans(self.exact, wanted, solve)

    def build_linear(self, listed: Sequence[EfficientPlan]) -> LinearBlockData:
        return model.formulate_linear(self.instance, listed)

    # On its own.

    def refutation(self, request: Request) -> str | None:
        """Whether a small budget identifies the model is settled far sooner without the loss."""
        budget = self.instance.cost.budget
        if budget is None or budget >= rough_cost(self.instance) or self.exact.minimises_cost:
            return None
        if good_units(self.instance, self.sizes, False, Clock(0)) is not None:
            return None
        any_plan = self._variant({}, True).solve_alone(request.inner(ANY_GAP))
        return self.why_infeasible(request) if any_plan.outcome.infeasible else None

    def solve_alone(self, request: Request) -> Answer[GroupPlan]:
        if self.exact.needs_nothing:
            backend = registry.installed(request.solver or "highs")
            return Answer(self.exact.plan([]), Outcome(0.0, 0.0), backend)
        if not self.exact.minimises_cost:
            return self._within(self.sizes, request)
        budget = math.inf if self.instance.cost.budget is None else self.instance.cost.budget
        first = FIRST_HEADROOM * rough_cost(self.instance)
        for ceiling in (first, HEADROOM * first):
            if ceiling < budget:
                answer = self._within(Sizes.of(self.instance, ceiling), request)
                if not answer.outcome.infeasible:
                    answer.outcome.bound = min(answer.outcome.bound, ceiling)
                    return answer
        return self._within(Sizes.of(self.instance, budget), request)

    def _within(self, sizes: Sizes, request: Request) -> Answer[GroupPlan]:
        """The best plan up to the ceiling. That of the exchange stands if time runs out."""
        exchanged = cache(partial(good_units, self.instance, sizes, self.exact.minimises_cost, request.clock))
        is_easy = len(self.instance.stresses) == 1 and len(self.instance.candidates) <= FEW_CANDIDATES
        answer = self._from(None if is_easy else exchanged(), sizes, request)
        is_cut_short = bool(request.clock.stopped)
        if is_cut_short and answer.plan is None and (units := exchanged()) is not None:
            answer = self._with_plan(answer, self.exact.plan_of(units))
        if answer.plan is None:
            return answer
        outcome = answer.outcome
        if self.exact.minimises_cost and self.instance.unit_cap > MAX_UNITS:
            outcome.bound = min(outcome.bound, MAX_UNITS * float(self.instance.unit_prices.min()))
        if is_cut_short and not self.exact.minimises_cost:
            outcome.bound = max(outcome.bound, least_loss(self.instance, sizes.total_units))
        return answer

    def _with_plan(self, answer: Answer[GroupPlan], plan: GroupPlan) -> Answer[GroupPlan]:
        """One that no solver has seen, if it passes the recheck."""
        if self.exact.violations(plan):
            return answer
        return Answer(plan, Outcome(self.exact.objective(plan), answer.outcome.bound), answer.backend)

    def _from(self, start: np.ndarray | None, sizes: Sizes, request: Request) -> Answer[GroupPlan]:
        """No master has the cones, so here they are never built."""
        instance = self.instance
        try:
            block = model.formulate(instance, sizes, request.clock)
        except OutOfTime:
            solved = Solved.not_started(request)
            return Answer(None, solved.outcome, solved.backend)
        if sizes.ceiling not in (instance.cost.budget, math.inf):
            model.add_ceiling(block, sizes.ceiling)
        record_formulation(block, instance)
        if start is not None:
            assign(block, instance, sizes.information, start, None)
        relaxation = GroupRelaxation(block, instance, sizes.information, sizes.typical_units)
        return self.answer(block, Structure([relaxation]), request)

    def comparisons(self, plan: GroupPlan, request: Request) -> dict[str, Any]:
        if not plan.groups:
            return {}
        of_steps = (
            {"without_steps": self._without_steps(plan, request)} if self.instance.test.max_steps > 1 else {}
        )
        return of_steps | (compared(self.exact, plan, request) if self.instance.scenarios else {})

    def _without_steps(self, plan: GroupPlan, request: Request) -> dict[str, Any]:
        """The best plan at constant stresses, and the `gain`: its objective over that of the plan."""
        has_steps = any(group.steps for group in plan.groups)
        constant, status = self._best_constant_plan(request) if has_steps else (plan, "same")
        if constant is None:
            return {"status": status, "plan": None, "objective": None, "gain": None}
        objective, own = self.exact.objective(constant), self.exact.objective(plan)
        gain = objective / own if own else 1.0
        return {"status": status, "plan": constant.to_dict(), "objective": objective, "gain": gain}

    def _best_constant_plan(self, request: Request) -> tuple[GroupPlan | None, str]:
        """With its status."""
        try:
            constant = self._variant({"test.max_steps": 1}, self.exact.minimises_cost)
            answer = constant.solve_alone(request.inner())
        except InputError:  # only steps can identify the model in so few conditions
            return None, "infeasible"
        if answer.outcome.infeasible:
            return None, "infeasible"
        return answer.plan, "optimal" if answer.outcome.within(request.gap) else "unproved"

    def _variant(self, changes: Changes, cheapest: bool) -> "CustomSolving":
        """Without a goal.relative_error, the cheapest plan is one that only identifies the model."""
        instance = self.instance.replace(changes) if changes else self.instance
        return CustomSolving(CustomExact(instance, cheapest))

    def why_infeasible(self, request: Request) -> str:
        request = replace(request, clock=Clock(EXPLAINING_TIME, request.clock))
        instance, budget, wanted = self.instance, self.instance.cost.budget, self.instance.wanted_error
        bounded = most_precise_within(budget) | {
            "goal.over_scenarios": instance.goal.judged_by if instance.scenarios else None
        }
        bounded |= {"test.max_units": int(min(instance.unit_cap, MAX_UNITS))}
        smallest = self._variant(bounded | {"cost.budget": None}, True).solve_alone(request.inner(EXACT_GAP))
        in_range = f" within {instance.range_limits}" * bool(instance.range_limits)
        if smallest.outcome.infeasible:
            return (
                f"no plan within the limits of [test] can estimate every value of {instance.base.source}"
                f"{in_range}; raise test.max_conditions or test.max_units, or "
                + instance.base.take_as_known.format("a value")
            )
        if smallest.plan and budget is not None and smallest.plan.cost > budget:
            found = " found" * bool(request.clock.stopped)
            return (
                f"cost.budget is {budget:.10g}, but the cheapest plan{found} that can estimate every value"
                f"{in_range} costs {rounded_up(smallest.plan.cost)}"
            )
        if wanted and (best := self._variant(bounded, False).solve_alone(request.inner()).plan):
            units = f", of at most {MAX_UNITS:,} units," * (instance.unit_cap > MAX_UNITS and budget is None)
            found = " found" * bool(request.clock.stopped)
            if goal := instance.goal.demonstrate:
                chance = self.exact.chance_of_passing(best)
                return (
                    f"goal.demonstrate.chance is {goal.chance:g}, but the most precise plan{found}{units} "
                    f"within the budget and the limits passes with a chance of {chance:.3g}; ask for a "
                    "shorter life or less confidence, or widen them"
                )
            return (
                f"goal.relative_error is {wanted:g}, but the best{found}{units} within the budget and the "
                f"limits is {self.exact.relative_error(best):.4g}; ask for less precision, or widen them"
            )
        return super().why_infeasible(request)
