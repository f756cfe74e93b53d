"""The critical-value block, and a stand-in for it in models that a local solver cannot take whole."""

import math
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.critical_value.data import Thresholds
from adtopt.problems.critical_value.designs import SEPARATION, Design, Designs
from adtopt.problems.shared.blocks import (
    constraints_of,
    define,
    indexed,
    put_all,
    seal,
    settle,
    variables_of,
    whole_shares,
)
from adtopt.solvers.expressions import dot
from adtopt.solvers.refinement import Relaxation
from adtopt.theory import censoring
from adtopt.theory.stress import StressScale


def formulate(block: Any, designs: Designs, scale: StressScale, thresholds: Thresholds, total: int) -> None:
    _add_levels(block, designs, scale, total)
    _add_thresholds(block, designs, thresholds)
    block.precision = pyo.Block()
    _add_information(block, designs, total)
    _add_loss(block, designs, total)
    seal(block)


def _add_levels(block: Any, designs: Designs, scale: StressScale, total: int) -> None:
    """Σ n_i = n, with X falling from level to level.

    The last level is at the highest stress (Wu 2019, section 3).
    """
    last, settings = designs.levels, designs.settings
    block.levels = levels = pyo.RangeSet(last)
    block.total_units = pyo.Expression(expr=total)
    block.duration = pyo.Expression(expr=math.exp(designs.censoring.max()))
    block.units = pyo.Var(
        levels, within=pyo.NonNegativeIntegers, bounds=(max(designs.floor, int(last == 2)), total - 1)
    )
    block.all_units = pyo.Constraint(expr=sum(block.units.values()) == total)
    block.relief = x = pyo.Var(levels, bounds=(0, 1))
    x[last].fix(0 if settings is None else float(settings[-1]))
    block.levels_apart = indexed({i: x[i] - x[i + 1] >= SEPARATION for i in range(1, last)})
    define(block, "stress", {i: scale.expression(1 - x[i], pyo.exp) for i in levels})
    if settings is not None:
        block.setting = pyo.Var(range(1, last), range(1, len(settings)), within=pyo.Binary)
        picks = {i: list(block.setting[i, :]) for i in range(1, last)}
        block.one_setting = indexed({i: sum(picks[i]) == 1 for i in picks})
        block.at_setting = indexed({i: dot(settings[:-1], picks[i]) - x[i] == 0 for i in picks})


def _add_thresholds(block: Any, designs: Designs, thresholds: Thresholds) -> None:
    """Y rises from the tightest threshold. `thresholds` holds their physical values, rising."""
    count, width = designs.thresholds, thresholds.failure - thresholds.tightest
    block.looseness = y = pyo.Var(range(1, count + 1), bounds=(0, 1))
    y[1].fix(0 if count > 1 else 1)
    block.thresholds_apart = indexed({j: y[j + 1] - y[j] >= SEPARATION for j in range(1, count)})
    define(
        block,
        "thresholds",
        {j: thresholds.tightest + width * y[j if width > 0 else count + 1 - j] for j in y},
    )


def _add_information(block: Any, designs: Designs, total: int) -> None:
    """F = Σ π_i · [[A·f·fᵀ, B·f], [B·fᵀ, C]] over levels i and thresholds j, with f = (1, X_i, Y_j)."""
    part, x, y = block.precision, block.relief, block.looseness
    cells = list(product(block.levels, y))
    eta = define(
        part, "eta", {(i, j): designs.eta(x[i], y[j], float(designs.censoring[i - 1])) for i, j in cells}
    )
    height = define(part, "density", {cell: censoring.density(eta[cell], pyo.exp) for cell in cells})
    ratio = define(part, "tail_sum", {cell: censoring.tail_sum(eta[cell]) for cell in cells})
    size = len(designs.gradient(designs.thresholds))
    entries: dict[tuple[int, int], Any] = dict.fromkeys(combinations_with_replacement(range(size), 2), 0)
    for i, j in cells:
        a, b, c = censoring.algebraic_terms(eta[i, j], height[i, j], ratio[i, j], pyo.tanh)
        f, share = [1, x[i], y[j]], block.units[i] / total
        for row, column in entries:
            term = c if row == size - 1 else b * f[row] if column == size - 1 else a * f[row] * f[column]
            entries[row, column] += share * term
    define(part, "information", entries)


