"""The constant-stress test under a budget (Lim 2015, sections 3 and 5).

minimise    V(shares, stresses, Δt) / (m·n)
subject to  c_time · m·Δt + c_measurement · m·n + c_unit · n ≤ budget
            Σ n_i = n,   s_i + separation ≤ s_(i+1)
"""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData
from pyomo.core.base.block import declare_custom_block
from pyomo.core.base.constraint import IndexedConstraint, ScalarConstraint
from pyomo.core.base.set import FiniteScalarRangeSet
from pyomo.core.base.var import IndexedVar

from adtopt.blocks.components import define, indexed
from adtopt.blocks.plan_block import empty_block
from adtopt.problems.constant_stress.design import StressDesign
from adtopt.problems.single.inspections.feasible import ScheduleSet
from adtopt.problems.single.inspections.formulation import (
    BudgetBlockData,
    ScheduleBlockData,
    add_budget,
    add_loss,
    add_required_precision,
    add_schedule,
)
from adtopt.problems.single.levels.rules import LevelRules
from adtopt.solvers.interface.expressions import dot
from adtopt.theory.precision import effective_interval
from adtopt.theory.process import algebraic_gamma_weight


class DesignBlockData(ScheduleBlockData):
    """A test whose units each stay at one stress. Levels are indexed from 1, and rise."""

    levels: FiniteScalarRangeSet
    units: IndexedVar
    stress: IndexedVar  # in its physical unit
    standard_stress: IndexedVar  # from 0 at use to 1 at the maximum
    used: IndexedVar  # of the inner levels of a free choice
    setting: IndexedVar  # by level and listed setting, if there is such a list
    all_units: ScalarConstraint
    levels_apart: IndexedConstraint
    precision: BlockData  # the nonlinear part, from the decisions to the loss


@declare_custom_block(name="ConstantStressBlock")
class ConstantStressBlockData(DesignBlockData, BudgetBlockData):
    """Chooses the stresses, the units at each, the interval and the inspections."""


def formulate(
    design: StressDesign, feasible: ScheduleSet, reference_loss: float, most_loss: float
) -> ConstantStressBlockData:
    block = empty_block(ConstantStressBlockData)
    add_schedule(block, feasible)
    add_budget(block, feasible)
    add_loss(block, reference_loss)
    add_levels(block, design)
    add_variance(block, design)
    add_required_precision(block, most_loss)
    return block


def add_levels(block: DesignBlockData, design: StressDesign) -> None:
    """Share the units among rising stress levels (section 3.4).

    Σ n_i = n,  s_i + separation ≤ s_(i+1)
    """
    rules, scale = design.rules, design.scale
    (lowest, highest), fewest, most = rules.stress, rules.units[0], int(min(rules.cap, block.total_units.ub))
    block.levels = levels = pyo.RangeSet(rules.count)
    unit_limits = {i: (int(fewest[i - 1]), most) for i in levels}
    block.units = n = pyo.Var(levels, within=pyo.NonNegativeIntegers, bounds=unit_limits)
    stress_limits = {i: (float(lowest[i - 1]), float(highest[i - 1])) for i in levels}
    block.standard_stress = s = pyo.Var(levels, bounds=stress_limits)
    block.stress = pyo.Var(levels, bounds=(scale.use, scale.max))
    block.all_units = pyo.Constraint(expr=sum(n.values()) == block.total_units)
    used = _add_spare_levels(block, rules) if rules.has_spare_levels else {}
    later = range(2, rules.count + 1)
    block.levels_apart = indexed({i: s[i] - s[i - 1] >= rules.separation * used.get(i, 1) for i in later})
    if rules.middle is not None:
        _add_middle_share(block, *rules.middle.as_integer_ratio())
    if rules.settings is not None:
        _add_settings(block, rules, rules.settings)
    elif rules.middle is not None:
        block.midway = pyo.Constraint(expr=s[2] == (s[1] + s[3]) / 2)


