"""Simulated annealing by ruin and recreate, with plans from menus and room from a grid.

The master's prices guide each booking. The budget may be passed on the way, at a price of money that rises
with the excess, and that drifts until the budget is met (an augmented Lagrangian).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adtopt.campaign.lab.room_grid import RoomGrid
from adtopt.campaign.pricing.lagrangian import Bound
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.workload import BUDGET_SLACK, Schedule, placements_of
from adtopt.campaign.search import tuning
from adtopt.campaign.search.menu import Leaning, Menu, Runs, plans_of_all_sizes
from adtopt.campaign.search.ruin_and_recreate import Ruin
from adtopt.solvers.interface.clock import Clock, OutOfTime


class Choice(NamedTuple):
    """What one test does."""

    plan: int | None  # in its menu, unless it is left out or has not changed
    runs: Runs
    value: float  # what it adds to the objective
    cost: float
    is_new: bool = True


class Cooling(NamedTuple):
    """It cools by its steps or by its seconds, whichever are used up sooner."""

    start: Sequence[Choice]
    steps: int
    seconds: float
    seed: int


class Purse:
    """The price of money during a cooling."""

    def __init__(self, budget: float, price: float, costs: np.ndarray) -> None:
        self.price, self.stiffness = price, 0.0
        self.last_stiffness = tuning.STIFFNESS * math.sqrt(len(costs)) * price / (budget or 1)
        self.excess = costs.sum() - budget if budget < math.inf else -math.inf

    def drift(self, progress: float, step: float) -> None:
        self.price *= math.exp(math.copysign(tuning.DRIFT * step, self.excess))
        self.stiffness = self.last_stiffness * tuning.FIRST_STIFFNESS ** (1 - progress)

    def price_of(self, more: float) -> float:
        """For each unit of so much more spending."""
        return max(0.0, self.price + self.stiffness * (self.excess + more / 2)) if self.price else 0.0


class Annealing:
    """For a master of all tests. It keeps no catalogue, so that it can be sent to another process."""

    def __init__(self, master: Master, bound: Bound, schedule: Schedule, clock: Clock) -> None:
        workload, lab = master.workload, master.workload.lab
        self.aim, self.scale, self.budget = master.aim, master.scale, workload.budget * BUDGET_SLACK
        self.jobs = [test.job for test in workload.tests]
        self.predecessors, self.successors = workload.predecessors, workload.successors
        least_price = tuning.LEAST_PRICE * self.scale * len(self.jobs) / (self.budget or 1)
        self.money, self.ruin = max(bound.prices.money, least_price), Ruin(master, bound.prices.money)

        booked = placements_of(schedule.values())
        ends = np.array([*master.resources.edges, *(run.end for run in booked)])
        after_ends = [ends + setup for setup in {centre.setup for centre in lab.all_centres}]
        starts = np.union1d(after_ends, [run.start for run in booked])
        self.menus: dict[int, Menu] = {}
        for test, catalogue in enumerate(workload.tests):
            if clock.stopped:
                raise OutOfTime
            scoring = master.scoring(test, bound.prices)
            if (plans := plans_of_all_sizes(catalogue, scoring)).units.any():
                self.menus[test] = Menu(catalogue, plans, scoring, starts)

        slots = [menu.slots for menu in self.menus.values()]
        edges = np.unique(np.concatenate([[0.0], *(of_test.edges for of_test in slots)]))
        edges = edges[:: -1 - len(edges) // tuning.MOST_CELLS][::-1]
        self.grid = RoomGrid(lab, {place: None for of_test in slots for place in of_test.places}, edges)
        for of_test in slots:
            of_test.lay_on(self.grid)
        self.noise = np.random.default_rng(0).random(2 * max(map(len, slots), default=0) + 1)

    def cooled(self, cooling: Cooling, clock: Clock) -> list[Choice]:
        """The best schedule within the budget that it passes through."""
        rng, grid, now = np.random.default_rng(cooling.seed), self.grid, list(cooling.start)
        empty, clock = grid.saved(), Clock(cooling.seconds, clock)
        grid.book(run for choice in now for run in choice.runs)
        values, costs = np.array([(choice.value, choice.cost) for choice in now]).T
        purse, progress = Purse(self.budget, self.money, costs), 0.0
        first_heat = tuning.FIRST_HEAT * math.sqrt(cooling.steps / len(now))
        best, least = now, values.sum()
        for step in range(cooling.steps):
            if clock.stopped:
                break
            before, progress = progress, max(step / cooling.steps, clock.elapsed / cooling.seconds)
            purse.drift(progress, progress - before)
            heat = self.scale * first_heat * (tuning.LAST_HEAT / first_heat) ** progress
            first = self.ruin.unlucky_test(values, costs, rng)
            tests, saved = self.ruin.tests(first, [choice.runs for choice in now], rng), grid.saved()
            if new := self._recreated(now, tests, purse.price_of(0), rng):
                more = sum(new[test].cost - now[test].cost for test in tests)
                rise = sum(new[test].value - now[test].value for test in tests) + more * purse.price_of(more)
            if not new or rise >= heat * rng.exponential():
                grid.restore(saved)
                continue
            now, purse.excess = new, purse.excess + more
            for test in tests:
                values[test], costs[test] = now[test].value, now[test].cost
            if purse.excess <= 0 and values.sum() < least:
                best, least = now, values.sum()
        grid.restore(empty)
        return best

    def _recreated(
        self, old: list[Choice], tests: list[int], money: float, rng: np.random.Generator
    ) -> list[Choice] | None:
        """With those tests booked again in turn. The last may heed the lab's prices less."""
        new = list(old)
        for test in tests:
            self.grid.cancel(old[test].runs)
            new[test] = Choice(None, (), self.aim.leaving_out(self.jobs[test]), 0.0)
        per_cost = self.aim.per_cost + money * rng.lognormal(0, tuning.MONEY_JITTER)
        order = rng.permutation(tests).tolist() if rng.random() < tuning.SHUFFLED else tests
        for test in order:
            care = rng.uniform(*(tuning.LAST_CARE if test == order[-1] else tuning.CARE))
            if choice := self._booked(test, new, per_cost, care, rng):
                new[test] = choice
            elif not self.jobs[test].optional:
                return None
        return new

    def _booked(
        self, test: int, others: list[Choice], per_cost: float, care: float, rng: np.random.Generator
    ) -> Choice | None:
        if (menu := self.menus.get(test)) is None:
            return None
        job, offset = self.jobs[test], rng.integers(len(self.noise) - len(menu.slots))
        noise = self.noise[offset : offset + len(menu.slots)] * (tuning.NOISE * self.scale * rng.random())
        span = self._span(test, others) if job.waits else None
        if (found := menu.book(Leaning(per_cost, care, noise, span, job.penalty))) is None:
            return None
        plan, runs = found
        cost = menu.plans.cost.item(plan)
        return Choice(plan, runs, menu.priced_loss.item(plan) + self.aim.per_cost * cost, cost)

    def _span(self, test: int, others: list[Choice]) -> tuple[float, float]:
        ends = (run.end for first in self.predecessors[test] for run in others[first].runs if run)
        starts = (run.start for then in self.successors[test] for run in others[then].runs if run)
        return max(ends, default=0.0), min(starts, default=math.inf)
