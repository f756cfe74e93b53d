"""Branch and price, for a linear model whose hard parts are all pools.

A *branch* is a box around the columns of the compact LP, with a frontier of each pool. Column generation
bounds it. Open entries that the LP chooses are split. Then the box is divided: at an integer of the model's
own, or between two entries that the LP mixes. A box also rules entries out, in every pool that its limits
reach through the model's rows. That is what proves a makespan, a worst case, or equal durations.
"""

import heapq
import math
from dataclasses import dataclass, field

import numpy as np

from adtopt.decomposition.compact import Compact, compacted
from adtopt.decomposition.divisions import Divider, Division
from adtopt.decomposition.frontier import TIE, Frontier, cheapest
from adtopt.decomposition.generation import ColumnGeneration, Generated, Mixture
from adtopt.decomposition.parts import Decomposed
from adtopt.decomposition.propagation import Propagator
from adtopt.decomposition.rounding import Rounding
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.program import Program

MOST_INTEGERS = 40  # of the model's own; with more, a MILP solver's methods are needed
ROUGH_ERROR = 0.1  # nodes with less are split only once the integers are whole
ERROR_STEP = 1 / 4  # of the worst error among the chosen entries; less is left until the prices settle
FIRST_COLUMNS = 8  # of each pool, beside those that the last LP chose
FIRST_BATCH, BATCH_GROWTH, LARGEST_BATCH = 60, 1.3, 4000  # entries of one pool that are split between two LPs
FLAT = 1e-9  # a bound that rises by less than this share has not moved
FIRST_EARLY_ROUNDING = 5  # LPs with open entries; each later one waits twice as long
FIRST_ROUNDING, ROUNDING_GROWTH = 40, 2  # branches between two searches among closed entries
LOOKAHEAD = 100  # entries split beyond those that the prices ask for; wasted work against fewer LPs
PLUNGE = 0.5  # of the way from the best bound to the cutoff: a child up to there goes next
DEEPEST_PLUNGE = 0.02  # and it is never further than this share of that bound


@dataclass(frozen=True, eq=False)
class _Start:
    """What a branch inherits for one pool."""

    entries: np.ndarray
    prices: np.ndarray  # the last that were not all zero
    chosen: np.ndarray  # entries


@dataclass(order=True)
class _Branch:
    bound: float
    order: int  # among equal bounds, the newest goes first
    box: np.ndarray = field(compare=False)  # (end, column)
    starts: list[_Start] = field(compare=False)
    origin: tuple[Division, int] | None = field(default=None, compare=False)  # and which of its two boxes


def linear_model(decomposed: Decomposed) -> Program | None:
    """The rest of the model with its stand-ins, if branch and price can take it."""
    rest, lifted = decomposed.rest, decomposed.lifted
    if len(decomposed.pools) < len(decomposed.parts) or rest.sos:
        return None
    if (rest.integer & ~decomposed.owned).sum() > MOST_INTEGERS + sum(
        len(p.switches) for p in decomposed.pools
    ):
        return None
    model = rest.restated(lifted.rows, lifted.goal)
    return model if model.is_linear else None


