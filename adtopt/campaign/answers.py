"""From the search to a checked schedule, or to the reason why there is none."""

import math
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.data.exact import faults
from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.data.replanning import Past
from adtopt.campaign.data.tasks import Task
from adtopt.campaign.pricing.preparation import workload_of
from adtopt.campaign.pricing.settling import settled
from adtopt.campaign.pricing.workload import Schedule
from adtopt.campaign.report import usage
from adtopt.campaign.report.details import details, warnings
from adtopt.campaign.rules import names
from adtopt.campaign.rules.completion import rechecked
from adtopt.campaign.rules.rulebook import Rules
from adtopt.campaign.search import conflicts
from adtopt.campaign.search.margins import marginal_worth
from adtopt.campaign.search.overloads import overload
from adtopt.campaign.search.solving import CampaignSolver, with_grace
from adtopt.core.plans.limits import explanation
from adtopt.core.plans.plan import Plan, rounded_off
from adtopt.errors import InputError, SolverError, listed
from adtopt.solvers import registry
from adtopt.solvers.backend import Backend
from adtopt.solvers.interface.clock import OutOfTime
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.theory.numbers import raised

LISTING_SHARE = 0.25  # of the gap, for the tests whose plans are solved on their own


@dataclass(frozen=True)
class CampaignAnswer:
    """Under an analyst's rules, the outcome is that of the model as it was stated."""

    outcome: Outcome
    backend: Backend
    conflict: str = ""  # why it is infeasible
    schedule: BookedSchedule | None = None
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def plans(self) -> dict[str, Plan]:
        return dict(self.schedule.plans) if self.schedule else {}


class Checked(NamedTuple):
    schedule: BookedSchedule
    objective: float
    x: np.ndarray | None


def answered(
    campaign: CampaignInstance, request: Request, rules: Rules | None = None, start: Past | None = None
) -> CampaignAnswer:
    """The answer is no worse than a `start`, or than the result that is replanned, if that is still valid."""
    _check_solver(request)
    return _Answering(campaign, request, rules, start).run()


def _check_solver(request: Request) -> None:
    """Before the search, which takes a while to reach the solver."""
    advice = partial(registry.advice, lambda backend: backend.integers)
    backend = registry.installed(request.solver or "highs", advice)
    if not backend.integers:
        raise SolverError(f'solver "{request.solver}" cannot take a campaign, which has binaries. {advice()}')
    backend.check(request.options)


