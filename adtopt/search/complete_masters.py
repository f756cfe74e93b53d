"""The master loop for parts that have nodes, of which a solver can be shown only some.

Column generation prices the leaves, and the cheapest become a master's choices. One more choice in each pool
*stands in* for all its other leaves. At any prices p, the row

    p · forms ≥ Σ_choices (the least p · lower bounds of its leaves) · choice

holds for every plan. So the master is *complete*: it relaxes the whole model, whatever else that holds. Where
it takes a stand-in, its other integers are held while the pools are priced, which gives new choices and a new
row. That is outer approximation, with each pool as one function.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from adtopt.search.branch_and_price import tuning
from adtopt.search.branch_and_price.column_generation import ColumnGeneration, Generated, Mixture
from adtopt.search.branch_and_price.compact import PoolRows, compacted
from adtopt.search.branch_and_price.leaves import LeafSet, cheapest
from adtopt.search.branch_and_price.refinement import Start, error_of, refined
from adtopt.search.branch_and_price.rounding import Rounding
from adtopt.search.branch_and_price.separation import Separation
from adtopt.search.master_loop import MASTER_SHARE, MAX_ROUNDS, NOT_CLOSED, solve_master
from adtopt.search.relaxations.allocations import with_rows
from adtopt.search.relaxations.decomposed import Decomposed
from adtopt.solvers.interface.program import Program, Row
from adtopt.solvers.interface.request import CROSSING, ROUNDING

FIRST_GAP, GAP_STEP = 0.01, 1 / 8  # with other integers, the first masters only have to find the right prices
FIRST_CHOICES = 60  # the cheapest leaves at each anchor; more make masters slower, and fewer
CHOICE_GROWTH = 3
KEPT_PRICES = 40  # the latest, as rows of a master
PRICING_ROUNDS = 25  # LPs between two masters; more give better choices, and fewer an earlier incumbent
FIRST_BATCH = 300  # leaves of one pool that are split between two LPs
REACH_SHARE = 1 / 2  # of the gap: leaves this close to the cheapest closed one are split


class _Choices:
    """One pool in a master. Its *anchors* are prices at which pricing has ended."""

    def __init__(self, rows: PoolRows) -> None:
        self.rows, self.start = rows, Start.at_the_roots(rows)
        self.leaf_set = LeafSet.of(rows.leaf_bounds, self.start.leaves)
        self.pool = rows.leaf_bounds.pool
        self.met: list[np.ndarray] = []  # prices
        self.anchors: list[np.ndarray] = []
        self.limit = FIRST_CHOICES

    def refine(self, mixture: Mixture, room: float, error: float, batch: int, reach: float) -> None:
        self.leaf_set, self.start = refined(self.leaf_set, mixture, self.start, room, error, batch, reach)
        if mixture.prices.max(initial=0) > 0:
            self.met = [*self.met, mixture.prices.clip(min=0) / mixture.prices.max()][-KEPT_PRICES:]

    def pick(self) -> np.ndarray:
        """By (choice, form and then price): the lower bounds of some leaves, and then of the stand-ins."""
        leaf_set, settings = self.leaf_set, self.pool.settings
        is_outside = np.full(len(leaf_set), len(leaf_set) > self.limit)
        for prices in self.anchors or [self.start.prices]:
            costs = np.where(leaf_set.is_told_apart(prices), leaf_set.reduced_costs(prices), math.inf)
            is_outside[cheapest(costs, self.limit)] = False
        self.leaves = leaf_set.leaves[~is_outside]
        self.prices = np.reshape(self.met, (len(self.met), len(self.rows.columns)))
        bounds = np.hstack([leaf_set.lower_bounds, leaf_set.lower_bounds @ self.prices.T])
        others = (is_outside & (leaf_set.leaves % settings == setting) for setting in range(settings))
        return np.vstack([bounds[~is_outside], *(bounds[some].min(axis=0) for some in others if some.any())])


class CompleteMasters:
    def __init__(self, decomposed: Decomposed, master: Program) -> None:
        self.decomposed, self.best, self.request = decomposed, decomposed.best, decomposed.request
        self.compact = compacted(master, decomposed.pools)
        self.program = program = self.compact.program
        self.pools = [_Choices(rows) for rows in self.compact.pools]
        self.rounding = Rounding(decomposed, self.compact)
        self.integers = np.flatnonzero(program.integer)
        self.batch = float(FIRST_BATCH)
        self.has_prices = program.has_convex_cost  # without them, the choices only grow

    @cached_property
    def lp(self) -> ColumnGeneration:
        separation = Separation(self.program, self.decomposed.allocations)
        return ColumnGeneration(self.compact, separation, self.request.helper())

    def run(self, rounds: int = MAX_ROUNDS) -> None:
        decomposed, best = self.decomposed, self.best
        if not all(pool.leaf_set for pool in self.pools):
            best.raise_bound(math.inf)
            return
        finest = self.request.gap * MASTER_SHARE
        gap = max(finest, FIRST_GAP) if self.integers.size and self.has_prices else finest
        has_too_many = any(len(pool.leaf_set) > pool.limit for pool in self.pools)
        if has_too_many or any(pool.pool.is_open(pool.start.leaves).any() for pool in self.pools):
            self._price(self.program, target=-math.inf)
        for number in range(1, rounds + 1):
            if decomposed.must_stop or best.infeasible:
                return
            before = best.bound
            is_tighter = self._round(gap, finest)
            choices = sum(len(pool.leaves) for pool in self.pools)
            work = (
                f"master {number} on {decomposed.backend.name}, {choices} of {decomposed.node_count:,} nodes"
            )
            self.request.note("complete masters", work)
            if best.is_proved:
                return
            if not is_tighter:
                decomposed.stalled = decomposed.is_far_from(best.bound) and not self.request.clock.stopped
                return
            if gap == finest and not best.bound > before + gap * abs(before):
                for pool in self.pools:
                    pool.limit = min(pool.limit * CHOICE_GROWTH, pool.limit + len(pool.leaf_set))
            gap = max(finest, gap * GAP_STEP)
        if rounds == MAX_ROUNDS:
            best.remark = NOT_CLOSED

    def _round(self, gap: float, finest: float) -> bool:
        """A master for the bound and, unless its point is a plan, one for a plan. False if it is the last."""
        master, stand_ins = self._master()
        if gap > finest:  # it is far quicker to solve if the pools may mix their choices
            master = replace(master, integer=np.isin(np.arange(len(master.cost)), self.integers))
        found = solve_master(self.decomposed, master, gap)
        self.best.raise_bound(found.bound)
        if found.infeasible:
            return False
        held = self.program
        has_more = bool(stand_ins.size if found.values is None else found.values[stand_ins].sum() > 0.5)
        has_more |= gap > finest
        if has_more:
            if found.values is not None and self.integers.size:
                held = held.pinned(self.integers, found.values[self.integers].round())
                self._price(held, target=-math.inf)
            master, stand_ins = self._master()
            master = master.pinned(stand_ins, 0.0)
            if held is not self.program:
                master = master.pinned(self.integers, held.lower[self.integers])
            found = solve_master(self.decomposed, master, finest)
        if found.values is not None:
            choices = self.compact.choices_at(found.values, self.counts)
            leaves = [pool.leaves[choice] for pool, choice in zip(self.pools, choices, strict=True)]
            self.rounding.try_leaves(leaves, found.values, hold_integers=False)
            if self.best.is_proved:
                return False
            has_more |= self._refine()
        return self._price(held, min(found.objective, self.best.objective)) or has_more

    def _master(self) -> tuple[Program, np.ndarray]:
        """With the columns of its stand-ins."""
        tables = [pool.pick() for pool in self.pools]
        self.counts = list(map(len, tables))
        forms = [len(pool.rows.columns) for pool in self.pools]
        lower_bounds = [table[:, :size] for table, size in zip(tables, forms, strict=True)]
        master = self.compact.with_choices(lower_bounds)
        first, stand_ins, price_rows = len(self.program.cost), list[int](), []
        for pool, table, size in zip(self.pools, tables, forms, strict=True):
            stand_ins += range(first + len(pool.leaves), first + len(table))
            columns, place = np.unique(pool.rows.columns, return_inverse=True)
            columns = np.append(columns, first + np.arange(len(table)))
            for prices, least in zip(pool.prices, table[:, size:].T, strict=True) if stand_ins else ():
                weights = np.append(-np.bincount(place, prices * pool.rows.signs), least)
                price_rows.append(Row(columns[weights != 0], weights[weights != 0], 0.0))
            first += len(table)
        return with_rows(master, price_rows, master.linear[-1]), np.array(stand_ins, dtype=int)

    def _refine(self) -> bool:
        """Let the parts tighten at their chosen leaves, whose children then take their places."""
        is_tighter = self.decomposed.refine()
        for pool in self.pools:
            is_chosen = pool.leaf_set.leaves == pool.pool.chosen
            if pool.pool.is_split(pool.leaf_set.leaves[is_chosen]).any():
                pool.leaf_set = pool.leaf_set.split(np.flatnonzero(is_chosen))
        return is_tighter

    def _relaxed(self, held: Program, leaf_sets: list[LeafSet]) -> Generated:
        """The LP over all leaves. If the model only minimises one sum of one pool, that is its least leaf."""
        (rows, *others), is_alone = self.compact.pools, not (self.compact.own_rows or self.compact.kept.size)
        if is_alone and not others and len(rows.columns) == 1:
            prices = held.cost[rows.columns] * rows.signs
            costs = leaf_sets[0].lower_bounds @ prices
            least = Mixture(costs.argmin(keepdims=True), np.ones(1), prices)
            return Generated(held.offset + costs.min(), np.empty(0), [least])
        first = [pool.start.first_columns(pool.leaf_set) for pool in self.pools]
        return self.lp.solve(np.array([held.lower, held.upper]), leaf_sets, first, math.inf)

    def _price(self, held: Program, target: float) -> bool:
        """Split the leaves that might give less than the `target`. Returns whether there were any.

        If no integer is held, the LP is a bound, and rules leaves out.
        """
        best, is_root, nodes = self.best, held is self.program, self.decomposed.node_count
        for _ in range(PRICING_ROUNDS):
            leaf_sets = [pool.leaf_set for pool in self.pools]
            if not self.has_prices or self.decomposed.must_stop or not all(leaf_sets):
                break
            found = self._relaxed(held, leaf_sets)
            if is_root:
                best.raise_bound(found.bound)
            if found.x is None:
                break
            # The incumbent's own leaves stay, so a bound that passes it shows as the fault that it is.
            room = best.objective + CROSSING * abs(best.objective) - found.bound if is_root else math.inf
            hidden = max(map(error_of, leaf_sets, found.mixtures))
            error = math.inf if best.is_proved else min(tuning.ROUGH_ERROR, tuning.ERROR_STEP * hidden)
            reach = max(target - found.bound, (self.request.gap * REACH_SHARE + ROUNDING) * abs(found.bound))
            before = self.decomposed.node_count
            for pool, mixture in zip(self.pools, found.mixtures, strict=True):
                pool.refine(mixture, room, error, int(self.batch), reach)
            if self.decomposed.node_count == before and not (hidden and error < math.inf):
                break
            self.batch = min(self.batch * tuning.BATCH_GROWTH, tuning.LARGEST_BATCH)
        for pool in self.pools:
            pool.anchors = [*pool.anchors * bool(self.integers.size), pool.start.prices]
        return self.decomposed.node_count > nodes
