"""Divide a case at the lab's own choices: whether a test is run, and where, when and how large a run is.

A master can give a run half of two places or two times, and so fill gaps that no whole run fits. The division
that is chosen parts the columns of a run that differ most in what they pay for.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.lab.run_prices import NO_LIMITS
from adtopt.campaign.pricing.lagrangian import Bound
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.workload import Column, JobLimits, Workload
from adtopt.campaign.search import tuning
from adtopt.search.common.tree import Disjunction, SumLimit, SumLimits

# A limit is on (test, run, measure). From PLACE on, a measure is 1 in one of the test's places, and else 0.
IS_RUN, START, END, UNITS, PLACE = range(5)
MIXED = 1e-4  # the weight from which a column counts
APART = 1e-6  # of a run's end: times that are closer count as one


def limits_of(limits: SumLimits, workload: Workload) -> dict[str, JobLimits]:
    """By the names of the tests."""
    found: dict[str, JobLimits] = defaultdict(lambda: JobLimits({}))
    for (test, run, measure), (low, high) in limits.items():
        catalogue = workload.tests[test]
        of_test = found[catalogue.job.name]
        if measure == IS_RUN:
            found[catalogue.job.name] = of_test._replace(is_run=low > 0)
            continue
        old = of_test.runs.get(run, NO_LIMITS)
        if measure == START:
            of_test.runs[run] = old._replace(start=(low, high))
        elif measure == END:
            of_test.runs[run] = old._replace(end=(low, high))
        elif measure == UNITS:
            of_test.runs[run] = old._replace(units=(low, high))
        else:
            place = list(catalogue.places)[measure - PLACE]
            of_test.runs[run] = (
                old._replace(only=place) if low > 0 else old._replace(barred=(*old.barred, place))
            )
    return dict(found)


def lab_disjunctions(master: Master, bound: Bound) -> list[Disjunction]:
    """Each weighs about what the master has gained by mixing its two sides."""
    mixes: dict[tuple[int, int], list[tuple[Column, float]]] = defaultdict(list)
    for column, weight in zip(master.columns, master.weights.tolist(), strict=False):
        for run, placement in enumerate(column.placements if weight > MIXED else ()):
            if placement:
                alone = column._replace(placements=(None,) * run + (placement,))
                mixes[column.test, run].append((alone, weight))
    found = list(_at_leaving_out(master))
    for (test, run), mix in mixes.items():
        found += _at_a_run(master, bound, test, run, mix) if len(mix) > 1 else ()
    return found


def _division(key: tuple[int, int, int], below: float, above: float, worth: float) -> Disjunction:
    sides = SumLimit(key, -math.inf, below), SumLimit(key, above, math.inf)
    return Disjunction("the lab", sides, (1, 1), worth)


def _at_leaving_out(master: Master) -> Iterator[Disjunction]:
    for test, share in zip(master.tests, master.left_out.tolist(), strict=True):
        if (job := master.workload.tests[test].job).optional and MIXED < share < 1 - MIXED:
            at_stake = min(share, 1 - share) * master.aim.per_penalty * job.penalty
            yield _division((test, 0, IS_RUN), 0, 1, tuning.LEAVING_OUT_WEIGHT * at_stake)


def _at_a_run(
    master: Master, bound: Bound, test: int, run: int, mix: list[tuple[Column, float]]
) -> Iterator[Disjunction]:
    """`mix` has columns with only that run, and their weights."""
    lab, places = master.workload.lab, master.workload.tests[test].places
    runs: list[Placement] = [at for column, _ in mix for at in column.placements if at]
    weights, prices = np.array([weight for _, weight in mix]), bound.prices.cells.ravel()
    paid = master.resources.used_by([column for column, _ in mix])[:, : len(prices)].toarray() * prices
    stake = weights @ paid.sum(axis=1) + tuning.LEAST_STAKE * master.scale

    def worth(is_below: np.ndarray, distance: float) -> float:
        """Where nothing is priced yet, the `distance` of the sides decides."""
        below, above = weights * is_below, weights * ~is_below
        difference = np.abs(below @ paid / below.sum() - above @ paid / above.sum()).sum()
        return float(below.sum() * above.sum() * (difference + tuning.DISTANCE_WEIGHT * stake * distance))

    for place in dict.fromkeys(at.place.pooled for at in runs):
        if (is_elsewhere := np.array([at.place.pooled != place for at in runs])).any():
            yield _division((test, run, PLACE + places[place]), 0, 1, worth(is_elsewhere, 1))

    units = np.array([at.units for at in runs])
    for fewer, more in pairwise(np.unique(units).tolist()):
        half = (fewer + more) // 2
        yield _division((test, run, UNITS), half, half + 1, worth(units <= fewer, 1 - fewer / more))

    starts = np.array([at.start for at in runs])
    ends = starts + lab.patterns.lengths[[at.pattern for at in runs]]
    length = np.mean([at.end - at.begin for at in runs]) or ends.max()
    for measure, times in ((START, starts), (END, ends)):
        for sooner, later in pairwise(np.unique(times).tolist()):
            if later - sooner > APART * ends.max():
                middle, distance = _between(sooner, later, master), min(1, (later - sooner) / length)
                yield _division((test, run, measure), middle, middle, worth(times <= sooner, distance))


def _between(sooner: float, later: float, master: Master) -> float:
    """Outside the working hours if it can be, so that the sides share no start."""
    middle = (sooner + later) / 2
    if (time := master.workload.lab.time) is None:
        return middle
    opens, closes = time.shifts_until(later)
    breaks = (closes[:-1] + opens[1:]) / 2
    breaks = breaks[(sooner < breaks) & (breaks < later)]
    return float(breaks[np.abs(breaks - middle).argmin()]) if breaks.size else middle
