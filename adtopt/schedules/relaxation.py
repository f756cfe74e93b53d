"""A linear relaxation of any block that has a schedule: choose one node of schedules."""

import math
import sys
from abc import abstractmethod
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData

from adtopt.blocks.base import constraints_of, evaluate_definitions, variables_of
from adtopt.decomposition.nodes import Nodes, intersect, make_whole
from adtopt.decomposition.pricing import NodePool
from adtopt.decomposition.propagation import ImpliedBounds
from adtopt.decomposition.relaxation import Relaxation
from adtopt.schedules.feasible import (
    HIGH,
    INSPECTIONS,
    LOW,
    STEPS,
    UNITS,
    WIDE_ENOUGH,
    ScheduleSet,
    contains,
    whole_middle,
    width,
)
from adtopt.schedules.model import ScheduleBlockData
from adtopt.schedules.screening import NODE_SHARE, Incumbent, LossBounds
from adtopt.solvers.expressions import put

SCHEDULE = slice(0, 3)  # the sides of a node that are its schedule

ROOT_NODES = 300  # into which the root is split before the first duals; more give better first duals
FEW_NODES = 80  # up to here, one master over all nodes is quicker than pricing
PROPAGATION_ROUNDS = 2  # a node is narrowed by the model's rows this often; more seldom narrow it further
MOST_CUTS = 3  # sides halved at once; more reach closed nodes in fewer calls, and make many more nodes
FEW_CHILDREN = 64  # up to here, sides are quartered: so few nodes cost NumPy no more than half as many
FINEST = 1e-7  # the least slack at which a node is closed, however small the gap
REFINEMENT = 10  # the factor by which that slack shrinks when a closed node was not close enough
MAX_RELATIVE_LOSS = 1e7  # a bound is capped here, to keep the master's coefficients in range


