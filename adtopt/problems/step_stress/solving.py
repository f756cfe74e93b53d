"""From the step-stress block, through a solver, to a plan."""

from dataclasses import replace

import numpy as np

from adtopt.blocks.components import put_all, values, whole_values
from adtopt.blocks.plan_block import evaluate_definitions, record_formulation
from adtopt.core.plans.lists import EfficientPlan, ListRequest
from adtopt.core.plans.runs import Run
from adtopt.problems.single.solving import Answer, Solving
from adtopt.problems.step_stress.exact import StepPlan, StepStressExact
from adtopt.problems.step_stress.model import StepStressBlockData, formulate
from adtopt.problems.step_stress.relaxation import ConvexRelaxation
from adtopt.search.driver import Solved
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers.interface.request import Request

# With few inspections, near-ties are plans that a reader can tell apart, so some rounds go on settling them.
SMALL = 20_000  # levels × inspections
TIE_ROUNDS = 4


class StepStressSolving(Solving[StepStressBlockData, StepPlan]):
    exact: StepStressExact
    has_nodes = False

    def build(self) -> StepStressBlockData:
        block = formulate(self.exact)
        record_formulation(block, self.exact.instance)
        return block

    def structure(self, block: StepStressBlockData) -> Structure:
        return Structure([ConvexRelaxation(block, self.exact)])

    def fill_in(self, block: StepStressBlockData) -> None:
        if hasattr(block, "used") and np.isfinite(counts := values(block.inspections)).all():
            put_all(block.used, counts > 0)
        evaluate_definitions(block)

    def read_plan(self, block: StepStressBlockData) -> StepPlan:
        return self.exact.plan(whole_values(block.inspections))

    def efficient_plans(self, wanted: ListRequest) -> list[EfficientPlan]:
        """The best plan, or the best within each window."""
        if wanted.windows is None:
            return self.best_as_list(wanted)
        exact, listed = self.exact, []
        for window in dict.fromkeys(wanted.windows):
            inside = [window.holds(Run(exact.test.units, 0, level, level)) for level in exact.levels]
            narrowed = exact.instance.replace({"test.max_inspections": (exact.caps * inside).tolist()})
            listed += StepStressSolving(StepStressExact(narrowed)).best_as_list(replace(wanted, windows=None))
        return listed

    def solve_alone(self, request: Request) -> Answer[StepPlan]:
        block, is_small = self.build(), len(self.exact.levels) * self.exact.test.inspections <= SMALL
        tie_rounds = TIE_ROUNDS if is_small else 0
        return self.answer(block, replace(self.structure(block), tie_rounds=tie_rounds), request)

    def preferred(self, plan: StepPlan, block: StepStressBlockData, solved: Solved) -> StepPlan:
        """With one level at use and one other, the life's variance ignores which. Take the highest."""
        exact, (first, *rest) = self.exact, plan.inspections
        moved = exact.plan([first, *[0] * (len(rest) - 1), sum(rest)])
        ties = np.count_nonzero(rest) == 1 and first and abs(exact.loss(moved) / exact.loss(plan) - 1) < 1e-12
        return moved if ties and not exact.violations(moved) else plan
