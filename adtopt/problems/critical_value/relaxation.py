"""A stand-in for the critical-value block, in models that a local solver cannot take whole."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData

from adtopt.blocks.base import constraints_of, evaluate_definitions, variables_of
from adtopt.blocks.components import put_all
from adtopt.decomposition.relaxation import Relaxation
from adtopt.plans.plan import whole_shares
from adtopt.problems.critical_value.model import CriticalValueBlockData
from adtopt.problems.critical_value.sampling import OVERSHOOT, Sample
from adtopt.problems.critical_value.variance import Design
from adtopt.solvers.expressions import dot, put

GOOD_COLUMNS, RANDOM_COLUMNS = 20, 180  # more are likelier to fit the rest of the model, and slow the master
WORST_COLUMN = 1e6  # relative loss
USED_SHARE = 0.02  # a level with more than this share keeps a unit when shares are rounded


def assign(block: CriticalValueBlockData, sample: Sample, floor: int, design: Design) -> None:
    """Give the block a design, in whole units with at least the `floor` at every level."""
    (shares, x, y), total, settings = design, pyo.value(block.total_units), sample.crossings.settings
    used = (shares > USED_SHARE) | (np.argsort(np.argsort(-shares)) < 2)
    fewest = np.maximum(floor, used & (used.sum() <= total))
    rest = whole_shares(np.maximum(shares * total - fewest, 1e-9), total - fewest.sum())
    put_all(block.units, fewest + rest)
    put_all(block.relief, x)
    put_all(block.looseness, y)
    if settings is not None:
        put_all(block.setting, (x[:-1, None] == settings[:-1]).ravel())
    evaluate_definitions(block)


class SampledDesigns(Relaxation):
    """A choice among sampled designs. It proves nothing, and a local solve improves the point afterwards."""

    valid = False

    def __init__(self, block: CriticalValueBlockData, sample: Sample, floor: int) -> None:
        self.block, self.sample, self.floor, self.variables = block, sample, floor, variables_of(block)
        self.replaces = [*constraints_of(block, "precision."), *constraints_of(block, "stress_definition")]
        decisions = (block.units, block.relief, block.looseness, block.stress)
        self.quantities = [*(v for decision in decisions for v in decision.values()), block.relative_loss]

    def _columns(self) -> np.ndarray:
        """The quantities of each design, one design a row."""
        good, rng, rows = self.sample.points, np.random.default_rng(1), []
        random = rng.uniform(-OVERSHOOT, 1 + OVERSHOOT, (RANDOM_COLUMNS, good.shape[1]))
        points = np.vstack([good[:: 1 + len(good) // GOOD_COLUMNS], random])
        for design in zip(*self.sample.decode(points), strict=True):
            assign(self.block, self.sample, self.floor, design)
            if (loss := self.block.relative_loss.value) is not None and loss < WORST_COLUMN:
                rows.append([variable.value for variable in self.quantities])
        return np.array(rows)

    def build(self, master: BlockData) -> None:
        self.columns = self._columns()
        master.choose = pyo.Var(range(len(self.columns)), within=pyo.Binary)
        self.choice = list(master.choose.values())
        master.one_design = pyo.Constraint(expr=sum(self.choice) == 1)
        master.of_choice = pyo.ConstraintList()
        for variable, by_design in zip(self.quantities, self.columns.T, strict=True):
            master.of_choice.add(dot(by_design, self.choice) - variable == 0)

    def observe(self) -> None:
        self.chosen = self.columns[np.argmax([variable.value for variable in self.choice])]

    def propose(self, attempt: int) -> None:
        for variable, value in zip(self.quantities, self.chosen, strict=True):
            put(variable, value)
        evaluate_definitions(self.block)