class ScheduleRelaxation(Relaxation):
    """The nodes cover every schedule. The chosen one bounds the block's quantities, and its loss from below.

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
        incumbent: Incumbent | None = None,
    ) -> None:
        self.block, self.feasible, self.losses = block, feasible, losses
        self.survivors, self.incumbent = survivors, incumbent
        self.replaces = [
            block.length_definition,
            block.readings_definition,
            *constraints_of(block, "precision."),
        ]
        self.variables = variables_of(block)
        self.reference = pyo.value(block.reference_loss)
        self.sides = [block.steps, block.inspections, block.total_units]  # the variables that are branched on
        self.followers = [block.length, block.readings]  # the variables that the sides determine

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        block, quantities = self.block, [*self.sides, *self.followers]
        self.linked, raised = bounds.links(constraints_of(block))
        self.is_pushed_up = not raised.isdisjoint(map(id, self.variables))  # a budget only presses down
        self.fine = max(gap * NODE_SHARE, FINEST)
        self.limits = np.array([bounds.of(variable) for variable in quantities])
        self.rows = bounds.rows_over(quantities)
        self.loss_cap = bounds.of(block.relative_loss)[HIGH] * (1 + 1e-9)
        self.feasible = self._within(bounds)

        schedules = self.survivors
        if schedules is None:
            schedules = self.feasible.cover(self.feasible.root, ROOT_NODES)
        ranges = np.tile(self.limits[: len(self.sides)], (len(schedules), 1, 1))
        ranges[:, SCHEDULE] = schedules
        nodes = self._nodes(ranges, np.zeros(len(ranges)), self.first_guess(ranges))
        self.pool = self.tree = NodePool([*quantities, block.relative_loss], nodes, self._split)
        if self.survivors is not None and len(self.sides) == 3 and len(nodes) <= FEW_NODES:
            self.pool, self.tree.column_limit = None, sys.maxsize
            self.linked |= set(map(id, quantities))
            self.is_pushed_up = True
        if self.incumbent and self.incumbent.loss < math.inf:
            self.assign(self.incumbent)
            return True
        return False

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
        """The range of each side, and then of each follower."""
        length_and_readings = ranges[:, [STEPS, UNITS]] * ranges[:, [INSPECTIONS]]
        return np.concatenate([ranges, length_and_readings], axis=1)

    def narrowed(self, spans: np.ndarray) -> np.ndarray:
        """The ranges that are left when the sides and the followers must keep to these spans."""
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

    def assess(self, ranges: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A further bound on each node's loss, the relative error that each side hides, and a new guess."""
        return np.zeros(len(ranges)), width(ranges), guess

    def _nodes(
        self, ranges: np.ndarray, inherited: np.ndarray, guess: np.ndarray, new_schedules: bool = True
    ) -> Nodes:
        """Narrow and bound new nodes, and drop the empty ones.

        `inherited` bounds their relative loss. Without `new_schedules`, it already has what those can say.
        """
        for rounds_left in range(PROPAGATION_ROUNDS, -1, -1):
            spans = self.spans(ranges)
            intersect(spans, self.limits)
            self.rows.tighten(spans)
            alive = (spans[..., LOW] <= spans[..., HIGH] + 1e-9 * np.abs(spans[..., HIGH])).all(axis=1)
            spans, inherited, guess = spans[alive], inherited[alive], guess[alive]
            ranges = self.narrowed(spans) if rounds_left else ranges[alive]
        bound, slack = inherited, np.empty(ranges.shape[:2])
        if len(ranges):
            own, slack, guess = self.assess(ranges, guess)
            if new_schedules:
                own = np.fmax(own, self.losses.lower_bounds(self.feasible, ranges))
            bound = np.fmax(inherited, own / self.reference)
        loss = np.column_stack([np.minimum(bound, MAX_RELATIVE_LOSS), np.full(len(ranges), math.inf)])
        low, high = spans[..., LOW], spans[..., HIGH]  # rounding may have crossed them by a hair
        spans = np.stack([np.minimum(low, high), np.maximum(low, high)], axis=-1)
        spans = np.concatenate([spans, loss[:, None]], axis=1)
        return Nodes(spans, slack.max(axis=1) > self.fine, ranges, slack, guess)[bound <= self.loss_cap]

    # Branching.

    def halves(self, side: int, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the lower half of each range ends, and where the upper half starts."""
        middle = whole_middle(ranges)
        return middle, middle + 1

    def _split(self, nodes: Nodes) -> Nodes:
        """Halve each node along the sides that hide the most."""
        slack, ranges, parent = nodes.slack, nodes.ranges, np.arange(len(nodes))
        rank = np.argsort(np.argsort(-slack, axis=1, kind="stable"), axis=1)
        cut = (rank < MOST_CUTS) & (slack > 0) & (slack >= slack.max(axis=1, keepdims=True) * WIDE_ENOUGH)
        times = 2 if (4 ** cut.sum(axis=1)).sum() <= FEW_CHILDREN else 1
        for side in np.flatnonzero(cut.any(axis=0)).tolist() * times:
            chosen = cut[parent, side] & (ranges[:, side, LOW] < ranges[:, side, HIGH])
            lower, upper = ranges.copy(), ranges[chosen]
            lower[chosen, side, HIGH], upper[:, side, LOW] = self.halves(side, upper[:, side])
            ranges, parent = np.concatenate([lower, upper]), np.concatenate([parent, parent[chosen]])
        return self._nodes(
            ranges, nodes.spans[parent, -1, LOW], nodes.guess[parent], bool(cut[:, SCHEDULE].any())
        )

    def refine(self) -> bool:
        """Dive: branch on the chosen node until the piece around the chosen point is closed."""
        nodes = self.tree.nodes
        if not nodes.open[self.row]:  # a closed node was not close enough, as happens at a cap on the loss
            self.fine = max(self.fine, FINEST) / REFINEMENT
            nodes.open[:] = nodes.slack.max(axis=1) > self.fine
        inside = nodes[[self.row]]
        siblings: list[Nodes] = []
        while len(inside) and inside.slack.max() > (self.fine if siblings else 1e-9):
            children = self._split(inside)
            at_point = np.flatnonzero(contains(children.ranges, self.point))[:1]
            siblings.append(children[np.setdiff1d(np.arange(len(children)), at_point)])
            inside = children[at_point]
        self.tree.replace(self.row, Nodes.joined([*siblings, inside]))
        return bool(siblings)

    # The master.

    def build(self, master: BlockData) -> None:
        """The nodes keep to the block's own constraints, so only what the model uses needs rows."""
        self.tree.build(master, self.linked | {id(self.block.relative_loss)}, self.is_pushed_up)

    def observe(self) -> None:
        self.row = self.tree.chosen()
        self.chosen = self.tree.nodes.ranges[self.row]
        self.point = np.array([variable.value for variable in self.sides]).clip(*self.chosen.T)
        self.point[SCHEDULE] = self.point[SCHEDULE].round()

    def propose(self, attempt: int) -> None:
        """The master's schedule, and then the cheapest one of its node."""
        self.assign(Incumbent(self.chosen[:, LOW] if attempt else self.point, math.nan))

    def assign(self, plan: Incumbent) -> None:
        for variable, value in zip(self.sides[SCHEDULE], plan.schedule, strict=False):
            put(variable, value)
        self.assign_rest(plan)
        evaluate_definitions(self.block)

    @abstractmethod
    def assign_rest(self, plan: Incumbent) -> None:
        """Give values to the decisions other than the schedule."""
