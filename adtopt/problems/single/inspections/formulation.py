"""The part of a formulation that chooses a schedule and pays for it."""

import math

import pyomo.environ as pyo
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.base.param import ScalarParam
from pyomo.core.base.var import ScalarVar

from adtopt.blocks.components import define
from adtopt.blocks.plan_block import PlanBlockData
from adtopt.problems.single.inspections.feasible import SLACK, ScheduleSet


class ScheduleBlockData(PlanBlockData):
    """A test that inspects every unit at equal intervals."""

    steps: ScalarVar  # the interval, in time steps
    inspections: ScalarVar
    total_units: ScalarVar
    length: ScalarVar  # the duration, in time steps
    readings: ScalarVar  # of all units together
    interval: ScalarExpression
    duration: ScalarExpression
    reference_loss: ScalarParam
    enough_readings: ScalarConstraint  # only where the bounds do not see to it
    within_duration: ScalarConstraint  # only with a limit


class BudgetBlockData(ScheduleBlockData):
    """A test whose schedule has a price."""

    cost: ScalarExpression
    within_budget: ScalarConstraint
    precise_enough: ScalarConstraint  # only with goal.relative_error


def add_schedule(block: ScheduleBlockData, feasible: ScheduleSet) -> None:
    """Inspect n units m times, at intervals of f time steps.

    length = f·m ≤ longest,  readings = m·n ≥ parameters
    """
    (f_range, m_range, n_range), *_ = feasible.root.astype(int)
    block.steps = f = pyo.Var(within=pyo.PositiveIntegers, bounds=tuple(f_range.tolist()))
    block.inspections = m = pyo.Var(within=pyo.PositiveIntegers, bounds=tuple(m_range.tolist()))
    block.total_units = n = pyo.Var(within=pyo.PositiveIntegers, bounds=tuple(n_range.tolist()))
    for variable in (f, m, n):
        if variable.lb == variable.ub and feasible.budget == math.inf:
            variable.fix(variable.lb)
    define(block, "length", f * m, bounds=(f.lb * m.lb, f.ub * m.ub))
    define(block, "readings", m * n, bounds=(m.lb * n.lb, m.ub * n.ub))
    block.interval = pyo.Expression(expr=feasible.time_step * f)
    block.duration = pyo.Expression(expr=feasible.time_step * block.length)
    if m.lb * n.lb < feasible.min_readings:
        block.enough_readings = pyo.Constraint(expr=block.readings >= feasible.min_readings)
    if feasible.max_length < math.inf:
        block.within_duration = pyo.Constraint(expr=block.length <= feasible.max_length)


def add_budget(block: BudgetBlockData, feasible: ScheduleSet) -> None:
    """Keep the cost of the test within its budget (Lim 2015, section 3.3).

    c_time · duration + c_measurement · m · n + c_unit · n ≤ budget
    """
    of_time = feasible.per_step * block.length + feasible.per_reading * block.readings
    block.cost = pyo.Expression(expr=of_time + feasible.per_unit * block.total_units)
    if feasible.budget < math.inf and (feasible.per_step or feasible.per_reading or feasible.per_unit):
        block.within_budget = pyo.Constraint(expr=block.cost <= feasible.budget * SLACK)


def add_loss(block: ScheduleBlockData, reference: float) -> None:
    """Declare the loss as a multiple of a typical one. The kind's own constraints define that multiple."""
    block.reference_loss = pyo.Param(initialize=reference)
    block.relative_loss = pyo.Var(bounds=(0, None))
    block.loss = pyo.Expression(expr=block.reference_loss * block.relative_loss)


def add_required_precision(block: BudgetBlockData, most_loss: float) -> None:
    if most_loss < math.inf:
        block.precise_enough = pyo.Constraint(expr=block.loss <= most_loss)
