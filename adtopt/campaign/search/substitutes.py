"""The plans that could take the places of a test's own, while every other run keeps its order."""

import math

import numpy as np

from adtopt.campaign.catalogues.catalogue import Scoring
from adtopt.campaign.catalogues.plan_arrays import Plans
from adtopt.campaign.pricing.workload import Column, Workload

LENGTHS, EACH = 7, 4  # plans of the nearest lengths, and of each length; more fit better, and more slowly
FEW_TESTS, MORE = 8, 3  # up to so many tests, each has this many times as many of each length


def in_its_places(workload: Workload, column: Column, scoring: Scoring) -> np.ndarray:
    """Their numbers in the pool, with the test's own among them."""
    test = workload.tests[column.test]
    plans = Plans.joined([test.pool, test.near(test.pool[[column.plan]])])
    holds, fits = test.holds(plans.load, plans.units), np.ones(len(plans), dtype=bool)
    for run, placement in enumerate(column.placements):
        fits &= holds[test.places[placement.place], run] if placement else plans.units[run] == 0
    plans = plans[fits]
    score = scoring.of(plans.loss, plans.cost)
    if workload.objective == "worst-loss":  # money has to go to the worst tests, whatever the prices say
        score = score + plans.loss / test.pool.loss[column.plan] * test.pool.cost[column.plan]
    length = workload.lab.patterns.lengths[plans.pattern].sum(axis=0)
    own = workload.lab.patterns.lengths[test.pool.pattern[:, column.plan]].sum()
    lengths = np.unique(length[score < math.inf])
    each, chosen = EACH * (MORE if len(workload.tests) <= FEW_TESTS else 1), []
    for near in lengths[np.argsort(np.abs(lengths - own), kind="stable")[:LENGTHS]]:
        rows = np.flatnonzero((length == near) & (score < math.inf))
        rows = rows[np.lexsort((plans.loss[rows], plans.cost[rows]))]
        rows = rows[np.diff(np.minimum.accumulate(plans.loss[rows]), prepend=math.inf) < 0]
        chosen += rows[np.argsort(score[rows], kind="stable")[: each * (1 + (near == own))]].tolist()
    return np.union1d(test.add(plans[np.array(chosen, dtype=int)]), [column.plan])
