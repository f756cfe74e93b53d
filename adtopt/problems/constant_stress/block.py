"""The exact Pyomo formulation of a constant-stress design, on top of a schedule."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.constant_stress.designs import Designs, effective_interval
from adtopt.problems.constant_stress.layout import Layout
from adtopt.problems.shared.blocks import define, indexed, put_all, values, whole_values
from adtopt.problems.shared.schedules import UNITS, Schedules
from adtopt.solvers.expressions import dot, put
from adtopt.theory.process import algebraic_gamma_weight
from adtopt.theory.stress import StressScale


def add_design(block: Any, designs: Designs, scale: StressScale, space: Schedules) -> None:
    _add_levels(block, designs.layout, scale, int(space.hull[0, UNITS, 1]))
    _add_precision(block, designs, scale, space)


def _add_levels(block: Any, layout: Layout, scale: StressScale, most: int) -> None:
    """Share the units among rising stress levels (Lim 2015, sections 3.4 and 5).

    Σ n_i = n,  s_i + separation ≤ s_(i+1),  and for a compromise n_2 = ⌊π·n⌋ and s_2 = (s_1 + s_3) / 2
    """
    (low, high), fewest, last = layout.stress, layout.units[0], layout.count
    block.levels = levels = pyo.RangeSet(last)
    most = int(min(layout.cap, most))
    block.units = units = pyo.Var(
        levels, within=pyo.NonNegativeIntegers, bounds={i: (int(fewest[i - 1]), most) for i in levels}
    )
    block.standard_stress = s = pyo.Var(
        levels, bounds={i: (float(low[i - 1]), float(high[i - 1])) for i in levels}
    )
    block.stress = pyo.Var(levels, bounds=(scale.use, scale.max))
    block.all_units = pyo.Constraint(expr=sum(units.values()) == block.total_units)
    spare = [i for i in levels if fewest[i - 1] == 0]
    if spare:
        block.used = used = pyo.Var(spare, within=pyo.Binary)
        block.used_has_units = indexed({i: layout.floor * used[i] <= units[i] for i in spare})
        block.unused_is_empty = indexed({i: units[i] <= most * used[i] for i in spare})
        block.unused_stays = indexed({i: s[i] - s[i - 1] <= used[i] for i in spare})
    block.levels_apart = indexed(
        {i: s[i] - s[i - 1] >= layout.separation * (used[i] if i in spare else 1) for i in range(2, last + 1)}
    )
    if layout.middle is not None:
        top, bottom = layout.middle.as_integer_ratio()
        block.middle_share = pyo.Constraint(expr=(0, top * block.total_units - bottom * units[2], bottom - 1))
    if layout.settings is not None:
        _add_settings(block, layout)
    elif layout.middle is not None:
        block.midway = pyo.Constraint(expr=s[2] == (s[1] + s[3]) / 2)


def _add_settings(block: Any, layout: Layout) -> None:
    """Each level takes one of the listed settings."""
    settings: Any = layout.settings
    numbers = range(1, len(settings) + 1)
    block.setting = pyo.Var(block.levels, numbers, within=pyo.Binary)
    picks = {i: [block.setting[i, j] for j in numbers] for i in block.levels}
    block.one_setting = indexed({i: sum(picks[i]) == 1 for i in picks})
    block.at_setting = indexed({i: block.standard_stress[i] == dot(settings, picks[i]) for i in picks})
    if layout.middle is not None:
        block.midway = pyo.Constraint(
            expr=block.standard_stress[2] == dot(layout.compromise(settings)[:, 1], picks[1])
        )


def _add_precision(block: Any, designs: Designs, scale: StressScale, space: Schedules) -> None:
    """loss = V / (m·n), with V the variance per reading of `adtopt.theory.precision`.

    The shape of a reading is k = signal · exp(κ·s), where `signal` is its shape at use.
    """
    precision, model, levels, s = (
        designs.precision,
        designs.precision.model,
        block.levels,
        block.standard_stress,
    )
    c, half, lever, growth = model.coupling, precision.by_factor / 2, precision.lever, float(model.growth)
    reference = pyo.value(block.reference_loss)
    gains = sorted([1.0, math.exp(growth)])
    block.precision = part = pyo.Block()
    part.physical_stress = indexed({i: block.stress[i] == scale.expression(s[i], pyo.exp) for i in levels})
    share = define(part, "share", {i: block.units[i] / block.total_units for i in levels}, (0, 1))
    gain = define(part, "gain", {i: pyo.exp(growth * s[i]) for i in levels})
    span = effective_interval(block.interval, block.inspections, designs.time_power)
    signal = float(model.shape(0, 1)) * span
    if model.process == "gamma":
        weight = define(
            part, "weight", {i: algebraic_gamma_weight(signal * gain[i]) for i in levels}, (0.499, 1.001)
        )
    else:
        weight = dict.fromkeys(levels, 0.5)
    on_k = define(part, "mean_information", {i: share[i] * gain[i] for i in levels}, (0, gains[1] * 1.001))
    on_w = define(part, "dispersion_information", {i: share[i] * weight[i] for i in levels}, (0, 1.001))
    total_k, total_w = sum(on_k.values()), sum(on_w.values())
    centre_k = define(part, "mean_centre", sum(on_k[i] * s[i] for i in levels) / total_k, (0, 1))
    centre_w = define(part, "dispersion_centre", sum(on_w[i] * s[i] for i in levels) / total_w, (0, 1))
    spread = sum(
        signal * on_k[i] * (s[i] - centre_k) ** 2 + c * c * on_w[i] * (s[i] - centre_w) ** 2 for i in levels
    )
    variance = (
        half**2 / total_w
        + lever**2 / (signal * total_k)
        + (c * half * centre_w - lever * centre_k) ** 2 / spread
    )
    define(part, "log_variance", pyo.log(variance))
    block.relative_loss = pyo.Var(bounds=(0, None))
    log_readings = pyo.log(block.inspections) + pyo.log(block.total_units)
    part.loss_definition = pyo.Constraint(
        expr=block.relative_loss == pyo.exp(part.log_variance - log_readings - math.log(reference))
    )


def assign_design(block: Any, layout: Layout, units: np.ndarray, s: np.ndarray) -> None:
    put_all(block.units, units)
    put_all(block.standard_stress, s)
    for level, variable in getattr(block, "used", {}).items():
        put(variable, units[level - 1] > 0)
    if layout.settings is not None:
        put_all(block.setting, (layout.snap(s)[:, None] == layout.settings).ravel())


def read_design(block: Any) -> tuple[list[int], np.ndarray]:
    return whole_values(block.units), values(block.standard_stress).clip(0, 1)
