"""A starting plan, and the schedules that a bound cannot rule out against it.

Discarding by a known plan is valid only for a problem on its own, so no block ever depends on it.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from adtopt.problems.shared.schedules import Schedules, as_boxes, width

_GRID = 40
_SHORTLIST = 12
_MAX_NEAR_TIES = 300
_MAX_OPEN = 1500  # boxes; beyond this, the master's prices guide the splitting


@dataclass(frozen=True)
class Start:
    """A feasible plan: its schedule, its loss, and whatever else the problem decides."""

    schedule: np.ndarray
    loss: float
    design: Any = None


class LossModel(Protocol):
    """What a problem knows about the loss of schedules."""

    def floors(self, space: Schedules, boxes: np.ndarray) -> np.ndarray:
        """A lower bound on the loss of every plan in each box."""

    def best_of(self, space: Schedules, schedules: np.ndarray) -> Start:
        """A good plan with one of these schedules."""

    def near(self, start: Start) -> "LossModel":
        """The same model, with bounds that are sharpest for plans like this one."""


def starting_plan(space: Schedules, model: LossModel) -> Start:
    """Rank a grid of intervals and units, each with all the inspections that it can afford."""
    ranges = space.hull[0, ::2]
    for _ in range(2):
        grids = [np.unique(np.round(np.geomspace(low, high, _GRID))) for low, high in ranges]
        steps, units = (grid.ravel() for grid in np.meshgrid(*grids))
        schedules = np.column_stack([steps, space.largest(steps, space.least[1], units)[1], units])
        schedules = schedules[(schedules[:, 1] >= space.least[1]) & space.can_be_fitted(schedules)]
        schedules = schedules if len(schedules) else space.smallest()[:1]
        shortlist = schedules[np.argsort(model.floors(space, as_boxes(schedules)))[:_SHORTLIST]]
        near = shortlist[:, ::2]
        ranges = np.column_stack([near.min(axis=0) / 1.2, near.max(axis=0) * 1.2]).clip(*ranges.T[..., None])
    return model.best_of(space, shortlist)


@dataclass(frozen=True)
class Survivors:
    """The boxes for the master, and a bound on the objective of every schedule left out of them."""

    boxes: np.ndarray
    floors: np.ndarray
    beyond: float


def survivors(
    space: Schedules, model: LossModel, start: Start | None, gap: float, loss_cap: float
) -> Survivors:
    """Discard the schedules that cannot beat `start`: in loss or, given a `loss_cap`, in cost.

    Where very many could beat it, but none by the gap, only the most promising stay.
    """
    cheapest = loss_cap < math.inf
    best = math.inf if start is None else space.cost(*start.schedule) if cheapest else start.loss
    close, fine, beyond = best * (1 - 0.8 * gap), gap / 8, math.inf
    done, floors = [np.empty((0, 3, 2))], [np.empty(0)]
    boxes = space.cover(space.hull, 500, fine)
    while len(boxes):
        floor = model.floors(space, boxes)
        bound = space.cost(*boxes[..., 0].T) if cheapest else floor
        alive = (bound <= best * (1 + 1e-9)) & (floor <= loss_cap * (1 + 1e-9))
        coarse = alive & (width(boxes).max(axis=1) > fine)
        for group, room in ((coarse, _MAX_NEAR_TIES), (alive & ~coarse, _SHORTLIST)):
            ties = np.flatnonzero(group & (bound >= close))
            extra = ties[np.argsort(bound[ties])[room:]]
            alive[extra], beyond = False, bound[extra].min(initial=beyond)
        coarse &= alive
        # With no start, or one far above the bounds, splitting would only multiply the boxes.
        if best == math.inf or coarse.sum() > _MAX_OPEN:
            coarse[:] = False
        done.append(boxes[alive & ~coarse])
        floors.append(floor[alive & ~coarse])
        boxes = space.cover(space.split(boxes[coarse]), 300, fine)
    return Survivors(np.concatenate(done), np.concatenate(floors), beyond)


def shortlist(space: Schedules, boxes: np.ndarray, floors: np.ndarray, size: int = 32) -> np.ndarray:
    """A feasible schedule from each of the most promising boxes."""
    best = boxes[np.argsort(floors)[:size]]
    schedules = best[..., 0].copy()
    for side in range(3):
        schedules[:, side] = np.minimum(best[:, side, 1], space.largest(*schedules.T)[side])
    return np.where(space.can_be_fitted(schedules)[:, None], schedules, space.smallest()[0])
