"""From a campaign's tables to what the search needs: its lab, and a catalogue for each test."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace

import numpy as np

from adtopt.campaign.catalogues.catalogue import Catalogue, Job
from adtopt.campaign.catalogues.groups import GroupCatalogue
from adtopt.campaign.catalogues.listed import ListedCatalogue, caps_of, efficient_plans, quick_steps
from adtopt.campaign.catalogues.stress_levels import AcceptanceCatalogue, LevelCatalogue
from adtopt.campaign.data.bookings import Booking, of_a_leg
from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.data.standard_test import StandardTest
from adtopt.campaign.data.tasks import Task
from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.campaign.lab.patterns import Patterns
from adtopt.campaign.lab.profile import Lab, Placement
from adtopt.campaign.pricing.contributions import timed_run
from adtopt.campaign.pricing.narrowing import ruled, time_for_all, with_counted_readings
from adtopt.campaign.pricing.workload import BUDGET_SLACK, Workload
from adtopt.campaign.rules import names
from adtopt.campaign.rules.rulebook import Rules
from adtopt.core.plans.lists import QUANTITIES, EfficientPlan, ListRequest
from adtopt.core.plans.plan import Plan
from adtopt.errors import InputError
from adtopt.problems.acceleration.exact import AccelerationExact
from adtopt.problems.acceptance.exact import AcceptanceExact
from adtopt.problems.constant_stress.exact import ConstantStressExact
from adtopt.problems.custom.exact import CustomExact
from adtopt.problems.single.front import SingleTest
from adtopt.problems.step_stress.exact import StepStressExact
from adtopt.solvers.interface.clock import Clock

LONGEST_RUN = 5  # horizons of a calendar
CHAMBERS_A_TEST = 2


def _centres(campaign: CampaignInstance, rules: Rules | None) -> list[WorkCentre]:
    """Where nothing tells chambers apart they are joined or, if they are shared, become peers."""
    centres: dict[Hashable, WorkCentre] = {}
    for chamber in campaign.chambers:
        centre = campaign.centre_of(chamber)
        users = tuple(
            chamber.name in entry.chambers for entry in campaign.tests if entry.chambers is not None
        )
        is_unique = centre.outages or centre.prepared or centre.closes < math.inf
        is_unique = is_unique or _moves_count(campaign, rules)
        is_unique = is_unique or (centre.shared and (rules is not None or campaign.is_replanned))
        likeness = centre.ranges, centre.settings, centre.capacity, centre.setup, centre.shared, users
        role = rules.chamber_roles.get(chamber.name) if rules else None
        key = chamber.name if is_unique else (likeness, role)
        if key not in centres:
            centres[key] = centre
        elif centre.shared:
            centres[chamber.name] = replace(centre, first_peer=centres[key])
        else:
            centres[key] = replace(centre, chambers=(*centres[key].chambers, chamber.name))
    return [part for centre in centres.values() for part in _parted(centre, rules)]


def _moves_count(campaign: CampaignInstance, rules: Rules | None) -> bool:
    return campaign.is_replanned and bool(
        rules.columns.of_kinds(names.MOVES) if rules else campaign.move_cost
    )


def _parted(centre: WorkCentre, rules: Rules | None) -> list[WorkCentre]:
    """Chambers that rules keep tests out of stay joined only if each test has plenty to choose from."""
    tasks = [rules.campaign.tasks[test] for test in rules.tests_named_in(centre.chambers[0])] if rules else []
    named = sum(centre.window(task.exact.axes) is not None for task in tasks)
    if len(centre.chambers) > CHAMBERS_A_TEST * named:
        return [centre]
    return [replace(centre, chambers=(name,)) for name in centre.chambers]


def lab_of(campaign: CampaignInstance, rules: Rules | None = None) -> Lab:
    time = None if campaign.calendar is None or campaign.calendar.limits_nothing else campaign.working_time
    time = campaign.roster.time if campaign.roster else time
    closed_readings = np.zeros(0)
    if rules and rules.use(names.READINGS):
        time, closed_readings = with_counted_readings(rules)
    room = math.inf if campaign.room_at_use is None else campaign.room_at_use
    at_use = WorkCentre((), capacity=room, shared=True, opens=campaign.past.now)
    roster = replace(campaign.roster, time=time) if campaign.roster and time else None
    lab = Lab(_centres(campaign, rules), at_use, Patterns(time, roster), closed_readings=closed_readings)
    return replace(lab, started=[run for task in campaign.tasks for run in _started(task, lab)])


def _started(task: Task, lab: Lab) -> list[tuple[Placement, str | None]]:
    """A run that its chamber would no longer take has it to itself."""
    exact, plan, found = task.exact, task.history.plan, []
    for booking in task.history.started:
        run, readings = exact.runs(plan)[booking.run], exact.readings(plan)[booking.run]
        readings = of_a_leg(readings, booking.aged, task.history.aged_after(booking)) or {0.0: 0}
        centre = next((centre for centre in lab.centres if booking.chamber in centre.chambers), lab.at_use)
        place = centre.place_for(task.name, exact.axes, run) if centre.chambers else Place(centre, None, 0.0)
        pattern = lab.patterns.of_readings(readings, run.units, task.reading)
        where = place or Place(centre, task.name, 0.0)
        placement = Placement(where, booking.start, booking.end, run.units, pattern, booking.sittings)
        found.append((placement, booking.chamber))
    return found


def job_of(campaign: CampaignInstance, task: Task, lab: Lab) -> Job:
    entry, budget = task.entry, campaign.cost.budget
    waited_for = [booking.end for booking in campaign.started if booking.test in entry.after]
    ended = max((booking.end for booking in task.history.started), default=0.0)
    return Job(
        name=entry.name,
        axes=task.exact.axes,
        centres=tuple(
            centre for centre in lab.centres if entry.chambers is None or centre.chambers[0] in entry.chambers
        ),
        release=max([task.release, campaign.past.now, *waited_for]),
        deadline=task.deadline,
        after=tuple(dict.fromkeys(entry.after)),
        waits=bool(entry.after) or any(entry.name in other.after for other in campaign.tests),
        together=entry.start_together,
        weight=entry.weight,
        penalty=task.penalty + campaign.move_cost * len(task.history.waiting),
        fixed_cost=entry.fixed_cost,
        most_cost=math.inf if budget is None else budget - entry.fixed_cost,
        most_error=entry.relative_error or math.inf,
        reading=task.reading,
        ready=max(task.release, campaign.past.now),
        due=max(task.due, ended),
        late_rate=entry.late_cost / campaign.day if entry.late_cost and task.due < math.inf else 0.0,
        late_already=max(0.0, ended - task.due),
        last_plan=task.history.plan if _is_still_allowed(task) else None,
        waiting=task.history.waiting,
        move_cost=campaign.move_cost,
    )


def _is_still_allowed(task: Task) -> bool:
    if (plan := task.history.plan) is None or task.has_started:
        return plan is not None
    most_error = (task.entry.relative_error or math.inf) * (1 + 1e-9)
    return not task.exact.violations(plan) and task.exact.relative_error(plan) <= most_error


def _is_last(task: Task, leg: Booking) -> bool:
    return task.history.aged_after(leg) == math.inf


def _jobs(campaign: CampaignInstance, lab: Lab, rules: Rules, horizon: float) -> list[Job]:
    jobs = []
    for test, task in enumerate(campaign.tasks):
        legs = zip(task.history.started, _started(task, lab), strict=True)
        started = [
            timed_run(lab, *run)._replace(units=run[0].units * _is_last(task, leg)) for leg, run in legs
        ]
        jobs.append(ruled(replace(job_of(campaign, task, lab), started=started), test, rules, horizon))
    return jobs


def _catalogue(
    campaign: CampaignInstance, task: Task, job: Job, lab: Lab, epsilon: float, clock: Clock
) -> Catalogue:
    if task.has_started and task.history.plan:
        return _of_one_plan(task, job, lab, task.history.plan)
    if isinstance(task.problem, StandardTest):
        is_allowed = (
            not task.exact.conflict() and (task.problem.exact.plan.cost or 0) <= job.most_cost * BUDGET_SLACK
        )
        return _of_one_plan(task, job, lab, task.problem.exact.plan if is_allowed else None)
    try:
        return catalogue_of(task.problem, job, lab, epsilon, clock)
    except InputError as error:
        raise campaign.error(f'test "{task.name}": {error}') from None


def workload_of(
    campaign: CampaignInstance,
    epsilon: float,
    only: str | None = None,
    clock: Clock | None = None,
    rules: Rules | None = None,
) -> Workload:
    """With every test, or `only` one. The clock limits the tests that are solved on their own."""
    try:
        campaign.check_dates()
        campaign.check_horizon()
    except InputError as error:
        raise campaign.error(str(error)) from None
    lab, goal, budget = lab_of(campaign, rules), campaign.goal, campaign.cost.budget
    time = campaign.working_time or lab.time
    epsilon = epsilon if goal.epsilon is None else goal.epsilon
    tasks = [task for task in campaign.tasks if only in (None, task.name)]
    longest = LONGEST_RUN * time.horizon if time else math.inf

    def catalogues(jobs: Iterable[Job]) -> list[Catalogue]:
        pairs = zip(tasks, jobs, strict=True)
        return [_catalogue(campaign, task, job, lab, epsilon, clock or Clock()) for task, job in pairs]

    objective: str
    if rules is None:
        tests, objective = catalogues(job_of(campaign, task, lab) for task in tasks), goal.objective
    else:
        horizon, objective = rules.horizon if rules.may_delay else math.inf, rules.objective.goal
        tests = catalogues(_jobs(campaign, lab, rules, horizon))
        if rules.may_delay and any(test.job.deadline == math.inf for test in tests):
            tests = catalogues(_jobs(campaign, lab, rules, time_for_all(tests) + rules.longest_time))
    day = campaign.day if any(task.due < math.inf for task in tasks) else 1.0
    return Workload(lab, tests, math.inf if budget is None else budget, objective, longest, rules, day)


# The catalogue for each kind of test.


def catalogue_of(problem: SingleTest, job: Job, lab: Lab, epsilon: float, clock: Clock) -> Catalogue:
    """`epsilon` and `clock` are for the kinds whose plans are listed."""
    exact, wanted = problem.parts.exact, ListRequest(epsilon, QUANTITIES, None, caps_of(job))
    if exact.conflict():
        return ListedCatalogue(job, lab, exact, list)
    if isinstance(exact, ConstantStressExact):
        return LevelCatalogue(job, lab, exact, *exact.budget.for_list(wanted))
    if isinstance(exact, AccelerationExact):
        return LevelCatalogue(job, lab, exact, exact.instance.schedule.within_caps(wanted), job.most_error**2)
    if isinstance(exact, AcceptanceExact):
        return AcceptanceCatalogue(job, lab, exact, *exact.budget.for_list(wanted))
    if isinstance(exact, CustomExact):
        return GroupCatalogue(job, lab, exact)
    quick = quick_steps(exact, job) if isinstance(exact, StepStressExact) and job.most_cost >= 0 else []
    return ListedCatalogue(job, lab, exact, lambda: efficient_plans(problem, job, epsilon, clock), quick)


def _of_one_plan(task: Task, job: Job, lab: Lab, plan: Plan | None) -> Catalogue:
    """Or of none."""
    listed = [EfficientPlan(plan, loss := task.exact.loss(plan), loss)] if plan else []
    job = job if plan else replace(job, last_plan=None)
    return ListedCatalogue(job, lab, task.exact, lambda: listed, history=task.history)
