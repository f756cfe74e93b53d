"""Branch and price.

A *case* is a box around the columns of an analyst's rules, with limits on the lab's own choices. Its master
gives a bound, and a dive in that gives a schedule. It is divided at the analyst's integers first, then at a
makespan that is only part of the objective, and last at the lab's choices.
"""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from adtopt.campaign.pricing.lagrangian import Bound
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.workload import placements_of
from adtopt.campaign.rules import names
from adtopt.campaign.rules.names import Name
from adtopt.campaign.search import tuning
from adtopt.campaign.search.lab_choices import lab_disjunctions, limits_of
from adtopt.campaign.search.rests import Rest
from adtopt.campaign.search.sums import SumSearch
from adtopt.search.common.tree import Branch, Disjunction, Tree
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.request import relative_gap

FRACTIONAL = 1e-4  # a value this far from a whole number is divided at


class Cases:
    """It has none before the search has a root."""

    def __init__(self, search: SumSearch, lab_divisions: float) -> None:
        """It divides at the lab's choices up to so many times."""
        self.search, self.best, self.lab_divisions = search, search.best, lab_divisions
        self.tree = Tree(None, tuning.PSEUDO_COSTS)
        self.failures = 0  # cases in a row that have raised no bound, and found no schedule
        self._rest = Rest(self.best)
        self.rules = rules = search.workload.rules
        self.makespan = rules.columns.get(Name(names.MAKESPAN)) if rules else None
        if search.root and search.is_a_sum:
            root = Branch(search.root[1].value, box=rules.box) if rules else Branch(search.root[1].value)
            self._divide(root, *search.root)
            if self._only_chambers_are_mixed(root, search.root[0]):
                self.failures = 1
                self._rest.begin(0, tuning.CHAMBER_REST)

    def _only_chambers_are_mixed(self, root: Branch, master: Master) -> bool:
        """Another chamber usually does as well, so dividing at those seldom raises the bound."""
        if self.rules is None:
            return False
        disjunctions = self._at_integers(root.box, master.x) + self._at_the_makespan(root.box, master)
        families = {disjunction.family for disjunction in disjunctions}
        return bool(families) and families <= set(self.rules.columns.of_kinds(names.USES))

    @property
    def are_promising(self) -> bool:
        return self.tree.least_open < self.best.cutoff and self.failures < tuning.CASE_PATIENCE

    @property
    def are_due(self) -> bool:
        """The longer they have been of no use, the more time goes to the other steps."""
        return self.tree.least_open < self.best.cutoff and self._rest.is_over

    def solve_one(self, clock: Clock) -> None:
        best, tree, since = self.best, self.tree, self._rest.now
        branch, before = tree.pop(), best.objective
        bound_before = branch.bound
        if branch.limits and not self.lab_divisions:
            tree.give_up(branch)
            return
        solved = self._bounded(branch, clock) if bound_before < best.cutoff else None
        if solved and (self._divide(branch, *solved) or self._cap(branch) < math.inf):
            self.search.dive_in_a_case(solved, clock)
        best.raise_bound(min(tree.bound, best.cutoff))
        best.request.note("cases", f"{tree.branches} so far, of which {len(tree.waiting)} are open")
        worth_it = tuning.CASE_GAIN * (best.objective - bound_before if best.found else abs(bound_before))
        has_gained = best.objective < before or branch.bound > bound_before + worth_it
        self.failures = 0 if has_gained else self.failures + 1
        self._rest.begin(since, 2**self.failures - 1)

    def _cap(self, branch: Branch) -> float:
        """On the makespan, if the case has one of its own."""
        if self.rules is None or self.makespan is None:
            return math.inf
        cap = branch.box.item(1, self.makespan)
        return cap if cap < self.rules.box[1, self.makespan] else math.inf

    def _bounded(self, branch: Branch, clock: Clock) -> tuple[Master, Bound] | None:
        """Its solved master, unless the case is done with."""
        search, (parent, parents_bound) = self.search, branch.inherited
        box, limits = branch.box if self.rules else None, limits_of(branch.limits, search.workload)
        aim = replace(search.aim, box=box, latest=self._cap(branch), limits=limits)
        master = search.master(aim, search.scale, {}, parent.promising(tuning.CASE_SEEDS))
        has_same_periods = np.array_equal(master.resources.edges, parent.resources.edges)
        stabiliser = master.inherit(parent, parents_bound.duals) if has_same_periods else None
        share = self._tolerance(branch) if limits else search.share
        bound = search.generator.over_all_plans(master, share, clock, self.best.cutoff, stabiliser)
        value = bound.value if bound else math.inf if master.is_infeasible else -math.inf
        if bound and master.is_short and not self.best.found and search.has_no_room(aim, clock):
            value = math.inf
        self.tree.set_bound(branch, value, self.best.cutoff)
        if bound and branch.bound < self.best.cutoff:
            return master, bound
        self.tree.give_up(branch)
        return None

    def _tolerance(self, branch: Branch) -> float:
        """A case that is far from closing will be divided anyway, and so a loose bound will do."""
        gap = relative_gap(self.best.cutoff, branch.bound) if self.best.found else 0.0
        loose = tuning.CASE_LOOSENESS * min(gap, tuning.WIDEST_CASE)
        return max(loose, self.search.finest_share, tuning.CASE_SHARE)

    def _divide(self, branch: Branch, master: Master, bound: Bound) -> bool:
        """Returns whether its master is near enough to a schedule for a dive."""
        of_rules = self._at_integers(branch.box, master.x) or self._at_the_makespan(branch.box, master)
        disjunctions = of_rules or (lab_disjunctions(master, bound) if self.lab_divisions else [])
        if not disjunctions:
            self.tree.give_up(branch)
            return True
        self.lab_divisions -= not of_rules
        branch.inherited, disjunction = (master, bound), self.tree.most_promising(disjunctions)
        for side in np.argsort(disjunction.distances)[::-1].tolist():  # the nearer is solved first
            self.tree.push(self.tree.child(branch, disjunction, side))
        is_nearly_whole = disjunction.weight < tuning.NEARLY_WHOLE * (self.best.objective - branch.bound)
        return not of_rules and (not branch.limits or is_nearly_whole)

    def _at_integers(self, box: np.ndarray, x: np.ndarray) -> list[Disjunction]:
        if self.rules is None:
            return []
        integers = np.flatnonzero(self.rules.linear.integer & self.rules.are_choices)
        fractions = zip(integers.tolist(), (x[integers] % 1).tolist(), strict=True)
        return [
            Disjunction(k, _halves(box, k, math.floor(x[k]), math.ceil(x[k])), (above, 1 - above))
            for k, above in fractions
            if FRACTIONAL < above < 1 - FRACTIONAL
        ]

    def _at_the_makespan(self, box: np.ndarray, master: Master) -> list[Disjunction]:
        """The master counts only the mean end of each run's columns."""
        if (
            not self.rules
            or self.makespan is None
            or (price := self.rules.objective.rest[self.makespan]) <= 0
        ):
            return []
        counted = master.x[self.makespan]
        mixed = placements_of(compress(master.columns, master.weights > FRACTIONAL))
        hidden = max((run.end for run in mixed), default=0.0) - counted
        if price * hidden <= tuning.LEVEL_SHARE * self.best.request.gap * abs(master.value):
            return []
        middle = counted + hidden / 2
        return [Disjunction(self.makespan, _halves(box, self.makespan, middle, middle), (0.5, 0.5))]


def _halves(box: np.ndarray, column: int, below: float, above: float) -> tuple[np.ndarray, np.ndarray]:
    lower, higher = box.copy(), box.copy()
    lower[1, column], higher[0, column] = below, above
    return lower, higher
