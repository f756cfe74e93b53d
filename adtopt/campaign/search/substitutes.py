"""The plans that could take the places of a test's own, while every other run keeps its order."""

import math

import numpy as np

from adtopt.campaign.catalogues.catalogue import Scoring
from adtopt.campaign.catalogues.plan_arrays import Plans
from adtopt.campaign.pricing.workload import Column, Workload
from adtopt.campaign.search import tuning
from adtopt.theory.pareto import is_record_low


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
    each, chosen = tuning.EACH * (tuning.MORE if len(workload.tests) <= tuning.FEW_TESTS else 1), []
    for near in lengths[np.argsort(np.abs(lengths - own), kind="stable")[: tuning.LENGTHS]]:
        rows = np.flatnonzero((length == near) & (score < math.inf))
        rows = rows[np.lexsort((plans.loss[rows], plans.cost[rows]))]
        rows = rows[is_record_low(plans.loss[rows])]
        chosen += rows[np.argsort(score[rows], kind="stable")[: each * (1 + (near == own))]].tolist()
    return np.union1d(test.add(plans[np.array(chosen, dtype=int)]), [column.plan])
