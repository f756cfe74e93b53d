"""Some plans of a test with their slots, of which the best that has room is booked in a moment.

An *ask* is a run as some of the plans have it, with its units. A table gives the cheapest slot of each shelf
that has room for so many units, and from that every plan's score is estimated. The best are then placed.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from adtopt.campaign.catalogues.catalogue import Catalogue, Scoring
from adtopt.campaign.catalogues.plan_arrays import Plans, best_of_each, row_numbers
from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.search import tuning
from adtopt.campaign.search.slots import Shelves, Slots

Runs = tuple[Placement | None, ...]


class Leaning(NamedTuple):
    """What one booking heeds."""

    per_cost: float
    care: float  # the weight of the lab's prices
    noise: np.ndarray  # a random price for each slot
    span: tuple[float, float] | None  # if other tests narrow it
    ceiling: float  # the score of leaving the test out


def plans_of_all_sizes(catalogue: Catalogue, scoring: Scoring) -> Plans:
    """Good ones, with lesser ones that could fill the room that other tests leave."""
    pool = catalogue.pool
    score = catalogue.scores(scoring, pool)
    leaders = best_of_each(row_numbers(np.vstack([pool.pattern, pool.load])), score)
    resized = catalogue.resized(pool[leaders[np.argsort(score[leaders])[: tuning.RESIZED]]])
    plans, score = Plans.joined([pool, resized]), np.append(score, catalogue.scores(scoring, resized))
    sizes = (np.log(plans.units + 1) / math.log(tuning.SIZE_RATIO)).astype(int)
    varied = best_of_each(row_numbers(np.vstack([plans.pattern, plans.load, sizes])), score)
    varied = varied[np.argsort(score[varied])[: tuning.VARIED_PLANS]]
    chosen = np.union1d(varied, np.argsort(score)[: tuning.BEST_PLANS])
    return plans[chosen[score[chosen] < math.inf]]


class Menu:
    """It keeps no catalogue, so that it can be sent to another process."""

    def __init__(self, catalogue: Catalogue, plans: Plans, scoring: Scoring, starts: np.ndarray) -> None:
        self.plans, self.is_together = plans, catalogue.job.together and len(plans.units) > 1
        self.priced_loss = scoring.per_loss * plans.loss
        self.footprint = row_numbers(np.vstack([plans.pattern, plans.load]))

        runs = np.indices(plans.units.shape)[0]
        fields = np.array([runs, plans.load, plans.pattern, plans.units]) * (plans.units > 0)
        fields = np.pad(fields.reshape(4, -1), [(0, 0), (1, 0)])  # ask 0 is no run
        _, first, asks = np.unique(row_numbers(fields), return_index=True, return_inverse=True)
        run, load, pattern, self.units = fields[:, first]
        self.asks = asks[1:].reshape(runs.shape)  # by (run, plan)

        wanted, pairs, shelves = [], [], 0  # pairs of an ask and a shelf that could take it
        holds, roles = catalogue.holds(load, self.units), catalogue.roles(len(runs))
        for centre in catalogue.lab.peers:
            for place in (place for place in catalogue.places if place.centre is centre):
                for role, of_runs in roles:
                    if (asked := np.flatnonzero(holds[catalogue.places[place]] & of_runs[run, 0])).size:
                        patterns, position = np.unique(pattern[asked], return_inverse=True)
                        wanted.append(Shelves(place, role, patterns))
                        pairs.append([asked, shelves + position])
                        shelves += len(patterns)
        self.slots = Slots(scoring.pricer, wanted, starts)
        self._start_times, self._time = np.unique(self.slots.start, return_inverse=True)
        self._offers: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._lay_out_the_table(*np.hstack(pairs))

    def _lay_out_the_table(self, ask: np.ndarray, shelf: np.ndarray) -> None:
        """It has a row for each size, the largest first, and a column for each shelf and for none.

        A slot's price is that of its shelf's typical units, and an ask's is taken to be a multiple of it.
        """
        order, slots, shelves = np.argsort(ask, kind="stable"), self.slots, len(self.slots.places)
        ask, shelf, units = ask[order], shelf[order], self.units[ask[order]]
        typical = np.bincount(shelf, units) / np.bincount(shelf)
        self._typical_price = slots.price + typical[slots.shelf] * slots.per_unit
        fixed, per_unit = (np.bincount(slots.shelf, x, shelves)[shelf] for x in (slots.price, slots.per_unit))
        multiple = (fixed + units * per_unit + 1e-300) / (fixed + typical[shelf] * per_unit + 1e-300)

        sizes = np.unique(units)
        self._shape = len(sizes) + 1, shelves + 1
        too_large = len(sizes) - sizes.searchsorted(np.arange(sizes[-1] + 1), side="right")
        self._row_start = too_large * self._shape[1]  # by room
        rank = np.arange(len(ask)) - ask.searchsorted(ask)
        self._entries = np.full((rank.max() + 1, len(self.units)), shelves)  # by (rank, ask)
        self._entries[rank, ask] = self._row_start[units] + shelf
        self._multiples = np.ones(self._entries.shape)
        self._multiples[rank, ask] = multiple

    def _estimated_prices(self, room: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """By plan, with each run at its cheapest, whatever the others do."""
        table = np.full(self._shape, math.inf)
        entries = self._row_start.take(room, mode="clip") + self.slots.shelf
        np.minimum.at(table.ravel(), entries, self._typical_price + noise)
        for larger, smaller in pairwise(table[:-1]):
            np.minimum(larger, smaller, out=smaller)
        by_ask = (table.take(self._entries) * self._multiples).min(axis=0)
        by_ask[0] = 0
        return by_ask.take(self.asks).sum(axis=0)

    def book(self, leaning: Leaning) -> tuple[int, Runs] | None:
        """Book the plan that scores best on the grid, if any has room and is below the ceiling."""
        grid, room = self.slots.grid, self.slots.room(leaning.span)
        own = self.priced_loss + leaning.per_cost * self.plans.cost
        estimate = own + leaning.care * self._estimated_prices(room, leaning.noise)
        best, least = None, leaning.ceiling
        for _ in range(tuning.PLANS_PLACED):
            if estimate[plan := int(estimate.argmin())] >= least:
                break
            price, runs = self._place(plan, room, leaning)
            if (score := own[plan] + leaning.care * price) < least:
                best, least = (plan, runs), score
                if score <= estimate[plan] * (1 + tuning.AS_ESTIMATED):
                    return best
            grid.cancel(runs)
            is_as_large = (self.plans.units >= tuning.SMALLER * self.plans.units[:, plan, None]).all(axis=0)
            estimate[is_as_large & (self.footprint == self.footprint[plan])] += score - estimate[plan]
            estimate[plan] = math.inf
        if best:
            grid.book(best[1])
        return best

    def _offers_for(self, ask: int, room: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its slots, and their prices, which are infinite without room."""
        if ask not in self._offers:
            shelves = self._entries[:, ask] % self._shape[1]
            slots = self.slots.on(shelves[shelves < len(self.slots.places)].tolist())
            self._offers[ask] = slots, self.slots.price[slots] + self.units[ask] * self.slots.per_unit[slots]
        slots, prices = self._offers[ask]
        return slots, np.where(room.take(slots) >= self.units[ask], prices + noise.take(slots), math.inf)

    def _keep_one_start(self, offers: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """That at which they are the cheapest together."""
        by_time = np.full((len(offers), len(self._start_times)), math.inf)
        for of_run, (slots, prices) in zip(by_time, offers, strict=True):
            np.minimum.at(of_run, self._time.take(slots), prices)
        time = by_time.sum(axis=0).argmin()
        for slots, prices in offers:
            prices[self._time.take(slots) != time] = math.inf

    def _place(self, plan: int, room: np.ndarray, leaning: Leaning) -> tuple[float, Runs]:
        """Book its runs in turn. The price is infinite if only some have found room."""
        asks = {run: ask for run, ask in enumerate(self.asks[:, plan].tolist()) if ask}
        offers = [self._offers_for(ask, room, leaning.noise) for ask in asks.values()]
        if self.is_together:
            self._keep_one_start(offers)
        total, grid = 0.0, self.slots.grid
        runs: list[Placement | None] = [None] * len(self.asks)
        for (run, ask), (slots, prices) in zip(asks.items(), offers, strict=True):
            units = self.units.item(ask)
            while prices[best := prices.argmin()] < math.inf:
                if found := grid.snuggest(self.slots.placement(slots.item(best), units)):
                    break
                prices[best] = math.inf  # an earlier run has taken the room
                prices[self.slots.room(leaning.span).take(slots) < units] = math.inf
            else:
                return math.inf, tuple(runs)
            grid.book([found])
            runs[run], total = found, total + prices.item(best)
        return total, tuple(runs)
