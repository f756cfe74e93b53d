"""Branch and cut on the linear programs of HiGHS, for a small MILP that gains rows as it is solved.

A MILP solver starts again after each new row, and spends longer on its root than such a MILP needs in all.
This tree goes on from where it stopped, and a guide gives it cuts and ways to branch.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from adtopt.solvers.backends.highs import GrowingProgram
from adtopt.solvers.interface.program import Program, Row
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics import recheck
from adtopt.solvers.numerics.scaled import Scaled

CUT_ROUNDS = 2  # at one node; more give truer bounds, and fewer give more nodes a second
CUT_SHARE = 0.2  # of the way from a node's bound to the cutoff: a smaller error is not worth a cut
ROUGHEST = 0.03  # an error of this share of the bound always is
PLUNGE = 0.01  # a child goes next if its bound is this close to the best, since the basis is nearly its own
DIVE_EVERY = 200  # nodes; a dive follows children to the end, in search of a better solution
DIVE_FAILURES = 3  # dead ends after which a dive is given up, once there is a cutoff
KEPT_ROWS = 40  # cuts and limits; past this, half of them are dropped, those that have been idle longest
LARGEST_GAIN = 0.1  # of the bound: what an infeasible child is taken to have gained
PRIOR_GAIN, PRIOR_DISTANCE = 0.005, 0.1  # what each pseudo-cost starts from, so that each family gets a turn


class SumLimit(NamedTuple):
    """low ≤ the sum of these columns ≤ high."""

    columns: tuple[int, ...]
    low: float
    high: float


class Disjunction(NamedTuple):
    """Two limits, one of which every solution keeps, and how far a point is from each.

    A dive takes the second. Those of a family are expected to raise the bound alike for the same distance.
    """

    family: Hashable
    sides: tuple[SumLimit, SumLimit]
    distances: tuple[float, float]
    weight: float = 1.0  # how much it is preferred, beyond what that expectation says


class Guide(Protocol):
    def cuts(self, x: np.ndarray, tolerance: float) -> list[Row]:
        """Rows that hold for every solution, and that a point breaks by more than a relative tolerance."""

    def disjunctions(self, x: np.ndarray) -> list[Disjunction]:
        """Some that a point breaks. There are none only at a solution."""


@dataclass(order=True)
class _Node:
    bound: float
    order: int  # among equal bounds, the newest goes first
    limits: dict[tuple[int, ...], tuple[float, float]] = field(compare=False)
    origin: tuple[Hashable, float] | None = field(default=None, compare=False)  # its pseudo-cost and distance


class Tree:
    """Gives a program's solutions one by one. Which points are solutions is for the guide to say."""

    def __init__(self, program: Program, guide: Guide, request: Request, until_cutoff: bool) -> None:
        """The first dive ends at a solution or, with `until_cutoff`, at one that the caller has kept."""
        self.guide, self.request, self.until_cutoff = guide, request, until_cutoff
        self.lp = GrowingProgram(Scaled.of(replace(program, integer=np.zeros_like(program.integer))), request)
        self.nodes = [] if recheck.conflict(program) else [_Node(-math.inf, 0, {})]
        self.next: _Node | None = None  # to be solved before those
        self.given_up = math.inf  # a bound on the nodes that have been pruned, skipped, or whose LP failed
        self.created = self.last_dive = self.failures = 0
        self.is_diving = True
        self.limits: dict[tuple[int, ...], tuple[float, float]] = {}  # those that the LP has now
        self.limit_rows: dict[tuple[int, ...], int] = {}
        self.last_used: dict[int, int] = {}  # for each row that may be dropped, when it last bound
        self.gains: dict[Hashable, list[float]] = defaultdict(lambda: [PRIOR_GAIN, PRIOR_DISTANCE])  # summed

    def add(self, rows: Sequence[Row]) -> None:
        """These are never dropped."""
        self.lp.add(rows)

    def solve(self, cutoff: float) -> Outcome:
        """The next solution below the cutoff. It stays in the tree until a new row cuts it off."""
        while self.nodes or self.next:
            if self.request.clock.stopped or self._least_waiting() >= cutoff:
                break
            node, self.next = self.next or heapq.heappop(self.nodes), None
            if node.bound < cutoff and (lp := self._solve(node, cutoff)).unbounded:
                return lp
            if node.bound >= cutoff or lp.values is None:
                self.given_up = min(self.given_up, node.bound)
                self._backtrack(cutoff)
            elif disjunctions := self.guide.disjunctions(lp.values):
                self.next = self._branch(node, disjunctions)
            else:
                self.next, self.is_diving = node, self.is_diving and cutoff == math.inf and self.until_cutoff
                return Outcome(lp.objective, self._bound(), lp.values)
        return Outcome(bound=self._bound())

    def skip(self) -> bool:
        """Give up the node of the last solution."""
        if self.next:
            self.given_up, self.next = min(self.given_up, self.next.bound), None
        return True

    def _bound(self) -> float:
        return min(self.given_up, self._least_waiting())

    def _least_waiting(self) -> float:
        return min((node.bound for node in (*self.nodes[:1], self.next) if node), default=math.inf)

    def _backtrack(self, cutoff: float) -> None:
        """A dive that has come to a dead end goes on with the newest node."""
        self.failures += 1
        self.is_diving = self.is_diving and (cutoff == math.inf or self.failures <= DIVE_FAILURES)
        if self.is_diving and self.nodes:
            self.next = min(self.nodes, key=lambda node: node.order)
            self.nodes.remove(self.next)
            heapq.heapify(self.nodes)

    # One node.

    def _solve(self, node: _Node, cutoff: float) -> Outcome:
        """Its LP with some rounds of cuts. The node gets the new bound."""
        self._set_limits(node)
        lp = self.lp.solve(cutoff)
        for _ in range(CUT_ROUNDS):
            if lp.values is None or lp.bound >= cutoff:
                break
            room = (cutoff - lp.bound) / (abs(lp.bound) or 1)
            if not (
                cuts := self.guide.cuts(lp.values, max(self.request.gap, min(ROUGHEST, CUT_SHARE * room)))
            ):
                break
            self.last_used |= dict.fromkeys(self.lp.add(cuts), self.created)
            lp = self.lp.solve(cutoff)
        if lp.values is not None:
            self._drop_idle_rows()
        if node.origin and math.isfinite(node.bound):
            (key, distance), node.origin = node.origin, None
            self.gains[key][0] += np.clip((lp.bound - node.bound) / (abs(node.bound) or 1), 0, LARGEST_GAIN)
            self.gains[key][1] += distance
        node.bound = max(node.bound, lp.bound)
        return lp

    def _set_limits(self, node: _Node) -> None:
        for columns in self.limits.keys() | node.limits.keys():
            if (wanted := node.limits.get(columns)) != self.limits.get(columns):
                if columns not in self.limit_rows:
                    (self.limit_rows[columns],) = self.lp.add(
                        [Row(np.array(columns), np.ones(len(columns)), math.inf)]
                    )
                self.lp.limit(self.limit_rows[columns], *wanted or (-math.inf, math.inf))
        self.limits = node.limits

    def _drop_idle_rows(self) -> None:
        needed = {self.limit_rows[columns] for columns in self.limits}
        binding = self.last_used.keys() & self.lp.binding()
        self.last_used |= dict.fromkeys(needed | binding, self.created)
        if len(self.last_used) > KEPT_ROWS + len(needed):
            oldest = sorted(self.last_used, key=self.last_used.__getitem__)[: KEPT_ROWS // 2]
            dropped = self.lp.drop(set(oldest) - needed)
            self.last_used = {row: time for row, time in self.last_used.items() if row not in dropped}
            self.limit_rows = {columns: row for columns, row in self.limit_rows.items() if row not in dropped}

    # Branching.

    def _expected_gains(self, disjunction: Disjunction) -> list[float]:
        """By pseudo-costs: what its family has gained on each side, for each unit of distance."""
        gains = []
        for side, distance in enumerate(disjunction.distances):
            gained, covered = self.gains[disjunction.family, side]
            gains.append(max(distance * gained / covered, 1e-9))
        return gains

    def _branch(self, node: _Node, disjunctions: list[Disjunction]) -> _Node | None:
        """Split a node. Returns the more promising child, unless another node is clearly better."""
        chosen = max(disjunctions, key=lambda own: math.prod(self._expected_gains(own)) * own.weight)
        children = []
        first_gain, second_gain = self._expected_gains(chosen)
        for side in (0, 1) if self.is_diving or second_gain <= first_gain else (1, 0):
            columns, low, high = chosen.sides[side]
            old_low, old_high = node.limits.get(columns, (low, high))
            limits = node.limits | {columns: (max(low, old_low), min(high, old_high))}
            self.created += 1
            children.append(
                _Node(node.bound, -self.created, limits, ((chosen.family, side), chosen.distances[side]))
            )
        other, better = children
        heapq.heappush(self.nodes, other)
        if self.created >= self.last_dive + DIVE_EVERY:
            self.is_diving, self.last_dive, self.failures = True, self.created, 0
        if self.is_diving or node.bound <= self.nodes[0].bound + PLUNGE * abs(node.bound):
            return better
        heapq.heappush(self.nodes, better)
        return None
