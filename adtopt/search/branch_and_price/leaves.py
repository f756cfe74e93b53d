"""The leaves of a pool that cover what one search has left, and their reduced costs.

A master chooses one leaf, which bounds some forms of the model's variables:

    Σ choose_r = 1,      form ≥ Σ lower_bound_r · choose_r

The duals of these rows are *prices*, and give every leaf a cost, whether it is a column or not. Its *reduced
cost* is that less the least of them: the least that choosing it adds to the Lagrangian bound.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from adtopt.search.branch_and_price import tuning
from adtopt.search.relaxations.pool import SAME, LeafBounds

TIE = 1e-12  # of the largest reduced cost


@dataclass(frozen=True, eq=False)
class LeafSet:
    """Only solutions in which each form lies between its `least` and its `most` need to be covered."""

    source: LeafBounds
    leaves: np.ndarray
    lower_bounds: np.ndarray  # (leaf, form)
    least: np.ndarray | None = None
    most: np.ndarray | None = None

    @classmethod
    def of(cls, source: LeafBounds, leaves: np.ndarray) -> "LeafSet":
        return cls(source, *source.of(leaves))

    def within(self, least: np.ndarray, most: np.ndarray) -> "LeafSet":
        too_high = np.zeros(len(self), dtype=bool)
        for lower_bounds, limit in zip(self.lower_bounds.T, most + SAME * np.abs(most), strict=True):
            too_high |= lower_bounds > limit
        left = self[~too_high]
        return LeafSet(self.source, left.leaves, np.maximum(left.lower_bounds, least), least, most)

    def __len__(self) -> int:
        return len(self.leaves)

    def __getitem__(self, mask: np.ndarray) -> "LeafSet":
        return self if mask.all() else self.at(np.flatnonzero(mask))

    def at(self, places: np.ndarray) -> "LeafSet":
        return replace(self, leaves=self.leaves[places], lower_bounds=self.lower_bounds.take(places, axis=0))

    @property
    def lowest(self) -> np.ndarray:
        """The least lower bound of each form."""
        return np.array([lower_bounds.min(initial=math.inf) for lower_bounds in self.lower_bounds.T])

    def reduced_costs(self, prices: np.ndarray) -> np.ndarray:
        costs = self.lower_bounds @ prices
        return costs - costs.min(initial=math.inf)

    def is_told_apart(self, prices: np.ndarray) -> np.ndarray:
        """False for a setting whose cheapest leaves tie whatever their loss, and need not all be split.

        That is so where a test may be off, where nothing has a price, and once one of them is closed.
        """
        pool, costs = self.source.pool, self.reduced_costs(prices)
        told_apart, tie = np.ones(len(self), dtype=bool), TIE * costs.max(initial=0)
        for is_alike in (self.leaves % pool.settings == setting for setting in range(pool.settings)):
            tied = self.leaves[is_alike & (costs <= costs[is_alike].min(initial=math.inf) + tie)]
            if len(tied) > tuning.MANY_TIES and np.ptp(losses := pool.losses(tied)) > SAME * losses.min():
                told_apart[is_alike] = not pool.switches and prices.any() and pool.is_open(tied).all()
        return told_apart

    def split(self, places: np.ndarray) -> "LeafSet":
        """The leaf set with the children of the leaves at these places in their stead. They come last."""
        children = LeafSet.of(self.source, self.source.pool.children(self.leaves[places]))
        if self.least is not None and self.most is not None:
            children = children.within(self.least, self.most)
        is_kept = np.ones(len(self), dtype=bool)
        is_kept[places] = False
        return self[is_kept] + children

    def __add__(self, other: "LeafSet") -> "LeafSet":
        lower_bounds = np.concatenate([self.lower_bounds, other.lower_bounds])
        return replace(self, leaves=np.append(self.leaves, other.leaves), lower_bounds=lower_bounds)


def cheapest(costs: np.ndarray, count: int) -> np.ndarray:
    """The places of the least costs, in no order."""
    return np.arange(len(costs)) if count >= len(costs) else np.argpartition(costs, count)[:count]
