"""The step-stress test of a Wiener process (Hu, Lee and Tang 2015, section 2).

minimise    constant + (flat + curved · m1²) / (m2 − m1²),   m_k = Σ x_i^k · l_i / L
subject to  Σ l_i = L,   floor_i ≤ l_i ≤ cap_i,   at least `min_levels` of the l_i above zero
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.base.expression import IndexedExpression, ScalarExpression
from pyomo.core.base.set import FiniteScalarRangeSet
from pyomo.core.base.var import IndexedVar, ScalarVar

from adtopt.blocks.components import define, indexed
from adtopt.blocks.plan_block import PlanBlockData, empty_block
from adtopt.problems.step_stress.exact import StepStressExact
from adtopt.solvers.interface.expressions import Expr, dot


@declare_custom_block(name="StepStressBlock")
class StepStressBlockData(PlanBlockData):
    """Chooses the inspections at each candidate level. Levels are indexed from 1, and rise."""

    levels: FiniteScalarRangeSet
    inspections: IndexedVar
    used: IndexedVar  # only if more than two levels are asked for
    all_inspections: ScalarConstraint
    enough_levels: ScalarConstraint
    # The moments of stress over the inspections, measured across the candidate levels.
    mean: ScalarVar
    mean_square: ScalarVar
    spread: ScalarVar
    # Constants of the instance.
    stress: IndexedExpression
    units: ScalarExpression
    total_units: ScalarExpression
    interval: ScalarExpression
    duration: ScalarExpression


def formulate(steps: StepStressExact) -> StepStressBlockData:
    block, test = empty_block(StepStressBlockData), steps.test
    block.levels = pyo.RangeSet(len(steps.levels))
    block.stress = pyo.Expression(block.levels, initialize=dict(enumerate(steps.levels, 1)))
    block.units = pyo.Expression(expr=test.units)
    block.total_units = pyo.Expression(expr=test.units)
    block.interval = pyo.Expression(expr=test.interval)
    block.duration = pyo.Expression(expr=test.interval * test.inspections)
    _add_inspections(block, steps)
    if test.min_levels > 2:
        _add_enough_levels(block, test.min_levels)
    _add_loss(block, steps)
    return block


def _add_inspections(block: StepStressBlockData, steps: StepStressExact) -> None:
    """Share the inspections among the levels. None takes all, or the slope could not be estimated."""
    total = steps.test.inspections
    limits = zip(steps.floors.tolist(), np.minimum(steps.caps, total - 1).tolist(), strict=True)
    bounds = dict(enumerate(limits, 1))
    block.inspections = pyo.Var(block.levels, within=pyo.NonNegativeIntegers, bounds=bounds)
    block.all_inspections = pyo.Constraint(expr=sum(block.inspections.values()) == total)


def _add_enough_levels(block: StepStressBlockData, fewest: int) -> None:
    block.used = pyo.Var(block.levels, within=pyo.Binary)
    block.used_is_inspected = indexed({i: block.used[i] <= block.inspections[i] for i in block.levels})
    block.enough_levels = pyo.Constraint(expr=sum(block.used.values()) >= fewest)


def _add_loss(block: StepStressBlockData, steps: StepStressExact) -> None:
    """The criterion from the first two moments of y = (x − x_1) / (x_last − x_1), which are well scaled."""
    x, total, counts = steps.x, steps.test.inspections, list(block.inspections.values())
    y = (x - x[0]) / (x[-1] - x[0])
    least_spread = np.diff(y).min() ** 2 * (total - 1) / total**2
    define(block, "mean", dot(y / total, counts), bounds=(0, 1))
    define(block, "mean_square", dot(y**2 / total, counts), bounds=(0, 1))
    define(block, "spread", block.mean_square - block.mean**2, bounds=(least_spread / 2, 0.25))
    define(block, "relative_loss", relative_loss(block, steps), bounds=(0, None))
    block.loss = pyo.Expression(expr=steps.reference_loss * block.relative_loss)


def relative_loss(block: StepStressBlockData, steps: StepStressExact) -> Expr:
    """The criterion over its value at Proposition 2."""
    form, reference = steps.form, steps.reference_loss
    low, width = float(steps.x[0]), float(steps.x[-1] - steps.x[0])
    terms: list[Expr] = [form.constant / reference]
    if form.flat:
        terms.append(form.flat / width**2 / reference / block.spread)
    if form.curved:
        terms.append(form.curved / reference * ((low / width + block.mean) ** 2 / block.spread))
    return sum(terms)
