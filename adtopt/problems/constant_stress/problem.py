"""The constant-stress problem under a budget."""

from functools import cached_property
from typing import Annotated, Any, Literal

from adtopt.document import Part, percent
from adtopt.problems.constant_stress.block import add_design
from adtopt.problems.constant_stress.common import ConstantStressTest
from adtopt.problems.constant_stress.data import BudgetGoal, BudgetTest, Degradation
from adtopt.problems.constant_stress.designs import Designs
from adtopt.problems.constant_stress.inequalities import add_ceiling
from adtopt.problems.plan import Draft, Plan
from adtopt.problems.shared.budget import BudgetedTest
from adtopt.problems.shared.costs import Cost
from adtopt.problems.shared.fields import Choice
from adtopt.problems.shared.menu import MenuRequest, Option
from adtopt.problems.shared.schedules import Schedules
from adtopt.problems.shared.screening import starting_plan
from adtopt.problems.shared.stress import Stress


class ConstantStress(ConstantStressTest, BudgetedTest):
    """Each unit stays at one stress. Choose the stresses, the units, the interval and the inspections."""

    problem: Annotated[Literal["constant-stress"], Choice] = "constant-stress"
    stress: Stress
    degradation: Degradation
    test: BudgetTest = BudgetTest()
    cost: Cost
    goal: BudgetGoal

    @property
    def unit_range(self) -> tuple[int, float]:
        return self.layout.unit_range

    @cached_property
    def loss_model(self) -> Designs:
        return self.designs_for(self.widest_space)

    def add_precision(self, block: Any, space: Schedules) -> None:
        add_design(block, self.loss_model, self.stress.scale, space)

    def strengthen(self, block: Any) -> None:
        add_ceiling(block, self.loss_model.near(starting_plan(self.space, self.loss_model)), self.space)

    def menu(self, wanted: MenuRequest) -> list[Option]:
        return self.menu_for(wanted, *self.menu_limits(wanted))

    def complete(self, draft: Draft) -> Plan:
        inspections = draft.one("inspections")
        return self.plan_for(draft.spacing(inspections), inspections, *self.levels_of(draft))

    def violations(self, plan: Plan) -> list[str]:
        return super().violations(plan) + self.level_violations(plan)

    def details(self, plan: Plan) -> dict[str, Any]:
        return super().details(plan) | self.life_details(plan)

    def warnings(self, plan: Plan) -> list[str]:
        ratio = self.unaccelerated_variance(plan) / self.variance(plan)
        unaccelerated = [
            "An unaccelerated test would be better: the same schedule with every unit at use stress "
            f"has {percent(1 - ratio)} less variance, at the same cost."
        ]
        longer = (
            "raise test.min_inspections or test.time_step, with cost.budget and test.max_duration to match"
        )
        return [
            *(unaccelerated if ratio < 1 else []),
            *super().warnings(plan),
            *self.level_doubts(plan, "test.min_inspections", longer),
        ]

    def instructions(self, plan: Plan) -> list[Part]:
        return [*self.level_tables(plan), self.cost_table(plan)]

    def facts(self, details: dict[str, Any]) -> list[tuple[str, Any]]:
        return [("Lim's v", details["v"])] if "v" in details else []
