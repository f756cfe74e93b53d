"""Branch and price, for a linear model whose hard parts are all pools.

A *branch* is a box around the columns of the compact LP, with a leaf set of each pool. Column generation
bounds it. Open leaves that the LP chooses are split. Then the box is divided: at an integer of the model's
own, or between two leaves that the LP mixes. A box also rules leaves out, in every pool that its limits
reach through the model's rows. That is what proves a makespan, a worst case, or equal durations.
"""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from adtopt.search.branch_and_price.column_generation import ColumnGeneration, Generated
from adtopt.search.branch_and_price.compact import compacted
from adtopt.search.branch_and_price.divisions import Divider, Division
from adtopt.search.branch_and_price.leaves import LeafSet
from adtopt.search.branch_and_price.refinement import Start, error_of, refined
from adtopt.search.branch_and_price.rounding import Rounding
from adtopt.search.common.propagation import Propagator
from adtopt.search.relaxations.decomposed import Decomposed
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.program import Program

MOST_INTEGERS = 60  # of the model's own, that no pool takes on; with more, a MILP solver's methods are needed
ROUGH_ERROR = 0.1  # leaves that hide less are split only once the integers are whole
ERROR_STEP = 1 / 4  # of the most that a chosen leaf hides; less is left until the prices settle
FIRST_BATCH, BATCH_GROWTH, LARGEST_BATCH = 60, 1.3, 4000  # leaves of one pool that are split between two LPs
PLUNGE = 0.5  # of the way from the best bound to the cutoff: a child up to there goes next
DEEPEST_PLUNGE = 0.02  # and it is never further than this share of that bound
FLAT = 1e-9  # a bound that rises by less than this share has not moved
FIRST_EARLY_ROUNDING = 5  # LPs with open leaves; each later one waits twice as long
LAST_CALL = 0.4  # once the time left is this share of that spent, there is one more such rounding
FIRST_ROUNDING = 40  # branches between the first two roundings of closed leaves; that doubles too


@dataclass(order=True)
class _Branch:
    bound: float
    order: int  # among equal bounds, the newest goes first
    box: np.ndarray = field(compare=False)  # (end, column)
    starts: list[Start] = field(compare=False)
    origin: tuple[Division, int] | None = field(default=None, compare=False)  # and which of its two boxes


def linear_model(decomposed: Decomposed) -> Program | None:
    """The rest of the model with its stand-ins, if branch and price can take it."""
    rest, lifted, pools = decomposed.rest, decomposed.lifted, decomposed.pools
    is_free = rest.integer & ~decomposed.owned
    is_free[rest.columns_of(*(v for pool in pools for v in (*pool.switches, *pool.neighbours)))] = False
    if len(pools) < len(decomposed.parts) or rest.sos or is_free.sum() > MOST_INTEGERS:
        return None
    model = rest.restated(lifted.rows, lifted.goal)
    return model if model.is_linear else None


