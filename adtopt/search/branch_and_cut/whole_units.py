"""Outer approximation, mostly at one setting of the switches: MILPs choose the groups and their units."""

import math
import sys

import numpy as np

from adtopt.search.branch_and_cut.cutting_planes import EMPTY, Relaxed
from adtopt.search.branch_and_cut.guide import rounded_up
from adtopt.search.branch_and_cut.subproblems import Subproblems
from adtopt.search.relaxations.allocations import AllocationColumns, Cuts, touching_point
from adtopt.solvers.interface.program import Program


class WholeUnits:
    """`relaxed` is the setting's LP, whose cuts are the first ones."""

    def __init__(self, search: Subproblems, program: Program, relaxed: Relaxed) -> None:
        self.search, self.program, self.lp = search, program, relaxed.outcome
        self.cuts = [known.copy() for known in search.known_cuts]
        for cuts, binding in zip(self.cuts, relaxed.cuts, strict=True):
            cuts.directions = list(binding.directions or cuts.directions)
        self.supports: set[bytes] = set()  # the choices of groups whose own cuts have been found

    def on_the_support(self) -> None:
        """Look for an incumbent among the groups that the LP uses."""
        if self.lp.values is not None:
            self._within(self.lp.values > EMPTY, rounds=1)

    def solve(self) -> float:
        """Find the best plan, if it beats the cutoff. Returns a bound on all of the setting's plans."""
        self.on_the_support()
        if self.lp.bound >= self.search.best.cutoff:
            return self.lp.bound
        least = self._least_with_each_group()
        is_hopeful = least < self.search.best.cutoff
        return min(self._within(is_hopeful), least[~is_hopeful].min(initial=math.inf))

    def _least_with_each_group(self) -> np.ndarray:
        """By reduced costs, a bound on the plans that use the group of each column."""
        lp, least = self.lp, np.full(len(self.program.cost), -math.inf)
        if lp.reduced_costs is None:
            return least
        for own in self.search.allocations:
            optional = own.units[(self.program.lower[own.units] == 0) & (self.program.upper[own.units] > 0)]
            least[optional] = lp.bound + own.allocation.fewest_units * np.maximum(
                0, lp.reduced_costs[optional]
            )
        return least

    def _within(self, columns: np.ndarray, rounds: int = sys.maxsize) -> float:
        """Search the groups whose columns a mask holds. Returns a bound on their plans."""
        search, bound, previous = self.search, -math.inf, np.empty(0)
        core = search.emptied(self.program, ~columns)
        views = [own.open_in(core) for own in search.allocations]
        milp = search.milp(core, views)
        new = self.cuts
        for _ in range(rounds):
            milp.add([row for view, cuts in zip(views, new, strict=True) for row in view.rows(cuts)])
            found = milp.solve(search.best.cutoff)
            bound = max(bound, found.bound)
            if found.values is None:
                search.best.remark, search.best.unbounded = (
                    search.best.remark or found.remark,
                    found.unbounded,
                )
                break
            x = rounded_up(found.values, core.integer) if search.uses_tree else found.values
            x = np.where(core.integer, x.round(), x)
            search.offer(x)
            if bound >= search.best.cutoff or search.request.clock.stopped:
                break
            if not np.array_equal(x, previous):
                previous, new = x, self._cut_off(x, views)
            elif milp.skip():
                new = [Cuts([], [], []) for _ in views]
            else:
                break
        return bound

    def _cut_off(self, x: np.ndarray, views: list[AllocationColumns]) -> list[Cuts]:
        """New cuts: at the point, and at the best fractional units of the same groups."""
        search, found = self.search, []
        for view in views:
            direction, precision = view.information.steepest(x[view.units])
            cover = view.missing_cover(x[view.units])
            tangent = touching_point(precision, x[view.loss])
            found.append(
                Cuts([direction], [tangent], []) if cover is None else Cuts([direction], [], [cover])
            )
        support = b"".join((x[view.units] > 0).tobytes() for view in views)
        if not search.uses_tree and support not in self.supports and not any(cuts.covers for cuts in found):
            self.supports.add(support)
            relaxed = search.relax(search.emptied(self.program, x == 0), self.cuts, x, search.best.cutoff)
            for cuts, binding in zip(found, relaxed.cuts, strict=True):
                cuts.keep(Cuts(binding.directions[:1], binding.precisions, []))
        return [known.keep(cuts) for known, cuts in zip(self.cuts, found, strict=True)]
