"""Between two LPs of branch and price: which leaves are dropped, split, or taken as first columns."""

import math
from dataclasses import dataclass

import numpy as np

from adtopt.search.branch_and_price import tuning
from adtopt.search.branch_and_price.column_generation import Mixture
from adtopt.search.branch_and_price.compact import PoolRows
from adtopt.search.branch_and_price.leaves import TIE, LeafSet, cheapest


@dataclass(frozen=True, eq=False)
class Start:
    """What the next LP inherits for one pool."""

    leaves: np.ndarray
    prices: np.ndarray  # the last that were not all zero
    chosen: np.ndarray  # the leaves of the last LP, or their children

    @classmethod
    def at_the_roots(cls, rows: PoolRows) -> "Start":
        return cls(rows.leaf_bounds.pool.roots, np.zeros(len(rows.columns)), np.empty(0, dtype=int))

    def first_columns(self, leaf_set: LeafSet) -> np.ndarray:
        """Among equal costs, the leaf nearest to closed comes first, so that ties make a dive."""
        costs, errors = leaf_set.reduced_costs(self.prices), leaf_set.source.pool.errors(leaf_set.leaves)
        is_first = np.isin(leaf_set.leaves, self.chosen)
        costs += TIE * (costs.max() or 1.0) * np.minimum(errors, 1)
        is_first[cheapest(costs, tuning.FIRST_COLUMNS)] = True
        return np.flatnonzero(is_first)


def error_of(leaf_set: LeafSet, mixture: Mixture) -> float:
    """The most that a chosen leaf may hide, or 0 if all are closed."""
    pool = leaf_set.source.pool
    error = float(pool.errors(leaf_set.leaves[mixture.places]).max())
    return error if error > pool.fine else 0.0


def refined(
    leaf_set: LeafSet, mixture: Mixture, start: Start, room: float, error: float, batch: int, reach: float = 0
) -> tuple[LeafSet, Start]:
    """Drop the leaves whose reduced cost exceeds the `room`, and split a `batch` that hide more `error`.

    None is split unless it is chosen or, given a `reach`, costs at most that more than a fine leaf.
    """
    pool = leaf_set.source.pool
    prices = mixture.prices if mixture.prices.any() else start.prices
    chosen = leaf_set.leaves[mixture.places]
    is_hopeful = leaf_set.reduced_costs(mixture.prices) <= room
    is_hopeful[mixture.places] = True
    leaf_set = leaf_set[is_hopeful]
    error = max(error, pool.fine)
    if (is_coarse := pool.errors(chosen) > error).any() or reach:
        costs = leaf_set.reduced_costs(prices)
        is_fine = pool.errors(leaf_set.leaves) <= error
        coarse = np.flatnonzero(~is_fine & leaf_set.is_told_apart(prices))
        urgent = int(np.count_nonzero(costs[coarse] < costs[is_fine].min(initial=math.inf) + reach))
        if urgent or is_coarse.any():
            is_split = np.isin(leaf_set.leaves, chosen[is_coarse])
            is_split[coarse[cheapest(costs[coarse], min(batch, urgent + tuning.LOOKAHEAD))]] = True
            leaf_set = leaf_set.split(np.flatnonzero(is_split))
            chosen = np.append(chosen[~is_coarse], pool.children(chosen[is_coarse]))
    return leaf_set, Start(leaf_set.leaves, prices, chosen)
