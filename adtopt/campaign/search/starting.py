"""Fill each test's pool with a sample, and make the first schedules from those."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.pricing.links import RuleLinks
from adtopt.campaign.pricing.workload import Column, Schedule, Workload
from adtopt.campaign.search import tuning
from adtopt.campaign.search.dispatch import dispatch
from adtopt.errors import InputError
from adtopt.solvers.interface.clock import Clock


class Typical(NamedTuple):
    """A test's cost, time in chambers and weighted loss, if the budget and the time were shared well."""

    cost: float
    time: float
    loss: float
    per_cost: float  # the prices, in loss, that lead to those
    per_time: float


def fill_pools(workload: Workload, clock: Clock) -> None:
    """A test gets a search only if its sample is empty."""
    for number, test in enumerate(workload.tests):
        needed = tuning.SECONDS_A_TEST * (len(workload.tests) - number)
        test.add(test.sample(hurried=clock.remaining < needed))
        test.recall()
        if not len(test.pool):
            test.least(workload.by_cost(number), tuning.ANY_PLAN, clock)
        lengths = workload.lab.patterns.lengths[test.pool.pattern].max(axis=0, initial=0)
        if len(lengths) and lengths.min() > workload.longest_run:
            raise InputError(
                f'test "{test.job.name}" would run for {lengths.min():.6g} at least, which is too long for a '
                "calendar; check its times, and the time_unit"
            )
        if clock.interrupted:
            break


def without_a_plan(workload: Workload, tests: Iterable[int], clock: Clock) -> list[int]:
    """Those that are proved to have none, even with the lab to themselves."""

    def has_none(number: int) -> bool:
        test, by_cost = workload.tests[number], workload.by_cost(number)
        if len(test.pool) and workload.column(number, int(test.pool.cost.argmin()), by_cost.pricer):
            return False
        is_in_doubt = not len(test.pool) or not np.isfinite(test.scores(by_cost, test.pool)).any()
        return is_in_doubt and test.least(by_cost, tuning.ANY_PLAN, clock) == math.inf

    return [test for test in tests if not clock.stopped and has_none(test)]


def smallest_schedule(workload: Workload, links: RuleLinks | None, clock: Clock) -> Schedule | None:
    """Each test that must be run takes a plan that needs little money and little time."""
    scores = []
    for test in workload.tests:
        pool, time = test.pool, test.chamber_time(test.pool)
        by_cost, by_time = (need / max(need.min(initial=math.inf), 1e-30) for need in (pool.cost, time))
        scores.append(by_cost + by_time)
    required = [not test.job.optional for test in workload.tests]
    return dispatch(workload, links, scores, required, clock, Clock())


def adopted(workload: Workload, booked: BookedSchedule) -> Schedule | None:
    """A valid schedule from elsewhere, whose plans join the pools. None if the search cannot hold one."""
    schedule: Schedule = dict.fromkeys(range(len(workload.tests)))
    bookings = {
        (booking.test, booking.run): booking for booking in sorted(booked.bookings, key=lambda b: b.aged)
    }
    for number, test in enumerate(workload.tests):
        if (plan := booked.plans.get(test.job.name)) is None:
            continue
        if not len(plans := test.of_plan(plan)):
            return None
        (place_in_pool,), placements = test.add(plans).tolist(), {}
        for run, need in test.needs(place_in_pool).items():
            placements[run] = test.placement_of(need, bookings[test.job.name, run])
        if None in placements.values():
            return None
        schedule[number] = Column(number, place_in_pool, tuple(map(placements.get, range(len(plans.units)))))
    return schedule


class FirstPrices:
    """Prices of money and of time at which the tests' best plans just use what there is."""

    def __init__(self, workload: Workload) -> None:
        self.workload, tests = workload, workload.tests
        self.first = np.cumsum([0, *(len(test.pool) for test in tests)])
        self.owner = np.repeat(np.arange(len(tests)), np.diff(self.first))
        self.cost = np.concatenate([test.pool.cost for test in tests])
        self.time = np.concatenate([test.chamber_time(test.pool) for test in tests])
        self.loss = np.concatenate([test.job.weight * test.pool.loss for test in tests])
        deadlines = [test.job.deadline for test in tests if test.job.deadline < math.inf]
        chambers = sum(len(centre.chambers) for centre in workload.lab.centres)
        self.chamber_time = (
            chambers * (np.mean(deadlines) - min(t.job.release for t in tests)) if deadlines else math.inf
        )

    def _chosen(self, score: np.ndarray) -> np.ndarray:
        least = np.full(len(self.first), math.inf)
        np.minimum.at(least, self.owner, score)
        ties = np.flatnonzero(score == least[self.owner])
        return ties[np.diff(self.owner[ties], prepend=-1) > 0]

    def _price(self, others: np.ndarray, need: np.ndarray, most: float) -> float:
        if need[self._chosen(others)].sum() <= most:
            return 0.0
        low, high = -tuning.LOG_PRICE_RANGE, tuning.LOG_PRICE_RANGE
        for _ in range(tuning.BISECTIONS):
            is_over = need[self._chosen(others + math.exp(middle := (low + high) / 2) * need)].sum() > most
            low, high = (middle, high) if is_over else (low, middle)
        return math.exp(high)

    def _prices(self, fullness: float) -> tuple[float, float]:
        per_cost = self._price(self.loss, self.cost, self.workload.budget)
        per_time = self._price(self.loss + per_cost * self.cost, self.time, fullness * self.chamber_time)
        return self._price(self.loss + per_time * self.time, self.cost, self.workload.budget), per_time

    def _scores(self, per_cost: float, per_time: float) -> np.ndarray:
        return self.loss + per_cost * self.cost + per_time * self.time

    @cached_property
    def typical(self) -> Typical:
        prices = self._prices(tuning.FULLNESS[0])
        scores = self._scores(*prices) if self.workload.objective.endswith("loss") else self.cost
        chosen = self._chosen(scores)
        sums = (values[chosen].sum() for values in (self.cost, self.time, self.loss))
        cost, time, loss = (float(total / max(1, len(chosen))) or 1.0 for total in sums)
        return Typical(cost, time, loss, *(tuning.FINE * price for price in prices))

    def schedule(self, links: RuleLinks | None, clock: Clock) -> Schedule | None:
        for fullness in tuning.FULLNESS:
            if clock.stopped:
                break
            scores = np.split(self._scores(*self._prices(fullness)), self.first[1:-1])
            pairs = zip(scores, self.workload.tests, strict=True)
            wanted = [score.min(initial=math.inf) < test.job.penalty for score, test in pairs]
            if (found := dispatch(self.workload, links, scores, wanted, Clock(0), clock)) is not None:
                return found
        return None
