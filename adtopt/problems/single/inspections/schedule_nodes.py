"""A linear relaxation of any block that has a schedule: choose one node of schedules."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.plan_block import constraints_of, evaluate_definitions, variables_of
from adtopt.problems.single.inspections.feasible import (
    INSPECTIONS,
    STEPS,
    UNITS,
    ScheduleSet,
    whole_middle,
    width,
)
from adtopt.problems.single.inspections.formulation import ScheduleBlockData
from adtopt.problems.single.inspections.screening import FirstPlan, LossBounds
from adtopt.search.relaxations.boxes import BoxRelaxation
from adtopt.search.relaxations.nodes import HIGH, LOW, intersect, make_whole
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.solvers.interface.expressions import put

SCHEDULE = slice(0, 3)  # the sides of a node that are its schedule

ROOT_NODES = 300  # into which the root is split before the first duals; more give better first duals


class ScheduleRelaxation(BoxRelaxation):
    """The nodes cover every schedule.

    A node of one schedule is exact. Subclasses may give the nodes more *sides*, for what else they decide.
    Given the `survivors` of screening, it covers only those, which is valid for a problem on its own.
    """

    proposals = 2

    def __init__(
        self,
        block: ScheduleBlockData,
        feasible: ScheduleSet,
        losses: LossBounds,
        survivors: np.ndarray | None = None,
        incumbent: FirstPlan | None = None,
    ) -> None:
        self.block, self.feasible, self.losses = block, feasible, losses
        self.survivors, self.incumbent = survivors, incumbent
        products = [block.length_definition, block.readings_definition]
        self.replaces = products + constraints_of(block, "precision.")
        self.variables, self.own_rows = variables_of(block), constraints_of(block)
        self.loss, self.reference = block.relative_loss, pyo.value(block.reference_loss)
        self.sides = [block.steps, block.inspections, block.total_units]
        self.followers = [block.length, block.readings]

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        super().prepare(bounds, gap)
        if self.incumbent and self.incumbent.loss < math.inf:
            self.assign(self.incumbent)
            return True
        return False

    def first_nodes(self, bounds: ImpliedBounds) -> tuple[np.ndarray, np.ndarray]:
        self.feasible, schedules = self._within(bounds), self.survivors
        if schedules is None:
            schedules = self.feasible.cover(self.feasible.root, ROOT_NODES)
        ranges = np.tile(self.limits[: len(self.sides)], (len(schedules), 1, 1))
        ranges[:, SCHEDULE] = schedules
        return ranges, self.first_guess(ranges)

    def _within(self, bounds: ImpliedBounds) -> ScheduleSet:
        """The schedules that the whole model leaves, which may have a tighter or a looser budget."""
        block, limits = self.block, self.limits[SCHEDULE]
        return replace(
            self.feasible,
            least=tuple(limits[:, LOW]),
            most=tuple(limits[:, HIGH]),
            budget=math.inf if block.component("cost") is None else bounds.cap(block.cost),
            max_length=math.floor(bounds.of(block.length)[HIGH] * (1 + 1e-12) + 1e-6),
        )

    # Bounding.

    def first_guess(self, ranges: np.ndarray) -> np.ndarray:
        """A guess for `assess`, for each of the first nodes."""
        return np.empty((len(ranges), 0))

    def spans(self, ranges: np.ndarray) -> np.ndarray:
        length_and_readings = ranges[:, [STEPS, UNITS]] * ranges[:, [INSPECTIONS]]
        return np.concatenate([ranges, length_and_readings], axis=1)

    def narrowed(self, spans: np.ndarray) -> np.ndarray:
        ranges = spans[:, : len(self.sides)].copy()
        length, readings = spans[:, len(self.sides)], spans[:, len(self.sides) + 1]
        for product, factor in ((length, STEPS), (readings, UNITS)):
            for side, other in ((factor, INSPECTIONS), (INSPECTIONS, factor)):
                intersect(ranges[:, side], product / np.maximum(1, ranges[:, other, ::-1]))
        schedules = ranges[:, SCHEDULE]
        make_whole(schedules)
        affordable = np.stack(self.feasible.largest(*schedules[..., LOW].T), axis=-1)
        np.minimum(schedules[..., HIGH], affordable, out=schedules[..., HIGH])
        return ranges

    def assess(
        self, ranges: np.ndarray, guess: np.ndarray, cut: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        bound, slack, guess = self.assess_rest(ranges, guess)
        if cut[SCHEDULE].any():  # otherwise their parents have what the schedules can say
            bound = np.fmax(bound, self.losses.lower_bounds(self.feasible, ranges))
        return bound / self.reference, slack, guess

    def assess_rest(self, ranges: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `assess`, with a bound on the loss itself, from the decisions beside the schedule."""
        return np.zeros(len(ranges)), width(ranges), guess

    def halves(self, side: int, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle = whole_middle(ranges)
        return middle, middle + 1

    def extent(self, ranges: np.ndarray) -> np.ndarray:
        return width(ranges)

    # The master.

    def propose(self, attempt: int) -> None:
        """The master's schedule, and then the cheapest one of its node."""
        self.assign(FirstPlan(self.chosen[:, LOW] if attempt else self.point, math.nan))

    def assign(self, plan: FirstPlan) -> None:
        for variable, value in zip(self.sides[SCHEDULE], plan.schedule, strict=False):
            put(variable, value)
        self.assign_rest(plan)
        evaluate_definitions(self.block)

    @abstractmethod
    def assign_rest(self, plan: FirstPlan) -> None:
        """Give values to the decisions other than the schedule."""
