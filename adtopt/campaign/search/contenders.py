"""The plans that an exact model needs: all that could be in a schedule below some value."""

import math

import numpy as np

from adtopt.campaign.catalogues.dominance import Footprints
from adtopt.campaign.search.sums import SumSearch
from adtopt.solvers.interface.clock import Clock


def plans_below(
    search: SumSearch, value: float, spread: float, is_priced: bool, most: float, clock: Clock
) -> dict[int, np.ndarray] | None:
    """Their numbers in each test's pool, or None if they pass the `most` in all.

    Where the budget `is_priced` into the objective, a plan's cost and loss only count through its score.
    """
    plans = {}
    for test in range(len(search.workload.tests)):
        if clock.stopped or (own := _of_test(search, test, value, spread, is_priced, most, clock)) is None:
            return None
        plans[test], most = own, most - len(own)
    return plans


def _of_test(
    search: SumSearch, test: int, value: float, spread: float, is_priced: bool, most: float, clock: Clock
) -> np.ndarray | None:
    workload, (scoring, limits, alike) = search.workload, search.wanted(test, value)
    catalogue, limits = workload.tests[test], limits.within(spread)
    if (plans := catalogue.plans_within(scoring, limits, clock)) is None or clock.stopped:
        return None
    score = catalogue.scores(scoring, plans, optimistic=True)
    plans = plans[(score < math.inf) & (score <= limits.ceiling * (1 + 1e-9))]

    score, footprints = scoring.of(plans.loss_bound, plans.cost), Footprints(catalogue, plans)
    cost = plans.cost * (workload.budget < math.inf or workload.objective == "cost")
    loss = np.maximum(plans.loss_bound, min(alike, plans.loss_bound.max(initial=0)))
    loss *= catalogue.job.weight > 0
    if is_priced:
        cost, loss = score, 0 * loss
    if (kept := footprints.undominated(cost, loss, most, clock)) is None:
        return None
    if search.has_two_prices and 0 < spread < math.inf:
        kept = footprints.within(spread, score, kept)
    return catalogue.add(plans[kept])
