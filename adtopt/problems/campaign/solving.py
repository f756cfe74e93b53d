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
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from adtopt.blocks.components import values
from adtopt.decomposition.driver import solve_model
from adtopt.plans.plan import Plan
from adtopt.problems.campaign import exact
from adtopt.problems.campaign.columns import Columns
from adtopt.problems.campaign.instance import CampaignInstance
from adtopt.problems.campaign.model import Prices, Timetable
from adtopt.problems.campaign.schedule import Booking, Job, dispatch, least_late
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.base import Outcome, Request
from adtopt.solvers.clock import Clock
from adtopt.solvers.intake import program_of

Rows = list[np.ndarray]  # for each test, the numbers of some of its plans

STAGES = ("pooled", "assigned", "ordered")  # ever closer relaxations of the chambers
FEW_RUNS = 14  # up to here, a model that mixes plans saves no time
SECONDS_A_PLAN = 1e-3  # to build and load the exact model, which no time limit can interrupt
LENGTHS, PER_LENGTH = 8, 12  # plans of each test to fit to a fixed order; more fit better, and more slowly
PRICE_ROUNDS, SETTLED_PRICES = 12, 0.03  # the column generation ends sooner with looser prices and bounds
FIRST_TRIALS = (0.7, 1, 1.4)  # multiples of the price of money whose best plans start it
WORST_LOSS_TRIALS = (0.01, 0.1, 1, 10)  # the same for a worst loss, whose price is harder to guess
LOG_PRICE_RANGE, BISECTIONS = 100.0, 24  # of the first price of money
OVERSHOOT_PENALTY = 4  # in the dearest plan's cost, for a loss twice the worst; it steers money to such tests

# How the gap is shared out. A smaller share costs that step time, and leaves the others more room.
LISTING_SHARE = 0.25  # as the ε of the lists
PRICED_BOUND_SHARE, PLAIN_BOUND_SHARE = 0.4, 0.9
FIT_SHARE = 0.1
EXACT_SHARE, PRUNING_SHARE = 0.5, 0.9  # for the last model, and for the plans that are left out of it
ANY_SCHEDULE_GAP = 0.5

# The share of the time left that one model may take. The first two may overrun, by a share of the time spent.
BOUND_TIME, FIT_TIME, OVERTIME = 0.5, 0.6, 0.08


