"""Branch and price (Barnhart et al. 1998), with cuts for the parts that have no nodes.

A *branch* is a box around the columns of the compact LP, with a set of leaves of each pool. Column generation
bounds it. Open leaves that the LP chooses are split. Then the branch is divided: at an integer, or between
two leaves that the LP mixes. A box also rules leaves out, in every pool that its limits reach through the
model's rows. That is what proves a makespan, a worst case, or equal durations.
"""

import math

import numpy as np

from adtopt.search.branch_and_cut import coarse
from adtopt.search.branch_and_price import tuning
from adtopt.search.branch_and_price.column_generation import ColumnGeneration, Generated
from adtopt.search.branch_and_price.compact import compacted
from adtopt.search.branch_and_price.divisions import Divider
from adtopt.search.branch_and_price.leaves import LeafSet
from adtopt.search.branch_and_price.refinement import Start, error_of, refined
from adtopt.search.branch_and_price.rounding import Rounding
from adtopt.search.branch_and_price.separation import Separation
from adtopt.search.common.tree import Branch, Disjunction, Tree
from adtopt.search.relaxations.allocations import AllocationColumns
from adtopt.search.relaxations.decomposed import Decomposed
from adtopt.search.relaxations.propagation import Propagator
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.program import Program

FLAT = 1e-9  # a bound that rises by less than this share has not moved


def can_take(decomposed: Decomposed, master: Program) -> bool:
    """Whether LPs can bound the model, and it has few enough integers of its own."""
    return master.convex and not master.sos and decomposed.free_integers <= tuning.MOST_INTEGERS


