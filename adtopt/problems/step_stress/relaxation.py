"""The relaxation of a step-stress block: the convex half of its two nonlinear equations, and cuts."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData

from adtopt.blocks.components import put_all, values
from adtopt.blocks.plan_block import evaluate_definitions, variables_of
from adtopt.problems.step_stress.exact import StepStressExact, moments
from adtopt.problems.step_stress.model import StepStressBlockData, relative_loss
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.search.relaxations.relaxation import Relaxation
from adtopt.solvers.interface.expressions import dot, put
from adtopt.solvers.numerics.scaled import STRONGEST

NEAR_IDEAL = np.arange(-1, 3)  # inspections from Proposition 2 at which the first cuts touch
SPREAD_CUTS = 5  # further first cuts, evenly between the two ends; more save rounds, and slow each master


class ConvexRelaxation(Relaxation):
    """A small loss presses only on the convex side of each equation, so the other side can go."""

    def __init__(self, block: StepStressBlockData, steps: StepStressExact) -> None:
        self.block, self.steps = block, steps
        self.replaces = [block.spread_definition, block.relative_loss_definition]
        self.variables = variables_of(block)
        self.cut_points: list[tuple[float, ...]] = []  # the counts at which a cut is exact
        self.counts = steps.shares

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        """Seed cuts near Proposition 2. They are valid everywhere, and only save rounds."""
        total = self.steps.test.inspections
        floors = np.array([bounds.of(variable)[0] for variable in self.block.inspections.values()])
        free, ideal = total - floors.sum(), np.floor(self.steps.shares[0] * total) - floors[0]
        for low in {*np.clip(ideal + NEAR_IDEAL, 0, free), *np.round(np.linspace(0, free, SPREAD_CUTS))}:
            counts = floors.copy()
            counts[[0, -1]] += low, free - low
            self._cut_at(counts)
        mean, spread = self._first_moments()
        put(self.block.mean, mean)
        put(self.block.spread, spread)
        return False

    def _first_moments(self) -> tuple[float, float]:
        """Where a solver takes its first tangents. If that plan is the optimum, it needs no others."""
        x, form = self.steps.x, self.steps.form
        if not self.cut_points:
            return 0.5, 0.25
        best = min(self.cut_points, key=lambda counts: form.value(x, counts))
        return moments((x - x[0]) / (x[-1] - x[0]), best)

    def _cut_at(self, counts: np.ndarray) -> bool:
        is_new = bool(np.count_nonzero(counts) > 1) and tuple(counts) not in self.cut_points
        if is_new:
            self.cut_points.append(tuple(counts))
        return is_new

    def build(self, master: BlockData) -> None:
        block, steps = self.block, self.steps
        master.spread = pyo.Constraint(expr=block.spread + block.mean**2 <= block.mean_square)
        master.loss = pyo.Constraint(expr=relative_loss(block, steps) <= block.relative_loss)
        if steps.x[0] == 0 and not steps.form.flat:
            # Whole counts have (Σ l·x)² ≥ Σ l·x², so no plan beats one with a single inspection above use.
            master.one_above_use = pyo.Constraint(expr=block.relative_loss >= 1)
        master.cuts = pyo.ConstraintList()
        for counts in self.cut_points:
            slopes = steps.form.tangent(steps.x, counts) / steps.reference_loss / steps.test.inspections
            if np.abs(slopes).max() < STRONGEST:
                master.cuts.add(block.relative_loss >= dot(slopes, list(block.inspections.values())))

    def observe(self) -> None:
        self.counts = np.round(values(self.block.inspections))

    def propose(self, attempt: int) -> None:
        put_all(self.block.inspections, self.counts)
        evaluate_definitions(self.block)

    def refine(self) -> bool:
        return self._cut_at(self.counts)
