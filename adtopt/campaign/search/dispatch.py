"""Dispatching, as serial schedule generation (Kolisch 1996): the most urgent test starts when it fits."""

import graphlib
import heapq
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from adtopt.campaign.lab.run_prices import RunPricer
from adtopt.campaign.pricing.allowance import Allowance, allowance
from adtopt.campaign.pricing.links import RuleLinks
from adtopt.campaign.pricing.workload import Aim, Column, Schedule, Workload, placements_of
from adtopt.campaign.search import tuning
from adtopt.campaign.search.booking import worth_trying
from adtopt.solvers.interface.clock import Clock


def dispatch(
    workload: Workload,
    links: RuleLinks | None,
    scores: Sequence[np.ndarray],
    wanted: Sequence[bool],
    retries: Clock,
    limit: Clock,
) -> Schedule | None:
    """Each test takes the plan that scores best among those that fit.

    It tries again in another order while the `retries` have time, and gives up at once at the `limit`.
    """
    lengths = [
        float(workload.lab.patterns.lengths[test.pool.pattern[:, score.argmin()]].max())
        if len(score)
        else 0.0
        for test, score in zip(workload.tests, scores, strict=True)
    ]
    urgency = _latest_starts(workload, lengths)
    for _ in range(tuning.DISPATCH_ATTEMPTS):
        order = _ordered(workload, urgency)
        schedule, stuck = _in_order(workload, allowance(links, {}), scores, wanted, order, limit)
        if stuck is None:
            return schedule
        if retries.stopped or limit.stopped or not schedule:
            break
        ahead = min(urgency) - 1.0
        for test in _with_predecessors(workload, stuck):
            urgency[test] = ahead
    return None


def _latest_starts(workload: Workload, lengths: Sequence[float]) -> list[float]:
    jobs = [test.job for test in workload.tests]
    ends = [min(job.deadline, job.due) for job in jobs]
    far = max((end for end in ends if end < math.inf), default=0) + sum(lengths)
    latest = [0.0] * len(jobs)
    for test in graphlib.TopologicalSorter(dict(enumerate(workload.successors))).static_order():
        deadline = ends[test] if ends[test] < math.inf else far + jobs[test].release
        latest[test] = min([deadline, *(latest[then] for then in workload.successors[test])]) - lengths[test]
    return latest


def _with_predecessors(workload: Workload, test: int) -> set[int]:
    found, waiting = {test}, [test]
    while waiting:
        waiting += (new := set(workload.predecessors[waiting.pop()]) - found)
        found |= new
    return found


def _ordered(workload: Workload, urgency: Sequence[float]) -> list[int]:
    """Those that must be run, each after its predecessors, and then the optional ones."""
    required = {test for test, catalogue in enumerate(workload.tests) if not catalogue.job.optional}
    graph = {test: required.intersection(workload.predecessors[test]) for test in sorted(required)}
    sorter, order = graphlib.TopologicalSorter(graph), []
    ready: list[tuple[float, int]] = []
    sorter.prepare()
    while sorter.is_active():
        for test in sorter.get_ready():
            heapq.heappush(ready, (urgency[test], test))
        order.append(heapq.heappop(ready)[1])
        sorter.done(order[-1])
    return order + sorted(set(range(len(urgency))) - required, key=lambda test: urgency[test])


def _in_order(
    workload: Workload,
    allowed: Allowance,
    scores: Sequence[np.ndarray],
    wanted: Sequence[bool],
    order: Sequence[int],
    limit: Clock,
) -> tuple[Schedule, int | None]:
    """Also returns the test that found no room, if one did not."""
    schedule: Schedule = {}
    profile, reserves = workload.profile({}), workload.least_costs(Aim(), order)
    spare = workload.money_left({}) - reserves.sum()
    for test in order:
        if limit.stopped:
            return schedule, test
        column, can_be_left_out = None, workload.tests[test].job.optional and allowed.admits(test, None)
        if wanted[test] or not can_be_left_out:
            affordable = workload.tests[test].pool.cost <= spare + reserves[test]
            score = np.where(affordable, scores[test], math.inf)
            score += allowed.surcharges(test, workload.tests[test].pool)
            pricer = allowed.narrowed(test, RunPricer(profile, *workload.span(test, schedule)))
            columns = fitting(workload, test, score, pricer)
            column = next(filter(partial(allowed.admits, test), columns), None)
        if column is None and not can_be_left_out:
            return schedule, test
        schedule[test] = column
        allowed.book(test, column)
        spare += reserves[test] - workload.cost([column])
        for placement in placements_of([column]):
            profile.book(placement)
    return schedule, None


def fitting(workload: Workload, test: int, score: np.ndarray, pricer: RunPricer) -> Iterator[Column]:
    """Of the plans that score best."""
    if not np.isfinite(score).any():
        return
    if found := workload.column(test, int(score.argmin()), pricer, tuning.FIRST_PLACES):
        yield found[1]
    catalogue, pool = workload.tests[test], workload.tests[test].pool
    score = score + catalogue.placed(pricer, pool).price
    plans = worth_trying(score, catalogue.chamber_time(pool), pool.total_units)
    yield from (found[1] for plan in plans if (found := workload.column(test, plan, pricer)))