class BranchAndPrice:
    def __init__(self, decomposed: Decomposed, model: Program) -> None:
        self.decomposed, request = decomposed, decomposed.request
        self.compact = compacted(model, decomposed.pools)
        self.lp = ColumnGeneration(self.compact, request if decomposed.backend == HIGHS else request.helper())
        self.propagator = Propagator(self.compact.program, self.compact.own_rows)
        self.divider = Divider(self.compact, self.propagator, request.gap)
        self.rounding = Rounding(decomposed, model, self.compact)

        program, none = self.compact.program, np.empty(0, dtype=int)
        starts = [
            Start(own.lower_bounds.pool.roots, np.zeros(len(own.columns)), none) for own in self.compact.pools
        ]
        self.waiting = [_Branch(-math.inf, 0, np.array([program.lower, program.upper]), starts)]
        self.next: _Branch | None = None  # to be solved before those
        self.created = self.next_rounding = 0  # in branches
        self.refinements, self.next_early_rounding = 0, FIRST_EARLY_ROUNDING
        self.had_last_call = False
        self.integers = np.flatnonzero(program.integer)
        self.urgent_integers: np.ndarray | None = None  # those that are made whole before mixtures are parted
        self.given_up = math.inf  # a bound on the branches that could be neither solved nor divided
        self.stalled = False  # whether the gap is open, and nothing is left to tighten

    def run(self) -> None:
        decomposed = self.decomposed
        while self.next or self.waiting:
            branch, self.next = self.next or heapq.heappop(self.waiting), None
            self._raise_bound(branch)
            if decomposed.is_solved or decomposed.must_stop or self.stalled:
                return
            if branch.bound < decomposed.cutoff:
                self._solve(branch)
        decomposed.raise_bound(min(self.given_up, decomposed.cutoff))

    def _raise_bound(self, present: _Branch) -> None:
        least = min(branch.bound for branch in (present, *self.waiting[:1]))
        self.decomposed.raise_bound(min(least, self.given_up, self.decomposed.cutoff))

    def _queue(self, branch: _Branch) -> None:
        if self._can_wait(branch):
            heapq.heappush(self.waiting, branch)
        else:
            self.next = branch

    def _can_wait(self, branch: _Branch) -> bool:
        """Whether another branch is so much more promising that a dive should end here."""
        if not (self.waiting and self.decomposed.best.found):
            return False
        best = self.waiting[0].bound
        return branch.bound - best > min(PLUNGE * (self.decomposed.cutoff - best), DEEPEST_PLUNGE * abs(best))

    def _give_up(self, branch: _Branch) -> None:
        if branch.bound < self.decomposed.cutoff:
            self.given_up = min(self.given_up, branch.bound)

    # One branch.

    def _solve(self, branch: _Branch) -> None:
        """Bound a branch on ever finer leaves, and divide it if that leaves hope."""
        decomposed, leaf_sets, batch = self.decomposed, self._narrowed(branch), float(FIRST_BATCH)
        while all(map(len, leaf_sets)):
            first = list(map(Start.first_columns, branch.starts, leaf_sets))
            found = self.lp.solve(branch.box, leaf_sets, first, decomposed.cutoff)
            is_flat = found.bound <= branch.bound + FLAT * abs(found.bound)
            self._take_bound(branch, found.bound)
            if found.x is None:
                self._give_up(branch)
                return
            self._raise_bound(branch)
            hidden = max(map(error_of, leaf_sets, found.mixtures))
            division = self._at_an_urgent_integer(branch, found)
            error = ROUGH_ERROR if division else min(ROUGH_ERROR, ERROR_STEP * hidden)
            finer = self._refined(branch, leaf_sets, found, error, int(batch))
            if hidden <= error:
                self._divide_or_settle(branch, division, leaf_sets, found)
                return
            leaf_sets, batch = finer, batch if is_flat else min(batch * BATCH_GROWTH, LARGEST_BATCH)
            self._round_early(branch, leaf_sets, is_flat)
            if self._can_wait(branch) or branch.bound >= decomposed.cutoff or decomposed.must_stop:
                self._queue(branch)
                return
        self._take_bound(branch, math.inf)

    def _at_an_urgent_integer(self, branch: _Branch, found: Generated) -> Division | None:
        """Integers that cost nothing, like an order that does not matter, would only repeat the search."""
        assert found.x is not None
        if self.urgent_integers is None:
            linked = self.integers[self.compact.is_linked[self.integers]]
            if division := self.divider.at_an_integer(branch.box, found.x, linked):
                return division
            if not self.divider.at_an_integer(branch.box, found.x, self.integers):
                return None
            self.urgent_integers = linked if self.rounding.are_integers_easy(found) else self.integers
        return self.divider.at_an_integer(branch.box, found.x, self.urgent_integers)

    def _narrowed(self, branch: _Branch) -> list[LeafSet]:
        """Let the rows, the cutoff and the leaf sets narrow one another. If nothing is left, one is empty."""
        pools, box = self.compact.pools, branch.box.copy()
        leaf_sets = [
            LeafSet.of(own.lower_bounds, s.leaves) for own, s in zip(pools, branch.starts, strict=True)
        ]
        for _ in range(2):
            if not all(map(len, leaf_sets)):
                break
            for own, leaf_set in zip(pools, leaf_sets, strict=True):
                own.narrow(box, np.arange(len(own.columns)), leaf_set.lowest)
            if not self.propagator.narrow(box, self.decomposed.cutoff):
                return [leaf_sets[0].at(np.empty(0, dtype=int))]
            leaf_sets = [f.within(*own.limits(box)) for own, f in zip(pools, leaf_sets, strict=True)]
        branch.box = box
        return leaf_sets

    def _take_bound(self, branch: _Branch, bound: float) -> None:
        if branch.origin and math.isfinite(branch.bound):
            self.divider.learn(*branch.origin, branch.bound, min(bound, self.decomposed.cutoff))
        branch.bound, branch.origin = max(branch.bound, bound), None

    def _refined(
        self, branch: _Branch, leaf_sets: list[LeafSet], found: Generated, error: float, batch: int
    ) -> list[LeafSet]:
        """The leaf sets for the next LP. The branch gets their starts."""
        room, clock, pairs = self.decomposed.cutoff - found.bound, self.decomposed.request.clock, []
        for own in zip(leaf_sets, found.mixtures, branch.starts, strict=True):
            pairs.append(refined(*own, room, math.inf if clock.stopped else error, batch))
        branch.starts = [start for _, start in pairs]
        return [leaf_set for leaf_set, _ in pairs]

    def _round_early(self, branch: _Branch, leaf_sets: list[LeafSet], is_flat: bool) -> None:
        """Seek a plan before the LP's leaves are closed: for a time limit, or where they all tie."""
        self.refinements += 1
        clock = self.decomposed.request.clock
        is_due = self.refinements >= self.next_early_rounding and (is_flat or not self.decomposed.best.found)
        is_last_call = not self.had_last_call and clock.remaining < LAST_CALL * clock.elapsed
        if (is_due or is_last_call) and all(map(len, leaf_sets)):
            self.had_last_call |= is_last_call
            self.next_early_rounding, prices = 2 * self.refinements, [start.prices for start in branch.starts]
            self.rounding.try_the_cheapest(leaf_sets, prices, gap=0.0 if is_flat else ROUGH_ERROR)

    # A branch whose leaves are fine enough.

    def _divide_or_settle(
        self, branch: _Branch, at_an_integer: Division | None, leaf_sets: list[LeafSet], found: Generated
    ) -> None:
        assert found.x is not None
        division = (
            at_an_integer
            or self.divider.at_the_objective(branch.box, leaf_sets, found, self.decomposed.cutoff)
            or self.divider.between_leaves(branch.box, leaf_sets, found)
            or self.divider.at_an_integer(branch.box, found.x, self.integers)
        )
        if division is None:
            self._settle(branch, leaf_sets, found)
            return
        if not at_an_integer and self.created >= self.next_rounding:
            self.next_rounding = 2 * self.created + FIRST_ROUNDING
            self.rounding.try_the_cheapest(leaf_sets, [start.prices for start in branch.starts])
        nearer, farther = np.argsort(division.distances, kind="stable").tolist()
        heapq.heappush(self.waiting, self._child(branch, division, farther))
        self._queue(self._child(branch, division, nearer))

    def _child(self, branch: _Branch, division: Division, side: int) -> _Branch:
        self.created += 1
        return _Branch(branch.bound, -self.created, division.boxes[side], branch.starts, (division, side))

    def _settle(self, branch: _Branch, leaf_sets: list[LeafSet], found: Generated) -> None:
        """Try the plan of an LP that mixes no leaves. If it falls short, the parts refine them."""
        assert found.x is not None
        decomposed, chosen = self.decomposed, zip(leaf_sets, found.mixtures, strict=True)
        self.rounding.try_leaves([own.leaves[mixture.heaviest] for own, mixture in chosen], found.x)
        if branch.bound >= decomposed.cutoff:
            return
        if decomposed.refine():
            self.next = branch
        else:
            self.stalled = decomposed.is_far_from(branch.bound)
            self._give_up(branch)
