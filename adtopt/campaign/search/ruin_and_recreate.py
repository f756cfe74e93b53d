"""Ruin and recreate (Schrimpf et al. 2000): a test that fares badly is booked again, with some others."""

from collections.abc import Callable, Sequence

import numpy as np

from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.pricing.lagrangian import Bound
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.workload import Schedule, placements_of
from adtopt.campaign.search import tuning
from adtopt.campaign.search.booking import BookingStep

RunsOfTests = Sequence[Sequence[Placement | None]]


class Ruin:
    """Draws the tests of a step. The solved master of all the tests says what each could wish for."""

    def __init__(self, master: Master, money: float) -> None:
        lab, tests = master.workload.lab, master.workload.tests
        self.money, self.ideal = money, master.values + money * master.costs
        self.even_chance = tuning.EVEN_CHANCE * master.scale
        self.wishes: list[list[list[Placement]]] = [[] for _ in tests]  # the runs of columns in the solution
        self.whims: list[list[list[Placement]]] = [[] for _ in tests]  # and those of all its columns
        for column, weight in zip(master.columns, master.weights.tolist(), strict=False):
            self.whims[column.test].append(runs := placements_of([column]))
            self.wishes[column.test] += [runs] * (weight > tuning.WISHED)
        self.peers = lab.peers
        self.numbers = {centre: k for k, centre in enumerate(lab.all_centres, 1)}
        # The schedule that was last seen: the begin, the end and the work centre, by (test, run).
        self._runs: list[object] = [None] * len(tests)
        self._held = np.zeros((3, len(tests), max(len(test.pool.units) for test in tests)))

    def unlucky_test(self, values: np.ndarray, costs: np.ndarray, rng: np.random.Generator) -> int:
        """Drawn by how much worse it is than in the master."""
        chances = np.maximum(0, values + self.money * costs - self.ideal) + self.even_chance
        return int(chances.cumsum()[:-1].searchsorted(rng.random() * chances.sum()))

    def tests(self, first: int, runs: RunsOfTests, rng: np.random.Generator) -> list[int]:
        """That test, and some that are near it or in the way of a column that it could have."""
        self._follow(runs)
        draw = rng.random()
        columns = (self.wishes if draw < tuning.WISH_SHARE else self.whims)[first]
        stays = draw > 1 - tuning.STAY_SHARE and any(runs[first])
        wished = columns[rng.integers(len(columns))] if columns and not stays else runs[first]
        overlap = sum((self._overlap(run, rng) for run in wished if run), np.zeros(len(runs)))
        overlap[first] = 0
        chances = overlap / (overlap.sum() or 1) + tuning.STRANGERS / len(runs)
        turns = rng.exponential(size=len(runs)) / chances  # in their order, a draw without replacement
        turns[first] = -1
        return np.argsort(turns)[: 1 + rng.integers(1, tuning.MOST_DISPLACED + 1)].tolist()

    def _follow(self, runs: RunsOfTests) -> None:
        for test in (test for test, own in enumerate(runs) if own is not self._runs[test]):
            self._runs[test], self._held[:, test] = runs[test], 0
            for run, at in enumerate(runs[test]):
                if at:
                    self._held[:, test, run] = at.begin, at.end, self.numbers[at.place.centre]

    def _overlap(self, run: Placement, rng: np.random.Generator) -> np.ndarray:
        """By test: how much of the time around a run it takes from one chamber of the run's kind."""
        peers = self.peers[run.place.centre.pooled]
        centre, (begins, ends, centres) = peers[rng.integers(len(peers))], self._held
        reach = tuning.REACH * (run.end - run.begin)
        shared = np.minimum(ends, run.end + reach) - np.maximum(begins, run.begin - reach)
        rivals = len(centre.chambers) or len(begins) * tuning.RIVALS_AT_USE
        weight = bool(centre.chambers or centre.counts_units) / rivals
        return weight * (np.maximum(0, shared) * (centres == self.numbers[centre])).sum(axis=1)


class RuinAndRecreate:
    """It books as a dive does, which heeds timed readings and an analyst's rules. Annealing is quicker."""

    def __init__(
        self, master: Master, bound: Bound, rng: np.random.Generator, keep_time: Callable[[], None]
    ) -> None:
        self.master, self.prices, self.rng, self.keep_time = master, bound.prices, rng, keep_time
        self.ruin, self.costs = Ruin(master, bound.prices.money), master.costs

    def unlucky_test(self, schedule: Schedule) -> int:
        master = self.master
        values = np.array([master.value_of(test, schedule[test]) for test in master.tests])
        costs = np.array([master.workload.cost([schedule[test]]) for test in master.tests])
        return self.ruin.unlucky_test(values, costs, self.rng)

    def changed(self, schedule: Schedule) -> Schedule | None:
        runs = [column.placements if column else () for _, column in sorted(schedule.items())]
        tests = self.ruin.tests(self.unlucky_test(schedule), runs, self.rng)
        others = {test: column for test, column in schedule.items() if test not in tests}
        step = BookingStep(others, self.master, self.prices, self.rng, set(), self.keep_time)
        return step.in_turn(tests, self.costs)
