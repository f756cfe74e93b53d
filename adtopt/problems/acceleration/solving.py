"""From the acceleration block, through a solver, to a plan."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from adtopt.blocks.plan_block import evaluate_definitions, record_formulation
from adtopt.core.plans.lists import EfficientPlan, ListRequest
from adtopt.problems.acceleration.exact import AccelerationExact
from adtopt.problems.acceleration.model import AccelerationBlockData, formulate
from adtopt.problems.constant_stress.design import LevelPlan
from adtopt.problems.constant_stress.inequalities import add_ceiling
from adtopt.problems.constant_stress.level_solving import LevelSolving
from adtopt.problems.constant_stress.relaxation import DesignRelaxation, assign_design
from adtopt.problems.single.inspections.screening import FirstPlan
from adtopt.problems.single.levels.loss_bounds import DesignBounds
from adtopt.problems.single.solving import Answer
from adtopt.search.relaxations.nodes import LOW
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers.interface.request import Request

EVEN_STARTS = 2  # for a local solver, beside the incumbent: equal shares, from use stress and from midway


class AccelerationSolving(LevelSolving[AccelerationBlockData]):
    exact: AccelerationExact

    def __init__(self, exact: AccelerationExact) -> None:
        super().__init__(exact)
        self.schedule = exact.instance.schedule

    @cached_property
    def _plain_bounds(self) -> DesignBounds:
        precision = self.design.precision
        return DesignBounds.over(self.schedule, precision, self.design.rules, self.design.time_power)

    @cached_property
    def incumbent(self) -> FirstPlan:
        return self._plain_bounds.best_of(self.schedule, self.schedule.root[..., LOW])

    @cached_property
    def bounds(self) -> DesignBounds:
        return self._plain_bounds.near(self.incumbent)

    @cached_property
    def least_loss(self) -> float:
        """The ceiling's bound, which holds for any shares at any number of levels."""
        return float(self.bounds.lower_bounds(self.schedule, self.schedule.root)[0])

    def build(self) -> AccelerationBlockData:
        block = formulate(self.design, self.schedule, self.least_loss)
        record_formulation(block, self.exact.instance)
        return block

    def strengthen(self, block: AccelerationBlockData) -> None:
        add_ceiling(block, self.bounds, self.schedule)

    def structure(self, block: AccelerationBlockData) -> Structure:
        rules, start = self.design.rules, partial(self._start, block)
        even = rules.allocation(np.array(float(self.exact.test.units)), rules.units)
        grid = self.bounds.heuristic.grid(EVEN_STARTS + 1)[:EVEN_STARTS]
        even_starts = [partial(start, even, s) for s in grid]
        relaxation = DesignRelaxation(block, self.schedule, self.bounds, self.design.scale)
        counts = [*block.units.values(), *(block.used.values() if rules.has_spare_levels else ())]
        return Structure([relaxation], counts, starts=[partial(start, *self.incumbent.design), *even_starts])

    def _start(self, block: AccelerationBlockData, units: np.ndarray, s: np.ndarray) -> None:
        assign_design(block, self.design.rules, units, self.design.rules.completed(units, s))
        evaluate_definitions(block)

    def efficient_plans(self, wanted: ListRequest) -> list[EfficientPlan]:
        if wanted.windows is None:
            return self.best_as_list(wanted)
        schedule, most_loss = self.schedule.within_caps(wanted), wanted.cap("relative_error") ** 2
        return self.listed_plans(wanted, schedule, most_loss)

    def solve_alone(self, request: Request) -> Answer[LevelPlan]:
        block, schedule = self.build(), self.schedule
        known = self.with_fewer_levels(schedule.time_step, request)
        incumbent = known if known and known.loss <= self.incumbent.loss else self.incumbent
        scale = self.design.scale
        relaxation = DesignRelaxation(block, schedule, self.bounds, scale, schedule.root, incumbent)
        structure = self.structure(block)
        first = partial(self._start, block, *incumbent.design)
        starts: list[Callable[[], None]] = [first, *structure.starts[1:]]
        answer = self.answer(block, replace(structure, relaxations=[relaxation], starts=starts), request)
        answer.outcome.bound = max(answer.outcome.bound, self.least_loss)
        return answer
