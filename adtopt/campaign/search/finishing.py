"""Close the gap on the whole Pyomo model, over the plans that the bounds cannot rule out.

Under a budget, plans that differ a little in cost and loss are many. So the budget is first priced into the
objective, where only the best plan of each footprint matters. That gives a bound and a good order.
Where the plans are still many, the model first gets only those that the master's prices like best. It then
proves its bound up to the value from which the others could matter.
"""

import math
from collections.abc import Iterator

import numpy as np
import pyomo.environ as pyo

from adtopt.campaign.catalogues.catalogue import ScoreLimits
from adtopt.campaign.catalogues.dominance import Footprints
from adtopt.campaign.model.deciding import Decision
from adtopt.campaign.model.time_grid import TimeGrid
from adtopt.campaign.pricing.workload import Schedule, placements_of
from adtopt.campaign.search import tuning
from adtopt.campaign.search.fixed_order import ModelSolver
from adtopt.campaign.search.sums import SumSearch
from adtopt.solvers.interface.clock import Clock
from adtopt.theory.numbers import raised


class ExactPhase:
    def __init__(self, model_solver: ModelSolver) -> None:
        self.model_solver, self.search, self.best = model_solver, model_solver.search, model_solver.best
        self.workload = model_solver.workload
        self.request = model_solver.request
        self.clock = model_solver.clock

    @property
    def runs(self) -> int:
        """About how many are in chambers."""
        if (schedule := self.best.schedule) is None:
            return len(self.workload.tests)
        return sum(bool(run.place.centre.chambers) for run in placements_of(schedule.values()))

    @property
    def has_few_runs(self) -> bool:
        return self.runs <= tuning.FEW_RUNS

    @property
    def is_enough(self) -> bool:
        """Whether it can be left to close the gap. No grid that is fine enough may be small enough."""
        return self.has_few_runs and self.workload.lab.roster is None

    @property
    def is_quickest(self) -> bool:
        """That is so with few runs, and few good plans at each price of money."""
        has_two_prices = self.search.aim.per_loss and self.workload.budget < math.inf
        is_plain = not (self.workload.lab.is_real or self.workload.rules)
        return bool(has_two_prices and is_plain and self.best.schedules and self.has_few_runs)

    @property
    def lab_divisions(self) -> int:
        """How many should go before it. It is the quicker where the plans are few, or the gap is narrow."""
        has_few_plans = sum(len(test.pool) for test in self.workload.tests) < tuning.FEW_PLANS
        is_near = self.best.bound >= raised(self.best.objective, -tuning.CASES_FROM)
        goes_first = self.is_quickest or has_few_plans or is_near
        return 0 if goes_first or self.runs > tuning.CASE_RUNS else tuning.LAB_DIVISIONS

    @property
    def _is_over(self) -> bool:
        return self.best.is_proved or bool(self.clock.stopped)

    def _within(self) -> Clock:
        return Clock(self.clock.remaining * (1 if self.is_enough else 0.4), self.clock)

    def run(self) -> None:
        if not self.best.schedules:
            self._any_schedule()
        elif (
            self.runs <= tuning.MOST_RUNS
            and (lower_bound := self._priced_bound()) is not None
            and not self._is_over
        ):
            self._solve(spread=self.best.cutoff - lower_bound)

    def _any_schedule(self) -> None:
        for plans, _ in self._stages(spread=0, is_priced=False):
            if not self._has_a_choice(plans):
                self.best.raise_bound(self.best.objective)
                continue
            for decision in self._decisions(plans):
                decision.complete("cost")
                bound, _ = self.model_solver.solve(decision, tuning.ANY_SCHEDULE_GAP, self.clock)
                if bound == math.inf:
                    self.best.raise_bound(math.inf)
                if self.best.schedules:
                    return

    def _priced_bound(self) -> float | None:
        """The Lagrangian bound with the budget relaxed, and nothing else. None if that model is too large."""
        search, lower_bound = self.search, -math.inf
        for attempt in range(tuning.PRICINGS if search.has_two_prices else 0):
            money = self.model_solver.money
            is_new = money is not None and not math.isclose(money, search.money, rel_tol=tuning.SAME_PRICE)
            if self._is_over or (attempt and (not is_new or self.workload.lab.counts_units)):
                break
            if money is not None and not self.workload.lab.counts_units:
                search.reprice(money, self.clock)
            if (lower_bound := self._solve(spread=0, is_priced=True)) == -math.inf:
                return None
        return lower_bound

    def _solve(self, spread: float, is_priced: bool = False) -> float:
        """Returns the bound, which is −∞ if no model could be solved."""
        best, lower_bound = self.best, -math.inf
        for plans, reach in self._stages(spread, is_priced):
            if not self._has_a_choice(plans):
                best.raise_bound(lower_bound := max(lower_bound, min(reach, best.cutoff, best.objective)))
                continue
            decision = None
            for decision in self._decisions(plans):
                cutoff = best.cutoff
                bound, schedule = self._solve_one(decision, is_priced)
                best.raise_bound(lower_bound := max(lower_bound, min(bound, reach, cutoff, best.objective)))
                if is_priced and not self._is_over:
                    self.model_solver.reoptimise(schedule)
            if decision is None:
                break
        return lower_bound

    def _solve_one(self, decision: Decision, is_priced: bool) -> tuple[float, Schedule | None]:
        model, cutoff = decision.complete(self.workload.objective, optimistic=True), self.best.cutoff
        if is_priced:
            self._price_the_budget(model)
        if not is_priced or self.workload.lab.time:  # otherwise the optimum is quicker to find
            excess = (model.goal.objective.expr - cutoff) / (abs(cutoff) or 1)
            model.better = pyo.Constraint(expr=excess <= 0)
        self._tighten(decision, model)
        gap = self.request.gap * (tuning.PRICED_GAP if is_priced else tuning.EXACT_GAP)
        return self.model_solver.solve(decision, gap, self._within())

    def _stages(self, spread: float, is_priced: bool) -> Iterator[tuple[dict[int, np.ndarray], float]]:
        """Ever more plans, each time with the value below which a schedule needs no others."""
        bound, best, enough = self.search.priced_bound, self.best, tuning.SOME_PLANS
        chambers = sum(len(centre.chambers) for centre in self.workload.lab.centres)
        stages = tuning.STAGES if bound is not None and self.workload.lab.counts_units else 1
        for stage in reversed(range(stages)):
            if self._is_over or 2 * self.runs**2 * chambers > self._affordable:
                return
            reach = best.cutoff if bound is None or not stage else bound + (best.cutoff - bound) / 2**stage
            most = min(tuning.MOST_PLANS, self._affordable)
            if (plans := plans_below(self.search, reach, spread, is_priced, most, self.clock)) is None:
                return
            if not stage:
                yield plans, reach
            elif (count := sum(map(len, plans.values()))) >= enough:
                booked = {column.test: [column.plan] for column in (best.schedule or {}).values() if column}
                with_booked = {test: np.union1d(plans[test], booked.get(test, plans[test])) for test in plans}
                yield with_booked, reach
                enough = tuning.GROWTH * count

    @property
    def _affordable(self) -> float:
        """How many plans, windows or pairs of runs there is the time to build."""
        return self.clock.remaining / 2 / tuning.SECONDS_TO_BUILD

    def _has_a_choice(self, plans: dict[int, np.ndarray]) -> bool:
        """If not, they make no schedule, or only the one that leaves out every test."""
        planless = (self.workload.tests[test].job for test, numbers in plans.items() if not len(numbers))
        if not all(job.optional for job in planless):
            return False
        if not any(map(len, plans.values())):
            self.best.offer(dict.fromkeys(plans), "the whole model")
            return False
        return True

    def _decisions(self, plans: dict[int, np.ndarray]) -> Iterator[Decision]:
        """The model, unless it is too large for the time. Timed readings get two grids in turn."""

        def on(grid: TimeGrid | None) -> Decision:
            return Decision(
                self.workload, self.model_solver.problems, plans, cutoff=self.best.cutoff, grid=grid
            )

        most = min(tuning.MOST_SIZE, self._affordable) / tuning.WINDOW
        if (coarse := on(None)).size > most:
            return
        yield coarse
        if coarse.grid and not self._is_over and (hours := on(None).hours):
            most = min(most, tuning.FINE_GRID)
            if grid := hours.finest_grid(most, can_relax=True, rules=self.workload.rules):
                yield on(grid)

    def _price_the_budget(self, model: pyo.ConcreteModel) -> None:
        model.within_budget.deactivate()
        overspent = model.cost - model.within_budget.ub
        model.goal.objective.set_value(model.goal.objective.expr + self.search.money * overspent)

    def _tighten(self, decision: Decision, model: pyo.ConcreteModel) -> None:
        """Add what the search has proved. The master's prices give one row that has all of its bound."""
        search, milp = self.search, decision.milp
        if search.least_level and not search.least_level <= self.workload.level({}):
            model.no_lower = pyo.Constraint(expr=model.goal.level / search.least_level >= 1)
        if worth := search.worth_of_time:
            pricers = {name: search.pricer_of_the_lab(test) for name, test in decision.numbers.items()}
            tests = milp.offers.items()
            prices = {
                name: choices.catalogue.placed(pricers[name], choices.plans).price for name, choices in tests
            }
            if any(of_test.any() for of_test in prices.values()):
                paid = sum(milp.of_plan(name, of_test / worth) for name, of_test in prices.items())
                model.priced_time = pyo.Constraint(expr=paid <= 1 + 1e-9)


