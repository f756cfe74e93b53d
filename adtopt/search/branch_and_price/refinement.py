"""Between two LPs of branch and price: which entries are dropped, split, or taken as first columns."""

import math
from dataclasses import dataclass

import numpy as np

from adtopt.search.branch_and_price.column_generation import Mixture
from adtopt.search.branch_and_price.leaves import TIE, Frontier, cheapest

FIRST_COLUMNS = 8  # of each pool, beside those that the last LP chose
LOOKAHEAD = 100  # entries split beyond those that the prices ask for; wasted work against fewer LPs


@dataclass(frozen=True, eq=False)
class Start:
    """What the next LP inherits for one pool."""

    entries: np.ndarray
    prices: np.ndarray  # the last that were not all zero
    chosen: np.ndarray  # the entries of the last LP, or their children

    def first_columns(self, frontier: Frontier) -> np.ndarray:
        """Among equal costs, the entry nearest to closed comes first, so that ties make a dive."""
        costs, errors = frontier.reduced_costs(self.prices), frontier.source.pool.errors(frontier.entries)
        is_first = np.isin(frontier.entries, self.chosen)
        is_first[cheapest(costs + TIE * (costs.max() or 1.0) * np.minimum(errors, 1), FIRST_COLUMNS)] = True
        return np.flatnonzero(is_first)


def error_of(frontier: Frontier, mixture: Mixture) -> float:
    """The most that a chosen entry may hide, or 0 if all are closed."""
    pool = frontier.source.pool
    error = float(pool.errors(frontier.entries[mixture.places]).max())
    return error if error > pool.fine else 0.0


def refined(
    frontier: Frontier, mixture: Mixture, start: Start, room: float, error: float, batch: int
) -> tuple[Frontier, Start]:
    """Drop entries whose reduced cost exceeds the `room`. Split some if a chosen one hides more `error`."""
    prices = mixture.prices if mixture.prices.any() else start.prices
    chosen, pool = frontier.entries[mixture.places], frontier.source.pool
    is_hopeful = frontier.reduced_costs(mixture.prices) <= room
    is_hopeful[mixture.places] = True
    frontier, error = frontier[is_hopeful], max(error, pool.fine)
    if (is_coarse := pool.errors(chosen) > error).any():
        is_split = np.isin(frontier.entries, chosen[is_coarse])
        is_split[_rivals(frontier, prices, error, batch)] = True
        frontier = frontier.split(np.flatnonzero(is_split))
        chosen = np.append(chosen[~is_coarse], pool.children(chosen[is_coarse]))
    return frontier, Start(frontier.entries, prices, chosen)


def _rivals(frontier: Frontier, prices: np.ndarray, error: float, batch: int) -> np.ndarray:
    """The places of the coarse entries that the next LPs would turn to."""
    costs, is_fine = frontier.reduced_costs(prices), frontier.source.pool.errors(frontier.entries) <= error
    rivals = np.flatnonzero(~is_fine & frontier.is_told_apart(prices))
    urgent = int(np.count_nonzero(costs[rivals] < costs[is_fine].min(initial=math.inf)))
    return rivals[cheapest(costs[rivals], min(batch, urgent + LOOKAHEAD))]
