"""LP-based branch and cut (Quesada and Grossmann 1992), for a small MILP that gains rows as it is solved.

A MILP solver starts again after each new row, and spends longer on its root than such a MILP needs in all.
This tree goes on from where it stopped, and a guide gives it cuts and ways to branch.
"""

import math
from collections.abc import Sequence

import numpy as np

from adtopt.search.branch_and_cut import tuning
from adtopt.search.branch_and_cut.guide import AllocationGuide
from adtopt.search.common.tree import Branch, Disjunction, SumLimits, Tree
from adtopt.solvers.backends.incremental import IncrementalLP
from adtopt.solvers.interface.program import Program, Row
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics import recheck


class BranchAndCut:
    """Gives a program's solutions one by one. Which points are solutions is for the guide to say."""

    def __init__(self, program: Program, guide: AllocationGuide, request: Request) -> None:
        self.guide, self.request = guide, request
        self.lp = IncrementalLP(program, request)
        self.lp.price_by_devex()
        self.rows = RowPool(self.lp)
        self.tree = Tree(None if recheck.conflict(program) else Branch(), tuning.PSEUDO_COSTS)
        self.is_diving = True
        self.last_dive = self.failures = 0

    def add(self, rows: Sequence[Row]) -> None:
        """These are never dropped."""
        self.lp.add_rows(rows)

    def solve(self, cutoff: float) -> Outcome:
        """The next solution below the cutoff. It stays in the tree until a new row cuts it off."""
        tree = self.tree
        while tree.least_open < cutoff and not self.request.clock.stopped:
            branch = tree.pop()
            if branch.bound < cutoff and (lp := self._bound(branch, cutoff)).unbounded:
                return lp
            if branch.bound >= cutoff or lp.values is None:
                self._dead_end(branch, cutoff)
            elif disjunctions := list(filter(branch.is_divided_by, self.guide.disjunctions(lp.values))):
                self._divide(branch, tree.most_promising(disjunctions))
            else:
                tree.push(branch, is_next=True)
                # With whole units, the first dive goes on until the caller has kept a solution.
                self.is_diving &= cutoff == math.inf and self.guide.has_whole_units
                return Outcome(lp.objective, tree.bound, lp.values)
        return Outcome(bound=tree.bound)

    def skip(self) -> bool:
        """Give up the branch of the last solution."""
        if self.tree.next:
            self.tree.give_up(self.tree.pop())
        return True

    def _bound(self, branch: Branch, cutoff: float) -> Outcome:
        """Its LP with some rounds of cuts."""
        self.rows.set_limits(branch.limits)
        lp = self.lp.solve(self.request.clock, cutoff)
        for _ in range(tuning.CUT_ROUNDS):
            if lp.values is None or lp.bound >= cutoff:
                break
            if not (cuts := self.guide.cuts(lp.values, cut_tolerance(lp.bound, cutoff, self.request.gap))):
                break
            self.rows.add_cuts(cuts, self.tree.branches)
            lp = self.lp.solve(self.request.clock, cutoff)
        if lp.values is not None:
            self.rows.drop_idle_rows(self.tree.branches)
        self.tree.set_bound(branch, lp.bound)
        return lp

    def _dead_end(self, branch: Branch, cutoff: float) -> None:
        self.tree.give_up(branch)
        self.failures += 1
        self.is_diving &= cutoff == math.inf or self.failures <= tuning.DIVE_FAILURES
        if self.is_diving:
            self.tree.backtrack()

    def _divide(self, branch: Branch, disjunction: Disjunction) -> None:
        """A dive takes the second side. Otherwise the more promising one goes next, if none is far better."""
        tree = self.tree
        first_gain, second_gain = tree.expected_gains(disjunction.family, disjunction.distances)
        better_side = int(self.is_diving or second_gain <= first_gain)
        tree.push(tree.child(branch, disjunction, 1 - better_side))
        better = tree.child(branch, disjunction, better_side)
        if tree.branches >= self.last_dive + tuning.DIVE_EVERY:
            self.is_diving = True
            self.last_dive = tree.branches
            self.failures = 0
        is_near_the_best = branch.bound <= tree.least_open + tuning.PLUNGE * abs(branch.bound)
        tree.push(better, is_next=self.is_diving or is_near_the_best)


# The rows that come and go in a tree's LP: cuts, and the limits on sums that its branches set.


def cut_tolerance(bound: float, cutoff: float, gap: float) -> float:
    """The relative error that is worth a cut. Far below the cutoff, a rough bound will do."""
    room = (cutoff - bound) / (abs(bound) or 1)
    return max(gap, min(tuning.ROUGHEST, tuning.CUT_SHARE * room))


class RowPool:
    def __init__(self, lp: IncrementalLP) -> None:
        self.lp = lp
        self.limits: SumLimits = {}  # those that the LP has now
        self.limit_rows: dict[tuple[int, ...], int] = {}
        self.last_used: dict[int, int] = {}  # for each row, the branch at which it last bound
        self.cuts = 0  # added so far

    def add_cuts(self, cuts: Sequence[Row], now: int) -> None:
        self.cuts += len(cuts)
        self.last_used |= dict.fromkeys(self.lp.add_rows(cuts), now)

    def set_limits(self, limits: SumLimits) -> None:
        for columns in self.limits.keys() | limits.keys():
            if (wanted := limits.get(columns)) == self.limits.get(columns):
                continue
            if columns not in self.limit_rows:
                row = Row(np.array(columns), np.ones(len(columns)), math.inf)
                (self.limit_rows[columns],) = self.lp.add_rows([row])
            self.lp.limit_row(self.limit_rows[columns], *wanted or (-math.inf, math.inf))
        self.limits = limits

    def drop_idle_rows(self, now: int) -> None:
        """At an optimum of the LP."""
        needed = {self.limit_rows[columns] for columns in self.limits}
        binding = self.last_used.keys() & self.lp.binding_rows()
        self.last_used |= dict.fromkeys(needed | binding, now)
        if len(self.last_used) > tuning.KEPT_ROWS + len(needed):
            oldest = sorted(self.last_used, key=self.last_used.__getitem__)[: tuning.KEPT_ROWS // 2]
            dropped = self.lp.drop_rows(set(oldest) - needed)
            self.last_used = {row: time for row, time in self.last_used.items() if row not in dropped}
            self.limit_rows = {columns: row for columns, row in self.limit_rows.items() if row not in dropped}
