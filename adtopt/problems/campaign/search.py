"""Solve a campaign by a series of small models, each over a few of the tests' plans.

Once money has a price, a plan matters only if it scores best for its length, and such plans are few. So:

1. An LP over a growing set of plans finds the price.
2. With the budget priced into the objective, a MILP over the best-scoring plans assigns the chambers. It is a
   relaxation, so it gives a bound. It first pools like chambers, then tells them apart, and then
   orders the runs too.
3. With that order fixed, a MILP fits whole plans to the budget. That gives a schedule.
4. If a gap is left, the exact model runs on all the plans that the bound cannot rule out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from adtopt.problems.campaign.data import Chamber
from adtopt.problems.campaign.model import Prices, Timetable
from adtopt.problems.campaign.offers import Offer
from adtopt.problems.campaign.schedule import Booking, dispatch, least_late
from adtopt.problems.plan import Plan
from adtopt.solvers.backend import HIGHS, Backend
from adtopt.solvers.base import Outcome, Request
from adtopt.solvers.clock import Clock
from adtopt.solvers.driver import solve_model
from adtopt.solvers.intake import program_of

Rows = list[np.ndarray]  # for each test, the numbers of some of its plans
_LENGTHS, _PER_LENGTH = 8, 12  # plans of each test to fit to a fixed order
_STAGES = ("pooled", "assigned", "ordered")  # ever closer relaxations of the chambers
_SECONDS_A_PLAN = 1e-3  # to build and load the exact model, which no time limit can interrupt
_FEW_RUNS = 14  # up to here, a model that mixes plans saves no time


@dataclass
class Search:
    offers: Sequence[Offer]
    chambers: Sequence[Chamber]
    budget: float | None
    objective: str
    judge: Callable[
        [dict[str, Plan], list[Booking]], float
    ]  # the objective, or infinity if anything is broken
    request: Request
    best: Outcome = field(default_factory=Outcome)
    plans: dict[str, Plan] = field(default_factory=dict)
    bookings: list[Booking] = field(default_factory=list)
    backend: Backend = HIGHS
    solves: int = 0

    def __post_init__(self) -> None:
        # Wherever any plan fits the budget and the chambers, one of these does.
        self.cheapest: Rows = [offer.front(offer.cost) for offer in self.offers]
        self.few = sum(offer.indoors.any(axis=1).sum() for offer in self.offers) <= _FEW_RUNS

    def table(self, rows: Rows, pooled: bool = False, order: list[Booking] | None = None) -> Timetable:
        return Timetable(
            [offer[np.unique(some)] for offer, some in zip(self.offers, rows, strict=True)],
            self.chambers,
            self.budget,
            pooled,
            order,
        )

    def run(self) -> None:
        self._offer_smallest()
        if self.objective.endswith("loss"):
            self._run_priced()
            return
        for stage in _STAGES:
            table = self.table(self.cheapest, pooled=stage == "pooled")
            table.set_goal(self.objective)
            if (
                self._bound(table, stage).found
                and (order := self._order(table, stage == "ordered"))
                and not self._done()
            ):
                self._fit(self.cheapest, order)
            if self._done():
                return

    def _run_priced(self) -> None:
        if (prices := self._price(self._first_prices(), None)[0]) is None:
            return
        floor, priced = -math.inf, prices
        for stage in ("ordered", "ordered") if self.few else _STAGES:
            convex, ordered = not self.few, stage == "ordered"
            table = self.table(
                [
                    offer.front(score, convex)
                    for offer, score in zip(self.offers, self._scores(prices), strict=True)
                ],
                stage == "pooled",
            )
            table.set_priced_goal(prices)
            table.mix_plans(convex)
            outcome = self._bound(table, stage)
            floor, priced = max((floor, priced), (outcome.bound, prices), key=lambda pair: pair[0])
            if (
                outcome.found
                and not self.best.within(self.request.gap)
                and not self.request.clock.interrupted
            ):
                prices = self._fit_priced(prices, self._order(table, ordered))
            if (
                not self.best.found and not self._done()
            ):  # the budget may be too tight for that order, or for any
                table = self.table(self.cheapest)
                table.set_goal("cost")
                table.free_order()
                if (outcome := self._solve(table, 1, gap=0.5)).found:
                    prices = self._fit_priced(prices, self._order(table, True))
                self.best.bound = math.inf if outcome.infeasible else self.best.bound
            if self._done():
                return
        self._finish(priced, floor)

    def _finish(self, prices: Prices, floor: float) -> None:
        cutoff = self.best.objective * (1 - 0.9 * self.request.gap)
        rows = [
            np.flatnonzero(offer.excess(score) <= cutoff - floor)
            for offer, score in zip(self.offers, self._scores(prices), strict=True)
        ]
        if sum(map(len, rows)) * _SECONDS_A_PLAN > self.request.clock.remaining:
            self.best.remark = "time limit"
            return
        table = self.table(rows)
        table.set_goal(self.objective, optimistic=True)
        table.free_order()
        outcome = self._solve(table, 1, gap=self.request.gap / 2)
        if outcome.found:
            self._order(table, True)
        self.best.bound = max(self.best.bound, min(outcome.bound, cutoff))

    # Prices.

    def _scores(self, prices: Prices) -> list[np.ndarray]:
        return [
            weight * offer.loss_bound + prices.money * offer.cost
            for weight, offer in zip(prices.losses, self.offers, strict=True)
        ]

    def _first_prices(self) -> Prices:
        """The price at which the tests would just spend the budget, if chambers were no object."""
        weights = np.array([offer.task.entry.weight for offer in self.offers])
        weights = weights / (len(weights) if self.objective == "worst-loss" else 1)
        low, high = -100.0, 100.0
        for _ in range(24 if self.budget else 0):
            scores = self._scores(Prices(weights, math.exp(middle := (low + high) / 2)))
            spent = sum(offer.cost[score.argmin()] for offer, score in zip(self.offers, scores, strict=True))
            low, high = (middle, high) if spent > (self.budget or 0) else (low, middle)
        return Prices(weights, math.exp(high) if self.budget and -99 < high < 99 else 0.0)

    def _price(self, prices: Prices, order: list[Booking] | None) -> tuple[Prices | None, Timetable]:
        """Column generation on the LP: add the plans that score best, until that no longer helps."""
        rows = [offer.front(offer.cost, convex=True) for offer in self.offers]
        trials, last = [replace(prices, money=prices.money * factor) for factor in (0.7, 1, 1.4)], math.inf
        if self.objective == "worst-loss":  # a test with no price on its loss still needs precise plans
            first = self._first_prices()
            trials += [replace(first, money=first.money * factor) for factor in (0.01, 0.1, 1, 10)]
        for _ in range(12):
            for trial in trials:
                rows = [
                    np.union1d(some, o.front(s, True))
                    for some, o, s in zip(rows, self.offers, self._scores(trial), strict=True)
                ]
            table = self.table(rows, pooled=order is None, order=order)
            table.set_goal(self.objective, optimistic=True)
            program = program_of(table.model)[0].relaxed()
            if (lp := HIGHS.solve(program, Request())).duals is None or lp.values is None:
                self.best.bound = math.inf if lp.infeasible and not order else self.best.bound
                return None if lp.infeasible else prices, table
            program.load(lp.values)
            found = table.prices(dict(zip(map(id, program.linear), lp.duals.tolist(), strict=True)))
            settled = math.isclose(found.money, prices.money, rel_tol=0.03) and np.allclose(
                found.losses, prices.losses, rtol=0.03
            )
            prices, trials = found, [found]
            if settled or lp.objective > last * (1 - self.request.gap / 10) or self.request.clock.stopped:
                break
            last = lp.objective
        return prices, table

    # Bounds.

    def _done(self) -> bool:
        self.request.report(self.best.objective, self.best.bound)
        return self.best.within(self.request.gap) or self.best.infeasible or bool(self.request.clock.stopped)

    def _solve(self, table: Timetable, share: float, gap: float) -> Outcome:
        clock = Clock(share * self.request.clock.remaining, parent=self.request.clock)
        if self.solves < 2:  # the first bound and the first fit are worth a little more than the time limit
            clock.deadline = max(clock.deadline, clock.started + 0.08 * self.request.clock.elapsed)
        self.solves += 1
        solved = solve_model(table.model, replace(self.request.inner(gap), clock=clock))
        self.backend, self.best.remark = solved.backend, solved.outcome.remark
        return solved.outcome

    def _bound(self, table: Timetable, stage: str) -> Outcome:
        if stage == "ordered":
            table.free_order()
        outcome = self._solve(
            table, 0.5, gap=self.request.gap * (0.4 if self.objective.endswith("loss") else 0.9)
        )
        if max(outcome.bound, self.best.bound) == -math.inf and not self.request.clock.interrupted:
            outcome.bound = HIGHS.solve(
                program_of(table.model)[0].relaxed(), Request()
            ).bound  # time is up, but an LP is quick
        self.best.bound = max(self.best.bound, outcome.bound)
        return outcome

    # Schedules.

    def _order(self, table: Timetable, ordered: bool) -> list[Booking]:
        """The order of the model's solution, or a good one for its chambers.

        Whole plans are offered as they are.
        """
        model, picks = table.model, table.picks()
        places = {
            job: [c for pool in chambers if model.uses[*job, pool].value > 0.5 for c in table.pools[pool]]
            for job, chambers in table.places.items()
        }
        lengths = (
            table.lengths(picks) if picks else {job: max(0.0, model.length[job].value) for job in table.jobs}
        )
        if ordered:
            bookings = dispatch(
                lengths, places, {job: model.start[job].value for job in lengths}, table.entries, table.setup
            )
        else:
            bookings = least_late(lengths, places, table.entries, table.setup)
        if picks:
            self._offer(table, picks, bookings)
        return bookings

    def _fit_priced(self, prices: Prices, order: list[Booking]) -> Prices:
        """Fit the plans that score well and are about as long as the LP would like.

        Returns that LP's prices.
        """
        found, table = self._price(prices, order)
        if found is None:
            return prices
        rows = []
        for offer, score, cheapest in zip(self.offers, self._scores(found), self.cheapest, strict=True):
            name = offer.task.entry.name
            fitting = np.ones(len(score), dtype=bool)
            for run, indoors in enumerate(offer.indoors):
                chamber = next((b.chamber for b in order if (b.test, b.run) == (name, run)), None)
                fitting &= ~indoors | (offer.fitting(chamber)[run] if chamber else False)
            if self.objective == "worst-loss":  # money has to go to the worst tests, whatever the prices say
                over = np.maximum(
                    0,
                    offer.task.entry.weight * offer.loss_bound / max(table.model.goal.objective(), 1e-300)
                    - 1,
                )
                score = offer.cost + over * offer.cost.max() * 4
            wanted = max(table.model.length[job].value for job in table.jobs if job[0] == name)
            lengths = np.unique(offer.length[fitting])
            near = [
                np.flatnonzero(fitting & (offer.length == x))
                for x in lengths[np.argsort(np.abs(lengths - wanted))[: _LENGTHS * (1 + 2 * self.few)]]
            ]
            rows.append(
                np.concatenate(
                    [
                        cheapest,
                        *(some[np.argsort(score[some])[: _PER_LENGTH * (1 + self.few)]] for some in near),
                    ]
                )
            )
        self._fit(rows, order)
        return found

    def _fit(self, rows: Rows, order: list[Booking]) -> None:
        table = self.table(rows, order=order)
        table.set_goal(self.objective)
        if self._solve(table, 0.6, gap=self.request.gap / 10).found:
            self._order(table, True)

    def _offer_smallest(self) -> None:
        """A first schedule that needs no solver: each test's plan that is smallest in cost and time."""
        table = self.table(
            [np.argsort((offer.cost + 1e-30) * offer.duration.sum(axis=0))[:1] for offer in self.offers]
        )
        picks = dict.fromkeys(table.entries, 0)
        self._offer(table, picks, least_late(table.lengths(picks), table.places, table.entries, table.setup))

    def _offer(self, table: Timetable, picks: dict[str, int], bookings: list[Booking]) -> None:
        plans = {name: table.offers[name].options[pick].plan for name, pick in picks.items()}
        if (objective := self.judge(plans, bookings)) < self.best.objective:
            self.best.objective, self.plans, self.bookings = objective, plans, bookings
            self.request.report(objective, self.best.bound)
