"""Have a solver choose the plans and the times of a schedule, with the chambers and the order that it has."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adtopt.campaign.catalogues.catalogue import Scoring
from adtopt.campaign.catalogues.plan_arrays import Plans
from adtopt.campaign.data.tasks import AnyTest
from adtopt.campaign.model.deciding import Decision, order_of
from adtopt.campaign.model.time_grid import TimeGrid
from adtopt.campaign.pricing.workload import Column, Schedule, Workload
from adtopt.campaign.rules.completion import completed_exactly
from adtopt.campaign.search import tuning
from adtopt.campaign.search.rests import Rest
from adtopt.campaign.search.sums import SumSearch
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.clock import Clock, OutOfTime
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Request
from adtopt.theory.numbers import raised
from adtopt.theory.pareto import is_record_low


class ModelSolver:
    """Solves models for the search, and hands it their schedules."""

    def __init__(self, search: SumSearch, problems: Sequence[AnyTest], request: Request) -> None:
        self.search, self.workload, self.best = search, search.workload, search.best
        self.problems, self.request, self.clock = problems, request, request.clock
        self.backend = HIGHS
        self.remark: str | None = None
        self.money: float | None = None  # its price in the relaxation of the best fixed order so far
        self._decided: set[float] = set()  # the values of the schedules that a solver has chosen or kept
        self._freed: set[float] = set()  # and of those whose other blocks have been solved exactly
        self._rest: Rest | None = None  # once it has had a turn

    def solve(self, decision: Decision, gap: float, clock: Clock) -> tuple[float, Schedule | None]:
        """The solver's bound, and its schedule."""
        try:
            return self._solve(decision, *decision.program(clock, self.best.values), gap, clock)
        except OutOfTime:
            return -math.inf, None

    def _solve(
        self, decision: Decision, program: Program, structure: Structure, gap: float, clock: Clock
    ) -> tuple[float, Schedule | None]:
        is_large = len(decision.milp.runs) > tuning.SMALL_MODEL
        request = replace(self.request.inner(gap), clock=clock, lean=True, heuristics=is_large)
        if request.is_repeatable and (decision.milp.order is not None or decision.milp.listed is not None):
            request = replace(request, most_nodes=tuning.BRIEF_NODES)
        solved, schedule = decision.solve(request, program, structure)
        self.backend, self.remark = solved.backend, solved.outcome.remark
        plans, runs = sum(map(len, decision.plans.values())), len(decision.milp.runs)
        self.request.note(decision.name, f"{solved.backend.name} took {plans:,} plans and {runs} runs")
        if (rules := self.workload.rules) and rules.lists is not None and structure.relaxations and schedule:
            rules.lists.keep(rules.program.point())
        if self.best.offer(schedule, decision.name) and decision.milp.listed is None:
            self.keep_the_best()
        self.best.near_miss = None
        return (
            solved.outcome.bound if not decision.grid or decision.grid.gives_a_bound else -math.inf,
            schedule,
        )

    def keep_the_best(self) -> None:
        """Note that a solver has chosen the best schedule, or found none better."""
        self._decided.add(self.best.objective)

    @property
    def could_gain(self) -> bool:
        """Whether no solver has seen the best schedule yet."""
        return bool(self.best.schedules) and self.best.objective not in self._decided

    @property
    def is_due(self) -> bool:
        return self._rest is not None and self._rest.is_over

    def reoptimise(self, schedule: Schedule | None) -> None:
        """The schedule may be over the budget, or break an analyst's rules."""
        self._rest = Rest(self.best)
        since = self._rest.now
        self._reoptimise(schedule)
        if schedule is self.best.schedule or not self.workload.rules:
            self.keep_the_best()
        self._rest.begin(since, tuning.REST)

    def mend(self) -> None:
        """Have a solver bring the last near miss within an analyst's rules, if there is one."""
        schedule, self.best.near_miss = self.best.near_miss, None
        if schedule:
            self.reoptimise(schedule)

    @property
    def could_free_other_blocks(self) -> bool:
        """Whether the best schedule's other blocks have been chosen only from their lists."""
        has_lists = self.workload.rules is not None and self.workload.rules.lists is not None
        is_settled = self.best.found and not self.could_gain
        return has_lists and is_settled and self.best.objective not in self._freed

    def free_other_blocks(self) -> None:
        assert self.workload.rules is not None and self.best.values is not None
        completed_exactly(self.workload.rules, self.best.values, self.request)
        self.best.offer(self.best.schedule, "the other blocks")
        self._freed.add(self.best.objective)

    def _reoptimise(self, schedule: Schedule | None) -> None:
        workload, columns = self.workload, list(filter(None, (schedule or {}).values()))
        to_build = tuning.SECONDS_TO_BUILD * tuning.PLANS_A_TEST * len(columns)
        if not schedule or not columns or 3 * to_build > self.clock.remaining:
            return
        scoring = self.search.scoring
        plans = {column.test: in_its_places(workload, column, scoring(column.test)) for column in columns}
        order = order_of(workload, schedule, self.best.chambers(schedule))
        grid = (
            TimeGrid(workload.lab.time.day / tuning.FIXED_STEPS, is_relaxed=True)
            if workload.lab.time
            else None
        )
        decision = Decision(workload, self.problems, plans, order, grid=grid)
        if 3 * tuning.SECONDS_TO_BUILD * decision.size > self.clock.remaining and decision.grid:
            return
        model = decision.complete(workload.objective)
        decision.start_from(schedule)
        try:
            program, structure = decision.program(self.clock, self.best.values)
        except OutOfTime:
            return
        for_the_lp = self.clock.portion(tuning.FIXED_TIME)
        relaxed = HIGHS.solve(program.linear_part().relaxed(), Request(clock=for_the_lp))
        if relaxed.reduced_costs is None or relaxed.duals is None:
            return
        wanted = max(tuning.FIXED_SECONDS, tuning.FIXED_SECONDS_EACH * len(plans))
        seconds = min(wanted, tuning.FIXED_TIME * self.clock.remaining)
        # Once the schedule is proved, the solver need only show that its plans are as good as that.
        gap = self.request.gap * (1 if self.best.is_proved else tuning.FIXED_GAP)
        core = _core(decision, program, relaxed.reduced_costs)
        found = self._solve(decision, core, structure, gap, self.request.briefly(seconds))[1]
        if found and workload.value(found) + self.best.rest <= raised(self.best.objective, 1e-9):
            budget_row = model.component("within_budget")
            rows = [row for row, rule in enumerate(program.linear) if rule is budget_row]
            self.money = max(0.0, -float(relaxed.duals[rows[0]])) if rows else None


