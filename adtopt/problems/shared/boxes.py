"""A linear relaxation of any block that has a schedule: choose one box of schedules."""

import math
import sys
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.shared.blocks import constraints_of, settle, variables_of
from adtopt.problems.shared.schedules import INSPECTIONS, STEPS, UNITS, Schedules, holds, width
from adtopt.problems.shared.screening import LossModel, Start
from adtopt.solvers.expressions import put
from adtopt.solvers.pool import Pool, Regions
from adtopt.solvers.propagation import ImpliedBounds
from adtopt.solvers.refinement import Relaxation

_FIRST_BOXES = 60
FEW_BOXES = 80
MAX_RELATIVE_LOSS = 1e7


class BoxRelaxation(Relaxation):
    """The boxes cover every schedule. The chosen one bounds the block's quantities, and its loss from below.

    A box of one schedule is exact. Subclasses may give the boxes more sides, for what else they decide.
    Given `boxes`, it covers only those, which is valid for a problem on its own.
    """

    proposals = 2

    def __init__(
        self,
        block: Any,
        space: Schedules,
        model: LossModel,
        boxes: np.ndarray | None = None,
        start: Start | None = None,
    ) -> None:
        self.block, self.space, self.model, self.given, self.start = block, space, model, boxes, start
        self.replaces = [
            block.length_definition,
            block.readings_definition,
            *constraints_of(block, "precision."),
        ]
        self.variables = variables_of(block)
        self.reference = pyo.value(block.reference_loss)
        self.sides = [
            block.steps,
            block.inspections,
            block.total_units,
        ]  # the variable along each side of a box
        self.followers = [block.length, block.readings]  # variables that the sides determine

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        block, quantities = self.block, [*self.sides, *self.followers]
        self.tied = bounds.tied(constraints_of(block))
        self.fine = max(gap / 8, 1e-7)
        self.limits = np.array([bounds.of(variable) for variable in quantities])
        self.rows = bounds.rows_over(quantities)
        self.loss_cap = bounds.of(block.relative_loss)[1] * (1 + 1e-9)
        budget = bounds.cap(block.cost) if block.component("cost") is not None else math.inf
        longest = math.floor(bounds.of(block.length)[1] * (1 + 1e-12) + 1e-6)
        least, most = map(tuple, self.limits[:3].T)
        self.space = replace(self.space, least=least, most=most, budget=budget, max_length=longest)
        schedules = self.space.cover(self.space.hull, _FIRST_BOXES) if self.given is None else self.given
        boxes = np.tile(self.limits[: len(self.sides)], (len(schedules), 1, 1))
        boxes[:, :3] = schedules
        regions = self._regions(boxes, *self.first_guess(boxes))
        self.pool = self.choices = Pool([*quantities, block.relative_loss], regions, self._split)
        if (
            self.given is not None and len(self.sides) == 3 and len(regions) <= FEW_BOXES
        ):  # show all, with every row
            self.pool, self.choices.size = None, sys.maxsize
            self.tied |= set(map(id, quantities))
        if self.start and self.start.loss < math.inf:
            self.assign(self.start)
            return True
        return False

    # From boxes to regions.

    def first_guess(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What a box inherits from its parent: a floor on its relative loss, and a guess for `assess`."""
        return np.zeros(len(boxes)), np.empty((len(boxes), 0))

    def spans(self, boxes: np.ndarray) -> np.ndarray:
        """The range of each side, and of each follower."""
        products = boxes[:, [STEPS, UNITS]] * boxes[:, [INSPECTIONS]]
        return np.concatenate([boxes, products], axis=1)

    def narrowed(self, spans: np.ndarray) -> np.ndarray:
        """The boxes that are left when the sides and the followers must keep to these ranges."""
        boxes, (length, readings) = (
            spans[:, : len(self.sides)].copy(),
            spans[:, len(self.sides) :].swapaxes(0, 1)[:2],
        )
        for product, pair in ((length, (STEPS, INSPECTIONS)), (readings, (UNITS, INSPECTIONS))):
            for side, other in (pair, pair[::-1]):
                intersect(boxes[:, side], product / np.maximum(1, boxes[:, other, ::-1]))
        make_whole(boxes[:, :3])
        intersect(
            boxes[:, :3],
            np.stack([boxes[:, :3, 0], np.stack(self.space.largest(*boxes[:, :3, 0].T), -1)], -1),
        )
        return boxes

    def assess(self, boxes: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A floor on the loss of each box, the relative error that each side may hide, and a new guess."""
        return self.model.floors(self.space, boxes), width(boxes), guess

    def _regions(self, boxes: np.ndarray, floors: np.ndarray, guess: np.ndarray) -> Regions:
        for last in (False, False, True):
            spans = self.spans(boxes)
            intersect(spans, self.limits)
            self.rows.tighten(spans)
            alive = (spans[..., 0] <= spans[..., 1] + 1e-9 * np.abs(spans[..., 1])).all(axis=1)
            spans, floors, guess = spans[alive], floors[alive], guess[alive]
            boxes = boxes[alive] if last else self.narrowed(spans)
        slack = np.empty(boxes.shape[:2])
        if len(boxes):
            own, slack, guess = self.assess(boxes, guess)
            floors = np.fmax(floors, own / self.reference)
        loss = np.column_stack([np.minimum(floors, MAX_RELATIVE_LOSS), np.full(len(boxes), math.inf)])
        spans = np.concatenate([np.sort(spans), loss[:, None]], axis=1)
        return Regions(spans, slack.max(axis=1) > self.fine, boxes, slack, guess)[floors <= self.loss_cap]

    def halves(self, side: int, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the lower half of each range ends, and where the upper half starts."""
        low, high = ranges.T
        middle = np.floor(np.sqrt(low * (high + 0.5))).clip(low, high - 1)
        return middle, middle + 1

    def _split(self, regions: Regions) -> Regions:
        """Halve each box along the sides that hide the most, three at most."""
        boxes, parent = regions.boxes, np.arange(len(regions))
        rank = np.argsort(np.argsort(-regions.slack, axis=1, kind="stable"), axis=1)
        cut = (
            (rank < 3) & (regions.slack > 0) & (regions.slack >= regions.slack.max(axis=1, keepdims=True) / 3)
        )
        for side in np.flatnonzero(cut.any(axis=0)).tolist():
            chosen = cut[parent, side]
            boxes, upper = boxes.copy(), boxes[chosen]
            boxes[chosen, side, 1], upper[:, side, 0] = self.halves(side, upper[:, side])
            boxes, parent = np.concatenate([boxes, upper]), np.concatenate([parent, parent[chosen]])
        return self._regions(boxes, regions.spans[parent, -1, 0], regions.guess[parent])

    # The master.

    def build(self, master: Any) -> None:
        """The boxes keep to the block's own constraints, so only what the rest of the model
        uses needs rows.
        """
        self.choices.build(master, self.tied | {id(self.block.relative_loss)})

    def observe(self) -> None:
        self.row = self.choices.chosen()
        self.chosen = self.choices.regions.boxes[self.row]
        self.point = np.array([variable.value for variable in self.sides]).clip(*self.chosen.T)
        self.point[:3] = self.point[:3].round()

    def propose(self, attempt: int) -> None:
        """The master's schedule, and then the cheapest one of its box."""
        self.assign(Start(self.chosen[:, 0] if attempt else self.point, math.nan))

    def assign(self, start: Start) -> None:
        for variable, value in zip(self.sides[:3], start.schedule, strict=False):
            put(variable, value)
        self.assign_rest(start)
        settle(self.block)

    @abstractmethod
    def assign_rest(self, start: Start) -> None:
        """Give values to the decisions other than the schedule."""

    def refine(self) -> bool:
        """Split the chosen box until the piece around the chosen point is final."""
        regions = self.choices.regions
        if not regions.open[self.row]:  # a final box was not close enough, as happens at a cap on the loss
            self.fine = max(self.fine / 10, 1e-8)
            regions.open[:] = regions.slack.max(axis=1) > self.fine
        inside = regions[[self.row]]
        pieces: list[Regions] = []
        while len(inside) and inside.slack.max() > (self.fine if pieces else 1e-9):
            new = self._split(inside)
            near = np.flatnonzero(holds(new.boxes, self.point))[:1]
            pieces.append(new[np.setdiff1d(np.arange(len(new)), near)])
            inside = new[near]
        self.choices.replace(self.row, Regions.joined([*pieces, inside]))
        return bool(pieces)


def intersect(ranges: np.ndarray, others: np.ndarray) -> None:
    """Narrow ranges in place. The last axis holds (low, high)."""
    ranges[..., 0] = np.maximum(ranges[..., 0], others[..., 0])
    ranges[..., 1] = np.minimum(ranges[..., 1], others[..., 1])


def make_whole(ranges: np.ndarray) -> None:
    ranges[..., 0], ranges[..., 1] = np.ceil(ranges[..., 0] - 1e-6), np.floor(ranges[..., 1] + 1e-6)
