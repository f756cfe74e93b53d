"""From the acceptance block, through a solver, to a plan."""

import math
from functools import cached_property

import numpy as np

from adtopt.blocks.components import put_all
from adtopt.blocks.plan_block import evaluate_definitions, record_formulation
from adtopt.core.plans.lists import EfficientPlan, ListRequest
from adtopt.problems.acceptance.exact import AcceptanceExact, AcceptancePlan
from adtopt.problems.acceptance.losses import Losses
from adtopt.problems.acceptance.model import AcceptanceBlockData, formulate
from adtopt.problems.single.inspections.feasible import INSPECTIONS, UNITS, ScheduleSet
from adtopt.problems.single.inspections.preselection import ScheduleSearch
from adtopt.problems.single.inspections.schedule_nodes import ScheduleRelaxation
from adtopt.problems.single.inspections.screening import FirstPlan
from adtopt.problems.single.inspections.thinning import all_schedules, efficient
from adtopt.problems.single.solving import Answer, Solving, out_of_reach
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers.interface.request import Request

MAX_CHOICES = 20_000  # numbers of readings in one block, each of which is a binary


class AcceptanceRelaxation(ScheduleRelaxation):
    block: AcceptanceBlockData

    def assign_rest(self, plan: FirstPlan) -> None:
        assign_reads(self.block)


def assign_reads(block: AcceptanceBlockData) -> None:
    reads = block.precision.reads
    put_all(reads, np.array(list(reads)) == block.inspections.value)


class AcceptanceSolving(Solving[AcceptanceBlockData, AcceptancePlan]):
    exact: AcceptanceExact

    @cached_property
    def search(self) -> ScheduleSearch[Losses]:
        return ScheduleSearch(self.exact.budget, Losses.of(self.exact.instance))

    def build(self, feasible: ScheduleSet | None = None) -> AcceptanceBlockData:
        search, feasible = self.search, feasible or self.search.feasible
        fewest, most = feasible.root[0, INSPECTIONS]
        if (choices := int(most - fewest + 1)) > MAX_CHOICES:
            raise self.exact.instance.error(
                f"a block takes up to {MAX_CHOICES:,} numbers of readings, not {choices:,}; "
                "set test.max_inspections"
            )
        block = formulate(search.losses, feasible, search.reference_loss(feasible), search.budget.most_loss)
        record_formulation(block, self.exact.instance)
        return block

    def structure(self, block: AcceptanceBlockData) -> Structure:
        return Structure([AcceptanceRelaxation(block, self.search.feasible, self.search.losses)])

    def fill_in(self, block: AcceptanceBlockData) -> None:
        if block.inspections.value is not None:
            assign_reads(block)
        evaluate_definitions(block)

    def read_plan(self, block: AcceptanceBlockData) -> AcceptancePlan:
        return self.exact.plan(block.interval(), round(block.inspections()), round(block.total_units()))

    def efficient_plans(self, wanted: ListRequest) -> list[EfficientPlan]:
        """The efficient plans within each window's capacity. The test names no stress."""
        feasible, most_loss = self.exact.budget.for_list(wanted)
        schedules = all_schedules(feasible)
        losses = self.search.losses.of_schedules(feasible, schedules)
        least_bound: dict[int, float] = {}  # by the row of each plan that is kept
        capacities = [math.inf] if wanted.windows is None else {window.capacity for window in wanted.windows}
        for capacity in capacities:
            rows = np.flatnonzero((schedules[:, UNITS] <= capacity) & (losses <= most_loss))
            kept, bounds = efficient(feasible, schedules[rows], losses[rows], losses[rows], wanted)
            for row, bound in zip(rows[kept].tolist(), bounds.tolist(), strict=True):
                least_bound[row] = min(bound, least_bound.get(row, math.inf))
        listed = []
        for row, bound in least_bound.items():
            steps, inspections, units = schedules[row].astype(int).tolist()
            plan = self.exact.plan(feasible.time_step * steps, inspections, units)
            listed.append(EfficientPlan(plan, float(losses[row]), bound, wanted.efficient_in))
        return listed

    def refutation(self, request: Request) -> str | None:
        def most_precise() -> AcceptanceSolving:
            changed = self.exact.instance.replace({"goal.relative_error": None})
            return AcceptanceSolving(AcceptanceExact(changed))

        return out_of_reach(self.search, most_precise, request)

    def solve_alone(self, request: Request) -> Answer[AcceptancePlan]:
        left = self.search.screened(request)
        block = self.build(left.feasible)
        relaxation = AcceptanceRelaxation(block, left.feasible, left.losses, left.survivors, left.incumbent)
        return self.answer(block, Structure([relaxation]), request, beyond=left.beyond)
