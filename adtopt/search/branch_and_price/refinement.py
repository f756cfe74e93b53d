"""Between two LPs of branch and price: which leaves are dropped, split, or taken as first columns."""

import math
from dataclasses import dataclass

import numpy as np

from adtopt.search.branch_and_price.column_generation import Mixture
from adtopt.search.branch_and_price.leaves import TIE, LeafSet, cheapest

FIRST_COLUMNS = 8  # of each pool, beside those that the last LP chose
LOOKAHEAD = 100  # leaves split beyond those that the prices ask for; wasted work against fewer LPs


@dataclass(frozen=True, eq=False)
class Start:
    """What the next LP inherits for one pool."""

    leaves: np.ndarray
    prices: np.ndarray  # the last that were not all zero
    chosen: np.ndarray  # the leaves of the last LP, or their children

    def first_columns(self, leaf_set: LeafSet) -> np.ndarray:
        """Among equal costs, the leaf nearest to closed comes first, so that ties make a dive."""
        costs, errors = leaf_set.reduced_costs(self.prices), leaf_set.source.pool.errors(leaf_set.leaves)
        is_first = np.isin(leaf_set.leaves, self.chosen)
        is_first[cheapest(costs + TIE * (costs.max() or 1.0) * np.minimum(errors, 1), FIRST_COLUMNS)] = True
        return np.flatnonzero(is_first)


def error_of(leaf_set: LeafSet, mixture: Mixture) -> float:
    """The most that a chosen leaf may hide, or 0 if all are closed."""
    pool = leaf_set.source.pool
    error = float(pool.errors(leaf_set.leaves[mixture.places]).max())
    return error if error > pool.fine else 0.0


def refined(
    leaf_set: LeafSet, mixture: Mixture, start: Start, room: float, error: float, batch: int
) -> tuple[LeafSet, Start]:
    """Drop leaves whose reduced cost exceeds the `room`. Split some if a chosen one hides more `error`."""
    prices = mixture.prices if mixture.prices.any() else start.prices
    chosen, pool = leaf_set.leaves[mixture.places], leaf_set.source.pool
    is_hopeful = leaf_set.reduced_costs(mixture.prices) <= room
    is_hopeful[mixture.places] = True
    leaf_set, error = leaf_set[is_hopeful], max(error, pool.fine)
    if (is_coarse := pool.errors(chosen) > error).any():
        is_split = np.isin(leaf_set.leaves, chosen[is_coarse])
        is_split[_next_to_split(leaf_set, prices, error, batch)] = True
        leaf_set = leaf_set.split(np.flatnonzero(is_split))
        chosen = np.append(chosen[~is_coarse], pool.children(chosen[is_coarse]))
    return leaf_set, Start(leaf_set.leaves, prices, chosen)


def _next_to_split(leaf_set: LeafSet, prices: np.ndarray, error: float, batch: int) -> np.ndarray:
    """The places of the coarse leaves that the next LPs would turn to."""
    costs, is_fine = leaf_set.reduced_costs(prices), leaf_set.source.pool.errors(leaf_set.leaves) <= error
    rivals = np.flatnonzero(~is_fine & leaf_set.is_told_apart(prices))
    urgent = int(np.count_nonzero(costs[rivals] < costs[is_fine].min(initial=math.inf)))
    return rivals[cheapest(costs[rivals], min(batch, urgent + LOOKAHEAD))]
