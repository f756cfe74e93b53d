"""The relaxation of a part by spatial branching: its nodes are boxes around its decisions."""

import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from pyomo.core.base import ConstraintData, VarData

from adtopt.search.relaxations.nodes import HIGH, LOW, WIDE_ENOUGH, Nodes, contains, intersect
from adtopt.search.relaxations.pool import NodePool
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.search.relaxations.relaxation import Relaxation

MOST_NODES = 4_000_000  # which take about 2 GB
NODE_SHARE = 1 / 8  # of the gap: a node that hides less is closed
FINEST = 1e-7  # the least slack at which a node is closed, however small the gap
REFINEMENT = 10  # the factor by which that slack shrinks when a closed node was not close enough
PROPAGATION_ROUNDS = 2  # a node is narrowed by the model's rows this often; more seldom narrow it further
MOST_CUTS = 3  # sides halved at once; more reach closed nodes in fewer calls, and make many more nodes
FEW_CHILDREN = 64  # up to here, sides are quartered: so few nodes cost NumPy no more than half as many
MAX_RELATIVE_LOSS = 1e7  # a bound is capped here, to keep the master's coefficients in range
FIRST_RESOLUTION = 1.0  # how much of ln loss a continuous side may span, where the rest of the model uses it
RESOLUTION_STEP = 3  # by which that shrinks when it proves too coarse; a larger step makes many more nodes


