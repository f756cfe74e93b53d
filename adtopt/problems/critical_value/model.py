"""The test with tightened critical values (Wu 2019, section 3).

minimise    V = hᵀF⁻¹h,   F = Σ_i Σ_j π_i · [[A·f·fᵀ, B·f], [B·fᵀ, C]] at η_ij,   f = (1, X_i, Y_j)
subject to  Σ n_i = n,   π_i = n_i / n,   levels and thresholds in order
"""

from itertools import combinations_with_replacement, product

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData
from pyomo.core.base.block import declare_custom_block
from pyomo.core.base.constraint import IndexedConstraint, ScalarConstraint
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.base.param import ScalarParam
from pyomo.core.base.set import FiniteScalarRangeSet
from pyomo.core.base.var import IndexedVar

from adtopt.blocks.components import define, indexed
from adtopt.blocks.plan_block import PlanBlockData, empty_block
from adtopt.problems.critical_value.instance import CriticalValueInstance, Thresholds
from adtopt.problems.critical_value.variance import SEPARATION, Crossings
from adtopt.solvers.interface.expressions import Expr, dot
from adtopt.theory import censoring


@declare_custom_block(name="CriticalValueBlock")
class CriticalValueBlockData(PlanBlockData):
    """Chooses the stresses, the thresholds and the units. Both are indexed from 1, and rise."""

    levels: FiniteScalarRangeSet
    units: IndexedVar
    stress: IndexedVar
    thresholds: IndexedVar
    relief: IndexedVar  # X: from 0 at maximum stress to 1 at use
    looseness: IndexedVar  # Y: from 0 at the tightest threshold to 1 at failure
    setting: IndexedVar  # by level and listed setting, if there is such a list
    total_units: ScalarExpression
    duration: ScalarExpression
    reference_variance: ScalarParam  # a typical V
    all_units: ScalarConstraint
    levels_apart: IndexedConstraint
    thresholds_apart: IndexedConstraint
    precision: BlockData  # the nonlinear part, from the decisions to the loss


def formulate(instance: CriticalValueInstance, reference_variance: float) -> CriticalValueBlockData:
    block, crossings, total = empty_block(CriticalValueBlockData), instance.crossings, instance.test.units
    block.total_units = pyo.Expression(expr=total)
    block.duration = pyo.Expression(expr=crossings.duration)
    _add_levels(block, instance)
    _add_thresholds(block, instance.thresholds)
    block.precision = pyo.Block()
    _add_information(block, crossings, total)
    _add_loss(block, crossings, total, reference_variance)
    return block


def _add_levels(block: CriticalValueBlockData, instance: CriticalValueInstance) -> None:
    """Σ n_i = n, with X falling from level to level."""
    test, settings, last = instance.test, instance.crossings.settings, instance.test.levels
    fewest = test.min_units_per_level or int(last == 2)
    block.levels = levels = pyo.RangeSet(last)
    block.units = pyo.Var(levels, within=pyo.NonNegativeIntegers, bounds=(fewest, test.units - 1))
    block.all_units = pyo.Constraint(expr=sum(block.units.values()) == test.units)
    block.relief = x = pyo.Var(levels, bounds=(0, 1))
    block.levels_apart = indexed({i: x[i] - x[i + 1] >= SEPARATION for i in range(1, last)})
    scale = instance.stress.scale
    define(block, "stress", {i: scale.expression(1 - x[i], pyo.exp) for i in levels}, (scale.use, scale.max))
    if settings is not None:
        _add_settings(block, settings)


def use_the_highest_stress(block: CriticalValueBlockData, crossings: Crossings) -> None:
    """As the paper does. A block leaves it open, since the rest of a model may cap it."""
    last, settings = block.levels.last(), crossings.settings
    block.relief[last].fix(0 if settings is None else float(settings[-1]))
    if settings is not None:
        for level, number in block.setting:
            if level == last or number == len(settings):
                block.setting[level, number].fix(int(level == last and number == len(settings)))