class _Answering:
    def __init__(
        self, campaign: CampaignInstance, request: Request, rules: Rules | None, start: Past | None
    ) -> None:
        self.campaign, self.request, self.rules = campaign, request, rules
        self.factor = rules.objective.factor if rules else 1.0  # of the stated objective, over the search's
        epsilon, clock = LISTING_SHARE * request.gap, with_grace(request.clock)
        self.workload = workload_of(campaign, epsilon, clock=clock, rules=rules)
        in_full = request.reporting(lambda objective, bound: (self.factor * objective, self.factor * bound))
        self.start = self._still_valid(start) if start else None
        problems = [task.problem for task in campaign.tasks]
        first = self.start.schedule if self.start else None
        self.solver = CampaignSolver(self.workload, problems, in_full, first)
        self.best = self.solver.best
        self.remark: str | None = None

    def run(self) -> CampaignAnswer:
        if reason := overload(self.campaign):
            return CampaignAnswer(Outcome(bound=math.inf), self.solver.backend, reason)
        try:
            self.solver.run()
        except SolverError:
            raise
        except InputError as error:
            raise self.campaign.error(error) from None
        if self.best.unbounded:
            return CampaignAnswer(Outcome(unbounded=True, remark=self.best.remark), self.solver.backend)
        found, bound = self._best_checked(), self.factor * self.best.bound
        remark = self.remark or self.solver.remark
        for last in filter(None, (self.start, self._still_valid(self.campaign.past))):
            if found and last.objective > raised(found.objective, 1e-9):
                continue
            found = last
            if bound > raised(last.objective, 1e-9):  # it has plans that the search lacks
                bound = -math.inf if self.rules else 0.0
        if found is None:
            return self._without_a_schedule(Outcome(bound=bound, remark=remark))
        return CampaignAnswer(
            Outcome(found.objective, bound, found.x, remark=remark),
            self.solver.backend,
            schedule=found.schedule,
            details=details(found.schedule) | self._explanation(found),
            warnings=warnings(found.schedule, self.rules) + self._notes(found.schedule),
        )

    # Schedules.

    def _checked(self, schedule: BookedSchedule, x: np.ndarray | None) -> Checked | str:
        """Or else the first thing that is wrong with it."""
        if broken := faults(schedule):
            return broken[0]
        if self.rules is None:
            return Checked(schedule, schedule.objective, None)
        found = rechecked(self.rules, schedule, x, self.request)
        if found.values is None:
            return found.remark or ""
        return Checked(schedule, found.objective, found.values)

    def _best_checked(self) -> Checked | None:
        """The last that passes its recheck."""
        for schedule, x in zip(self.best.schedules[::-1], self.best.points[::-1], strict=True):
            found = self._checked(self._booked(self.best.compacted(schedule, self.request.clock)), x)
            if isinstance(found, Checked):
                return found
            self.remark = f"the best schedule failed its recheck: {found}"
        return None

    def _still_valid(self, past: Past) -> Checked | None:
        """The schedule of an earlier result."""
        if past.saved is None:
            return None
        tasks = self.campaign.tasks
        histories = {task.name: task.history for task in tasks}
        if past is not self.campaign.past:
            histories = {task.name: past.history(task.name, task.exact, bool(task.reading)) for task in tasks}
        has_changed = (history.plan is None and history.waiting for history in histories.values())
        if any(has_changed):
            return None
        plans = {name: history.plan for name, history in histories.items() if history.plan}
        bookings = [
            booking for each in histories.values() for booking in (*each.started, *each.waiting.values())
        ]
        last = self._checked(BookedSchedule(self.campaign, plans, bookings), None)
        return last if isinstance(last, Checked) else None

    def _booked(self, schedule: Schedule) -> BookedSchedule:
        workload, plans, bookings = self.workload, {}, self.campaign.started
        for column in sorted(filter(None, schedule.values())):
            catalogue = workload.tests[column.test]
            plans[catalogue.job.name] = catalogue.plan(catalogue.pool.recipe[:, column.plan])
        placements, chambers = workload.placements(schedule), self.best.chambers(schedule)
        kept = ((c.test, run) for c in schedule.values() if c for run in workload.kept_runs(c))
        last = {(test, run): workload.tests[test].job.waiting[run].sittings for test, run in kept}
        may_shift = not (self.rules and self.rules.use(names.READINGS))
        sittings = settled(workload.lab, placements, last, may_shift)
        for (test, run), placement in placements.items():
            task, of_run = self.campaign.tasks[test], sittings.get((test, run), ())
            start = rounded_off(placement.start)
            planned_end = rounded_off(placement.start + workload.lab.patterns.lengths[placement.pattern])
            end = max([planned_end, *(sitting.end for sitting in of_run)])
            aged, _ = task.history.remainders.get(run, (0.0, 0.0))
            bookings.append(Booking(task.name, run, chambers[test, run], start, end, aged, of_run))
        return BookedSchedule(self.campaign, plans, bookings)

    # Reasons.

    @property
    def _hopeless(self) -> list[Task]:
        return [self.campaign.tasks[test] for test in self.solver.hopeless]

    def _explanation(self, found: Checked) -> dict[str, Any]:
        model_solver = self.solver.model_solver if self.request.in_full else None
        in_the_search = marginal_worth(found.schedule, model_solver)
        worth = {resource: self.factor * gain for resource, gain in in_the_search.items()}
        usages, about_rules = list(usage.usages(found.schedule, worth)), {}
        if self.rules and found.x is not None:
            usages += usage.of_the_rules(self.rules, found.x)
            about_rules = {"rules": sum(map(bool, self.rules.labels))}
        in_use = {"utilisation": usage.utilisation(found.schedule)}
        if self.campaign.resources:
            in_use["resource_utilisation"] = usage.resource_utilisation(found.schedule)
        return about_rules | explanation(usages, worth) | in_use

    def _notes(self, schedule: BookedSchedule) -> list[str]:
        unrun = (task for task in self._hopeless if task in schedule.left_out)
        notes = [f"{task.name} is left out: {self._why_not(task)}." for task in unrun]
        return notes + [f"{note}." for note in self._horizon()]

    def _horizon(self) -> list[str]:
        """A sentence, if the rules have made the search give some tests a last time."""
        if self.rules is None or not self.rules.may_delay:
            return []
        pairs = zip(self.campaign.tasks, self.workload.tests, strict=True)
        horizon = min(self.rules.horizon, sys.float_info.max)
        ends = {task.name: test.job.deadline for task, test in pairs if task.deadline > horizon}
        if not ends:
            return []
        end, time = max(ends.values()), self.campaign.working_time
        last = f"{time.moment(end):%Y-%m-%d}" if time else f"{end:.6g}"
        tests = listed(list(ends))
        return [
            f"Only schedules in which {tests} ended by {last} were searched. For later ones, give a deadline"
        ]

    def _why_not(self, task: Task) -> str:
        if self.rules and not conflicts.has_no_plan(self.campaign, task.name, self.request.clock, {}):
            return "none of its plans keeps to your rules"
        try:
            return conflicts.of_one_test(self.campaign, task, self.request.clock)
        except InputError as error:
            return str(error)

    def _without_a_schedule(self, outcome: Outcome) -> CampaignAnswer:
        cure = ""
        with suppress(OutOfTime):
            cure = self.solver.time_that_would_do(self.campaign.common_time_unit)
        if outcome.infeasible:
            return CampaignAnswer(
                outcome, self.solver.backend, ". ".join(filter(None, [self._conflict(), cure]))
            )
        return CampaignAnswer(outcome, self.solver.backend, warnings=[f"{cure}."] if cure else [])

    def _conflict(self) -> str:
        campaign, request = self.campaign, self.request
        with suppress(OutOfTime):
            if self.rules:
                return ". ".join([conflicts.of_the_rules(self.rules, request), *self._horizon()])
            return conflicts.of_the_campaign(campaign, self.workload, self.solver.hopeless, request)
        return "no schedule meets all of the campaign's limits" + " and your rules" * bool(self.rules)
