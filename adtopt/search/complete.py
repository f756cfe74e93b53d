"""The master loop where pools lie beside other integers, in a model that branch and price cannot take.

One Lagrangian bound on the leaves that are not columns would carry the whole gap of those integers. So a
*complete* master has one more choice in each pool, which stands for those leaves, and which each of the
prices met so far bounds. It relaxes the model. Its integers are then held while the pools are priced, which
gives new columns and prices. That is outer approximation (Duran and Grossmann 1986), with each pool as one
function.
"""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData

from adtopt.search.branch_and_price.leaves import cheapest
from adtopt.search.master_loop import MASTER_SHARE, MAX_ROUNDS, MasterLoop
from adtopt.search.pricing import PricedPool
from adtopt.search.relaxations.allocations import with_known_cuts
from adtopt.search.relaxations.decomposed import Decomposed
from adtopt.search.relaxations.pool import NodePool
from adtopt.solvers.interface.expressions import dot
from adtopt.solvers.interface.program import Program

FIRST_GAP, GAP_STEP = 0.01, 1 / 8  # the first complete masters only have to find the right prices
KEPT_PRICES = 40  # the latest, as rows of a complete master
COLUMNS_FOR_AN_ANCHOR = 30


def other_integers(decomposed: Decomposed) -> np.ndarray:
    """The integer columns that no node decides."""
    whole, is_other = decomposed.whole, decomposed.whole.integer.copy()
    for part in decomposed.parts:
        if part.pool is not None:
            is_other[whole.columns_of(*part.variables)] = False
            is_other[whole.columns_of(*part.pool.switches)] = True
    return np.flatnonzero(is_other)


class CompletePool(PricedPool):
    """Its *anchors* are the prices at which earlier rounds ended. What is cheapest at each is a column."""

    def __init__(self, pool: NodePool) -> None:
        super().__init__(pool)
        self.met: list[np.ndarray] = []
        self.anchors: list[np.ndarray] = []
        self.anchor_limit = COLUMNS_FOR_AN_ANCHOR
        self.is_complete = False

    def price(self, duals: dict[int, float]) -> float:
        gain = super().price(duals)
        if self.prices.max(initial=0) > 0:
            self.met = [*self.met, self.prices.clip(min=0) / self.prices.max()][-KEPT_PRICES:]
        return gain

    def anchor(self, grow: bool) -> None:
        """`grow` takes more columns at each anchor."""
        self.anchors.append(self.prices)
        self.anchor_limit *= 2 if grow else 1

    def build(self, master: BlockData) -> None:
        if not self.is_complete:
            self._pick_columns()
            super().build(master)
            return
        leaf_set, pool = self.leaf_set, self.pool
        self.columns = np.unique(np.concatenate([self._cheapest_at(prices) for prices in self.anchors]))
        prices = np.array(self.met).reshape(-1, len(self.lower_bounds.forms))
        lower_bounds = np.hstack([leaf_set.lower_bounds, leaf_set.lower_bounds @ prices.T])
        is_outside = np.ones(len(leaf_set), dtype=bool)
        is_outside[self.columns] = False
        groups = (is_outside & (leaf_set.leaves % pool.settings == own) for own in range(pool.settings))
        choices = np.vstack(
            [lower_bounds[self.columns], *(lower_bounds[own].min(axis=0) for own in groups if own.any())]
        )
        self.add_choice(master, choices[:, : len(self.lower_bounds.forms)])
        master.at_prices = pyo.ConstraintList()
        for own, least in zip(prices, choices[:, len(self.lower_bounds.forms) :].T, strict=True):
            priced = sum(
                price * dot(form.weights, form.variables)
                for price, form in zip(own, self.lower_bounds.forms, strict=True)
            )
            master.at_prices.add(priced - dot(least, self.choice) >= 0)

    def _cheapest_at(self, prices: np.ndarray) -> np.ndarray:
        costs = self.leaf_set.reduced_costs(prices)
        return cheapest(np.where(self.leaf_set.is_told_apart(prices), costs, math.inf), self.anchor_limit)

    @property
    def chose_a_column(self) -> bool:
        return bool(np.argmax([variable.value for variable in self.choice]) < len(self.columns))


class CompleteLoop(MasterLoop):
    pool_type = CompletePool
    pools: list[CompletePool]  # type: ignore[assignment]

    def __init__(self, decomposed: Decomposed) -> None:
        super().__init__(decomposed)
        self.others = other_integers(decomposed)
        self.held: np.ndarray | None = None  # their values, while the pools are priced

    def run(self, tie_rounds: int = 0, rounds: int = MAX_ROUNDS) -> None:
        decomposed, finest = self.decomposed, self.request.gap * MASTER_SHARE
        gap, previous = max(finest, FIRST_GAP), -math.inf
        self._price(-math.inf)
        for pool in self.pools:
            pool.anchor(grow=False)
        for _ in range(rounds):
            if decomposed.is_solved or decomposed.must_stop:
                return
            point, bound = self._solve_complete(gap, may_mix=gap > finest)
            if decomposed.is_solved:
                return
            if point is None:  # it is unbounded, or the solver has failed, and restricted masters may tell
                super().run()
                return
            has_stood_in = [gap > finest or not pool.chose_a_column for pool in self.pools]
            if not any(has_stood_in):
                self._try_the_point()
                if decomposed.is_solved or not self._refine():
                    self.stalled = decomposed.is_far_from(self.best.bound)
                    return
            self._search_at(point[self.others].round(), finest)
            for pool, stood_in in zip(self.pools, has_stood_in, strict=True):
                pool.anchor(grow=gap == finest and stood_in and bound <= previous + gap * abs(bound))
            gap, previous = max(finest, gap * GAP_STEP), max(previous, bound)
        self.best.remark = f"the gap was not closed in {rounds} rounds"

    def _solve_complete(self, gap: float, may_mix: bool) -> tuple[np.ndarray | None, float]:
        """Its point and its bound. If the pools `may_mix` their choices, it is far quicker to solve."""
        for pool in self.pools:
            pool.is_complete = True
        master = self._master()
        for pool in self.pools:
            pool.is_complete = False
        if may_mix:
            master = replace(master, integer=np.isin(np.arange(len(master.cost)), self.others))
        found = self._solve(master, gap, math.inf)
        self._raise_bound(found.bound)
        if found.values is not None:
            master.load(found.values)
        return found.values, found.bound

    def _search_at(self, held: np.ndarray, gap: float) -> None:
        """Price the pools with the other integers held, and find the best plans of the columns there."""
        self.held = held
        self._price(-math.inf)
        master = self._holding(with_known_cuts(self._master(), self._allocations))
        found = self.decomposed.backend.solve(master, self.request.inner(gap))
        if found.values is not None:
            master.load(found.values)
            self._try_the_point()
            self._refine()
            self._price(min(found.objective, self.best.objective))
        self.held = None

    def _holding(self, master: Program) -> Program:
        return master if self.held is None else master.pinned(self.others, self.held)

    @property
    def _prices_hold_everywhere(self) -> bool:
        return self.held is None