class BoxRelaxation(Relaxation):
    """The nodes cover every plan. The chosen one bounds the part's variables, and its loss from below."""

    pool: NodePool
    sides: list[VarData]  # the variables that are branched on
    followers: list[VarData]  # the variables that the sides determine
    loss: VarData  # of which a typical value is 1
    own_rows: Sequence[ConstraintData]
    most_nodes = MOST_NODES

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        quantities = [*self.sides, *self.followers]
        self.links = bounds.links(self.own_rows)
        self.limits = np.array([bounds.of(variable) for variable in quantities])
        self.rows = bounds.rows_over(quantities)
        self.loss_cap = bounds.of(self.loss)[HIGH] * (1 + 1e-9)
        self.links.linked.add(id(self.loss))
        self.pressure, self.resolution = self.pressure_on_sides(), FIRST_RESOLUTION

        ranges, guess = self.first_nodes(bounds)
        every_side = np.ones(len(self.sides), dtype=bool)
        roots = self._nodes(ranges, np.zeros(len(ranges)), guess, np.arange(len(ranges)), every_side)
        fine = max(gap * NODE_SHARE, FINEST)
        self.pool = NodePool([*quantities, self.loss], roots, self._split, self.links, fine, self.most_nodes)
        return False

    # Bounding.

    @abstractmethod
    def first_nodes(self, bounds: ImpliedBounds) -> tuple[np.ndarray, np.ndarray]:
        """The ranges of nodes that cover every plan, and for each a guess that `assess` can start from."""

    @abstractmethod
    def spans(self, ranges: np.ndarray) -> np.ndarray:
        """The range of each side, and then of each follower."""

    @abstractmethod
    def narrowed(self, spans: np.ndarray) -> np.ndarray:
        """The ranges that are left when the sides and the followers must keep to these spans."""

    @abstractmethod
    def assess(
        self, ranges: np.ndarray, guess: np.ndarray, cut: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A bound on each node's loss, the relative error that each side hides, and a new guess.

        `cut` says along which sides any of the nodes differs from its parent.
        """

    def _nodes(
        self,
        ranges: np.ndarray,
        inherited: np.ndarray,
        guess: np.ndarray,
        parent: np.ndarray,
        cut: np.ndarray,
    ) -> Nodes:
        """Narrow and bound new nodes, and drop the empty ones. `inherited` and `guess` go by the `parent`."""
        for rounds_left in range(PROPAGATION_ROUNDS, -1, -1):
            spans = self.spans(ranges)
            intersect(spans, self.limits)
            self.rows.tighten(spans)
            alive = (spans[..., LOW] <= spans[..., HIGH] + 1e-9 * np.abs(spans[..., HIGH])).all(axis=1)
            spans, parent = spans[alive], parent[alive]
            ranges = self.narrowed(spans) if rounds_left else ranges[alive]
        bound, slack, guess = inherited[parent], np.zeros(ranges.shape[:2]), guess[parent]
        if len(ranges):
            bounds, slack, guess = self.assess(ranges, guess, cut)
            bound = np.fmax(bound, bounds)
        loss = np.column_stack([np.minimum(bound, MAX_RELATIVE_LOSS), np.full(len(ranges), math.inf)])
        low, high = spans[..., LOW], spans[..., HIGH]  # rounding may have crossed them by a hair
        spans = np.stack([np.minimum(low, high), np.maximum(low, high)], axis=-1)
        spans = np.concatenate([spans, loss[:, None]], axis=1)
        return Nodes(spans, slack.max(axis=1), ranges, slack, guess, parent)[bound <= self.loss_cap]

    # The sides that the rest of the model presses on.

    def pressure_on_sides(self) -> np.ndarray:
        """For each side that the rest of the model uses, how steeply ln loss may change along its extent."""
        return np.zeros(len(self.sides))

    def extent(self, ranges: np.ndarray) -> np.ndarray:
        """How wide each side is, as a share of all that it can be."""
        return np.diff(ranges)[..., 0]

    @property
    def is_whole(self) -> np.ndarray:
        return np.array([side.is_integer() for side in self.sides])

    def unresolved(self, ranges: np.ndarray) -> np.ndarray:
        """The slack of sides that the rest of the model presses on, and that are still too wide for that."""
        pressed = self.pressure * self.extent(ranges)
        return np.where(pressed > np.where(self.is_whole, 0, self.resolution), pressed, 0)

    # Branching.

    @abstractmethod
    def halves(self, side: int, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the lower half of each range ends, and where the upper half starts."""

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
        return self._nodes(ranges, nodes.spans[:, -1, LOW], nodes.guess, parent, cut.any(axis=0))

    def refine(self) -> bool:
        pool, nodes = self.pool, self.pool.nodes
        own_slack, extent = nodes.slack[self.node].max(), self.extent(self.chosen[None])[0]
        is_coarse = (self.pressure * extent)[~self.is_whole].max(initial=0) > own_slack + pool.fine
        if is_coarse:  # look more closely at the sides that are pressed on, in every node
            self.resolution /= RESOLUTION_STEP
            np.maximum(nodes.slack, self.unresolved(nodes.ranges), out=nodes.slack)
            np.maximum(nodes.error, nodes.slack.max(axis=1), out=nodes.error)
        elif own_slack <= 1e-9:  # its bound is met, but perhaps by a design that breaks a rule
            nodes.slack[self.node] = extent
        if nodes.error[self.node] <= pool.fine:  # a closed node was not close enough, as at a cap on the loss
            pool.fine = max(pool.fine, FINEST) / REFINEMENT
        return self._dive() or is_coarse

    def _dive(self) -> bool:
        """Branch on the chosen node until the piece around the chosen point is closed."""
        inside = self.pool.nodes[[self.node]]
        siblings: list[Nodes] = []
        while len(inside) and inside.slack.max() > (self.pool.fine if siblings else 1e-9):
            children = self._split(inside)
            at_point = np.flatnonzero(contains(children.ranges, self.point))[:1]
            siblings.append(children[np.setdiff1d(np.arange(len(children)), at_point)])
            inside = children[at_point]
            if self.clock.stopped:
                break
        if siblings:
            self.pool.replace(self.node, Nodes.joined([*siblings, inside]))
        return bool(siblings)

    # The master.

    def observe(self) -> None:
        self.node = int(self.pool.node_of(self.pool.chosen))
        self.chosen = self.pool.nodes.ranges[self.node].copy()
        point = np.array([variable.value for variable in self.sides], dtype=float)
        self.point = np.where(self.is_whole, point.round(), point).clip(*self.chosen.T)