# The plans that an exact model needs: all that could be in a schedule below some value.


def plans_below(
    search: SumSearch, value: float, spread: float, is_priced: bool, most: float, clock: Clock
) -> dict[int, np.ndarray] | None:
    """Their numbers in each test's pool, or None if they pass the `most` in all.

    Where the budget `is_priced` into the objective, a plan's cost and loss only count through its score.
    """
    plans = {}
    for test in range(len(search.workload.tests)):
        contenders = None if clock.stopped else _of_test(search, test, value, spread, is_priced, most, clock)
        if contenders is None:
            return None
        catalogue = search.workload.tests[test]
        if catalogue.last_plan is not None and (catalogue.job.move_cost or search.workload.rules):
            contenders = np.union1d(contenders, [catalogue.last_plan]).astype(int)
        plans[test], most = contenders, most - len(contenders)
    return plans


def _of_test(
    search: SumSearch, test: int, value: float, spread: float, is_priced: bool, most: float, clock: Clock
) -> np.ndarray | None:
    workload, (scoring, limits, alike) = search.workload, search.wanted(test, value)
    catalogue, limits, job = workload.tests[test], limits.within(spread), workload.tests[test].job
    if job.is_measured or job.wants_more:  # a plan that scores better may break an analyst's rules
        limits, spread = ScoreLimits(limits.ceiling), math.inf
    if (plans := catalogue.plans_within(scoring, limits, clock)) is None or clock.stopped:
        return None
    score = catalogue.scores(scoring, plans, optimistic=True)
    plans = plans[(score < math.inf) & (score <= raised(limits.ceiling, 1e-9))]
    if job.wants_more:
        return catalogue.add(plans) if len(plans) <= most else None

    score, footprints = scoring.of_plans(plans, optimistic=True), Footprints(catalogue, plans)
    cost = plans.cost * (workload.budget < math.inf or workload.objective == "cost")
    loss = np.maximum(plans.loss_bound, min(alike, plans.loss_bound.max(initial=0)))
    loss *= job.weight > 0
    if job.is_measured:
        cost, loss = plans.cost, plans.loss_bound
    elif is_priced:
        cost, loss = score, 0 * loss
    if (kept := footprints.undominated(cost, loss, most, clock)) is None:
        return None
    if search.has_two_prices and 0 < spread < math.inf:
        kept = footprints.within(spread, score, kept)
    return catalogue.add(plans[kept])
