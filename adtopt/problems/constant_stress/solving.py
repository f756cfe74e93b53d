"""From the constant-stress block, through a solver, to a plan."""

from functools import cached_property, partial

from adtopt.blocks.plan_block import record_formulation
from adtopt.core.plans.lists import EfficientPlan, ListRequest
from adtopt.problems.constant_stress.design import LevelPlan
from adtopt.problems.constant_stress.exact import ConstantStressExact
from adtopt.problems.constant_stress.inequalities import add_ceiling
from adtopt.problems.constant_stress.level_solving import LevelSolving
from adtopt.problems.constant_stress.model import ConstantStressBlockData, formulate
from adtopt.problems.constant_stress.relaxation import DesignRelaxation
from adtopt.problems.single.inspections.feasible import ScheduleSet
from adtopt.problems.single.inspections.preselection import ScheduleSearch
from adtopt.problems.single.inspections.screening import first_incumbent
from adtopt.problems.single.levels.loss_bounds import DesignBounds
from adtopt.problems.single.solving import Answer, out_of_reach
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers.interface.request import Request


class ConstantStressSolving(LevelSolving[ConstantStressBlockData]):
    exact: ConstantStressExact

    @cached_property
    def search(self) -> ScheduleSearch[DesignBounds]:
        design, budget = self.design, self.exact.budget
        bounds = DesignBounds.over(budget.widest, design.precision, design.rules, design.time_power)
        return ScheduleSearch(budget, bounds)

    def build(self, feasible: ScheduleSet | None = None) -> ConstantStressBlockData:
        feasible = feasible or self.search.feasible
        reference = self.search.reference_loss(feasible)
        block = formulate(self.design, feasible, reference, self.exact.budget.most_loss)
        record_formulation(block, self.exact.instance)
        return block

    def strengthen(self, block: ConstantStressBlockData) -> None:
        feasible, bounds = self.search.feasible, self.search.losses
        add_ceiling(block, bounds.near(first_incumbent(feasible, bounds)), feasible)

    def structure(self, block: ConstantStressBlockData) -> Structure:
        relaxation = DesignRelaxation(block, self.search.feasible, self.search.losses, self.design.scale)
        return Structure([relaxation])

    def efficient_plans(self, wanted: ListRequest) -> list[EfficientPlan]:
        return self.listed_plans(wanted, *self.exact.budget.for_list(wanted))

    def refutation(self, request: Request) -> str | None:
        return out_of_reach(self.search, partial(self.variant, {"goal.relative_error": None}), request)

    def solve_alone(self, request: Request) -> Answer[LevelPlan]:
        known = self.with_fewer_levels(self.search.feasible.time_step, request)
        left = self.search.screened(request, known)
        block = self.build(left.feasible)
        scale = self.design.scale
        relaxation = DesignRelaxation(
            block, left.feasible, left.losses, scale, left.survivors, left.incumbent
        )
        return self.answer(block, Structure([relaxation]), request, beyond=left.beyond)
