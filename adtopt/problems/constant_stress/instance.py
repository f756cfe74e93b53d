"""A constant-stress instance."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import model_validator

from adtopt.core.plans.frontier_axes import Resource
from adtopt.core.plans.plan import Plan
from adtopt.core.tables.costs import Cost
from adtopt.core.tables.fields import Choice
from adtopt.core.tables.instance import Instance
from adtopt.core.tables.stress_table import Stress
from adtopt.problems.constant_stress.design import StressDesign
from adtopt.problems.constant_stress.tables import BudgetGoal, BudgetTest, Degradation
from adtopt.problems.single.inspections.budget import Budget
from adtopt.theory.precision import Precision


class ConstantStressInstance(Instance):
    problem: Annotated[Literal["constant-stress"], Choice] = "constant-stress"
    stress: Stress
    degradation: Degradation
    test: BudgetTest = BudgetTest()
    cost: Cost
    goal: BudgetGoal

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.design.check()
        self.budget.check()
        return self

    @cached_property
    def design(self) -> StressDesign:
        most = self.test.max_units_per_level or math.inf
        return StressDesign(self.stress, self.degradation, self.test, self.goal, most)

    @cached_property
    def budget(self) -> Budget:
        units, inspections = self.design.rules.unit_range, self.test.min_inspections
        return Budget(self.cost, self.test, self.goal.relative_error, units, inspections)

    @property
    def precision(self) -> Precision:
        return self.design.precision

    @property
    def planning_values(self) -> tuple[str, ...]:
        return self.degradation.guesses

    def resources(self, optimum: Plan | None) -> dict[str, Resource]:
        return self.budget.resources(optimum)
