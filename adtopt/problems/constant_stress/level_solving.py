"""From a design's block to its plan: what tests under a budget and of a fixed size share."""

from dataclasses import replace
from functools import cache
from typing import Self, TypeVar

import numpy as np

from adtopt.blocks.components import values, whole_values
from adtopt.blocks.plan_block import evaluate_definitions
from adtopt.core.plans.lists import EfficientPlan, ListRequest
from adtopt.core.tables.instance import Changes
from adtopt.errors import InputError
from adtopt.problems.constant_stress.design import LevelPlan
from adtopt.problems.constant_stress.exact import LevelExact
from adtopt.problems.constant_stress.model import DesignBlockData
from adtopt.problems.constant_stress.relaxation import assign_design
from adtopt.problems.single.inspections.feasible import ScheduleSet
from adtopt.problems.single.inspections.screening import FirstPlan
from adtopt.problems.single.levels import efficient_designs
from adtopt.problems.single.levels.loss_bounds import DesignBounds
from adtopt.problems.single.solving import Solving
from adtopt.search.driver import Solved
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.expressions import put
from adtopt.solvers.interface.request import Request

FEWER_LEVELS_SHARE = 0.6  # of the time that is left
DesignT = TypeVar("DesignT", bound=DesignBlockData)


class LevelSolving(Solving[DesignT, LevelPlan]):
    """For any block with a design, under a budget or of a fixed size."""

    exact: LevelExact

    def __init__(self, exact: LevelExact) -> None:
        self.exact, self.design = exact, exact.design

    def variant(self, changes: Changes) -> Self:
        return type(self)(type(self.exact)(self.exact.instance.replace(changes)))

    def fill_in(self, block: DesignT) -> None:
        """Complete a warm start that gives the units, and the stresses in either form."""
        design = self.design
        units, physical, s = map(values, (block.units, block.stress, block.standard_stress))
        if np.isfinite(physical).all():
            s = design.scale.standardise(physical.clip(design.stress.use, design.stress.max)).clip(0, 1)
        if np.isfinite([*units, *s]).all():
            put(block.total_units, units.sum())
            assign_design(block, design.rules, units, s)
        evaluate_definitions(block)

    def read_plan(self, block: DesignT) -> LevelPlan:
        units = whole_values(block.units)
        used = np.flatnonzero(units)
        stress = self.design.physical(values(block.standard_stress).clip(0, 1)[used])
        return self.exact.plan(block.interval(), round(block.inspections()), stress, [units[k] for k in used])

    def preferred(self, plan: LevelPlan, block: DesignT, solved: Solved) -> LevelPlan:
        """The plan with its outer levels on the ends of the range, where that costs nothing."""
        design, exact = self.design, self.exact
        lowest, highest = design.physical(np.array([0.0, 1.0]))
        first, *inner, last = plan.stress
        for stress in ([lowest, *inner, highest], [lowest, *inner, last], [first, *inner, highest]):
            if design.rules.middle is not None:
                stress = design.physical(design.rules.compromise(design.scale.standardise(stress[0])))
            moved = replace(plan, stress=stress)
            if exact.loss(moved) <= exact.loss(plan) * (1 + 1e-9) and not exact.violations(moved):
                return moved
        return plan

    def with_fewer_levels(self, time_step: float, request: Request) -> FirstPlan | None:
        """The best plan with one level fewer. Starting from it, more levels never give a worse plan."""
        rules = self.design.rules
        if not rules.has_spare_levels:
            return None
        solving = self.variant({"test.levels": rules.count - 1})
        clock = Clock(request.clock.remaining * FEWER_LEVELS_SHARE, request.clock)
        request = replace(request.inner(), clock=clock)
        if solving.exact.conflict() or (plan := solving.solve_alone(request).plan) is None:
            return None
        units, s, _ = self.design.standardised(plan)
        schedule = np.array([round(plan.interval / time_step), plan.inspections, plan.total_units], float)
        return FirstPlan(schedule, self.design.loss(plan), rules.padded(units, rules.snap(s.clip(0, 1))))

    def listed_plans(
        self, wanted: ListRequest, feasible: ScheduleSet, most_loss: float
    ) -> list[EfficientPlan]:
        """The efficient plans. One that stands for others in several windows has their least bound."""
        design = self.design
        if not len(feasible.root):
            return []
        if design.rules.has_spare_levels:
            raise InputError(
                "the linear formulation takes two levels or a compromise plan; set test.levels = 2"
            )
        bounds = DesignBounds.over(feasible, design.precision, design.rules, design.time_power)
        entries = efficient_designs.entries(bounds, feasible, design.scale, wanted, most_loss)
        physical = cache(lambda *s: design.physical(np.array(s)))
        listed: dict[tuple[float, ...], EfficientPlan] = {}
        for schedule, units, s, loss, bound in entries:
            steps, inspections, _ = schedule
            plan = self.exact.plan(feasible.time_step * steps, inspections, list(physical(*s)), units)
            key = (*schedule, *units, *s)
            least = min(bound, listed[key].loss_bound) if key in listed else bound
            listed[key] = EfficientPlan(plan, loss, least, wanted.efficient_in)
        return list(listed.values())
