"""Branch and bound on the linear programs of HiGHS, for a small MILP that gains rows as it is solved.

A MILP solver starts again after each new row, and spends longer on its root than such a MILP needs in all.
This tree goes on from where it stopped. It also branches on sums of binaries, such as "one of these is on".
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from adtopt.solvers import recheck
from adtopt.solvers.base import Outcome, Request
from adtopt.solvers.highs import GrowingProgram
from adtopt.solvers.program import Program, Row
from adtopt.solvers.scaled import Scaled

WHOLE = 1e-7  # a value this close to a whole number is one
PLUNGE = 0.02  # a child is solved next if its bound is this close to the best; its basis is nearly right
LAST = 1e-6  # the weight of a column that is in no sum

Range = tuple[float, float]


@dataclass(frozen=True)
class Sum:
    """Integer columns whose sum is branched on. The more `weight` it has, the sooner."""

    columns: np.ndarray
    weight: float


def halvings(columns: np.ndarray, weight: float) -> Iterator[Sum]:
    """The sum of all the columns, those of their two halves, and so on down to each alone."""
    if len(columns):
        yield Sum(columns, weight * (1 + math.log2(len(columns))))
    if len(columns) > 1:
        for half in (columns[: len(columns) // 2], columns[len(columns) // 2 :]):
            yield from halvings(half, weight)


@dataclass(order=True)
class _Node:
    bound: float
    order: int  # among equal bounds, the newest goes first
    ranges: dict[int, Range] = field(compare=False)  # of the sums that have been branched on


class Tree:
    """Gives a program's solutions one by one, in the order of their bounds after a first dive."""

    def __init__(self, program: Program, sums: Sequence[Sum], request: Request) -> None:
        self.request = request
        is_open = program.integer & (program.lower < program.upper)
        sums = [*sums, *(Sum(np.array([column]), LAST) for column in np.flatnonzero(is_open).tolist())]
        self.sums = [own.columns for own in sums]
        self.weights = np.array([own.weight for own in sums])
        columns = np.concatenate([np.empty(0, dtype=int), *self.sums])
        starts = np.cumsum([0, *map(len, self.sums)])
        self.summing = sparse.csr_array((np.ones(len(columns)), columns, starts), (len(sums), len(is_open)))

        self.lp = GrowingProgram(Scaled.of(replace(program, integer=np.zeros_like(is_open))), request)
        self.rows: dict[int, int] = {}  # the LP's row for each sum that has one
        self.ranges: dict[int, Range] = {}  # those that the LP has now
        self.nodes = [] if recheck.conflict(program) else [_Node(-math.inf, 0, {})]
        self.count = 0
        self.given_up = math.inf  # a bound on the nodes that have been pruned, or whose LP failed
        self.is_diving = True

    def add(self, rows: Sequence[Row]) -> None:
        self.lp.add(rows)

    def solve(self, cutoff: float) -> Outcome:
        """The next solution below the cutoff. It stays in the tree until a new row cuts it off."""
        node = None
        while not self.request.clock.stopped:
            if node is None and (not self.nodes or self.nodes[0].bound >= cutoff):
                break
            node = node or heapq.heappop(self.nodes)
            lp = self._solve(node, cutoff)
            if lp.unbounded:
                return lp
            node.bound = max(node.bound, lp.bound)
            if lp.values is None or node.bound >= cutoff:
                self.given_up, node = min(self.given_up, node.bound), None
            elif not (children := self._branch(node, lp.values)):
                heapq.heappush(self.nodes, node)
                self.is_diving = False
                return Outcome(lp.objective, self._bound(), lp.values)
            else:
                node = self._follow(*children)
        if node:
            heapq.heappush(self.nodes, node)
        return Outcome(bound=self._bound())

    def _bound(self) -> float:
        return min(self.given_up, self.nodes[0].bound if self.nodes else math.inf)

    def _solve(self, node: _Node, cutoff: float) -> Outcome:
        for number in self.ranges.keys() | node.ranges.keys():
            if (wanted := node.ranges.get(number)) != self.ranges.get(number):
                if number not in self.rows:
                    columns = self.sums[number]
                    self.rows[number] = self.lp.add([Row(columns, np.ones(len(columns)), math.inf)])
                self.lp.limit(self.rows[number], *wanted or (-math.inf, math.inf))
        self.ranges = node.ranges
        return self.lp.solve(cutoff)

    def _branch(self, node: _Node, x: np.ndarray) -> list[_Node]:
        """The two children that round the most telling sum, the nearer first. A solution has none."""
        values = self.summing @ x
        distance = np.abs(values - values.round())
        if not (distance > WHOLE).any():
            return []
        number = int(np.argmax(np.where(distance > WHOLE, distance * self.weights, 0)))
        (low, high), value = node.ranges.get(number, (-math.inf, math.inf)), values[number]
        sides = [(low, math.floor(value)), (math.ceil(value), high)]
        children = []
        for side in sides if value % 1 < 0.5 else sides[::-1]:
            self.count -= 1
            children.append(_Node(node.bound, self.count, node.ranges | {number: side}))
        return children

    def _follow(self, nearer: _Node, other: _Node) -> _Node | None:
        """Go on with the nearer child, unless another node is clearly better."""
        heapq.heappush(self.nodes, other)
        if self.is_diving or nearer.bound <= self.nodes[0].bound + PLUNGE * abs(nearer.bound):
            return nearer
        heapq.heappush(self.nodes, nearer)
        return None
