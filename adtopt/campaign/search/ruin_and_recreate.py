"""Ruin and recreate (Schrimpf et al. 2000): a test that fares badly is booked again, ahead of others."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from adtopt.campaign.pricing.lagrangian import Bound
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.workload import Column, Schedule, placements_of
from adtopt.campaign.search import tuning
from adtopt.campaign.search.booking import BookingStep


class RuinAndRecreate:
    """Guided by the solved master of all the tests."""

    def __init__(
        self, master: Master, bound: Bound, rng: np.random.Generator, keep_time: Callable[[], None]
    ) -> None:
        self.master, self.prices, self.rng, self.keep_time = master, bound.prices, rng, keep_time
        self.values, self.costs = master.values, master.costs
        self.wishes: dict[int, list[Column]] = defaultdict(list)
        for column, weight in zip(master.columns, master.weights.tolist(), strict=False):
            self.wishes[column.test] += [column] * (weight > 0.05)

    def unlucky_test(self, schedule: Schedule) -> int:
        """Drawn by how much worse it is than in the master."""
        values = np.array([self.master.value_of(test, schedule[test]) for test in self.master.tests])
        chances = np.maximum(0, values - self.values) + tuning.EVEN_CHANCE * self.master.scale
        return int(self.rng.choice(len(chances), p=chances / chances.sum()))

    def _displaced(self, schedule: Schedule, test: int) -> list[int]:
        """Some of the tests that are in the way of a column that the master would give it."""
        wishes, overlap = self.wishes[test], np.zeros(len(schedule))
        for wish in placements_of([wishes[self.rng.integers(len(wishes))]] if wishes else []):
            for other, column in schedule.items():
                near = (run for run in placements_of([column]) if run.place.centre is wish.place.centre)
                shared = sum(max(0, min(wish.end, run.end) - max(wish.begin, run.begin)) for run in near)
                weight = bool(wish.place.centre.chambers) or wish.place.centre.counts_units / 4
                overlap[other] += shared * weight
        overlap[test] = 0
        chances = (overlap / (overlap.sum() or 1) + 0.1 / len(overlap)) * (np.arange(len(overlap)) != test)
        if not (count := min(len(overlap) - 1, int(self.rng.integers(1, tuning.MOST_DISPLACED + 1)))):
            return []
        return self.rng.choice(len(chances), count, replace=False, p=chances / chances.sum()).tolist()

    def changed(self, schedule: Schedule) -> Schedule | None:
        tests = [first := self.unlucky_test(schedule), *self._displaced(schedule, first)]
        others = {test: column for test, column in schedule.items() if test not in tests}
        step = BookingStep(others, self.master, self.prices, self.rng, set(), self.keep_time)
        return step.in_turn(tests, self.costs)
