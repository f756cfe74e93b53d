"""A first incumbent, and the schedules that a bound cannot rule out against it.

Pruning by a known plan is valid only for a problem on its own, so no block ever depends on it.
"""

import math
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from adtopt.problems.single.inspections.feasible import INSPECTIONS, STEPS, UNITS, ScheduleSet, width
from adtopt.search.relaxations.boxes import NODE_SHARE
from adtopt.search.relaxations.nodes import HIGH, LOW, as_ranges
from adtopt.solvers.interface.request import Request

GRID = 40  # intervals, and numbers of units, in the search for a first incumbent; a better one prunes more
ZOOM = 1.2  # the second grid reaches this factor beyond the best of the first
SHORTLIST = 12  # schedules of the grid whose designs are worked out
SECOND_SHORTLIST = 32  # the same, of the nodes that survive
FIRST_NODES, LATER_NODES = 500, 300  # bounded at once; more waste bounds, and fewer waste NumPy calls
MAX_OPEN = 1500  # beyond this, the master's prices guide the branching better than the incumbent does
MAX_NEAR_TIES = 300  # open nodes kept although they cannot beat the incumbent by the gap
NEAR_TIE_SHARE = 0.8  # of the gap; the rest is left for the master

Design = tuple[np.ndarray, np.ndarray]  # the units and the standardised stress of each level


@dataclass(frozen=True)
class FirstPlan:
    """A feasible plan: its schedule, its loss, and its design if the problem decides one."""

    schedule: np.ndarray
    loss: float
    design: Design = (np.empty(0), np.empty(0))


class LossBounds(Protocol):
    """What a problem knows about the loss of schedules."""

    def lower_bounds(self, feasible: ScheduleSet, ranges: np.ndarray) -> np.ndarray:
        """A lower bound on the loss of every plan in each node."""

    def best_of(self, feasible: ScheduleSet, schedules: np.ndarray) -> FirstPlan:
        """A good plan with one of these schedules."""

    def near(self, incumbent: FirstPlan) -> Self:
        """The same bounds, made sharpest for plans like this one."""


def first_incumbent(feasible: ScheduleSet, losses: LossBounds) -> FirstPlan:
    """Rank a grid of intervals and units, each with all the inspections that it can afford."""
    limits = feasible.root[0, [STEPS, UNITS]]
    for _ in range(2):
        grids = [np.unique(np.round(np.geomspace(low, high, GRID))) for low, high in limits]
        steps, units = (grid.ravel() for grid in np.meshgrid(*grids))
        inspections = feasible.largest(steps, feasible.least[INSPECTIONS], units)[INSPECTIONS]
        schedules = np.column_stack([steps, inspections, units])
        has_enough = inspections >= feasible.least[INSPECTIONS]
        schedules = schedules[has_enough & feasible.can_be_fitted(schedules)]
        if not len(schedules):
            schedules = feasible.smallest()[:1]
        best = schedules[np.argsort(losses.lower_bounds(feasible, as_ranges(schedules)))[:SHORTLIST]]
        near = best[:, [STEPS, UNITS]]
        zoomed = np.column_stack([near.min(axis=0) / ZOOM, near.max(axis=0) * ZOOM])
        limits = zoomed.clip(limits[:, [LOW]], limits[:, [HIGH]])
    return losses.best_of(feasible, best)


@dataclass(frozen=True)
class Survivors:
    """The nodes for the master, and a bound on the objective of every schedule left out of them."""

    ranges: np.ndarray
    bounds: np.ndarray  # on the loss in each node
    beyond: float

    def shortlist(self, feasible: ScheduleSet) -> np.ndarray:
        """A feasible schedule from each of the most promising nodes."""
        best = self.ranges[np.argsort(self.bounds)[:SECOND_SHORTLIST]]
        schedules = best[..., LOW].copy()
        for side in (STEPS, INSPECTIONS, UNITS):
            schedules[:, side] = np.minimum(best[:, side, HIGH], feasible.largest(*schedules.T)[side])
        return np.where(feasible.can_be_fitted(schedules)[:, None], schedules, feasible.smallest()[0])


def survivors(
    feasible: ScheduleSet, losses: LossBounds, incumbent: FirstPlan | None, request: Request, most_loss: float
) -> Survivors:
    """Prune the schedules that cannot beat the incumbent: in loss or, given `most_loss`, in cost.

    Where very many could beat it, but none by the gap, only the most promising stay.
    """
    gap = request.gap
    by_cost, to_beat = most_loss < math.inf, math.inf
    if incumbent:
        to_beat = feasible.cost_of(incumbent.schedule) if by_cost else incumbent.loss
    near_tie, fine, beyond = to_beat * (1 - NEAR_TIE_SHARE * gap), gap * NODE_SHARE, math.inf
    kept_ranges, kept_bounds = [np.empty((0, 3, 2))], [np.empty(0)]
    ranges = feasible.cover(feasible.root, FIRST_NODES, fine)
    while len(ranges):
        least_loss = losses.lower_bounds(feasible, ranges)
        bound = feasible.cost(*ranges[..., LOW].T) if by_cost else least_loss
        alive = (bound <= to_beat * (1 + 1e-9)) & (least_loss <= most_loss * (1 + 1e-9))
        is_open = alive & (width(ranges).max(axis=1) > fine)
        for group, room in ((is_open, MAX_NEAR_TIES), (alive & ~is_open, SHORTLIST)):
            ties = np.flatnonzero(group & (bound >= near_tie))
            surplus = ties[np.argsort(bound[ties])[room:]]
            alive[surplus], beyond = False, bound[surplus].min(initial=beyond)
        is_open &= alive
        # With no incumbent, or one far above the bounds, branching would only multiply the nodes.
        if to_beat == math.inf or is_open.sum() > MAX_OPEN or request.clock.stopped:
            is_open[:] = False
        kept_ranges.append(ranges[alive & ~is_open])
        kept_bounds.append(least_loss[alive & ~is_open])
        ranges = feasible.cover(feasible.split(ranges[is_open]), LATER_NODES, fine)
    return Survivors(np.concatenate(kept_ranges), np.concatenate(kept_bounds), beyond)