class Search:
    def __init__(self, campaign: CampaignInstance, columns: Sequence[Columns], request: Request) -> None:
        self.campaign, self.columns, self.request = campaign, columns, request
        self.chambers, self.budget, self.objective = (
            campaign.chambers,
            campaign.cost.budget,
            campaign.goal.objective,
        )
        self.best, self.backend, self.solves = Outcome(), HIGHS, 0
        self.plans: dict[str, Plan] = {}
        self.bookings: list[Booking] = []
        # Wherever any plan fits the budget and the chambers, one of these does.
        self.cheapest: Rows = [own.front(own.cost) for own in columns]
        self.few = sum(own.indoors.any(axis=1).sum() for own in columns) <= FEW_RUNS

    def table(self, rows: Rows, pooled: bool = False, order: list[Booking] | None = None) -> Timetable:
        return Timetable(
            [own[np.unique(some)] for own, some in zip(self.columns, rows, strict=True)],
            self.chambers,
            self.budget,
            pooled,
            order,
        )

    def run(self) -> Outcome:
        self._try_smallest()
        if self.campaign.goal.about_loss:
            self._run_priced()
        else:
            self._run_plain()
        return self.best

    def _run_plain(self) -> None:
        for stage in STAGES:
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
        for stage in ("ordered", "ordered") if self.few else STAGES:
            convex, ordered = not self.few, stage == "ordered"
            table = self.table(
                [
                    own.front(score, convex)
                    for own, score in zip(self.columns, self._scores(prices), strict=True)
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
            # The budget may be too tight for that order, or for any.
            if not self.best.found and not self._done():
                table = self.table(self.cheapest)
                table.set_goal("cost")
                table.free_order()
                if (outcome := self._solve(table, 1, gap=ANY_SCHEDULE_GAP)).found:
                    prices = self._fit_priced(prices, self._order(table, True))
                self.best.bound = math.inf if outcome.infeasible else self.best.bound
            if self._done():
                return
        self._finish(priced, floor)

    def _finish(self, prices: Prices, floor: float) -> None:
        cutoff = self.best.objective * (1 - PRUNING_SHARE * self.request.gap)
        rows = [
            np.flatnonzero(own.reduced_costs(score) <= cutoff - floor)
            for own, score in zip(self.columns, self._scores(prices), strict=True)
        ]
        if sum(map(len, rows)) * SECONDS_A_PLAN > self.request.clock.remaining:
            self.best.remark = "time limit"
            return
        table = self.table(rows)
        table.set_goal(self.objective, optimistic=True)
        table.free_order()
        outcome = self._solve(table, 1, gap=self.request.gap * EXACT_SHARE)
        if outcome.found:
            self._order(table, True)
        self.best.bound = max(self.best.bound, min(outcome.bound, cutoff))

    # Prices.

    def _scores(self, prices: Prices) -> list[np.ndarray]:
        return [
            weight * own.loss_bound + prices.money * own.cost
            for weight, own in zip(prices.losses, self.columns, strict=True)
        ]

    def _first_prices(self) -> Prices:
        """The price at which the tests would just spend the budget, if chambers were no object."""
        weights = np.array([own.task.entry.weight for own in self.columns])
        weights = weights / (len(weights) if self.objective == "worst-loss" else 1)
        low, high = -LOG_PRICE_RANGE, LOG_PRICE_RANGE
        for _ in range(BISECTIONS if self.budget else 0):
            scores = self._scores(Prices(weights, math.exp(middle := (low + high) / 2)))
            spent = sum(own.cost[score.argmin()] for own, score in zip(self.columns, scores, strict=True))
            low, high = (middle, high) if spent > (self.budget or 0) else (low, middle)
        return Prices(weights, math.exp(high) if self.budget and abs(high) < LOG_PRICE_RANGE - 1 else 0.0)

    def _price(self, prices: Prices, order: list[Booking] | None) -> tuple[Prices | None, Timetable]:
        """Column generation on the LP: add the plans that score best, until that no longer helps."""
        rows = [own.front(own.cost, convex=True) for own in self.columns]
        trials, last = [replace(prices, money=prices.money * factor) for factor in FIRST_TRIALS], math.inf
        if self.objective == "worst-loss":  # a test with no price on its loss still needs precise plans
            first = self._first_prices()
            trials += [replace(first, money=first.money * factor) for factor in WORST_LOSS_TRIALS]
        for _ in range(PRICE_ROUNDS):
            for trial in trials:
                rows = [
                    np.union1d(some, o.front(s, True))
                    for some, o, s in zip(rows, self.columns, self._scores(trial), strict=True)
                ]
            table = self.table(rows, pooled=order is None, order=order)
            table.set_goal(self.objective, optimistic=True)
            program = program_of(table.model)[0].relaxed()
            if (lp := HIGHS.solve(program, Request())).duals is None or lp.values is None:
                self.best.bound = math.inf if lp.infeasible and not order else self.best.bound
                return None if lp.infeasible else prices, table
            program.load(lp.values)
            found = _prices_of(table, dict(zip(map(id, program.linear), lp.duals.tolist(), strict=True)))
            settled = math.isclose(found.money, prices.money, rel_tol=SETTLED_PRICES) and np.allclose(
                found.losses, prices.losses, rtol=SETTLED_PRICES
            )
            prices, trials = found, [found]
            if (
                settled
                or lp.objective > last * (1 - self.request.gap * FIT_SHARE)
                or self.request.clock.stopped
            ):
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
            clock.deadline = max(clock.deadline, clock.started + OVERTIME * self.request.clock.elapsed)
        self.solves += 1
        solved = solve_model(table.model, replace(self.request.inner(gap), clock=clock))
        self.backend, self.best.remark = solved.backend, solved.outcome.remark
        return solved.outcome

    def _bound(self, table: Timetable, stage: str) -> Outcome:
        if stage == "ordered":
            table.free_order()
        share = PRICED_BOUND_SHARE if self.campaign.goal.about_loss else PLAIN_BOUND_SHARE
        outcome = self._solve(table, BOUND_TIME, gap=self.request.gap * share)
        if max(outcome.bound, self.best.bound) == -math.inf and not self.request.clock.interrupted:
            relaxation = program_of(table.model)[0].relaxed()  # time is up, but an LP is quick
            outcome.bound = HIGHS.solve(relaxation, Request()).bound
        self.best.bound = max(self.best.bound, outcome.bound)
        return outcome

    # Schedules.

    def _order(self, table: Timetable, ordered: bool) -> list[Booking]:
        """The order of the model's solution, or a good one for its chambers.

        Whole plans are tried as they are.
        """
        model, picks = table.model, _picks_of(table)
        places = {
            job: [c for pool in chambers if model.uses[*job, pool].value > 0.5 for c in table.pools[pool]]
            for job, chambers in table.places.items()
        }
        lengths = (
            _lengths_of(table, picks)
            if picks
            else {job: max(0.0, model.length[job].value) for job in table.jobs}
        )
        if ordered:
            bookings = dispatch(
                lengths, places, {job: model.start[job].value for job in lengths}, table.entries, table.setup
            )
        else:
            bookings = least_late(lengths, places, table.entries, table.setup)
        if picks:
            self._consider(table, picks, bookings)
        return bookings

    def _fit_priced(self, prices: Prices, order: list[Booking]) -> Prices:
        """Fit the plans that score well and are about as long as the LP would like.

        Returns that LP's prices.
        """
        found, table = self._price(prices, order)
        if found is None:
            return prices
        rows = []
        for own, score, cheapest in zip(self.columns, self._scores(found), self.cheapest, strict=True):
            name = own.task.entry.name
            fitting = np.ones(len(score), dtype=bool)
            for run, indoors in enumerate(own.indoors):
                chamber = next((b.chamber for b in order if (b.test, b.run) == (name, run)), None)
                fitting &= ~indoors | (own.fitting(chamber)[run] if chamber else False)
            if self.objective == "worst-loss":  # money has to go to the worst tests, whatever the prices say
                over = np.maximum(
                    0,
                    own.task.entry.weight * own.loss_bound / max(table.model.goal.objective(), 1e-300) - 1,
                )
                score = own.cost + over * own.cost.max() * OVERSHOOT_PENALTY
            wanted = max(table.model.length[job].value for job in table.jobs if job[0] == name)
            rows.append(np.concatenate([cheapest, *self._best_near(own, score, fitting, wanted)]))
        self._fit(rows, order)
        return found

    def _best_near(
        self, own: Columns, score: np.ndarray, fitting: np.ndarray, wanted: float
    ) -> list[np.ndarray]:
        """The best-scoring plans at each of the lengths nearest to the one wanted."""
        count, each = (3 * LENGTHS, 2 * PER_LENGTH) if self.few else (LENGTHS, PER_LENGTH)
        lengths = np.unique(own.length[fitting])
        nearest = lengths[np.argsort(np.abs(lengths - wanted))[:count]]
        groups = [np.flatnonzero(fitting & (own.length == length)) for length in nearest]
        return [group[np.argsort(score[group])[:each]] for group in groups]

    def _fit(self, rows: Rows, order: list[Booking]) -> None:
        table = self.table(rows, order=order)
        table.set_goal(self.objective)
        if self._solve(table, FIT_TIME, gap=self.request.gap * FIT_SHARE).found:
            self._order(table, True)

    def _try_smallest(self) -> None:
        """A first schedule that needs no solver: each test's plan that is smallest in cost and time."""
        table = self.table(
            [np.argsort((own.cost + 1e-30) * own.duration.sum(axis=0))[:1] for own in self.columns]
        )
        picks = dict.fromkeys(table.entries, 0)
        self._consider(
            table, picks, least_late(_lengths_of(table, picks), table.places, table.entries, table.setup)
        )

    def _consider(self, table: Timetable, picks: dict[str, int], bookings: list[Booking]) -> None:
        plans = {name: table.columns[name].listed[pick].plan for name, pick in picks.items()}
        if (objective := exact.objective(self.campaign, plans, bookings)) < self.best.objective:
            self.best.objective, self.plans, self.bookings = objective, plans, bookings
            self.request.report(objective, self.best.bound)


# Reading a solved model.


def _prices_of(table: Timetable, duals: Mapping[int, float]) -> Prices:
    """From the duals of the LP, by the `id` of their rows."""
    model, weights = table.model, np.array([entry.weight for entry in table.entries.values()])
    if hasattr(model.goal, "covers"):
        shares = np.maximum(0, [-duals[id(row)] / table.loss_unit for row in model.goal.covers.values()])
        weights = weights * shares / max(1, shares.sum())
    return Prices(weights, max(0.0, -duals.get(id(model.component("within_budget")), 0.0)))


def _picks_of(table: Timetable) -> dict[str, int]:
    """The plan of each test in the solution, or nothing if any has a mixture."""
    weights = {name: values(block.choose) for name, block in table.blocks.items()}
    if any(own.max() <= 1 - 1e-5 for own in weights.values()):
        return {}
    return {name: int(own.argmax()) for name, own in weights.items()}


def _lengths_of(table: Timetable, picks: Mapping[str, int]) -> dict[Job, float]:
    """The length of each run that the picked plans have."""
    lengths = {(name, run): float(table.columns[name].duration[run, picks[name]]) for name, run in table.jobs}
    return {job: length for job, length in lengths.items() if length}
