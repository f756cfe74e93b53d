"""From the constant-stress block, through a solver, to a plan."""

from functools import cached_property, partial

from adtopt.blocks.plan_block import record_formulation
from adtopt.core.plans.lists import EfficientPlan, ListRequest
from adtopt.core.tables.instance import Changes
from adtopt.problems.constant_stress import values
from adtopt.problems.constant_stress.design import LevelPlan
from adtopt.problems.constant_stress.exact import ConstantStressExact
from adtopt.problems.constant_stress.inequalities import add_ceiling
from adtopt.problems.constant_stress.model import ConstantStressBlockData, formulate
from adtopt.problems.constant_stress.relaxation import DesignRelaxation
from adtopt.problems.single.inspections.feasible import ScheduleSet
from adtopt.problems.single.inspections.preselection import ScheduleSearch
from adtopt.problems.single.inspections.screening import first_incumbent
from adtopt.problems.single.levels.loss_bounds import DesignBounds
from adtopt.problems.single.solving import Answer, Solving, out_of_reach
from adtopt.search.driver import Solved
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers.interface.request import Request


class ConstantStressSolving(Solving[ConstantStressBlockData, LevelPlan]):
    exact: ConstantStressExact

    def __init__(self, exact: ConstantStressExact) -> None:
        self.exact, self.design = exact, exact.design

    @cached_property
    def search(self) -> ScheduleSearch[DesignBounds]:
        design, budget = self.design, self.exact.budget
        return ScheduleSearch(
            budget, DesignBounds.over(budget.widest, design.precision, design.rules, design.time_power)
        )

    def build(self, feasible: ScheduleSet | None = None) -> ConstantStressBlockData:
        feasible = feasible or self.search.feasible
        block = formulate(
            self.design, feasible, self.search.reference_loss(feasible), self.exact.budget.most_loss
        )
        record_formulation(block, self.exact.instance)
        return block

    def strengthen(self, block: ConstantStressBlockData) -> None:
        feasible, bounds = self.search.feasible, self.search.losses
        add_ceiling(block, bounds.near(first_incumbent(feasible, bounds)), feasible)

    def structure(self, block: ConstantStressBlockData) -> Structure:
        return Structure(
            [DesignRelaxation(block, self.search.feasible, self.search.losses, self.design.scale)]
        )

    def fill_in(self, block: ConstantStressBlockData) -> None:
        values.fill_in(block, self.design)

    def read_plan(self, block: ConstantStressBlockData) -> LevelPlan:
        return values.read_plan(block, self.design, self.exact.plan)

    def efficient_plans(self, wanted: ListRequest) -> list[EfficientPlan]:
        return values.listed_plans(self.design, self.exact.plan, wanted, *self.exact.budget.for_list(wanted))

    def refutation(self, request: Request) -> str | None:
        return out_of_reach(self.search, partial(self._variant, {"goal.relative_error": None}), request)

    def _variant(self, changes: Changes) -> "ConstantStressSolving":
        return ConstantStressSolving(ConstantStressExact(self.exact.instance.replace(changes)))

    def solve_alone(self, request: Request) -> Answer[LevelPlan]:
        known = values.with_fewer_levels(self._variant, self.design, self.search.feasible.time_step, request)
        left = self.search.screened(request, known)
        block = self.build(left.feasible)
        relaxation = DesignRelaxation(
            block, left.feasible, left.losses, self.design.scale, left.survivors, left.incumbent
        )
        return self.answer(block, Structure([relaxation]), request, beyond=left.beyond)

    def preferred(self, plan: LevelPlan, block: ConstantStressBlockData, solved: Solved) -> LevelPlan:
        return values.at_the_ends(plan, self.design, self.exact)
