"""The campaign problem."""

import graphlib
import math
from collections import Counter
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from adtopt.document import Chart, Notes, Part, Series, Table, percent, rounded, show
from adtopt.errors import InputError, NoPlanFound, SolverError, suggestion
from adtopt.problems.base import Problem
from adtopt.problems.campaign import conflicts
from adtopt.problems.campaign.data import Budget, CampaignGoal, Chamber, Entry
from adtopt.problems.campaign.model import Timetable
from adtopt.problems.campaign.offers import Offer, Task
from adtopt.problems.campaign.schedule import Booking, faults, total_cost
from adtopt.problems.campaign.search import Search
from adtopt.problems.plan import Plan
from adtopt.problems.registry import kind_of
from adtopt.problems.result import Result, SolverInfo, failure, verdict
from adtopt.problems.shared.fields import Choice
from adtopt.problems.shared.menu import Option
from adtopt.solvers import registry
from adtopt.solvers.base import Request
from adtopt.solvers.clock import Clock

MAX_TESTS, MAX_CHAMBERS = 500, 100
_HURRIED_EPSILON = 0.02  # for when listing the plans would take most of the time limit
_READING: ContextVar[Path | None] = ContextVar("campaign file", default=None)
_SETTINGS = (
    "The bound covers every plan on the listed stress settings. Where a constant-stress test lists none, "
    "it has 21 evenly spaced ones, its best stresses on its own, and the ends of the chambers' ranges."
)


