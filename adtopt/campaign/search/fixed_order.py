"""Have a solver choose the plans and the times of a schedule, with the chambers and the order that it has."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adtopt.campaign.model.deciding import Decision, order_of
from adtopt.campaign.pricing.workload import Schedule
from adtopt.campaign.search.substitutes import in_its_places
from adtopt.campaign.search.sums import SumSearch
from adtopt.problems.single.front import SingleTest
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.intake import program_of
from adtopt.solvers.interface.clock import Clock, OutOfTime
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Request

FIT_TIME, FIT_GAP = 0.4, 0.2  # shares of the time that is left, and of the gap
FIT_SECONDS, FIT_SECONDS_EACH = 2.0, 0.1  # for one fit, or for each of its tests if that is more
SECONDS_EACH = 4e-4  # to build and load a plan, a window or a pair of runs, which no time limit can interrupt
SMALL_MODEL = 16  # runs; up to these, branching finds schedules sooner than the solver's heuristics do
REST = 5  # after this many times the length of a fit, another is due
CORE = 14  # plans of each test that a fit branches on
PLANS_A_TEST = 60  # about what a fit takes to shortlist a test's plans, and to build its block


class ModelSolver:
    """Solves models for the search, and hands it their schedules."""

    def __init__(self, search: SumSearch, problems: Sequence[SingleTest], request: Request) -> None:
        self.search, self.workload, self.best = search, search.workload, search.best
        self.problems, self.request, self.clock = problems, request, request.clock
        self.backend = HIGHS
        self.remark: str | None = None
        self.money: float | None = None  # its price in the relaxation of the best fit so far
        self._decided: set[float] = set()  # the values of the schedules that a solver has chosen or kept
        self._rest = Clock()

    def solve(
        self, decision: Decision, gap: float, clock: Clock, program: Program | None = None
    ) -> tuple[float, Schedule | None]:
        """The solver's bound, and its schedule."""
        is_large = len(decision.milp.runs) > SMALL_MODEL
        request = replace(self.request.inner(gap), clock=clock, lean=True, heuristics=is_large)
        solved, schedule = decision.solve(request, program)
        self.backend, self.remark = solved.backend, solved.outcome.remark
        self.best.consider(schedule)
        self._decided |= {self.workload.value(schedule)} if schedule else set()
        return solved.outcome.bound, schedule

    @property
    def could_gain(self) -> bool:
        """Whether no solver has seen the best schedule yet."""
        return bool(self.best.schedules) and self.best.value not in self._decided

    @property
    def is_due(self) -> bool:
        return bool(self._rest.stopped)

    def reoptimise(self, schedule: Schedule | None) -> None:
        """The schedule may be over the budget."""
        taken = Clock(parent=self.clock)
        self._reoptimise(schedule)
        self._decided.add(self.best.value)
        self._rest = Clock(REST * taken.elapsed, self.clock)

    def _reoptimise(self, schedule: Schedule | None) -> None:
        workload, columns = self.workload, list(filter(None, (schedule or {}).values()))
        to_build = SECONDS_EACH * PLANS_A_TEST * len(columns)
        if not schedule or not columns or 3 * to_build > self.clock.remaining:
            return
        plans = {own.test: in_its_places(workload, own, self.search.scoring(own.test)) for own in columns}
        decision = Decision(workload, self.problems, plans, order_of(workload, schedule))
        model = decision.complete(workload.objective)
        decision.start_from(schedule)
        try:
            program, _ = program_of(model, clock=self.clock)
        except OutOfTime:
            return
        relaxed = HIGHS.solve(program.relaxed(), Request(clock=self.clock))
        if relaxed.reduced_costs is None or relaxed.duals is None:
            return
        seconds = min(max(FIT_SECONDS, FIT_SECONDS_EACH * len(plans)), FIT_TIME * self.clock.remaining)
        # Once the schedule is proved, the solver need only show that its plans are as good as that.
        gap = self.request.gap * (1 if self.best.is_settled else FIT_GAP)
        core = _core(decision, program, relaxed.reduced_costs)
        found = self.solve(decision, gap, Clock(seconds, self.clock), core)[1]
        if found and workload.value(found) <= self.best.value * (1 + 1e-9):
            rows = [row for row, own in enumerate(program.linear) if own is model.component("within_budget")]
            self.money = max(0.0, -float(relaxed.duals[rows[0]])) if rows else None


def _core(decision: Decision, program: Program, reduced_costs: np.ndarray) -> Program:
    """With each test held to its present plan and to those that the linear relaxation likes best."""
    dropped = []
    for choices in decision.milp.choose.values():
        columns = np.array([program.index[id(own)] for own in choices if not own.value], dtype=int)
        dropped += columns[np.argsort(reduced_costs[columns], kind="stable")[CORE:]].tolist()
    return program.pinned(np.array(dropped, dtype=int), 0)