def _add_spare_levels(block: DesignBlockData, rules: LevelRules) -> dict[int, pyo.Var]:
    """An inner level of a free choice has at least the floor of units, or none. If none, it does not rise."""
    inner, n, s = range(2, rules.count), block.units, block.standard_stress
    block.used = used = pyo.Var(inner, within=pyo.Binary)
    block.used_has_units = indexed({i: rules.floor * used[i] <= n[i] for i in inner})
    block.unused_is_empty = indexed({i: n[i] <= n[i].ub * used[i] for i in inner})
    block.unused_stays = indexed({i: s[i] - s[i - 1] <= used[i] for i in inner})
    return dict(used.items())


def _add_middle_share(block: DesignBlockData, p: int, q: int) -> None:
    """A compromise plan has n_2 = ⌊π·n⌋ units midway, where π = p / q (section 5).

    0 ≤ p·n − q·n_2 ≤ q − 1
    """
    block.middle_share = pyo.Constraint(expr=(0, p * block.total_units - q * block.units[2], q - 1))


def _add_settings(block: DesignBlockData, rules: LevelRules, settings: np.ndarray) -> None:
    """Each level takes one of the listed settings. A compromise takes the one nearest to midway."""
    numbers, s = range(1, len(settings) + 1), block.standard_stress
    block.setting = pyo.Var(block.levels, numbers, within=pyo.Binary)
    picks = {i: [block.setting[i, j] for j in numbers] for i in block.levels}
    block.one_setting = indexed({i: sum(picks[i]) == 1 for i in block.levels})
    block.at_setting = indexed({i: s[i] == dot(settings, picks[i]) for i in block.levels})
    if rules.middle is not None:
        block.midway = pyo.Constraint(expr=s[2] == dot(rules.compromise(settings)[:, 1], picks[1]))


def add_variance(block: DesignBlockData, design: StressDesign) -> None:
    """loss = V / (m·n), with V the variance per reading (section 3.2), written without a matrix inverse.

    V = h3² / 4W + h̃1² / K + (c·h3·s̄_w / 2 − h̃1·s̄_k)² / (S_k + c²·S_w)

    A reading tells k = signal · exp(κ·s) about its mean and w about its dispersion. K and W are their totals
    over the shares, and s̄ and S the mean and the sum of squares of stress under each.
    theory/precision.py derives it.
    """
    model, levels, s = design.model, block.levels, block.standard_stress
    c, h1, half_h3 = model.coupling, design.precision.lever, design.precision.by_factor / 2
    block.precision = part = pyo.Block()
    part.physical_stress = indexed(
        {i: block.stress[i] == design.scale.expression(s[i], pyo.exp) for i in levels}
    )

    share = define(part, "share", {i: block.units[i] / block.total_units for i in levels}, (0, 1))
    gain = define(part, "gain", {i: pyo.exp(float(model.growth) * s[i]) for i in levels})
    interval = effective_interval(block.interval, block.inspections, design.time_power)
    signal = float(model.shape(0, 1)) * interval
    weight = dict.fromkeys(levels, 0.5)
    if model.process == "gamma":
        weights = {i: algebraic_gamma_weight(signal * gain[i]) for i in levels}
        weight = define(part, "weight", weights, (0.499, 1.001))

    most_gain = max(1.0, math.exp(model.growth))
    k = define(part, "mean_information", {i: share[i] * gain[i] for i in levels}, (0, most_gain * 1.001))
    w = define(part, "dispersion_information", {i: share[i] * weight[i] for i in levels}, (0, 1.001))
    total_k, total_w = sum(k.values()), sum(w.values())
    centre_k = define(part, "mean_centre", sum(k[i] * s[i] for i in levels) / total_k, (0, 1))
    centre_w = define(part, "dispersion_centre", sum(w[i] * s[i] for i in levels) / total_w, (0, 1))
    spread = sum(
        signal * k[i] * (s[i] - centre_k) ** 2 + c * c * w[i] * (s[i] - centre_w) ** 2 for i in levels
    )
    of_slope = (c * half_h3 * centre_w - h1 * centre_k) ** 2 / spread
    variance = half_h3**2 / total_w + h1**2 / (signal * total_k) + of_slope

    log_variance = define(part, "log_variance", pyo.log(variance))
    log_readings = pyo.log(block.inspections) + pyo.log(block.total_units)
    log_reference = math.log(pyo.value(block.reference_loss))
    log_loss = log_variance - log_readings - log_reference
    part.loss_definition = pyo.Constraint(expr=block.relative_loss == pyo.exp(log_loss))