class Campaign(Problem):
    """Choose a plan for every test, and a chamber and a time for each of its runs."""

    problem: Annotated[Literal["campaign"], Choice] = "campaign"
    tests: list[Entry] = Field(
        min_length=1, max_length=MAX_TESTS, description="The tests, each a [[tests]] table"
    )
    chambers: list[Chamber] = Field(
        min_length=1, max_length=MAX_CHAMBERS, description="The chambers, each a [[chambers]] table"
    )
    cost: Budget = Budget()
    goal: CampaignGoal = CampaignGoal()
    _tasks: list[Task] = PrivateAttr()
    _file: Path | None = PrivateAttr(None)

    @classmethod
    def from_file(cls, data: dict[str, Any], path: Path | None) -> Self:
        token = _READING.set(path)
        try:
            return cls(**data)
        finally:
            _READING.reset(token)

    @model_validator(mode="after")
    def _check(self) -> Self:
        known = {
            "tests": [entry.name for entry in self.tests],
            "chambers": [chamber.name for chamber in self.chambers],
        }
        for table, names in known.items():
            if (most := Counter(names).most_common(1)[0])[1] > 1:
                raise InputError(f'{table} has the name "{most[0]}" twice; give each its own')
        for entry in self.tests:
            for key, table in (("after", "tests"), ("chambers", "chambers")):
                for name in set(getattr(entry, key) or ()) - set(known[table]):
                    raise InputError(
                        f'test "{entry.name}" has "{name}" in {key}; {suggestion(name, known[table])}'
                    )
        try:
            graphlib.TopologicalSorter({entry.name: entry.after for entry in self.tests}).prepare()
        except graphlib.CycleError as error:
            raise InputError(
                f"tests.after is circular: {' before '.join(error.args[1])}; remove one of them"
            ) from None
        self._file = _READING.get()
        self._tasks = [self._task(entry) for entry in self.tests]
        return self

    def _task(self, entry: Entry) -> Task:
        try:
            data = entry.tables(self._file, self.cost.budget)
            problem: Any = kind_of(data)(**data)
        except InputError as error:
            where = f" ({entry.file})" if entry.file and entry.file not in str(error) else ""
            raise InputError(f'test "{entry.name}"{where}: {error}') from None
        allowed = [
            chamber for chamber in self.chambers if entry.chambers is None or chamber.name in entry.chambers
        ]
        return Task(
            entry, problem, {c.name: window for c in allowed if (window := c.window(problem.stress_unit))}
        )

    def contents(self) -> dict[str, Any]:
        return self.to_dict() | {"contents": [task.problem.to_dict() for task in self._tasks]}

    def inputs(self) -> list[str]:
        return super().inputs() + [str(entry.path(self._file)) for entry in self.tests if entry.file]

    @property
    def objective_name(self) -> str:
        return self.goal.objective.replace("-", " ")

    # The model.

    def _plans(self, task: Task, epsilon: float, without: str = "") -> list[Option]:
        """The test's efficient plans, within each limit of the campaign except `without`."""
        entry = task.entry
        caps = {
            "cost": None if self.cost.budget is None else self.cost.budget - entry.fixed_cost,
            "duration": entry.deadline and entry.deadline - entry.release,
            "relative_error": entry.relative_error,
        }
        try:
            return task.problem.efficient_plans(
                epsilon,
                efficient_in=("cost", "duration"),
                windows=None if without == "chambers" else list(task.windows.values()),
                caps={name: cap for name, cap in caps.items() if cap is not None and name != without},
            )
        except InputError as error:
            raise self.error(f'test "{entry.name}": {error}') from None

    def _offers(self, epsilon: float, clock: Clock) -> list[Offer] | str:
        """Each test's plans, or why there can be no schedule."""
        # Precision is enforced before the lists are thinned, so for cost and makespan the loss needs no care.
        epsilon = (
            (epsilon if self.goal.epsilon is None else self.goal.epsilon) if self.goal.about_loss else 1.0
        )
        offers, budget = [], self.cost.budget
        for task in self._tasks:
            if clock.interrupted:
                return "interrupted: stopped before any plan was found"
            if not (plans := self._plans(task, epsilon)):
                return conflicts.of_one_test(task, budget, lambda key: bool(self._plans(task, 1.0, key)))  # noqa: B023
            offers.append(Offer.of(task, plans))
            if (
                clock.elapsed * (len(self._tasks) / len(offers) - 1) > clock.remaining / 2
                and self.goal.epsilon is None
            ):
                epsilon = max(epsilon, _HURRIED_EPSILON)
        if budget is not None and (least := sum(offer.cost.min() for offer in offers)) > budget * (1 + 1e-11):
            return (
                f"cost.budget is {budget:g}, but the cheapest plans that meet each test's limits "
                f"cost {least:.2f}"
            )
        return offers

    def model(self, formulation: str | None = None, epsilon: float = 0.01) -> Any:
        if formulation not in (None, "linear"):
            raise self.error('a campaign has only the "linear" formulation; ask for that')
        if isinstance(offers := self._offers(epsilon, Clock()), str):
            raise self.error(f"has no plan: {offers}", NoPlanFound)
        table = Timetable(offers, self.chambers, self.cost.budget)
        table.set_goal(self.goal.objective)
        table.free_order()
        return table.model

    def optimise(self, request: Request) -> Result:
        advice = partial(registry.advice, lambda backend: backend.integers)
        if not (backend := registry.installed(request.solver or "highs", advice)).integers:
            raise SolverError(
                f'solver "{request.solver}" cannot take a campaign, which has binaries. {advice()}'
            )
        backend.check(request.options)
        if isinstance(offers := self._offers(0.25 * request.gap, request.clock), str):
            result = self.infeasible(offers, request)
            return replace(result, status="no_solution") if result.interrupted else result
        search = Search(offers, self.chambers, self.cost.budget, self.goal.objective, self._judge, request)
        search.run()
        best = search.best
        if not best.found:
            reason = (
                conflicts.of_the_schedule(search.table(search.cheapest), request) if best.infeasible else ""
            )
            state = failure(best.infeasible, request, best.remark, reason)
            return Result(**state, solver=SolverInfo.of(search.backend, request), problem=self)
        return Result(
            **verdict(best.objective, best.bound, 1, False, request, best.remark),
            plans=search.plans,
            details=self._details(search.plans, search.bookings),
            warnings=self._warnings(search.plans),
            solver=SolverInfo.of(search.backend, request),
            problem=self,
        )

    # The schedule.

    def _measures(self, plans: dict[str, Plan], bookings: list[Booking]) -> dict[str, float]:
        losses = [task.entry.weight * task.problem.loss(plans[task.entry.name]) for task in self._tasks]
        return {
            "weighted_loss": sum(losses),
            "worst_loss": max(losses),
            "cost": total_cost(self._tasks, plans),
            "makespan": max(booking.end for booking in bookings),
        }

    def _judge(self, plans: dict[str, Plan], bookings: list[Booking]) -> float:
        if faults(self._tasks, self.chambers, self.cost.budget, plans, bookings):
            return math.inf
        return self._measures(plans, bookings)[self.goal.objective.replace("-", "_")]

    def _details(self, plans: dict[str, Plan], bookings: list[Booking]) -> dict[str, Any]:
        problems = {task.entry.name: task.problem for task in self._tasks}
        place = {chamber.name: number for number, chamber in enumerate(self.chambers)}
        schedule = []
        for booking in sorted(bookings, key=lambda b: (place.get(b.chamber or "", len(place)), b.start)):
            problem = problems[booking.test]
            run = problem.runs(plans[booking.test])[booking.run]
            row = {
                "chamber": booking.chamber,
                "test": booking.test,
                "run": booking.run + 1,
                "start": booking.start,
            }
            stress = {"stress": run.high, "lowest_stress": run.low, "unit": problem.stress_unit}
            schedule.append(row | {"end": booking.end, "units": run.units} | stress)
        tests = {
            name: {"loss": p.loss(plans[name]), "relative_error": p.relative_error(plans[name])}
            for name, p in problems.items()
        }
        return self._measures(plans, bookings) | {"tests": tests, "schedule": schedule}

    def _warnings(self, plans: dict[str, Plan]) -> list[str]:
        notes = [
            f"{t.entry.name}: {note}" for t in self._tasks for note in t.problem.warnings(plans[t.entry.name])
        ]
        if not self.goal.about_loss and (
            loose := [entry.name for entry in self.tests if not entry.relative_error]
        ):
            notes.append(
                f"Nothing asks for precision of {', '.join(loose)}, so the smallest test will do. "
                "Set relative_error."
            )
        return notes

    # For the reader.

    def table(self, result: Result) -> Table:
        return Table.of("Schedule", result.schedule)

    def describe(self, result: Result) -> list[Part]:
        keys = ("stress", "units", "inspections", "interval", "duration", "cost")
        plans = [
            {"Test": name, **{key.capitalize(): rounded(getattr(plan, key), 5) for key in keys}}
            | {"Relative error": percent(result.tests[name]["relative_error"])}
            for name, plan in result.plans.items()
        ]
        runs = []
        for row in result.schedule:
            ends = dict.fromkeys(
                f"{row[key]:.4g}" for key in ("lowest_stress", "stress") if row[key] is not None
            )
            stress = f"{' to '.join(ends)} {row['unit']}" if ends else "accelerated"
            runs.append(
                (
                    row["chamber"] or "(none: at use)",
                    row["test"],
                    row["start"],
                    row["end"],
                    row["units"],
                    stress,
                )
            )
        budget = "" if self.cost.budget is None else f" of {show(float(self.cost.budget))}"
        totals = [("Weighted loss", result.weighted_loss), ("Worst loss", result.worst_loss)]
        totals += [("Cost", show(float(result.cost)) + budget), ("Makespan", result.makespan)]
        return [
            Table.of("Plans", plans),
            Table(
                "Schedule, verified outside the solver",
                runs,
                ["Chamber", "Test", "Start", "End", "Units", "Stress"],
            ),
            Table("Totals", totals),
            Notes("Scope of the proof", [_SETTINGS]),
        ]

    def appendix(self, result: Result) -> list[Part]:
        notes = [
            "All tests share one unit of time and one currency.",
            "A chamber holds one run at a time, and is set up before each. "
            "A run at use stress needs no chamber.",
            "The runs of one test need not be simultaneous, and none is interrupted or split "
            "between chambers.",
        ]
        return [Notes("Assumptions", notes)]

    def charts(self, result: Result) -> list[Chart]:
        series = []
        for colour, name in enumerate(result.plans):
            rows = [row for row in result.schedule if row["test"] == name]
            lanes = [row["chamber"] or f"At use: {name}" for row in rows]
            spans = [(row["end"] - row["start"], name) for row in rows]
            series.append(Series("spans", [row["start"] for row in rows], lanes, extra=spans, colour=colour))
        lanes = [chamber.name for chamber in self.chambers]
        return [
            Chart("gantt", "Schedule by chamber", "Time", "", [Series("spans", [], lanes, extra=[]), *series])
        ]
