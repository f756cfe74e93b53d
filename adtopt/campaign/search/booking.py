"""Book the columns that a solved master favours or, where those no longer fit, the best that do."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import compress, product

import numpy as np

from adtopt.campaign.lab.profile import TOLERANCE, ResourceProfile
from adtopt.campaign.pricing.allowance import allowance
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.resources import DualPrices
from adtopt.campaign.pricing.workload import Column, Schedule, placements_of
from adtopt.campaign.search import tuning
from adtopt.theory.pareto import is_record_low


def fits(profile: ResourceProfile, column: Column, span: tuple[float, float], together: bool) -> bool:
    """Whether the column can be booked."""
    placements = placements_of([column])
    starts_early = any(each.start < span[0] - TOLERANCE * each.end for each in placements)
    if starts_early or any(each.end > span[1] * (1 + TOLERANCE) for each in placements):
        return False
    if together and len({placement.start for placement in placements}) > 1:
        return False
    return profile.has_room_for_all(placements)


class BookingStep:
    """Adds tests to a partial schedule, the surest first, but not in the ways that have been `tried`."""

    def __init__(
        self,
        schedule: Schedule,
        master: Master,
        prices: DualPrices,
        rng: np.random.Generator,
        tried: set[Column | int],
        keep_time: Callable[[], None],
    ) -> None:
        self.master, self.prices, self.workload = master, prices, master.workload
        self.rng, self.tried, self.keep_time = rng, tried, keep_time
        self.schedule, self.profile = dict(schedule), self.workload.profile(schedule)
        self.allowance = allowance(master.links, schedule, master.aim.box)
        self.reserves = self.workload.least_costs(master.aim, set(master.tests) - set(schedule))
        self.shares = np.zeros(len(self.workload.tests))  # of the money, if they are to be kept to

    def all(self) -> Schedule | None:
        """Every test that is left, without solving the master again."""
        self.shares[self.master.tests] = self.master.costs
        while len(self.schedule) < len(self.workload.tests):
            if not self.book(len(self.master.tests), repairing=True):
                return None
        return self.schedule

    def in_turn(self, tests: list[int], shares: np.ndarray) -> Schedule | None:
        """The tests that are left, in this order. The later one comes, the less it heeds the lab's prices."""
        self.shares[tests] = np.maximum(shares[tests], 0.2 * shares.mean())
        for number, test in enumerate(tests, 1):
            self.keep_time()
            care = max(1e-3, self.rng.uniform(0.5, 1.5) * (1 - number / len(tests)) ** 0.5)
            column = self._repaired(test, None, care)
            if not column and not self._can_leave_out(test):
                return None
            self._add(test, column)
        return self.schedule

    def _add(self, test: int, column: Column | None) -> None:
        self.schedule[test], self.reserves[test], self.shares[test] = column, 0, 0
        self.allowance.book(test, column)
        for placement in placements_of([column]):
            self.profile.book(placement)

    def _favourites(self) -> list[tuple[int, Column | None]]:
        """The heaviest column of each open test whose predecessors are booked, the surest first."""
        master, jobs = self.master, [test.job for test in self.workload.tests]
        best: dict[int, tuple[float, Column | None]] = {
            test: (weight if jobs[test].optional and test not in self.tried else 0.0, None)
            for test, weight in zip(master.tests, master.left_out.tolist(), strict=True)
        }
        columns = list(master.columns)
        for number in np.flatnonzero(master.weights > 1e-9).tolist():
            if master.weights[number] > best[(offer := columns[number]).test][0] and offer not in self.tried:
                best[offer.test] = master.weights[number], offer
        ready = [
            (weight + tuning.JITTER * self.rng.random(), test, column)
            for test, (weight, column) in best.items()
            if test not in self.schedule
            and all(one in self.schedule for one in self.workload.predecessors[test])
        ]
        return [(test, column) for _, test, column in sorted(ready, key=lambda scored: -scored[0])]

    def book(self, count: int, repairing: bool = False) -> bool:
        """Returns False if a test has no room left. Unless `repairing`, only the first is repaired."""
        for test, column in self._favourites():
            self.keep_time()
            if not (self._can_book(column) if column else self._can_leave_out(test)):
                if len(self.schedule) + len(self.master.tests) > len(self.workload.tests) and not repairing:
                    continue
                if not (column := self._repaired(test, column)) and not self._can_leave_out(test):
                    return False
            self._add(test, column)
            if not (count := count - 1):
                break
        return True

    def _money_for(self, test: int) -> float:
        return self.workload.money_left(self.schedule) - self.reserves.sum() + self.reserves[test]

    def _fair_share(self, test: int) -> float:
        if not self.shares[test]:
            return self._money_for(test)
        share = self.workload.money_left(self.schedule) * self.shares[test] / self.shares.sum()
        return min(tuning.GENEROSITY * share, self._money_for(test))

    def _span(self, test: int, column: Column | None) -> tuple[float, float]:
        """The master knows a test by its key run, so no other may keep the next tests waiting longer."""
        tests = self.workload.tests
        earliest, latest = self.workload.span(test, self.schedule, self.master.aim.latest)
        key = column.placements[tests[test].key_run] if column else None
        if key and (waiting := set(self.workload.successors[test]) - set(self.schedule)):
            used = compress(self.master.columns, self.master.weights)
            following = (other for other in used if other.test in waiting)
            keys = filter(None, (other.placements[tests[other.test].key_run] for other in following))
            latest = min(latest, max(key.end, min((key.start for key in keys), default=math.inf)))
        return earliest, latest

    def _can_leave_out(self, test: int) -> bool:
        return self.workload.tests[test].job.optional and self.allowance.admits(test, None)

    def _can_book(self, column: Column) -> bool:
        test = column.test
        if self.workload.cost([column]) > self._fair_share(test) or not self.allowance.admits(test, column):
            return False
        return fits(self.profile, column, self._span(test, column), self.workload.tests[test].job.together)

    def _repaired(self, test: int, favourite: Column | None, care: float = 1.0) -> Column | None:
        """The plan that scores best once all its runs are placed."""
        catalogue, scoring = self.workload.tests[test], self.master.scoring(test, self.prices)
        scoring = scoring.times(1 / care)
        share = self._fair_share(test)
        if favourite and (
            self.workload.cost([favourite]) > share or not self.allowance.admits(test, favourite)
        ):
            near = catalogue.near(catalogue.pool[[favourite.plan]])
            near = near[near.cost <= share]
            scores = scoring.of_plans(near) + self.allowance.surcharges(test, near)
            catalogue.add(near[catalogue.best_by_footprint(near, scores)])
        pool, job = catalogue.pool, catalogue.job
        leaving_out = math.inf
        if self._can_leave_out(test):
            leaving_out = (self.master.aim.leaving_out(job) - self.prices.flat(test)) / care
        spans = self._span(test, favourite), self._span(test, None)
        for money, (earliest, latest) in dict.fromkeys(product((share, self._money_for(test)), spans)):
            pricer = replace(scoring.pricer, profile=self.profile, earliest=earliest, latest=latest)
            pricer = self.allowance.narrowed(test, pricer)
            score = scoring.of_plans(pool) + self.allowance.surcharges(test, pool)
            score[pool.cost > money] = math.inf
            best, found, plans = leaving_out, None, [0]
            if len(pool) != 1:
                score += catalogue.placed(pricer, pool).price
                plans = worth_trying(score, catalogue.chamber_time(pool), pool.total_units)
            for plan in plans:
                if score[plan] < best and (placed := self.workload.column(test, plan, pricer)):
                    value = placed[0] + scoring.of_plans(pool[[plan]]).item()
                    if value < best and self.allowance.admits(test, placed[1]):
                        best, found = value, placed[1]
            if found:
                return found
        return None


def worth_trying(score: np.ndarray, *sizes: np.ndarray) -> list[int]:
    """The plans that score best, and then the best of those that are ever smaller in each size."""
    order = np.argsort(score, kind="stable")[: np.isfinite(score).sum()]
    plans = order[: tuning.PLANS_TRIED].tolist()
    for size in sizes:
        smaller = order[is_record_low(size[order])]
        plans += [*smaller[:: 1 + len(smaller) // tuning.PLANS_TRIED].tolist(), *smaller[-1:].tolist()]
    return sorted(set(plans), key=lambda plan: score[plan])
