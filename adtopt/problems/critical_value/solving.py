"""From the critical-value block, through a local solver, to a plan."""

from dataclasses import replace
from functools import partial

import numpy as np

from adtopt.blocks.base import record_formulation
from adtopt.blocks.components import values, whole_values
from adtopt.decomposition.driver import Solved
from adtopt.decomposition.relaxation import Structure
from adtopt.problems.critical_value.exact import CriticalValueExact, CrossingPlan
from adtopt.problems.critical_value.model import CriticalValueBlockData, formulate
from adtopt.problems.critical_value.relaxation import SampledDesigns, assign
from adtopt.problems.critical_value.variance import SEPARATION
from adtopt.problems.single.solving import Answer, Solving
from adtopt.solvers.base import Request


class CriticalValueSolving(Solving[CriticalValueBlockData, CrossingPlan]):
    exact: CriticalValueExact

    def build(self) -> CriticalValueBlockData:
        block = formulate(self.exact.instance, reference_variance=float(self.exact.sample.variances[0]))
        record_formulation(block, self.exact.instance)
        return block

    def structure(self, block: CriticalValueBlockData) -> Structure:
        sample, floor = self.exact.sample, self.exact.floor
        return Structure(
            [SampledDesigns(block, sample, floor)],
            roundable=[*block.units.values(), *getattr(block, "setting", {}).values()],
            starts=[partial(assign, block, sample, floor, design) for design in sample.starts()],
        )

    def read_plan(self, block: CriticalValueBlockData) -> CrossingPlan:
        x, y = (_on_the_ends(values(variables)) for variables in (block.relief, block.looseness))
        table, limits = self.exact.stress, self.exact.limits
        stress = [table.nearest_setting(level) for level in table.scale.physical(1 - x)]
        thresholds = [float(f"{limits.tightest + (limits.failure - limits.tightest) * at:.12g}") for at in y]
        units = whole_values(block.units)
        return self.exact.plan(stress, units, thresholds, [count / sum(units) for count in units])

    def solve_alone(self, request: Request) -> Answer[CrossingPlan]:
        block = self.build()
        return self.answer(block, replace(self.structure(block), relaxations=()), request)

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
