"""From the critical-value block, through a local solver and a global bound, to a plan."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.components import values, whole_values
from adtopt.blocks.linear import is_linear
from adtopt.blocks.plan_block import PlanBlockData, record_formulation
from adtopt.problems.critical_value.exact import CriticalValueExact, CrossingPlan
from adtopt.problems.critical_value.model import CriticalValueBlockData, formulate, use_the_highest_stress
from adtopt.problems.critical_value.relaxation import CrossingRelaxation, assign_shares
from adtopt.problems.critical_value.variance import SEPARATION
from adtopt.problems.single.solving import Solving
from adtopt.search.driver import Solved
from adtopt.search.relaxations.relaxation import Structure


class CriticalValueSolving(Solving[CriticalValueBlockData, CrossingPlan]):
    exact: CriticalValueExact

    def build(self) -> CriticalValueBlockData:
        block = formulate(self.exact.instance, reference_variance=float(self.exact.sample.variances[0]))
        record_formulation(block, self.exact.instance)
        return block

    def structure(self, block: CriticalValueBlockData) -> Structure:
        exact = self.exact
        assign = partial(assign_shares, block, exact.crossings, exact.floor)
        return Structure(
            [CrossingRelaxation(block, exact)],
            roundable=[*block.units.values(), *getattr(block, "setting", {}).values()],
            starts=[partial(assign, start) for start in exact.sample.starts()],
            local_first=exact.crossings.settings is None,  # a local solver is slow among many binaries
        )

    def model_around(self, block: PlanBlockData) -> pyo.ConcreteModel:
        if not is_linear(block):
            use_the_highest_stress(cast(CriticalValueBlockData, block), self.exact.crossings)
        return super().model_around(block)

    def read_plan(self, block: CriticalValueBlockData) -> CrossingPlan:
        x, y = (_on_the_ends(values(variables)) for variables in (block.relief, block.looseness))
        table, limits = self.exact.stress, self.exact.limits
        stress = [table.nearest_setting(level) for level in table.scale.physical(1 - x)]
        thresholds = [float(f"{limits.tightest + limits.width * at:.12g}") for at in y]
        units = whole_values(block.units)
        return self.exact.plan(stress, units, thresholds, [count / sum(units) for count in units])

    def preferred(self, plan: CrossingPlan, block: CriticalValueBlockData, solved: Solved) -> CrossingPlan:
        """With the shares of the continuous optimum, which are what the paper reports."""
        if (relaxed := solved.outcome.relaxed_values) is None:
            return plan
        counts = relaxed[solved.program.columns_of(*block.units.values())]
        return replace(plan, shares=(counts / counts.sum()).tolist())


def _on_the_ends(standardised: np.ndarray) -> np.ndarray:
    """An interior-point solver stops just short of a bound."""
    ends = np.round(standardised)
    return np.where(np.abs(standardised - ends) < SEPARATION / 100, ends, standardised)
