"""Close the gap on the whole Pyomo model, over the plans that the bounds cannot rule out.

Under a budget, plans that differ a little in cost and loss are many. So the budget is first priced into the
objective, where only the best plan of each footprint matters. That gives a bound and a good order.
"""

import math

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.campaign.deciding import Decision, order_of
from adtopt.problems.campaign.fitting import SECONDS_EACH, Fitter
from adtopt.solvers.clock import Clock
from adtopt.timetabling.dominance import Footprints
from adtopt.timetabling.search import Wanted

FEW_RUNS, MOST_RUNS = 12, 40  # in chambers; the whole model is quick with few, and hopeless past the most
MOST_PLANS, MOST_WINDOWS = 30_000, 200_000
PRICED_GAP, EXACT_GAP, ANY_SCHEDULE_GAP = 0.1, 0.9, 0.99  # the first two are shares of the gap
PRICINGS, SAME_PRICE = 2, 0.02


class Finisher:
    def __init__(self, fitter: Fitter) -> None:
        self.fitter, self.search, self.best = fitter, fitter.search, fitter.best
        self.workload, self.request, self.clock = fitter.workload, fitter.request, fitter.clock

    @property
    def runs(self) -> int:
        """About how many are in chambers."""
        if (schedule := self.best.schedule) is None:
            return len(self.workload.tests)
        return sum(bool(chamber) for _, chamber in order_of(self.workload, schedule).values())

    @property
    def _is_over(self) -> bool:
        return self.best.is_settled or bool(self.clock.stopped)

    def _within(self) -> Clock:
        return Clock(self.clock.remaining * (1 if self.runs <= FEW_RUNS else 0.4), self.clock)

    def run(self) -> None:
        best, search = self.best, self.search
        if not best.schedules:
            return self._any_schedule()
        if self.runs > MOST_RUNS:
            return None
        floor = -math.inf
        for attempt in range(PRICINGS if search.has_two_prices else 0):
            if (money := self.fitter.money) is not None:
                if attempt and math.isclose(money, search.money, rel_tol=SAME_PRICE):
                    break
                search.reprice(money, self.clock)
            elif attempt:
                break
            if (floor := self._priced()) == -math.inf or self._is_over:
                return None
        cutoff = best.cutoff
        if decision := self._decision(cutoff - floor, cutoff):
            self._tighten(decision, decision.complete(self.workload.objective, optimistic=True), cutoff)
            best.raise_bound(
                min(cutoff, self.fitter.solve(decision, self.request.gap * EXACT_GAP, self._within())[0])
            )
        return None

    def _any_schedule(self) -> None:
        if decision := self._decision(0, math.inf):
            decision.complete("cost")
            if self.fitter.solve(decision, ANY_SCHEDULE_GAP, self.clock)[0] == math.inf:
                self.best.raise_bound(math.inf)

    def _priced(self) -> float:
        """The Lagrangian bound with the budget relaxed, and nothing else."""
        cutoff = self.best.cutoff
        if (decision := self._decision(0, cutoff, is_priced=True)) is None:
            return -math.inf
        model = decision.complete(self.workload.objective, optimistic=True)
        model.within_budget.deactivate()
        model.goal.objective.set_value(
            model.goal.objective.expr + self.search.money * (model.cost - model.within_budget.ub)
        )
        self._tighten(decision, model, cutoff)
        bound, schedule = self.fitter.solve(decision, self.request.gap * PRICED_GAP, self._within())
        self.best.raise_bound(floor := min(bound, cutoff))
        if not self._is_over:
            self.fitter.fit(schedule)
        return floor

    def _rivals(
        self, test: int, wanted: Wanted, spread: float, is_priced: bool, most: float
    ) -> np.ndarray | None:
        """The numbers of a test's plans that could be in a better schedule, unless they are too many."""
        catalogue, (scoring, rivals, alike) = self.workload.tests[test], wanted
        rivals = rivals.within(spread)
        if (plans := catalogue.rivals(scoring, rivals, self.clock)) is None:
            return None
        score = catalogue.scores(scoring, plans, optimistic=True)
        plans = plans[(score < math.inf) & (score <= rivals.ceiling * (1 + 1e-9))]
        cost = plans.cost * (self.workload.budget < math.inf or self.workload.objective == "cost")
        loss = np.maximum(plans.loss_bound, min(alike, plans.loss_bound.max(initial=0)))
        loss *= catalogue.job.weight > 0
        score, footprints = scoring.of(plans.loss_bound, plans.cost), Footprints(catalogue, plans)
        if is_priced:
            cost, loss = score, 0 * loss
        if (kept := footprints.undominated(cost, loss, most)) is None:
            return None
        if self.search.has_two_prices and 0 < spread < math.inf:
            kept = footprints.within(spread, score, kept)
        return catalogue.add(plans[kept])

    def _decision(self, spread: float, cutoff: float, is_priced: bool = False) -> Decision | None:
        """The model, unless it is too large for the time, or so small that it has been settled here."""
        workload, plans, affordable = self.workload, {}, self.clock.remaining / 2 / SECONDS_EACH
        most, chambers = min(MOST_PLANS, affordable), sum(len(bank.chambers) for bank in workload.lab.banks)
        if 2 * self.runs**2 * chambers > affordable:
            return None
        for test in range(len(workload.tests)):
            if (own := self._rivals(test, self.search.wanted(test), spread, is_priced, most)) is None:
                return None
            plans[test], most = own, most - len(own)
        if any(not len(own) and not workload.tests[test].job.optional for test, own in plans.items()):
            self.best.raise_bound(cutoff)
            return None
        if not any(map(len, plans.values())):
            self.best.consider(dict.fromkeys(plans))
            self.best.raise_bound(min(cutoff, self.best.value))
            return None
        latest = cutoff if workload.objective == "makespan" else math.inf
        decision = Decision(workload, self.fitter.problems, plans, latest=latest)
        return decision if len(decision.hours or ()) <= min(MOST_WINDOWS, affordable) else None

    def _tighten(self, decision: Decision, model: pyo.ConcreteModel, cutoff: float) -> None:
        """Add what the search has proved. The master's prices give one row that has all of its bound."""
        search, table = self.search, decision.table
        model.better = pyo.Constraint(expr=model.goal.objective.expr / cutoff <= 1)
        if search.least_level and not search.least_level <= self.workload.level({}):
            model.no_lower = pyo.Constraint(expr=model.goal.level / search.least_level >= 1)
        if worth := search.worth_of_time:
            quotes = {name: search.scoring(test).quote for name, test in decision.numbers.items()}
            prices = {
                name: own.catalogue.placed(quotes[name], own.plans).price
                for name, own in table.columns.items()
            }
            if any(own.any() for own in prices.values()):
                paid = sum(table.of_plan(name, own / worth) for name, own in prices.items())
                model.priced_time = pyo.Constraint(expr=paid <= 1 + 1e-9)