def _core(decision: Decision, program: Program, reduced_costs: np.ndarray) -> Program:
    """With each test held to its present plan and to those that the linear relaxation likes best."""
    dropped = []
    for choices in decision.milp.choose.values():
        columns = np.array([program.index[id(choice)] for choice in choices if not choice.value], dtype=int)
        dropped += columns[np.argsort(reduced_costs[columns], kind="stable")[tuning.CORE :]].tolist()
    return program.pinned(np.array(dropped, dtype=int), 0)


# The plans that could take the places of a test's own, while every other run keeps its order.


def in_its_places(workload: Workload, column: Column, scoring: Scoring) -> np.ndarray:
    """Their numbers in the pool, with the test's own among them."""
    test = workload.tests[column.test]
    plans = Plans.joined([test.pool, test.near(test.pool[[column.plan]])])
    holds, fits = test.holds(plans.load, plans.units), np.ones(len(plans), dtype=bool)
    for run, placement in enumerate(column.placements):
        fits &= holds[test.places[placement.place], run] if placement else plans.units[run] == 0
    plans = plans[fits]
    score = scoring.of_plans(plans)
    if workload.objective == "worst-loss":  # money has to go to the worst tests, whatever the prices say
        score = score + plans.loss / test.pool.loss[column.plan] * test.pool.cost[column.plan]
    length = workload.lab.patterns.lengths[plans.pattern].sum(axis=0)
    hours = workload.lab.patterns.lengths[test.pool.pattern[:, column.plan]].sum()
    lengths = np.unique(length[score < math.inf])
    each, chosen = tuning.EACH * (tuning.MORE if len(workload.tests) <= tuning.FEW_TESTS else 1), []
    for near in lengths[np.argsort(np.abs(lengths - hours), kind="stable")[: tuning.LENGTHS]]:
        rows = np.flatnonzero((length == near) & (score < math.inf))
        rows = rows[np.lexsort((plans.loss[rows], plans.cost[rows]))]
        rows = rows[is_record_low(plans.loss[rows])]
        chosen += rows[np.argsort(score[rows], kind="stable")[: each * (1 + (near == hours))]].tolist()
    return np.union1d(test.add(plans[np.array(chosen, dtype=int)]), [column.plan])
