"""The kernel of branch and bound: open branches, best bound first, and pseudo-costs to choose a division.

An engine supplies what a branch holds, how it is bounded, and the disjunctions that its solution breaks.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

WHOLE = 1e-7  # a value this close to a whole number is one


class SumLimit(NamedTuple):
    """low ≤ the sum of these columns ≤ high."""

    columns: tuple[int, ...]
    low: float
    high: float


SumLimits = dict[tuple[int, ...], tuple[float, float]]  # (low, high), by the columns


class Disjunction(NamedTuple):
    """Two sides, one of which holds every solution. A side is a `SumLimit`, or a box around all columns."""

    family: Hashable  # those of a family are expected to raise the bound alike for the same distance
    sides: tuple[SumLimit, SumLimit] | tuple[np.ndarray, np.ndarray]
    distances: tuple[float, float]  # of the LP's point from each side
    weight: float = 1.0  # how much it is preferred, beyond what its pseudo-costs say

    def sum_of(self, side: int) -> tuple[int, ...] | None:
        limit = self.sides[side]
        return limit.columns if isinstance(limit, SumLimit) else None


class PseudoCosts(NamedTuple):
    """Each family starts from a prior gain over a prior distance, so that each gets a turn."""

    prior_gain: float
    prior_distance: float
    largest_gain: float  # as a share of the bound; an infeasible branch is taken to have gained this


@dataclass(order=True)
class Branch:
    bound: float = -math.inf
    order: int = 0  # among equal bounds, the newest goes first
    limits: SumLimits = field(default_factory=dict, compare=False)
    box: np.ndarray = field(default_factory=lambda: np.empty((2, 0)), compare=False)  # (end, column)
    inherited: Any = field(default=None, compare=False)  # whatever else its engine hands down
    origin: tuple[Disjunction, int] | None = field(default=None, compare=False)  # until it has been bounded

    def is_divided_by(self, disjunction: Disjunction) -> bool:
        """It is not if it has one side's limit already, which its LP breaks by a tolerance."""
        sides = [side for side in disjunction.sides if isinstance(side, SumLimit)]
        held = (self.limits.get(side.columns, (-math.inf, math.inf)) for side in sides)
        return not any(
            side.low <= low and high <= side.high for side, (low, high) in zip(sides, held, strict=True)
        )


class Tree:
    def __init__(self, root: Branch | None, pseudo_costs: PseudoCosts) -> None:
        self.waiting = [root] if root else []
        self.next: Branch | None = None  # to be solved before those
        self.given_up = math.inf  # a bound on the branches that are neither solved nor divided
        self.branches = 0  # made so far
        self._largest_gain = pseudo_costs.largest_gain
        self._gains: dict[Hashable, list[float]] = defaultdict(lambda: list(pseudo_costs[:2]))
        self._own_gains: dict[Hashable, tuple[float, int]] = {}  # of each limited sum: in all, and how often

    def __bool__(self) -> bool:
        return bool(self.next or self.waiting)

    @property
    def least_open(self) -> float:
        return min((branch.bound for branch in (*self.waiting[:1], self.next) if branch), default=math.inf)

    @property
    def bound(self) -> float:
        return min(self.given_up, self.least_open)

    def pop(self) -> Branch:
        branch = self.next or heapq.heappop(self.waiting)
        self.next = None
        return branch

    def push(self, branch: Branch, is_next: bool = False) -> None:
        if is_next:
            self.next = branch
        else:
            heapq.heappush(self.waiting, branch)

    def give_up(self, branch: Branch) -> None:
        self.given_up = min(self.given_up, branch.bound)

    def backtrack(self) -> None:
        """Go on with the newest branch, as a dive does after a dead end."""
        if self.waiting:
            newest = min(range(len(self.waiting)), key=lambda place: self.waiting[place].order)
            self.next = self.waiting.pop(newest)
            heapq.heapify(self.waiting)

    def child(self, parent: Branch, disjunction: Disjunction, side: int) -> Branch:
        self.branches += 1
        child = replace(parent, order=-self.branches, origin=(disjunction, side))
        if isinstance(limit := disjunction.sides[side], SumLimit):
            low, high = parent.limits.get(limit.columns, (-math.inf, math.inf))
            child.limits = parent.limits | {limit.columns: (max(low, limit.low), min(high, limit.high))}
        else:
            child.box = limit
        return child

    # Pseudo-costs.

    def set_bound(self, branch: Branch, bound: float, cutoff: float = math.inf) -> None:
        """Raise a branch's bound, and learn what its side of the disjunction has gained."""
        if branch.origin and math.isfinite(branch.bound):
            disjunction, side = branch.origin
            gain = (min(bound, cutoff) - branch.bound) / (abs(branch.bound) or 1)
            gain = min(max(gain, 0), self._largest_gain)
            summed = self._gains[disjunction.family, side]
            summed[0] += gain
            summed[1] += disjunction.distances[side]
            if columns := disjunction.sum_of(side):
                gained, count = self._own_gains.get(key := (disjunction.family, side, columns), (0.0, 0))
                self._own_gains[key] = gained + gain, count + 1
        branch.bound = max(branch.bound, bound)
        branch.origin = None

    def expected_gains(self, family: Hashable, distances: tuple[float, float]) -> list[float]:
        summed = (self._gains[family, side] for side in (0, 1))
        return [far * gain / covered for far, (gain, covered) in zip(distances, summed, strict=True)]

    def most_promising(self, disjunctions: Iterable[Disjunction]) -> Disjunction:
        """By the product of its sides' expected gains, in which its family counts as one trial."""

        def merit(disjunction: Disjunction) -> float:
            product, family = disjunction.weight, disjunction.family
            for side, expected in enumerate(self.expected_gains(family, disjunction.distances)):
                gained, count = self._own_gains.get((family, side, disjunction.sum_of(side)), (0.0, 0))
                product *= max((gained + expected) / (count + 1), 1e-9)
            return product

        return max(disjunctions, key=merit)
