"""The experiment that estimates the acceptance time t* (after Tsai, Lin and Balakrishnan 2015).

minimise    Var(t*) / t*² = fixed + G(f, m) / n
subject to  c_time · f·m + c_measurement · m·n + c_unit · n ≤ budget
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData
from pyomo.core.base.block import declare_custom_block
from pyomo.core.base.expression import ScalarExpression

from adtopt.blocks.components import define
from adtopt.blocks.plan_block import empty_block
from adtopt.problems.acceptance.losses import Losses
from adtopt.problems.single.inspections.feasible import ScheduleSet
from adtopt.problems.single.inspections.formulation import (
    BudgetBlockData,
    add_budget,
    add_loss,
    add_required_precision,
    add_schedule,
)
from adtopt.solvers.interface.expressions import dot


@declare_custom_block(name="AcceptanceBlock")
class AcceptanceBlockData(BudgetBlockData):
    """Chooses the units, the interval and the readings."""

    units: ScalarExpression  # the same as total_units
    precision: BlockData  # the nonlinear part, from the schedule to the loss


def formulate(
    losses: Losses, feasible: ScheduleSet, reference_loss: float, most_loss: float
) -> AcceptanceBlockData:
    block = empty_block(AcceptanceBlockData)
    add_schedule(block, feasible)
    add_budget(block, feasible)
    add_loss(block, reference_loss)
    block.units = pyo.Expression(expr=block.total_units)
    block.precision = pyo.Block()
    _add_sums(block, losses)
    _add_variance(block, losses)
    add_required_precision(block, most_loss)
    return block


def _add_sums(block: AcceptanceBlockData, losses: Losses) -> None:
    """The sums ρ_m, S_m and D_m over the readings depend on m alone, so a binary for each m looks them up."""
    part, counts = block.precision, range(block.inspections.lb, block.inspections.ub + 1)
    part.reads = pyo.Var(counts, within=pyo.Binary)
    reads = list(part.reads.values())
    part.one_count = pyo.Constraint(expr=dot(np.ones(len(reads)), reads) == 1)
    part.count = pyo.Constraint(expr=dot(counts, reads) - block.inspections == 0)
    names = ("mean_slope", "scatter", "weighted_scatter")
    for name, sums in zip(names, losses.sums(np.array(counts)), strict=True):
        define(part, name, dot(sums, reads), (float(sums.min()), float(sums.max())))


def _add_variance(block: AcceptanceBlockData, losses: Losses) -> None:
    """loss = fixed + (a1² / (k·m^γ) + a2² / 2m + miss² / (k·D_m + S_m / 2)) / n, as in `Losses`."""
    part, interval, m = block.precision, block.interval, block.inspections
    miss = define(part, "miss", losses.miss(interval, m, part.mean_slope, pyo.log))
    per_unit = losses.per_unit(interval, m, miss, part.scatter, part.weighted_scatter)
    relative = (losses.fixed + per_unit / block.total_units) / pyo.value(block.reference_loss)
    part.loss_definition = pyo.Constraint(expr=block.relative_loss == relative)
