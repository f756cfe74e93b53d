"""Stabilised column generation (Wentges 1997). A master grows by columns from the pools,
and by plans from the catalogues, which prove its bound.

At any prices, Σ_t (least score of test t) − (worth of the budget and of the cells) is a bound (Lagrange).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from adtopt.campaign.catalogues.catalogue import Scoring
from adtopt.campaign.pricing import tuning
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.pool_pricing import ColumnRepair, Shortlist, is_near
from adtopt.campaign.pricing.resources import DualPrices
from adtopt.campaign.pricing.workload import Column, Workload
from adtopt.solvers.interface.clock import Clock, OutOfTime


@dataclass(frozen=True, eq=False)
class Bound:
    """A Lagrangian bound, with the prices that give it, and the least score of each test at those."""

    value: float
    prices: DualPrices
    least: np.ndarray
    duals: np.ndarray


class ColumnGenerator:
    """Finds columns for masters, and remembers at which prices it has asked each catalogue for plans."""

    def __init__(self, workload: Workload, limit: Clock) -> None:
        """Its methods wind up when their own clock stops, and raise OutOfTime at the `limit`."""
        self.tests, self.repair, self.limit = workload.tests, ColumnRepair(workload), limit
        self.asked: dict[int, Scoring] = {}
        self.shortlists: dict[int, Shortlist] = {}

    def keep_time(self) -> None:
        if self.limit.stopped:
            raise OutOfTime

    def _offer(
        self, master: Master, test: int, prices: DualPrices, in_full: bool
    ) -> tuple[float, list[Column]]:
        self.keep_time()
        scoring = master.scoring(test, prices)
        if test not in self.shortlists or not self.shortlists[test].serves(scoring):
            self.shortlists[test] = Shortlist(self.tests[test], scoring)
        surcharges, flat = self.repair.surcharges[test], prices.flat(test)
        ceiling = master.shares[master.row_of[test]] - flat
        priced = self.shortlists[test].priced(scoring, surcharges if master.is_strict else {}, in_full)
        if master.is_strict:
            columns = self.repair.columns(test, priced, scoring.pricer, ceiling)
        else:
            columns = list(priced.columns(test, ceiling).values())
        return priced.least + flat, columns

    def _round(self, master: Master, duals: np.ndarray, in_full: bool = False) -> tuple[Bound, list[Column]]:
        prices = master.prices(duals)
        offers = [self._offer(master, test, prices, in_full) for test in master.tests]
        least = np.minimum([score for score, _ in offers], master.leaving_out)
        bound = Bound(float(least.sum() - prices.worth), prices, least, duals)
        return bound, [column for _, columns in offers for column in columns]

    def over_pools(
        self,
        master: Master,
        tolerance: float,
        clock: Clock,
        rounds: int = tuning.MOST_ROUNDS,
        stabiliser: np.ndarray | None = None,
        enough: float = math.inf,
    ) -> Bound | None:
        """Solve the master to an absolute tolerance, or until the bound passes `enough` by as much.

        The bound holds only for the plans in the pools.
        """

        def is_close(bound: Bound) -> bool:
            if bound.value >= enough + tolerance:
                return True
            return master.is_feasible and master.value - max(master.floor, bound.value) <= tolerance

        best, smoothing = None, tuning.SMOOTHING
        if stabiliser is not None:  # prices from elsewhere, which the first columns follow
            best, columns = self._round(master, master.fitted(stabiliser))
            master.add(columns)
        for rounds_left in reversed(range(rounds)):
            if not master.solve(self.limit):
                return None
            duals = master.duals
            if stabiliser is not None:
                duals = smoothing * master.fitted(stabiliser) + (1 - smoothing) * duals
            found, columns = self._round(master, duals)
            if best is None or found.value > best.value:
                best, stabiliser = found, duals
            is_partial = any(shortlist.favourites for shortlist in self.shortlists.values())
            if is_close(best) and is_partial and not master.is_strict:
                best, more = self._round(master, master.fitted(best.duals), in_full=True)
                columns += more
            if is_close(best) or clock.stopped or not rounds_left:
                break
            added = master.add(columns)
            if not added and not smoothing and master.is_feasible:
                break
            smoothing = tuning.SMOOTHING if added else 0.0
        return best

    def broaden(self, scorings: Mapping[int, Scoring], clock: Clock) -> bool:
        """Returns whether any test was asked."""
        asked = False
        for test, scoring in scorings.items():
            last = self.asked.get(test)
            was_asked = last is not None and is_near(last, scoring, tuning.MOVED, self.tests[test].pool)
            if not was_asked and not clock.stopped:
                self.tests[test].broaden(scoring)
                self.asked[test], asked = scoring, True
        return asked

    def over_all_plans(
        self,
        master: Master,
        share: float,
        clock: Clock,
        enough: float = math.inf,
        stabiliser: np.ndarray | None = None,
    ) -> Bound | None:
        """A bound for every plan, within a share of the master's value or beyond `enough`."""
        best, looseness = None, tuning.FIRST_LOOSENESS if stabiliser is None else 0.0
        for searches_left in reversed(range(tuning.SEARCHES)):
            size = min(abs(master.value), master.scale * len(master.tests))
            tolerance = max(looseness, share / 2) * size
            pooled = self.over_pools(master, tolerance, clock, stabiliser=stabiliser, enough=enough)
            if pooled is None:
                break
            if master.value <= master.floor:
                return replace(pooled, value=min(0.0, pooled.value))
            stabiliser = pooled.duals
            is_rough = looseness > share / 2
            is_early = is_rough and looseness > tuning.PROVING_LOOSENESS
            looseness /= tuning.LOOSENESS_STEP
            scorings = {test: master.scoring(test, pooled.prices) for test in master.tests}
            if (self.broaden(scorings, clock) or is_early) and searches_left and not clock.stopped:
                continue
            pooled_before = sum(len(test.pool) for test in self.tests)
            scores = np.abs(pooled.least - [pooled.prices.flat(test) for test in master.tests]).sum()
            found = self.proved(master, pooled.duals, share / 4 * size / (max(size, scores) or 1), clock)
            best = found if best is None or found.value > best.value else best
            looseness = 0
            is_stuck = not is_rough and sum(len(test.pool) for test in self.tests) == pooled_before
            if best.value >= min(enough, master.value - share * size) or is_stuck or clock.stopped:
                break
        return best

    def proved(self, master: Master, duals: np.ndarray, share: float, clock: Clock) -> Bound:
        """A test for which there is no time counts with the least that any score can be."""
        least, prices = np.zeros(len(master.tests)), master.prices(master.fitted(duals))
        for row, test in enumerate(master.tests):
            catalogue = master.workload.tests[test]
            least[row] = catalogue.least_possible
            if not clock.stopped:
                least[row] = catalogue.least(master.scoring(test, prices), share, clock)
            least[row] += prices.flat(test)
        least = np.minimum(least, master.leaving_out)
        return Bound(float(least.sum() - prices.worth), prices, least, duals)