class BranchAndPrice:
    def __init__(self, decomposed: Decomposed, model: Program) -> None:
        self.decomposed, self.model, self.clock = decomposed, model, decomposed.request.clock
        request = decomposed.request
        self.compact: Compact = compacted(model, decomposed.pools)
        self.lp = ColumnGeneration(self.compact, request if decomposed.backend == HIGHS else request.helper())
        self.propagator = Propagator(self.compact.program, self.compact.own_rows)
        self.divider = Divider(self.compact, self.propagator, request.gap)
        self.rounding = Rounding(decomposed, model, self.compact)
        self.waiting: list[_Branch] = []
        self.created = self.lps = self.next_rounding = 0
        self.next_early = FIRST_EARLY_ROUNDING
        self.given_up = math.inf  # a bound on the branches that could be neither solved nor divided
        self.stalled = False  # whether the gap is open, and nothing is left to tighten

    def run(self) -> None:
        decomposed, following = self.decomposed, self._root()
        while following or self.waiting:
            branch = following or heapq.heappop(self.waiting)
            self._raise_bound(branch)
            if decomposed.is_solved or self._must_stop():
                return
            following = self._solve(branch) if branch.bound < decomposed.cutoff else None
        decomposed.raise_bound(min(self.given_up, decomposed.cutoff))

    def _root(self) -> _Branch:
        program, none = self.compact.program, np.empty(0, dtype=int)
        starts = [
            _Start(own.floors.pool.roots, np.zeros(len(own.columns)), none) for own in self.compact.pools
        ]
        return _Branch(-math.inf, 0, np.array([program.lower, program.upper]), starts)

    def _raise_bound(self, present: _Branch) -> None:
        least = min(branch.bound for branch in (present, *self.waiting[:1]))
        self.decomposed.raise_bound(min(least, self.given_up, self.decomposed.cutoff))

    def _must_stop(self) -> bool:
        return self.stalled or self.decomposed.must_stop

    # One branch.

    def _solve(self, branch: _Branch) -> _Branch | None:
        """Bound a branch, and divide it if that leaves hope. Returns a branch that should go next."""
        if (frontiers := self._narrowed(branch)) is None:
            self._learn(branch, math.inf)
            return None
        batch = float(FIRST_BATCH)
        while not self._must_stop():
            first = [_first_columns(*pair) for pair in zip(frontiers, branch.starts, strict=True)]
            found = self.lp.solve(branch.box, frontiers, first, self.decomposed.cutoff)
            self._learn(branch, found.bound)
            is_flat = found.bound <= branch.bound + FLAT * abs(found.bound)
            branch.bound = max(branch.bound, found.bound)
            if found.x is None:
                return self._give_up(branch)
            self._raise_bound(branch)
            division = self.divider.at_an_integer(branch.box, found.x)
            error = ROUGH_ERROR if division else min(ROUGH_ERROR, ERROR_STEP * _worst_error(frontiers, found))
            finer = self._inherit(branch, frontiers, found, error, int(batch))
            if finer is None:
                return self._divide(branch, division) if division else self._part(branch, frontiers, found)
            if not all(map(len, finer)):
                return None
            self._round_early(branch, finer, is_flat)
            if self._can_wait(branch) or branch.bound >= self.decomposed.cutoff:
                return self._put_off(branch)
            frontiers, batch = finer, batch if is_flat else min(batch * BATCH_GROWTH, LARGEST_BATCH)
        return branch

    def _narrowed(self, branch: _Branch) -> list[Frontier] | None:
        """Let the rows, the cutoff and the frontiers narrow one another. Returns None if nothing is left."""
        pools = self.compact.pools
        frontiers = [Frontier.of(own.floors, s.entries) for own, s in zip(pools, branch.starts, strict=True)]
        box = branch.box.copy()
        for _ in range(2):
            for own, frontier in zip(pools, frontiers, strict=True):
                own.narrow(box, np.arange(len(own.columns)), frontier.lowest)
            if not self.propagator.narrow(box, self.decomposed.cutoff):
                return None
            frontiers = [f.within(*own.limits(box)) for own, f in zip(pools, frontiers, strict=True)]
            if not all(map(len, frontiers)):
                return None
        branch.box = box
        return frontiers

    def _learn(self, branch: _Branch, bound: float) -> None:
        if branch.origin and math.isfinite(branch.bound):
            self.divider.learn(*branch.origin, branch.bound, min(bound, self.decomposed.cutoff))
        branch.origin = None

    def _inherit(
        self, branch: _Branch, frontiers: list[Frontier], found: Generated, error: float, batch: int
    ) -> list[Frontier] | None:
        """Update the branch's starts. Returns finer frontiers, if the LP chose an entry with more `error`."""
        room, starts, finer, is_finer = self.decomposed.cutoff - found.bound, [], [], False
        for frontier, mixture, start in zip(frontiers, found.mixtures, branch.starts, strict=True):
            prices = mixture.prices if mixture.prices.any() else start.prices
            chosen, pool = frontier.entries[mixture.places], frontier.source.pool
            is_hopeful = frontier.reduced_costs(mixture.prices) <= room
            is_hopeful[mixture.places] = True
            frontier = frontier[is_hopeful]
            is_coarse = pool.errors(chosen) > max(error, pool.fine)
            is_finer |= bool(is_coarse.any())
            if is_coarse.any() and not self.clock.stopped:
                frontier = frontier.split(_to_split(frontier, chosen[is_coarse], prices, error, batch))
                chosen = np.append(chosen[~is_coarse], pool.children(chosen[is_coarse]))
            starts.append(_Start(frontier.entries, prices, chosen))
            finer.append(frontier)
        branch.starts = starts
        return finer if is_finer else None

    def _divide(self, branch: _Branch, division: Division) -> _Branch | None:
        children = []
        for side in np.argsort(division.distances, kind="stable")[::-1].tolist():
            self.created += 1
            box = division.boxes[side]
            children.append(_Branch(branch.bound, -self.created, box, branch.starts, (division, side)))
        farther, nearer = children
        heapq.heappush(self.waiting, farther)
        return self._put_off(nearer) if self._can_wait(nearer) else nearer

    def _can_wait(self, branch: _Branch) -> bool:
        """Whether another branch is so much more promising that a dive should end here."""
        if not (self.waiting and self.decomposed.best.found):
            return False
        best = self.waiting[0].bound
        return branch.bound - best > min(PLUNGE * (self.decomposed.cutoff - best), DEEPEST_PLUNGE * abs(best))

    def _put_off(self, branch: _Branch) -> None:
        heapq.heappush(self.waiting, branch)

    def _give_up(self, branch: _Branch) -> None:
        if branch.bound < self.decomposed.cutoff:
            self.given_up = min(self.given_up, branch.bound)

    # A branch whose LP has whole integers, and only closed entries.

    def _part(self, branch: _Branch, frontiers: list[Frontier], found: Generated) -> _Branch | None:
        """Divide it so as to part a mixture or, if there is none, try its plan."""
        divider, decomposed = self.divider, self.decomposed
        division = divider.at_the_objective(branch.box, frontiers, found, decomposed.cutoff)
        if not (division := division or divider.between_entries(branch.box, frontiers, found)):
            return self._settle(branch, frontiers, found)
        if self.created >= self.next_rounding:
            self.next_rounding = ROUNDING_GROWTH * self.created + FIRST_ROUNDING
            self.rounding.try_the_cheapest(frontiers, [start.prices for start in branch.starts])
        return self._divide(branch, division)

    def _settle(self, branch: _Branch, frontiers: list[Frontier], found: Generated) -> _Branch | None:
        """If the plan falls short of the bound, the parts refine their entries for another LP."""
        assert found.x is not None
        decomposed = self.decomposed
        self.rounding.try_entries(list(map(_heaviest, frontiers, found.mixtures)), found.x)
        if branch.bound >= decomposed.cutoff:
            return None
        refined = [part.refine() for part in decomposed.parts]
        self.stalled = not any(refined) and decomposed.is_far_from(branch.bound)
        return branch if any(refined) else self._give_up(branch)

    def _round_early(self, branch: _Branch, frontiers: list[Frontier], is_flat: bool) -> None:
        """Seek a plan before the LP's entries are closed: for a time limit, or where they all tie."""
        self.lps += 1
        if self.lps >= self.next_early and (is_flat or not self.decomposed.best.found):
            self.next_early, prices = 2 * self.lps, [start.prices for start in branch.starts]
            self.rounding.try_the_cheapest(frontiers, prices, gap=0.0 if is_flat else ROUGH_ERROR)


