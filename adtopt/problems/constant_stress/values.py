"""Between a design block's variables and plans, for budget plans and for acceleration."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from adtopt.blocks.components import put_all, values, whole_values
from adtopt.blocks.plan_block import evaluate_definitions
from adtopt.core.plans.lists import EfficientPlan, ListRequest
from adtopt.core.tables.instance import Changes
from adtopt.errors import InputError
from adtopt.problems.constant_stress.design import LevelPlan, StressDesign
from adtopt.problems.constant_stress.model import DesignBlockData
from adtopt.problems.single.exact import Exact
from adtopt.problems.single.inspections.feasible import ScheduleSet
from adtopt.problems.single.inspections.screening import FirstPlan
from adtopt.problems.single.levels import efficient_designs
from adtopt.problems.single.levels.loss_bounds import DesignBounds
from adtopt.problems.single.levels.rules import LevelRules
from adtopt.problems.single.solving import Solving
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.expressions import put
from adtopt.solvers.interface.request import Request

FEWER_LEVELS_SHARE = 0.6  # of the time that is left

MakePlan = Callable[[float, int, list[float], list[int]], LevelPlan]  # interval, inspections, stress, units


def assign_design(block: DesignBlockData, rules: LevelRules, units: np.ndarray, s: np.ndarray) -> None:
    put_all(block.units, units)
    put_all(block.standard_stress, s)
    if rules.has_spare_levels:
        put_all(block.used, units[1:-1] > 0)
    if rules.settings is not None:
        put_all(block.setting, (rules.snap(s)[:, None] == rules.settings).ravel())


def fill_in(block: DesignBlockData, design: StressDesign) -> None:
    """Complete a warm start that gives the units, and the stresses in either form."""
    units, physical, s = map(values, (block.units, block.stress, block.standard_stress))
    if np.isfinite(physical).all():
        s = design.scale.standardise(physical.clip(design.stress.use, design.stress.max)).clip(0, 1)
    if np.isfinite([*units, *s]).all():
        put(block.total_units, units.sum())
        assign_design(block, design.rules, units, s)
    evaluate_definitions(block)


def read_plan(block: DesignBlockData, design: StressDesign, make: MakePlan) -> LevelPlan:
    units, s = whole_values(block.units), values(block.standard_stress).clip(0, 1)
    used = np.flatnonzero(units)
    return make(
        block.interval(), round(block.inspections()), design.physical(s[used]), [units[k] for k in used]
    )


def at_the_ends(plan: LevelPlan, design: StressDesign, exact: Exact[LevelPlan]) -> LevelPlan:
    """The plan with its outer levels on the ends of the range, where that costs nothing."""
    lowest, highest = design.physical(np.array([0.0, 1.0]))
    first, *inner, last = plan.stress
    for stress in ([lowest, *inner, highest], [lowest, *inner, last], [first, *inner, highest]):
        if design.rules.middle is not None:
            stress = design.physical(design.rules.compromise(design.scale.standardise(stress[0])))
        moved = replace(plan, stress=stress)
        if exact.loss(moved) <= exact.loss(plan) * (1 + 1e-9) and not exact.violations(moved):
            return moved
    return plan


def with_fewer_levels(
    solving_of: Callable[[Changes], Solving[Any, LevelPlan]],
    design: StressDesign,
    time_step: float,
    request: Request,
) -> FirstPlan | None:
    """The best plan with one level fewer. Starting from it, more levels never give a worse plan."""
    if not design.rules.has_spare_levels:
        return None
    solving = solving_of({"test.levels": design.rules.count - 1})
    request = replace(
        request.inner(), clock=Clock(request.clock.remaining * FEWER_LEVELS_SHARE, request.clock)
    )
    if solving.exact.conflict() or (plan := solving.solve_alone(request).plan) is None:
        return None
    units, s, _ = design.standardised(plan)
    schedule = np.array([round(plan.interval / time_step), plan.inspections, plan.total_units], dtype=float)
    return FirstPlan(schedule, design.loss(plan), design.rules.padded(units, design.rules.snap(s.clip(0, 1))))


def listed_plans(
    design: StressDesign, make: MakePlan, wanted: ListRequest, feasible: ScheduleSet, most_loss: float
) -> list[EfficientPlan]:
    """The efficient plans. One that stands for others in several windows has the least of their bounds."""
    if not len(feasible.root):
        return []
    if design.rules.has_spare_levels:
        raise InputError("the linear formulation takes two levels or a compromise plan; set test.levels = 2")
    bounds = DesignBounds.over(feasible, design.precision, design.rules, design.time_power)
    physical = cache(lambda *s: design.physical(np.array(s)))
    listed: dict[tuple[float, ...], EfficientPlan] = {}
    for schedule, units, s, loss, bound in efficient_designs.entries(
        bounds, feasible, design.scale, wanted, most_loss
    ):
        key, (steps, inspections, _) = (*schedule, *units, *s), schedule
        plan = make(feasible.time_step * steps, inspections, list(physical(*s)), units)
        least = min(bound, listed[key].loss_bound) if key in listed else bound
        listed[key] = EfficientPlan(plan, loss, least, wanted.efficient_in)
    return list(listed.values())
