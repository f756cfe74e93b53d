"""Solve a campaign in three stages, each on the same model, and stop once the gap is met.

1. With no order in the chambers, the model is a relaxation. It gives a bound, and a chamber for each run.
2. With a fixed order, the solver fits the plans to it. That gives a schedule.
3. With a free order, the model is exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.campaign.model import Job, Timetable
from adtopt.problems.campaign.schedule import Booking, dispatch, least_late
from adtopt.problems.plan import Plan
from adtopt.solvers import highs, registry
from adtopt.solvers.base import Clock, Outcome, Request
from adtopt.solvers.driver import Hints, program_of, solve_model

Judge = Callable[[dict[str, Plan], list[Booking]], float]  # the objective, or infinity if anything is broken


@dataclass
class Search:
    table: Timetable
    objective: str
    judge: Judge
    request: Request
    best: Outcome = field(default_factory=Outcome)
    plans: dict[str, Plan] = field(default_factory=dict)
    bookings: list[Booking] = field(default_factory=list)
    backend: registry.Backend = registry.HIGHS
    picks: dict[str, int] = field(default_factory=dict)

    def run(self) -> None:
        table, clock = self.table, self.request.clock
        table.set_goal(self.objective, optimistic=True)
        relaxed = self._solve(share=0.5)
        self.best.bound = relaxed.bound
        if relaxed.infeasible:
            return
        if relaxed.bound == -math.inf and not clock.interrupted:  # time is short, but the LP is quick
            self.best.bound = highs.solve(program_of(table.model)[0].relaxed(), Request()).bound
        order = self._in_order(self._picked(), self._assigned()) if relaxed.found else None
        if not self.best.found:
            fallback = self._smallest()
            order = order or fallback
        if order and not self._done():
            table.set_goal(self.objective)
            table.fix_order({c: [(b.test, b.run) for b in order if b.chamber == c] for c in table.setup})
            self._solve_and_offer(share=0.6)
        if not self._done():
            table.set_goal(self.objective, optimistic=True)
            table.free_order()
            self.best.bound = max(self.best.bound, self._solve_and_offer(share=1).bound)

    def _done(self) -> bool:
        return self.best.within(self.request.gap) or bool(self.request.clock.stopped)

    def _solve(self, share: float, hints: Hints | None = None) -> Outcome:
        clock = Clock(share * self.request.clock.remaining, parent=self.request.clock)
        solved = solve_model(self.table.model, replace(self.request, gap=0.35 * self.request.gap, clock=clock), hints)
        self.backend, self.best.remark = solved.backend, solved.outcome.remark
        return solved.outcome

    def _solve_and_offer(self, share: float) -> Outcome:
        outcome = self._solve(share, Hints(starts=[self._load_best]) if self.best.found else None)
        if outcome.found:
            table, picks = self.table, self._picked()
            starts = {job: table.model.start[job].value for job in table.jobs}
            self._offer(picks, dispatch(self._lengths(picks), self._assigned(), starts, table.entries, table.setup))
        return outcome

    def _picked(self) -> dict[str, int]:
        return {name: int(np.argmax([v.value for v in own.choose])) for name, own in self.table.choices.items()}

    def _assigned(self) -> dict[Job, list[str]]:
        uses = self.table.model.uses
        return {job: [c for c in places if uses[*job, c].value > 0.5] for job, places in self.table.places.items()}

    def _lengths(self, picks: dict[str, int]) -> dict[Job, float]:
        lengths = {(name, run): float(self.table.choices[name].duration[run, picks[name]]) for name, run in self.table.jobs}
        return {job: length for job, length in lengths.items() if length}

    def _in_order(self, picks: dict[str, int], places: dict[Job, list[str]]) -> list[Booking]:
        bookings = least_late(self._lengths(picks), places, self.table.entries, self.table.setup)
        self._offer(picks, bookings)
        return bookings

    def _smallest(self) -> list[Booking]:
        """A fallback that needs no solver: the plan of each test that is smallest in cost and time."""
        choices = self.table.choices
        picks = {name: int(np.argmin((own.cost + 1e-30) * own.duration.sum(axis=0))) for name, own in choices.items()}
        places = {(n, run): [c for c, fits in choices[n].fits.items() if fits[run, picks[n]]] for n, run in self.table.jobs}
        return self._in_order(picks, places)

    def _offer(self, picks: dict[str, int], bookings: list[Booking]) -> None:
        plans = {name: own.block.plans[picks[name]] for name, own in self.table.choices.items()}
        if (objective := self.judge(plans, bookings)) < self.best.objective:
            self.best.objective, self.plans, self.bookings, self.picks = objective, plans, bookings, picks

    def _load_best(self) -> None:
        """Give the binaries the values of the best schedule. The solver completes the rest."""
        model, booked = self.table.model, {(b.test, b.run): b for b in self.bookings}
        binaries = {id(v): int(k == self.picks[name]) for name, own in self.table.choices.items() for k, v in enumerate(own.choose)}
        binaries |= {id(v): int((n, run) in booked and booked[n, run].chamber == c) for (n, run, c), v in model.uses.items()}
        for pair, variable in getattr(model.order, "first", {}).items():
            first, second = (booked[job].start if job in booked else 0 for job in (pair[:2], pair[2:]))
            binaries[id(variable)] = int(first <= second)
        for variable in model.component_data_objects(pyo.Var):
            variable.set_value(binaries.get(id(variable)), skip_validation=True)


def conflict(table: Timetable, budget: float | None, request: Request) -> str:
    """Name a set of limits that cannot all hold, by dropping each in turn and keeping those that matter."""
    model = table.model
    limits = {f"cost.budget ({budget:g})": [model.within_budget]} if hasattr(model, "within_budget") else {}
    for name, row in model.deadline.items():
        limits[f'the deadline of "{name}" ({table.entries[name].deadline:g})'] = [row]
    for (first, name, _), row in model.precedence.items():
        limits.setdefault(f'"{name}" waiting for "{first}"', []).append(row)
    table.set_goal("cost")
    model.goal.objective.set_value(0 * model.makespan)
    clock = Clock(30, parent=request.clock)

    def impossible() -> bool:
        for row, names in table.load_rows:
            (row.activate if all(model.deadline[name].active for name in names) else row.deactivate)()
        return not clock.stopped and solve_model(model, replace(request, clock=Clock(5, parent=clock))).outcome.infeasible

    table.drop_order()
    if not impossible():
        table.free_order(by_deadlines=False)
    for label, rows in list(limits.items()):
        for row in rows:
            row.deactivate()
        if impossible():
            del limits[label]
        else:
            for row in rows:
                row.activate()
    timed = [name for name, row in model.deadline.items() if row.active]
    rooms = dict.fromkeys(chamber for job, places in table.places.items() if job[0] in timed for chamber in places)
    crowded = "; those tests can use only " + ", ".join(f'"{room}"' for room in rooms) if rooms else ""
    return f"these cannot all be met: {', '.join(limits)}{crowded}"
