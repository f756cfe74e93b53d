"""The rows that come and go in a tree's LP: cuts, and the limits on sums that its branches set."""

import math
from collections.abc import Sequence

import numpy as np

from adtopt.search.branch_and_cut import tuning
from adtopt.search.common.tree import SumLimits
from adtopt.solvers.backends.incremental import IncrementalLP
from adtopt.solvers.interface.program import Row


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