class BranchAndPrice:
    def __init__(self, decomposed: Decomposed, master: Program) -> None:
        self.decomposed, self.best, request = decomposed, decomposed.best, decomposed.request
        if allocations := decomposed.allocations:  # their rules are branched on, so they need no choices
            views = [AllocationColumns.of(allocation, master) for allocation in allocations]
            master = coarse.with_whole_units(coarse.coarsened(master, views), master, allocations)
        self.compact = compacted(master, decomposed.pools)
        program = self.compact.program

        self.separation = Separation(program, allocations)
        lp_request = request if decomposed.backend == HIGHS else request.helper()
        self.lp = ColumnGeneration(self.compact, self.separation, lp_request)
        self.propagator = Propagator(program, self.compact.own_rows)
        self.rounding = Rounding(decomposed, self.compact)
        starts = [Start.at_the_roots(rows) for rows in self.compact.pools]
        root = Branch(box=np.array([program.lower, program.upper]), inherited=starts)
        self.tree = Tree(root, tuning.PSEUDO_COSTS)
        self.divider = Divider(self.compact, self.propagator, self.tree, request.gap)

        self.integers = np.flatnonzero(program.integer & ~self.separation.is_allocated)
        self.urgent_integers: np.ndarray | None = None  # those that are made whole before mixtures are parted
        self.last_point = np.empty(0)  # that was settled
        self.next_rounding = 0  # in branches
        self.refinements, self.next_early_rounding = 0, tuning.FIRST_EARLY_ROUNDING
        self.had_last_call = False

    def run(self) -> bool:
        """Returns False if it had to give a branch up, as where an LP has failed or is unbounded."""
        decomposed, best, tree = self.decomposed, self.best, self.tree
        while True:
            best.raise_bound(min(tree.bound, best.cutoff))
            if not tree or best.is_proved or decomposed.must_stop or decomposed.stalled:
                break
            if (branch := tree.pop()).bound < best.cutoff:
                self._solve(branch)
        work = f"{tree.branches} branches, {self.lp.lp.solves} LPs, {self.lp.rows.cuts} cuts"
        decomposed.request.note("branch and price", f"{work}, {decomposed.node_count:,} nodes")
        return best.is_proved or decomposed.stalled or tree.given_up == math.inf

    def _can_wait(self, branch: Branch) -> bool:
        """Whether another branch is so much more promising that a dive should end here."""
        if not (self.tree.waiting and self.best.found):
            return False
        least = self.tree.waiting[0].bound
        depth = min(tuning.PLUNGE * (self.best.cutoff - least), tuning.DEEPEST_PLUNGE * abs(least))
        return branch.bound - least > depth

    def _give_up(self, branch: Branch) -> None:
        if branch.bound < self.best.cutoff:
            self.tree.give_up(branch)

    # One branch.

    def _solve(self, branch: Branch) -> None:
        """Bound a branch on ever finer leaves, and divide it if that leaves hope."""
        best, leaf_sets, batch = self.best, self._narrowed(branch), float(tuning.FIRST_BATCH)
        self.lp.rows.set_limits(branch.limits)
        while all(map(len, leaf_sets)):
            first = list(map(Start.first_columns, branch.inherited, leaf_sets))
            found = self.lp.solve(branch.box, leaf_sets, first, best.cutoff)
            is_flat = found.bound <= branch.bound + FLAT * abs(found.bound)
            self.tree.set_bound(branch, found.bound, best.cutoff)
            if found.x is None:
                self._give_up(branch)
                return
            best.raise_bound(min(branch.bound, self.tree.bound, best.cutoff))
            hidden = max(map(error_of, leaf_sets, found.mixtures))
            urgent = self._at_an_urgent_integer(branch, found.x, found.bound)
            error = tuning.ROUGH_ERROR if urgent else min(tuning.ROUGH_ERROR, tuning.ERROR_STEP * hidden)
            finer = self._refined(branch, leaf_sets, found, error, int(batch))
            if hidden <= error:
                self._divide_or_settle(branch, urgent, leaf_sets, found)
                return
            leaf_sets = finer
            if not is_flat:
                batch = min(batch * tuning.BATCH_GROWTH, tuning.LARGEST_BATCH)
            self._round_early(branch, leaf_sets, found.x, is_flat)
            if self._can_wait(branch) or branch.bound >= best.cutoff or self.decomposed.must_stop:
                self.tree.push(branch, is_next=not self._can_wait(branch))
                return
        self.tree.set_bound(branch, math.inf, best.cutoff)

    def _at_an_urgent_integer(self, branch: Branch, x: np.ndarray, bound: float) -> Disjunction | None:
        """Integers that cost nothing, like an order that does not matter, would only repeat the search."""
        if self.urgent_integers is None:
            linked = self.integers[self.compact.is_linked[self.integers]]
            if division := self.divider.at_an_integer(branch.box, x, linked):
                return division
            if not self.divider.at_an_integer(branch.box, x, self.integers):
                return None
            are_easy = self.rounding.are_integers_easy(x, bound, self.integers)
            self.urgent_integers = linked if are_easy else self.integers
        return self.divider.at_an_integer(branch.box, x, self.urgent_integers)

    def _narrowed(self, branch: Branch) -> list[LeafSet]:
        """Let the rows, the cutoff and the leaves narrow one another. With nothing left, a set is empty."""
        pools, box = self.compact.pools, branch.box.copy()
        starts = zip(pools, branch.inherited, strict=True)
        leaf_sets = [LeafSet.of(rows.leaf_bounds, start.leaves) for rows, start in starts]
        for _ in range(2):
            if not all(map(len, leaf_sets)):
                break
            for rows, leaf_set in zip(pools, leaf_sets, strict=True):
                rows.narrow(box, np.arange(len(rows.columns)), leaf_set.lowest)
            if not self.propagator.narrow(box, self.best.cutoff):
                return [leaf_sets[0].at(np.empty(0, dtype=int))]
            leaf_sets = [old.within(*rows.limits(box)) for rows, old in zip(pools, leaf_sets, strict=True)]
        branch.box = box
        return leaf_sets

    def _refined(
        self, branch: Branch, leaf_sets: list[LeafSet], found: Generated, error: float, batch: int
    ) -> list[LeafSet]:
        """The leaf sets for the next LP. The branch gets their starts."""
        room, clock, pairs = self.best.cutoff - found.bound, self.decomposed.request.clock, []
        for of_pool in zip(leaf_sets, found.mixtures, branch.inherited, strict=True):
            pairs.append(refined(*of_pool, room, math.inf if clock.stopped else error, batch))
        branch.inherited = [start for _, start in pairs]
        return [leaf_set for leaf_set, _ in pairs]

    def _round_early(self, branch: Branch, leaf_sets: list[LeafSet], x: np.ndarray, is_flat: bool) -> None:
        """Seek a plan before the LP's leaves are closed: for a time limit, or where they all tie."""
        self.refinements += 1
        clock = self.decomposed.request.clock
        is_due = self.refinements >= self.next_early_rounding and (is_flat or not self.best.found)
        is_last_call = not self.had_last_call and clock.remaining < tuning.LAST_CALL * clock.elapsed
        if (is_due or is_last_call) and all(map(len, leaf_sets)) and not self.separation.disjunctions(x):
            self.had_last_call |= is_last_call
            self.next_early_rounding = 2 * self.refinements
            self._round(branch, leaf_sets, x, gap=0.0 if is_flat else tuning.ROUGH_ERROR)

    def _round(self, branch: Branch, leaf_sets: list[LeafSet], x: np.ndarray, gap: float = 0.0) -> None:
        prices = [start.prices for start in branch.inherited]
        self.rounding.try_the_cheapest(leaf_sets, prices, self.separation.plans_at(x), gap)

    # A branch whose leaves are fine enough.

    def _divide_or_settle(
        self, branch: Branch, urgent: Disjunction | None, leaf_sets: list[LeafSet], found: Generated
    ) -> None:
        assert found.x is not None
        tree, divider = self.tree, self.divider
        division = urgent or divider.at_the_objective(branch.box, leaf_sets, found, self.best.cutoff)
        division = division or divider.between_leaves(branch.box, leaf_sets, found)
        broken = [] if urgent else self.separation.disjunctions(found.x)
        if broken and not (division and self.best.found):  # until there is a plan, a dive makes them whole
            division = tree.most_promising(broken)
        division = division or divider.at_an_integer(branch.box, found.x, self.integers)
        if division is None:
            self._settle(branch, leaf_sets, found)
            return
        if not (urgent or broken) and tree.branches >= self.next_rounding:
            self.next_rounding = 2 * tree.branches + tuning.FIRST_ROUNDING
            self._round(branch, leaf_sets, found.x)
        nearer, farther = np.argsort(division.distances, kind="stable").tolist()
        tree.push(tree.child(branch, division, farther))
        tree.push(tree.child(branch, division, nearer), is_next=not self._can_wait(branch))

    def _settle(self, branch: Branch, leaf_sets: list[LeafSet], found: Generated) -> None:
        """Try the plan of an LP that mixes no leaves. If it falls short, it is cut off, or refined."""
        assert found.x is not None
        decomposed, x = self.decomposed, found.x.copy()
        held, values = self.separation.plans_at(x)
        x[held] = values
        chosen = zip(leaf_sets, found.mixtures, strict=True)
        self.rounding.try_leaves([leaf_set.leaves[mixture.heaviest] for leaf_set, mixture in chosen], x)
        if branch.bound >= self.best.cutoff:
            return
        has_moved = not np.array_equal(point := found.x[: self.separation.size], self.last_point)
        self.last_point = point
        if (has_moved and self.lp.cut_off(found.x)) or decomposed.refine():
            self.tree.push(branch, is_next=True)
        else:
            decomposed.stalled = decomposed.is_far_from(branch.bound)
            self._give_up(branch)
