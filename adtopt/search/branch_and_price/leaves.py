"""The entries of a pool that cover what one search has left, and their reduced costs.

A master chooses one entry, which bounds some forms of the model's variables:

    Σ choose_r = 1,      form ≥ Σ floor_r · choose_r

The duals of these rows are *prices*, and give every entry a cost, whether it is a column or not. Its *reduced
cost* is that less the least of them: the least that choosing it adds to the Lagrangian bound.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from adtopt.search.relaxations.pool import FAINT, Floors

TIE = 1e-12  # of the largest reduced cost
MANY_TIES = 60


@dataclass(frozen=True, eq=False)
class Frontier:
    """Only solutions in which each form lies between its `least` and its `most` need to be covered."""

    source: Floors
    entries: np.ndarray
    floors: np.ndarray  # (entry, form)
    least: np.ndarray | None = None
    most: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        source: Floors,
        entries: np.ndarray,
        least: np.ndarray | None = None,
        most: np.ndarray | None = None,
    ) -> "Frontier":
        frontier = cls(source, *source.of(entries))
        return frontier if least is None or most is None else frontier.within(least, most)

    def within(self, least: np.ndarray, most: np.ndarray) -> "Frontier":
        too_high = np.zeros(len(self), dtype=bool)
        for floors, limit in zip(self.floors.T, most + FAINT * np.abs(most), strict=True):
            too_high |= floors > limit
        left = self[~too_high]
        return Frontier(self.source, left.entries, np.maximum(left.floors, least), least, most)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, mask: np.ndarray) -> "Frontier":
        return self if mask.all() else self.at(np.flatnonzero(mask))

    def at(self, places: np.ndarray) -> "Frontier":
        return replace(self, entries=self.entries[places], floors=self.floors.take(places, axis=0))

    @property
    def is_open(self) -> np.ndarray:
        return self.source.pool.is_open(self.entries)

    @property
    def lowest(self) -> np.ndarray:
        """The least floor of each form."""
        return np.array([floors.min(initial=math.inf) for floors in self.floors.T])

    def least_cost(self, prices: np.ndarray) -> float:
        return float((self.floors @ prices).min(initial=math.inf))

    def reduced_costs(self, prices: np.ndarray) -> np.ndarray:
        costs = self.floors @ prices
        return costs - costs.min(initial=math.inf)

    def is_told_apart(self, prices: np.ndarray) -> np.ndarray:
        """False for a setting whose cheapest entries tie whatever their loss, and need not all be split.

        That is so where a test may be off, where nothing has a price, and once one of them is closed.
        """
        pool, costs = self.source.pool, self.reduced_costs(prices)
        told_apart, tie = np.ones(len(self), dtype=bool), TIE * costs.max(initial=0)
        for is_alike in (self.entries % pool.settings == own for own in range(pool.settings)):
            tied = self.entries[is_alike & (costs <= costs[is_alike].min(initial=math.inf) + tie)]
            if len(tied) > MANY_TIES and np.ptp(losses := pool.losses(tied)) > FAINT * losses.min():
                told_apart[is_alike] = not pool.switches and tie > 0 and pool.is_open(tied).all()
        return told_apart

    def split(self, places: np.ndarray) -> "Frontier":
        """The frontier with the children of the entries at these places in their stead. They come last."""
        children = Frontier.of(
            self.source, self.source.pool.children(self.entries[places]), self.least, self.most
        )
        stays = np.ones(len(self), dtype=bool)
        stays[places] = False
        return self[stays] + children

    def __add__(self, other: "Frontier") -> "Frontier":
        entries, floors = np.append(self.entries, other.entries), np.concatenate([self.floors, other.floors])
        return replace(self, entries=entries, floors=floors)


def cheapest(costs: np.ndarray, count: int) -> np.ndarray:
    """The places of the least costs, in no order."""
    return np.arange(len(costs)) if count >= len(costs) else np.argpartition(costs, count)[:count]
