"""Thin a list of plans down to those that are efficient in cost, duration, units and loss."""

import math
from collections.abc import Sequence

import numpy as np

from adtopt.errors import InputError
from adtopt.problems.shared.schedules import Schedules

MAX_SCHEDULES = 6_000_000


def all_schedules(space: Schedules) -> np.ndarray:
    """Every schedule of a space, one a row."""
    schedules = np.array([space.least], dtype=float)
    for side in (2, 0, 1):
        counts = np.maximum(0, space.largest(*schedules.T)[side] - space.least[side] + 1).astype(int)
        if counts.sum() > MAX_SCHEDULES:
            raise InputError(
                f"the linear formulation would have to weigh more than {MAX_SCHEDULES:,} schedules; raise "
                "test.time_step, lower cost.budget, or set test.max_duration or test.max_units"
            )
        schedules = np.repeat(schedules, counts, axis=0)
        schedules[:, side] += np.arange(len(schedules)) - np.repeat(np.cumsum(counts) - counts, counts)
    return schedules[space.can_be_fitted(schedules)]


def efficient(
    space: Schedules,
    schedules: np.ndarray,
    loss: np.ndarray,
    floor: np.ndarray,
    epsilon: float,
    names: Sequence[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows to keep, and the least `floor` among the rows that each stands for.

    A row is stood for by a kept one that needs no more of any of `names`, and has at most 1 + ε times
    its loss. Every loss must be finite.
    """
    zero = np.zeros(len(schedules))
    cost = space.cost(*schedules.T) if "cost" in names else zero
    sides = (
        schedules[:, 0] * schedules[:, 1] if "duration" in names else zero,
        schedules[:, 2] if "total_units" in names else zero,
    )
    rows, columns = (np.unique(side, return_inverse=True)[1] for side in sides)
    # For each duration and number of units: the least loss kept so far that needs no more, and its row.
    least = np.full((rows.max(initial=0) + 1, columns.max(initial=0) + 1), math.inf)
    keeper = np.full(least.shape, -1)
    owner = np.full(len(schedules), -1)
    order = np.lexsort((loss, cost))
    for chunk in np.array_split(order, 1 + len(order) // 500):
        owner[chunk] = keeper[rows[chunk], columns[chunk]]
        for k in chunk[least[rows[chunk], columns[chunk]] > loss[chunk] * (1 + epsilon)].tolist():
            row, column = rows[k], columns[k]
            if least[row, column] > loss[k] * (1 + epsilon):
                better = least[row:, column:] > loss[k]
                least[row:, column:][better], keeper[row:, column:][better] = loss[k], k
            owner[k] = keeper[row, column]
    bounds = np.full(len(schedules), math.inf)
    np.minimum.at(bounds, owner[owner >= 0], floor[owner >= 0])
    kept = np.flatnonzero(owner == np.arange(len(schedules)))
    return kept, np.minimum(bounds, loss)[kept]
