"""Branch and price, for a linear model whose hard parts are all pools.

A *branch* is a box around the columns of the compact LP, with a frontier of each pool. Column generation
bounds it. Open entries that the LP chooses are split. Then the box is divided: at an integer of the model's
own, or between two entries that the LP mixes. A box also rules entries out, in every pool that its limits
reach through the model's rows. That is what proves a makespan, a worst case, or equal durations.
"""

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from adtopt.decomposition.compact import Compact, compacted
from adtopt.decomposition.divisions import Divider, Division
from adtopt.decomposition.frontier import Frontier, cheapest
from adtopt.decomposition.generation import ColumnGeneration, Generated, Mixture
from adtopt.decomposition.parts import Decomposed
from adtopt.decomposition.propagation import Propagator
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.program import Program

MOST_INTEGERS = 40  # of the model's own; with more, a MILP solver's methods are needed
MOST_NODES = 5_000_000  # in all pools, which is about 2 GB
ROUGH_ERROR = 0.1  # nodes with less are split only once the integers are whole, and not for the first plan
FIRST_COLUMNS = 8  # of each pool, beside those that the last LP chose
FIRST_BATCH, BATCH_GROWTH, LARGEST_BATCH = 60, 1.3, 4000  # entries of one pool that are split between two LPs
TIE = 1e-12  # of the largest reduced cost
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
        self.divider = Divider(self.compact)
        self.waiting: list[_Branch] = []
        self.created = 0
        self.given_up = math.inf  # a bound on the branches that could be neither solved nor divided
        self.is_rough = False  # whether it is after a first plan, with nodes that are not yet closed
        self.stalled = False  # whether the gap is open, and nothing is left to tighten

    def run(self) -> None:
        decomposed = self.decomposed
        for self.is_rough in (False,) if decomposed.best.found else (True, False):
            self.waiting, following = [], self._root()
            while following or self.waiting:
                branch = following or heapq.heappop(self.waiting)
                self._raise_bound(branch)
                if decomposed.is_solved or self._must_stop():
                    return
                following = self._solve(branch) if branch.bound < decomposed.cutoff else None
            if not self.is_rough:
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
        if sum(len(pool.nodes) for pool in self.decomposed.pools) > MOST_NODES:
            self.decomposed.best.remark = f"the gap was not closed with {MOST_NODES:,} nodes"
            return True
        return self.stalled or bool(self.clock.stopped)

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
            branch.bound = max(branch.bound, found.bound)
            if found.x is None:
                return self._give_up(branch)
            self._raise_bound(branch)
            division = self.divider.at_an_integer(branch.box, found.x)
            error = ROUGH_ERROR if division or self.is_rough else 0.0
            finer = self._inherit(branch, frontiers, found, error, int(batch))
            if finer is None:
                if division := division or self.divider.between_entries(branch.box, frontiers, found):
                    return self._divide(branch, division)
                return self._settle(branch, frontiers, found)
            if not all(map(len, finer)):
                return None
            if self._can_wait(branch):
                return self._put_off(branch)
            frontiers, batch = finer, min(batch * BATCH_GROWTH, LARGEST_BATCH)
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
            if (is_coarse := pool.errors(chosen) > max(error, pool.fine)).any():
                frontier = frontier.split(_to_split(frontier, chosen[is_coarse], prices, error, batch))
                chosen, is_finer = np.append(chosen[~is_coarse], pool.children(chosen[is_coarse])), True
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
        if not self.waiting or self.is_rough:
            return False
        best = self.waiting[0].bound
        return branch.bound - best > min(PLUNGE * (self.decomposed.cutoff - best), DEEPEST_PLUNGE * abs(best))

    def _put_off(self, branch: _Branch) -> None:
        heapq.heappush(self.waiting, branch)

    def _give_up(self, branch: _Branch) -> None:
        if branch.bound < self.decomposed.cutoff and not self.is_rough:
            self.given_up = min(self.given_up, branch.bound)
            self.stalled = self.decomposed.is_far_from(branch.bound)

    # A branch whose LP chooses one entry of each pool.

    def _settle(self, branch: _Branch, frontiers: list[Frontier], found: Generated) -> _Branch | None:
        """Try the entries' plans. If those fall short of the bound, the parts refine them for another LP."""
        decomposed = self.decomposed
        for frontier, mixture in zip(frontiers, found.mixtures, strict=True):
            frontier.source.pool.chosen = _heaviest(frontier, mixture)
        self._load_point(found)
        decomposed.try_proposals(hold_integers=True)
        if self.is_rough:
            self.waiting = []
        if self.is_rough or branch.bound >= decomposed.cutoff:
            return None
        if any([part.refine() for part in decomposed.parts]):  # noqa: C419 - every part must get its turn
            return branch
        return self._give_up(branch)

    def _load_point(self, found: Generated) -> None:
        """Give the variables values within the chosen entries, which keep to the model's rows if any do."""
        assert found.x is not None
        model, kept = self.model, self.compact.kept
        lower, upper, x = model.lower.copy(), model.upper.copy(), np.zeros(len(model.lower))
        x[kept] = found.x[: len(kept)]
        for pool in self.decomposed.pools:
            spans = pool.spans(np.array([pool.chosen]))
            for column in model.columns_of(*pool.variables, *pool.terms):
                span = spans[id(model.variables[column])][0]
                lower[column], upper[column] = span.clip(lower[column], upper[column])
        whole = kept[model.integer[kept]]
        inside = replace(model, lower=lower, upper=upper).pinned(whole, x[whole].round())
        point = HIGHS.solve(inside.relaxed(), self.decomposed.request.helper()).values
        model.load(x.clip(inside.lower, inside.upper) if point is None else point)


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
    is_rival = pool.errors(frontier.entries) > max(error, pool.fine)
    for setting in range(pool.settings):  # where the prices say nothing, as of a test that is off, all tie
        is_alike = frontier.entries % pool.settings == setting
        if (
            np.count_nonzero(costs[is_alike] <= costs[is_alike].min(initial=math.inf) + TIE * costs.max())
            > batch
        ):
            is_rival &= ~is_alike
    rivals, is_chosen = np.flatnonzero(is_rival), np.isin(frontier.entries, chosen)
    is_chosen[rivals[cheapest(costs[rivals], batch)]] = True
    return np.flatnonzero(is_chosen)