def _add_settings(block: CriticalValueBlockData, settings: np.ndarray) -> None:
    """Each level takes one of the listed settings."""
    levels, numbers = block.levels, range(1, len(settings) + 1)
    block.setting = pyo.Var(levels, numbers, within=pyo.Binary)
    picks = {i: [block.setting[i, j] for j in numbers] for i in levels}
    block.one_setting = indexed({i: sum(picks[i]) == 1 for i in levels})
    block.at_setting = indexed({i: dot(settings, picks[i]) - block.relief[i] == 0 for i in levels})


def _add_thresholds(block: CriticalValueBlockData, thresholds: Thresholds) -> None:
    """Y rises from the tightest threshold. `thresholds` holds their physical values, rising."""
    count, width = thresholds.count, thresholds.width
    block.looseness = y = pyo.Var(range(1, count + 1), bounds=(0, 1))
    y[1].fix(0 if count > 1 else 1)
    block.thresholds_apart = indexed({j: y[j + 1] - y[j] >= thresholds.separation for j in range(1, count)})
    rising = {j: y[j if width > 0 else count + 1 - j] for j in y}
    define(block, "thresholds", {j: thresholds.tightest + width * rising[j] for j in y})


def _add_information(block: CriticalValueBlockData, crossings: Crossings, total: int) -> None:
    """The upper triangle of F. Its last row and column are those of σ (section 3.2)."""
    part, x, y = block.precision, block.relief, block.looseness
    cells, stops = list(product(block.levels, y)), dict(enumerate(crossings.censoring.tolist(), 1))
    eta = define(part, "eta", {(i, j): crossings.eta(x[i], y[j], stops[i]) for i, j in cells})
    density = define(part, "density", {cell: censoring.density(eta[cell], pyo.exp) for cell in cells})
    tail_sum = define(part, "tail_sum", {cell: censoring.tail_sum(eta[cell]) for cell in cells})
    sigma = len(crossings.gradient(crossings.thresholds)) - 1
    pairs = combinations_with_replacement(range(sigma + 1), 2)
    entries: dict[tuple[int, int], Expr] = dict.fromkeys(pairs, 0)
    for i, j in cells:
        a, b, c = censoring.algebraic_terms(eta[i, j], density[i, j], tail_sum[i, j], pyo.tanh)
        f, share = [1, x[i], y[j]], block.units[i] / total
        for row, column in entries:
            term = c if row == sigma else b * f[row] if column == sigma else a * f[row] * f[column]
            entries[row, column] += share * term
    define(part, "information", entries)


def _add_loss(block: CriticalValueBlockData, crossings: Crossings, total: int, reference: float) -> None:
    """loss = σ²·V / n, and V = Σ r_k² / d_k, with pivots d and right-hand sides r of Gaussian elimination."""
    part, h = block.precision, crossings.gradient(crossings.thresholds).tolist()
    matrix, variance = dict(part.information.items()), 0
    for k in range(len(h)):
        variance += h[k] ** 2 / matrix[k, k]
        h = [h[r] - h[k] * matrix[k, r] / matrix[k, k] if r > k else 0 for r in range(len(h))]
        rest = {(r, c): matrix[r, c] - matrix[k, r] * matrix[k, c] / matrix[k, k] for r, c in matrix if r > k}
        if rest:
            matrix = dict(define(part, f"after_pivot_{k + 1}", rest).items())
    # The logarithm keeps a solver away from the negative values that rounding gives to a singular design.
    log_variance = define(part, "log_variance", pyo.log(variance / reference))
    block.reference_variance, block.relative_loss = pyo.Param(initialize=reference), pyo.Var(bounds=(0, None))
    part.loss_definition = pyo.Constraint(expr=block.relative_loss == pyo.exp(log_variance))
    block.loss = pyo.Expression(expr=crossings.sigma**2 * reference / total * block.relative_loss)
