"""The step-stress block, and its convex relaxation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.shared.blocks import define, indexed, put_all, seal, settle, values, variables_of
from adtopt.solvers.expressions import dot
from adtopt.solvers.propagation import ImpliedBounds
from adtopt.solvers.refinement import Relaxation


@dataclass(frozen=True)
class Criterion:
    """All four criteria in one form:  loss = constant + (flat + curved · mean²) / spread.

    `mean` and `spread` are the mean and the variance of standardised stress over the inspections.
    """

    constant: float
    flat: float
    curved: float

    def loss(self, x: np.ndarray, shares: Any) -> float:
        mean = np.average(x, weights=shares)
        spread = np.average((x - mean) ** 2, weights=shares)
        return float(self.constant + (self.flat + self.curved * mean**2) / spread)

    def tangent(self, x: np.ndarray, shares: Any) -> np.ndarray:
        """Slopes g with loss ≥ g · shares for all shares, and equality at these."""
        mean = np.average(x, weights=shares)
        spread = np.average((x - mean) ** 2, weights=shares)
        ratio = (self.flat + self.curved * mean**2) / spread
        return (
            self.constant
            + ratio
            + (2 * self.curved * mean * (x - mean) - ratio * ((x - mean) ** 2 - spread)) / spread
        )


@dataclass(frozen=True)
class Steps:
    """The numbers that the block needs."""

    stress: list[float]
    x: np.ndarray
    units: int
    total: int
    interval: float
    floors: np.ndarray
    caps: np.ndarray
    min_levels: int
    criterion: Criterion
    shares: np.ndarray  # of Proposition 2, moved just far enough to leave the slope estimable

    @property
    def reference(self) -> float:
        return self.criterion.loss(self.x, self.shares)


def formulate(block: Any, steps: Steps) -> None:
    """Share the inspections among the candidate levels (Hu, Lee and Tang 2015, section 2.1).

    Σ l_i = L,  floor_i ≤ l_i ≤ cap_i,  at least `min_levels` of the l_i above zero
    """
    block.levels = pyo.RangeSet(len(steps.x))
    block.stress = pyo.Expression(block.levels, initialize=dict(enumerate(steps.stress, 1)))
    block.units = pyo.Expression(expr=steps.units)
    block.total_units = pyo.Expression(expr=steps.units)
    block.interval = pyo.Expression(expr=steps.interval)
    block.duration = pyo.Expression(expr=steps.interval * steps.total)
    # No level takes every inspection, or the slope could not be estimated.
    caps = np.minimum(steps.caps, steps.total - 1)
    block.inspections = pyo.Var(
        block.levels,
        within=pyo.NonNegativeIntegers,
        bounds={i: (int(steps.floors[i - 1]), int(caps[i - 1])) for i in block.levels},
    )
    block.all_inspections = pyo.Constraint(expr=sum(block.inspections.values()) == steps.total)
    if steps.min_levels > 2:
        block.used = pyo.Var(block.levels, within=pyo.Binary)
        block.used_is_inspected = indexed({i: block.used[i] <= block.inspections[i] for i in block.levels})
        block.enough_levels = pyo.Constraint(expr=sum(block.used.values()) >= steps.min_levels)
    _add_loss(block, steps)
    seal(block)


def _add_loss(block: Any, steps: Steps) -> None:
    """The criterion from the first two moments of stress, measured across the candidate levels."""
    x, total, counts = steps.x, steps.total, list(block.inspections.values())
    y = (x - x[0]) / (x[-1] - x[0])
    least_spread = np.diff(y).min() ** 2 * (total - 1) / total**2
    mean = define(block, "mean", dot(y / total, counts), bounds=(0, 1))
    define(block, "mean_square", dot(y**2 / total, counts), bounds=(0, 1))
    define(block, "spread", block.mean_square - mean**2, bounds=(least_spread / 2, 0.25))
    define(block, "relative_loss", _relative_loss(block, steps), bounds=(0, None))
    block.loss = pyo.Expression(expr=steps.reference * block.relative_loss)


def _relative_loss(block: Any, steps: Steps) -> Any:
    criterion, low, width = steps.criterion, float(steps.x[0]), float(steps.x[-1] - steps.x[0])
    terms = [criterion.constant / steps.reference]
    if criterion.flat:
        terms.append(criterion.flat / width**2 / steps.reference / block.spread)
    if criterion.curved:
        terms.append(criterion.curved / steps.reference * ((low / width + block.mean) ** 2 / block.spread))
    return sum(terms)


class ConvexSide(Relaxation):
    """Keep the convex half of the two nonlinear equations, which is all that a small loss presses on."""

    def __init__(self, block: Any, steps: Steps) -> None:
        self.block, self.steps = block, steps
        self.replaces = [block.spread_definition, block.relative_loss_definition]
        self.variables = variables_of(block)
        self.touching: list[tuple[float, ...]] = []
        self.counts = steps.shares

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        """Seed tangents near Proposition 2. They are valid everywhere, and only save rounds."""
        total = self.steps.total
        floors = np.array([bounds.of(variable)[0] for variable in self.block.inspections.values()])
        free, ideal = total - floors.sum(), np.floor(self.steps.shares[0] * total) - floors[0]
        for low in {*np.clip(ideal + np.arange(-1, 3), 0, free), *np.round(np.linspace(0, free, 5))}:
            counts = floors.copy()
            counts[[0, -1]] += low, free - low
            self._touch(counts)
        self.block.mean.value, self.block.spread.value = 0.5, 0.25  # where the first tangents are taken
        return False

    def _touch(self, counts: np.ndarray) -> bool:
        new = np.count_nonzero(counts) > 1 and tuple(counts) not in self.touching
        if new:
            self.touching.append(tuple(counts))
        return bool(new)

    def build(self, master: Any) -> None:
        block, steps = self.block, self.steps
        master.spread = pyo.Constraint(expr=block.spread + block.mean**2 <= block.mean_square)
        master.loss = pyo.Constraint(expr=_relative_loss(block, steps) <= block.relative_loss)
        if steps.x[0] == 0 and not steps.criterion.flat:
            # Whole counts have (Σ l·x)² ≥ Σ l·x², so no plan beats one with a single inspection above use.
            master.one_above_use = pyo.Constraint(expr=block.relative_loss >= 1)
        master.tangents = pyo.ConstraintList()
        for counts in self.touching:
            slopes = steps.criterion.tangent(steps.x, counts) / steps.reference / steps.total
            if np.abs(slopes).max() < 1e7:
                master.tangents.add(block.relative_loss >= dot(slopes, list(block.inspections.values())))

    def observe(self) -> None:
        self.counts = np.round(values(self.block.inspections))

    def propose(self, attempt: int) -> None:
        put_all(self.block.inspections, self.counts)
        settle(self.block)

    def refine(self) -> bool:
        return self._touch(self.counts)