def _worst_error(frontiers: list[Frontier], found: Generated) -> float:
    chosen = zip(frontiers, found.mixtures, strict=True)
    return max(own.source.pool.errors(own.entries[mixture.places]).max() for own, mixture in chosen)


def _heaviest(frontier: Frontier, mixture: Mixture) -> int:
    return int(frontier.entries[mixture.places[mixture.weights.argmax()]])


def _ranks(frontier: Frontier, prices: np.ndarray) -> np.ndarray:
    """Reduced costs. Among equals, the entry nearest to closed comes first, so that ties make a dive."""
    costs, errors = frontier.reduced_costs(prices), frontier.source.pool.errors(frontier.entries)
    return costs + TIE * (costs.max() or 1.0) * np.minimum(errors, 1)


def _first_columns(frontier: Frontier, start: _Start) -> np.ndarray:
    is_first = np.isin(frontier.entries, start.chosen)
    is_first[cheapest(_ranks(frontier, start.prices), FIRST_COLUMNS)] = True
    return np.flatnonzero(is_first)


def _to_split(
    frontier: Frontier, chosen: np.ndarray, prices: np.ndarray, error: float, batch: int
) -> np.ndarray:
    """The places of the chosen entries, and of the open ones that the next LPs would turn to."""
    pool, costs = frontier.source.pool, frontier.reduced_costs(prices)
    is_fine = pool.errors(frontier.entries) <= max(error, pool.fine)
    rivals, is_chosen = (
        np.flatnonzero(~is_fine & frontier.is_told_apart(prices)),
        np.isin(frontier.entries, chosen),
    )
    urgent = np.count_nonzero(costs[rivals] < costs[is_fine].min(initial=math.inf))
    is_chosen[rivals[cheapest(costs[rivals], min(batch, urgent + LOOKAHEAD))]] = True
    return np.flatnonzero(is_chosen)
