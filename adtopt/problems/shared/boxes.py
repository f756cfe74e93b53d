"""A linear relaxation of any block that has a schedule: choose one box of schedules."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.shared.blocks import constraints_of, settle, variables_of
from adtopt.problems.shared.schedules import INSPECTIONS, UNITS, Schedules, holds, width
from adtopt.problems.shared.screening import LossModel, Start
from adtopt.solvers.program import dot, put
from adtopt.solvers.propagation import ImpliedBounds
from adtopt.solvers.refinement import Prices, Relaxation

_FIRST_BOXES = 200
_BATCH = 200  # boxes split in one round of pricing
_FEW = 60  # boxes that are cheaper to keep than to price
MAX_RELATIVE_LOSS = 1e7


class BoxRelaxation(Relaxation):
    """The boxes cover every schedule. The chosen one bounds each of the block's quantities:

        Σ low_b · box_b ≤ quantity ≤ Σ high_b · box_b,     loss ≥ Σ floor_b · box_b

    A box of one schedule is exact in all but the loss, and subclasses tighten that. Given `boxes`, it
    covers only those, which is valid for a problem on its own.
    """

    proposals = 2

    def __init__(
        self, block: Any, space: Schedules, model: LossModel, boxes: np.ndarray | None = None, start: Start | None = None
    ) -> None:
        self.block, self.space, self.model, self.start = block, space, model, start
        self.replaces = [block.length_definition, block.readings_definition, *constraints_of(block, "precision.")]
        self.variables = variables_of(block)
        self.boxes = np.empty((0, 3, 2)) if boxes is None else boxes
        self.floors = np.empty(0)
        self.reference = pyo.value(block.reference_loss)
        self.chosen = self.point = np.empty(0)  # the box, and the schedule in it, last observed
        self.whole = False  # whether that was a solution of the master itself, and not of its LP
        self.gap = 0.0

    @property
    def priced(self) -> bool:  # type: ignore[override]
        return len(self.boxes) > _FEW or bool(self._coarse().any())

    def _coarse(self) -> np.ndarray:
        return width(self.boxes).max(axis=1, initial=0) > self.gap / 8

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        block, self.gap = self.block, gap
        if not len(self.boxes):
            least, most = zip(*map(bounds.of, (block.steps, block.inspections, block.total_units)), strict=True)
            budget = bounds.cap(block.cost) if block.component("cost") is not None else math.inf
            longest = math.floor(bounds.of(block.length)[1] * (1 + 1e-12) + 1e-6)
            self.space = replace(self.space, least=least, most=most, budget=budget, max_length=longest)
            self.boxes = self.space.cover(self.space.hull, _FIRST_BOXES)
        if len(self.boxes):
            self.floors = self.model.floors(self.space, self.boxes)
        return False

    def _replace(self, old: np.ndarray, new: np.ndarray) -> None:
        floors = self.model.floors(self.space, new) if len(new) else np.empty(0)
        self.boxes, self.floors = np.concatenate([self.boxes[~old], new]), np.concatenate([self.floors[~old], floors])

    def build(self, master: Any) -> None:
        block, boxes = self.block, self.boxes
        if not len(boxes):
            master.no_schedule = pyo.Constraint(expr=block.length <= -1)
            return
        master.box = pyo.Var(range(len(boxes)), within=pyo.Binary)
        self.choice = choice = list(master.box.values())
        master.one_box = pyo.Constraint(expr=dot(np.ones(len(boxes)), choice) == 1)
        quantities = (block.steps, block.inspections, block.total_units, block.length, block.readings)
        ranges = (*boxes.swapaxes(0, 1), self.space.lengths(boxes), boxes[:, INSPECTIONS] * boxes[:, UNITS])
        master.inside = pyo.ConstraintList()
        for quantity, sides in zip(quantities, ranges, strict=True):
            add_between(master.inside, quantity, *sides.T, choice)
        floors = np.minimum(self.floors / self.reference, MAX_RELATIVE_LOSS)
        master.floor = pyo.Constraint(expr=block.relative_loss >= dot(floors, choice))
        self.extend(master)

    def extend(self, master: Any) -> None:
        """Add what else the problem decides."""

    def observe(self) -> None:
        weights = np.array([variable.value for variable in self.choice])
        self.whole = weights.max() > 1 - 1e-5
        # Of the boxes that an LP mixes, the cheapest is the likeliest to suit the rest of the model.
        mixed = self.boxes[weights > min(1e-4, weights.max() / 2)]
        self.chosen = self.boxes[weights.argmax()] if self.whole else mixed[self.space.cost(*mixed[..., 0].T).argmin()]
        block = self.block
        point = np.round([block.steps.value, block.inspections.value, block.total_units.value])
        self.point = point.clip(*self.chosen.T)

    def propose(self, attempt: int) -> None:
        self.assign(Start(self.chosen[:, 0] if attempt else self.point, math.nan))

    def assign(self, start: Start) -> None:
        block = self.block
        for variable, value in zip((block.steps, block.inspections, block.total_units), start.schedule, strict=True):
            put(variable, value)
        self.assign_rest(start)
        settle(block)

    @abstractmethod
    def assign_rest(self, start: Start) -> None:
        """Give values to the decisions other than the schedule."""

    def sharpen(self, prices: Prices) -> bool:
        if not len(self.boxes):
            return False
        price = prices.of(self.choice)
        hopeless = price > prices.room
        coarse = self._coarse() & ~hopeless
        split = np.zeros_like(coarse)
        if (coarse & (price <= prices.reach)).any():
            split[np.flatnonzero(coarse)[np.argsort(price[coarse])[:_BATCH]]] = True
        if not split.any():
            return False
        self._replace(hopeless | split, self.space.split(self.boxes[split]))
        return True

    def refine(self) -> bool:
        """Cut the chosen box down to the chosen schedule, and split its coarse neighbours once."""
        if (width(self.chosen) == 0).all():
            return False
        distance = np.abs(np.log(self.boxes.mean(axis=-1) / self.point)).sum(axis=1)
        old = holds(self.boxes, self.point)
        coarse = np.flatnonzero(self._coarse())
        old[coarse[np.argsort(distance[coarse])[:20]]] = True
        new = self.space.split(self.boxes[old])
        while (inside := holds(new, self.point) & (width(new).max(axis=1) > 0)).any():
            new = np.concatenate([new[~inside], self.space.split(new[inside])])
        self._replace(old, new)
        return True


def add_between(rows: Any, quantity: Any, low: np.ndarray, high: np.ndarray, choice: list[Any]) -> None:
    """Σ low · choice ≤ quantity ≤ Σ high · choice."""
    if (low == high).all():
        rows.add(quantity == dot(low, choice))
    else:
        rows.add(quantity >= dot(low, choice))
        rows.add(quantity <= dot(high, choice))
