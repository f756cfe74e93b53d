"""Thin a list of plans down to those that are efficient in cost, duration, units and loss."""

import math

import numpy as np

from adtopt.core.plans.lists import ListRequest
from adtopt.errors import InputError
from adtopt.problems.single.inspections.feasible import INSPECTIONS, STEPS, UNITS, ScheduleSet

MAX_SCHEDULES = 6_000_000
_CHUNK = 500  # plans compared with those kept at once; only the ones that survive are looked at singly


def all_schedules(feasible: ScheduleSet) -> np.ndarray:
    """Every schedule of a set, one a row."""
    schedules = np.array([feasible.least], dtype=float)
    for side in (UNITS, STEPS, INSPECTIONS):
        counts = np.maximum(0, feasible.largest(*schedules.T)[side] - feasible.least[side] + 1).astype(int)
        if counts.sum() > MAX_SCHEDULES:
            raise InputError(
                f"the linear formulation would have to weigh more than {MAX_SCHEDULES:,} schedules; raise "
                "test.time_step, lower cost.budget, or set test.max_duration or test.max_units"
            )
        schedules = np.repeat(schedules, counts, axis=0)
        first_copy = np.repeat(np.cumsum(counts) - counts, counts)
        schedules[:, side] += np.arange(len(schedules)) - first_copy
    return schedules[feasible.can_be_fitted(schedules)]


def efficient(
    feasible: ScheduleSet,
    schedules: np.ndarray,
    loss: np.ndarray,
    loss_bound: np.ndarray,
    wanted: ListRequest,
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows to keep, and the least `loss_bound` among the rows that each stands for.

    A row is stood for by a kept one that needs no more of `wanted.efficient_in`, and has at most 1 + ε times
    its loss. Every loss must be finite.
    """
    names, ignored = wanted.efficient_in, np.zeros(len(schedules))
    cost = feasible.cost(*schedules.T) if "cost" in names else ignored
    length = schedules[:, STEPS] * schedules[:, INSPECTIONS] if "duration" in names else ignored
    units = schedules[:, UNITS] if "total_units" in names else ignored
    rows, columns = (np.unique(quantity, return_inverse=True)[1] for quantity in (length, units))
    # For each duration and number of units: the least loss kept so far that needs no more, and its row.
    least = np.full((rows.max(initial=0) + 1, columns.max(initial=0) + 1), math.inf)
    keeper = np.full(least.shape, -1)
    stand_in = np.full(len(schedules), -1)
    tolerated, cheapest_first = loss * (1 + wanted.epsilon), np.lexsort((loss, cost))
    for chunk in np.array_split(cheapest_first, 1 + len(schedules) // _CHUNK):
        stand_in[chunk] = keeper[rows[chunk], columns[chunk]]
        for k in chunk[least[rows[chunk], columns[chunk]] > tolerated[chunk]].tolist():
            row, column = rows[k], columns[k]
            if least[row, column] > tolerated[k]:
                better = least[row:, column:] > loss[k]
                least[row:, column:][better], keeper[row:, column:][better] = loss[k], k
            stand_in[k] = keeper[row, column]
    bounds = np.full(len(schedules), math.inf)
    np.minimum.at(bounds, stand_in[stand_in >= 0], loss_bound[stand_in >= 0])
    kept = np.flatnonzero(stand_in == np.arange(len(schedules)))
    return kept, np.minimum(bounds, loss)[kept]