def _add_loss(block: Any, designs: Designs, total: int) -> None:
    """V = hᵀF⁻¹h = Σ r_k² / d_k, with pivots d and right-hand sides r from Gaussian elimination."""
    part, h = block.precision, designs.gradient(designs.thresholds).tolist()
    matrix, variance = dict(part.information.items()), 0
    for k in range(len(h)):
        variance += h[k] ** 2 / matrix[k, k]
        h = [h[r] - h[k] * matrix[k, r] / matrix[k, k] if r > k else 0 for r in range(len(h))]
        rest = {(r, c): matrix[r, c] - matrix[k, r] * matrix[k, c] / matrix[k, k] for r, c in matrix if r > k}
        if rest:
            matrix = dict(define(part, f"after_pivot_{k + 1}", rest).items())
    reference = float(designs.sample[1][0])
    # The logarithm keeps a solver away from the negative values that rounding gives to a singular design.
    define(part, "log_variance", pyo.log(variance / reference))
    block.relative_loss = pyo.Var()
    part.loss_definition = pyo.Constraint(expr=block.relative_loss == pyo.exp(part.log_variance))
    block.loss = pyo.Expression(expr=designs.sigma**2 * reference / total * block.relative_loss)


def assign(block: Any, designs: Designs, design: Design) -> None:
    shares, x, y = design
    total = pyo.value(block.total_units)
    floor = (shares > 0.02) | (np.argsort(np.argsort(-shares)) < 2)
    floor = np.maximum(designs.floor, floor & (floor.sum() <= total))
    put_all(
        block.units,
        floor + np.array(whole_shares(np.maximum(shares * total - floor, 1e-9), total - floor.sum())),
    )
    put_all(block.relief, x)
    put_all(block.looseness, y)
    if designs.settings is not None:
        put_all(block.setting, (x[:-1, None] == designs.settings[:-1]).ravel())
    settle(block)


class Sampled(Relaxation):
    """A choice among sampled designs. It proves nothing, and a local solve improves the point afterwards."""

    exact = False

    def __init__(self, block: Any, designs: Designs) -> None:
        self.block, self.designs, self.variables = block, designs, variables_of(block)
        self.replaces = [*constraints_of(block, "precision."), *constraints_of(block, "stress_definition")]
        self.shown = [
            *block.units.values(),
            *block.relief.values(),
            *block.looseness.values(),
            *block.stress.values(),
        ]

    def build(self, master: Any) -> None:
        designs, block, rows = self.designs, self.block, []
        points = designs.sample[0]
        points = np.vstack(
            [
                points[:: 1 + len(points) // 20],
                np.random.default_rng(1).uniform(-0.1, 1.1, (180, points.shape[1])),
            ]
        )
        for design in zip(*designs.decode(points), strict=True):
            assign(block, designs, design)
            if block.relative_loss.value is not None and block.relative_loss.value < 1e6:
                rows.append([variable.value for variable in (*self.shown, block.relative_loss)])
        table = np.array(rows).T
        master.choose = pyo.Var(range(len(rows)), within=pyo.Binary)
        self.choice, self.table = list(master.choose.values()), table
        master.one_design = pyo.Constraint(expr=sum(self.choice) == 1)
        master.of_choice = pyo.ConstraintList()
        for variable, column in zip((*self.shown, block.relative_loss), table, strict=True):
            master.of_choice.add(dot(column, self.choice) - variable == 0)

    def observe(self) -> None:
        self.chosen = self.table[:, np.argmax([variable.value for variable in self.choice])]

    def propose(self, attempt: int) -> None:
        put_all(dict(enumerate(self.shown)), self.chosen[:-1])
        settle(self.block)
