"""The relaxation of a custom block: cuts stand in for its cones, and for its rows of identification."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData

from adtopt.blocks.base import constraints_of, variables_of
from adtopt.blocks.components import values
from adtopt.decomposition.allocations import Allocation, Cuts, Switches
from adtopt.decomposition.relaxation import Relaxation
from adtopt.problems.custom.instance import MAX_UNITS, CustomInstance
from adtopt.problems.custom.model import CustomBlockData
from adtopt.problems.custom.sizes import Sizes
from adtopt.problems.custom.values import assign
from adtopt.solvers.expressions import dot

DURATION_WEIGHT = 30  # the duration is branched on early, since it caps every condition


class GroupRelaxation(Relaxation):
    """The master keeps all of the block's linear rows, and the search adds the cuts as it needs them."""

    holds_loss_exactly = False

    def __init__(self, block: CustomBlockData, instance: CustomInstance, sizes: Sizes) -> None:
        self.block, self.instance, self.information = block, instance, sizes.information
        self.replaces = [*constraints_of(block, "precision."), *constraints_of(block, "identification.")]
        self.variables = variables_of(block)
        self.first_direction = self.information.direction(instance.balanced_units)
        self.cuts = Cuts([self.first_direction])
        self.units = np.zeros(len(self.information))

    def build(self, master: BlockData) -> None:
        """One cut and one tangent, which give every variable of the allocation a column."""
        block = self.block
        fixed = {g: (units.value, units.value) for g, units in block.units.items() if units.fixed}
        master.fixed_units = pyo.Var(list(fixed), bounds=fixed)
        units = [master.fixed_units[g] if g in fixed else block.units[g] for g in block.groups]
        loss = block.relative_loss
        if loss.fixed:
            master.fixed_loss = loss = pyo.Var(bounds=(loss.value, loss.value))

        gains, most_units = (
            self.information.gains(self.first_direction),
            max(1, block.total_units.ub or MAX_UNITS),
        )
        master.precision = pyo.Var(bounds=(0, float(gains.max()) * most_units))
        master.cut = pyo.Constraint(expr=master.precision <= dot(gains + 1e-12 * gains.max(), units))
        master.tangent = pyo.Constraint(expr=loss >= 2 - master.precision)
        self.allocation = Allocation(
            information=self.information,
            units=units,
            fewest_units=self.instance.test.min_units_per_group,
            most_units=most_units,
            precision=master.precision,
            loss=loss,
            totals=[block.total_units, block.readings],
            switches=self._switches(),
            rivalry=self._rivalry(),
            choices=list(block.chosen.values()),
            choice_rows=constraints_of(block, "grouping."),
            variables=self.variables,
            cuts=self.cuts,
            label=master.cut,
        )

    def _switches(self) -> list[Switches]:
        """Those of a long step in time cost the most."""
        block, steps = self.block, np.diff(list(self.block.times), prepend=0)
        weights = dict(zip(block.times, (steps / steps.max()).tolist(), strict=True))
        running = [Switches([block.running[c, t] for c in block.conditions], weights[t]) for t in block.times]
        return running + [Switches([block.reaches[t]], DURATION_WEIGHT) for t in block.times]

    def _rivalry(self) -> np.ndarray:
        """Unless readings are destructive, the groups of a condition are rivals."""
        groups, candidates = np.arange(len(self.information)), self.instance.candidates
        return groups if self.instance.test.destructive else groups // len(candidates.schedules)

    def observe(self) -> None:
        self.units = values(self.block.units).round()

    def propose(self, attempt: int) -> None:
        assign(self.block, self.instance, self.information, self.units)
