"""Replanning that leaves people alone: mend the last schedule first, and take back needless moves last."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adtopt.campaign.lab.placing import placed
from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.lab.run_prices import Need, RunPricer
from adtopt.campaign.pricing.workload import Aim, Column, Schedule, Workload, placements_of
from adtopt.campaign.search import tuning
from adtopt.campaign.search.best_schedule import BestSchedule
from adtopt.campaign.search.dispatch import fitting
from adtopt.campaign.search.retiming import Retiming
from adtopt.solvers.interface.clock import Clock
from adtopt.theory.numbers import raised


def repaired(workload: Workload, clock: Clock) -> Schedule | None:
    """Each run stays if it still can. The others take the nearest room, with another plan if they must."""
    schedule = _what_can_stay(workload)
    unfinished = [test for test in range(len(workload.tests)) if not _is_whole(workload, schedule, test)]
    for test in sorted(
        unfinished, key=lambda test: min(workload.tests[test].job.deadline, workload.tests[test].job.due)
    ):
        job = workload.tests[test].job
        if job.optional and not job.waiting:
            schedule[test] = None
        elif found := next(_mendings(workload, schedule, test, clock), None):
            schedule = found
        elif job.optional:
            schedule[test] = None
        else:
            return None
    return schedule


def _what_can_stay(workload: Workload) -> Schedule:
    """A column lacks the runs that cannot."""
    tests, profile = workload.tests, workload.profile({})
    schedule: Schedule = {
        number: Column(number, test.last_plan, (None,) * len(test.pool.units))
        for number, test in enumerate(tests)
        if test.last_plan is not None
    }
    runs = [(last, number, run) for number in schedule for run, last in tests[number].last_runs.items()]
    for last, test, run in sorted(runs, key=lambda each: each[0].start):
        column = schedule[test]
        assert column is not None
        there = RunPricer(profile, *workload.span(test, schedule))
        if (kept := _as_it_was(there, last, run)) is not None:
            schedule[test] = column.with_runs({run: kept})
            profile.book(kept)
    return schedule


def _as_it_was(pricer: RunPricer, last: Placement, run: int) -> Placement | None:
    """It may end at another time, if its last sitting does."""
    found = placed(pricer, [Need([last.place], last.units, last.pattern, run)], only=last.start)
    return found[1][0] if found else None


def _is_whole(workload: Workload, schedule: Schedule, test: int) -> bool:
    column = schedule.get(test)
    return column is not None and all(
        column.placements[run] for run in workload.tests[test].needs(column.plan)
    )


def _mendings(workload: Workload, schedule: Schedule, test: int, clock: Clock) -> Iterator[Schedule]:
    """Those that move less come first: its broken runs, all its runs, another test's too, and other plans."""
    catalogue, column = workload.tests[test], schedule.get(test)
    if column and not catalogue.job.together:
        needs = [need for run, need in catalogue.needs(column.plan).items() if not column.placements[run]]
        if found := placed(_pricer(workload, schedule, test), needs):
            yield schedule | {
                test: column.with_runs({need.run: at for need, at in zip(needs, found[1], strict=True)})
            }
    others = {other: its for other, its in schedule.items() if other != test}
    for keeps_plans in (True, False):
        if mended := _booked_again(workload, others, test, column, keeps_plans):
            yield mended
        for other in _rivals(workload, others, test):
            if clock.stopped:
                return
            rest = {third: its for third, its in others.items() if third != other}
            mended = _booked_again(workload, rest, test, column, keeps_plans)
            if mended := mended and _booked_again(workload, mended, other, others[other], keeps_plans):
                yield mended


def _pricer(workload: Workload, schedule: Schedule, test: int) -> RunPricer:
    charges = workload.tests[test].charges(1, per_move=workload.price_of_calm)
    charges = replace(charges, per_shift=tuning.SHIFT_SHARE * workload.price_of_calm / workload.day)
    return RunPricer(workload.profile(schedule), *workload.span(test, schedule), charges=charges)


def _booked_again(
    workload: Workload, schedule: Schedule, test: int, column: Column | None, keeps_its_plan: bool
) -> Schedule | None:
    pricer, pool = _pricer(workload, schedule, test), workload.tests[test].pool
    if column and keeps_its_plan:
        found = workload.column(test, column.plan, pricer)
        return found and schedule | {test: found[1]}
    to_come = set(range(len(workload.tests))) - {test, *schedule}
    money = workload.money_left(schedule) - workload.least_costs(Aim(), to_come).sum()
    score = np.where(
        pool.cost <= money, pool.loss if workload.objective.endswith("loss") else pool.cost, math.inf
    )
    return next((schedule | {test: found} for found in fitting(workload, test, score, pricer)), None)


def _rivals(workload: Workload, schedule: Schedule, test: int) -> list[int]:
    """The tests that could make room for it, those that lie longest in its chambers and its time first."""
    job, centres = workload.tests[test].job, {place.centre for place in workload.tests[test].places}

    def in_the_way(other: int) -> float:
        runs = placements_of([schedule[other]])
        overlaps = (min(run.end, job.deadline) - max(run.begin, job.release) for run in runs)
        weights = (1.0 if run.place.centre in centres else 0.01 for run in runs)
        return (
            math.inf
            if other in workload.successors[test]
            else sum(max(0, o) * w for o, w in zip(overlaps, weights, strict=True))
        )

    whole = [other for other in schedule if _is_whole(workload, schedule, other) and in_the_way(other)]
    return sorted(whole, key=in_the_way, reverse=True)[: tuning.RIVALS]


def calmest(best: BestSchedule, first: Schedule | None, clock: Clock) -> Schedule | None:
    """The schedule with the fewest moves that is within the gap: of the bound, or else of the best one."""
    workload, reference = best.workload, best.bound if best.is_proved else best.objective
    gap = min(best.request.gap, 0.5)
    most = max(best.objective, reference / (1 - gap if reference > 0 else 1 + gap))

    def rank(schedule: Schedule) -> tuple[float, float]:
        value = best.judged(schedule, raised(most, 1e-12) + 1e-300).value
        return workload.moves(schedule) if value <= most else math.inf, value

    known = sorted(filter(None, [first, *best.schedules]), key=workload.moves)
    calm = next((schedule for schedule in known if rank(schedule)[0] < math.inf), None)
    retiming, failures = Retiming(best), 0
    while calm and (moved := _could_go_back(workload, calm)) and not clock.stopped:
        if failures > tuning.TRIES_TO_GO_BACK * len(moved):
            break
        first_test = moved[failures % len(moved)]
        tests = [
            first_test,
            *_in_its_old_places(workload, calm, first_test, moved, retiming, failures >= len(moved)),
        ]
        plans = {test: plan for test in tests if (plan := workload.tests[test].last_plan) is not None}
        found = retiming.recreated(calm, tests, most - best.rest, plans, workload.price_of_calm)
        is_calmer = (
            found is not None and workload.moves(found) < workload.moves(calm) and rank(found)[0] < math.inf
        )
        calm, failures = (found, 0) if is_calmer else (calm, failures + 1)
    return calm


def _could_go_back(workload: Workload, schedule: Schedule) -> list[int]:
    tests = enumerate(workload.tests)
    return [
        number for number, test in tests if len(workload.kept_runs(schedule[number])) < len(test.last_runs)
    ]


def _in_its_old_places(
    workload: Workload,
    schedule: Schedule,
    test: int,
    moved: list[int],
    retiming: Retiming,
    goes_further: bool,
) -> list[int]:
    """The other tests that are there now, and perhaps a few more that have moved."""
    old = list(workload.tests[test].last_runs.values())

    def is_there(run: Placement) -> bool:
        return any(
            run.place.centre is at.place.centre and run.begin < at.end and at.begin < run.end for at in old
        )

    others = [
        other
        for other in range(len(workload.tests))
        if other != test
        and workload.moves({other: schedule[other]}) + (not workload.tests[other].job.waiting)
    ]
    there = [other for other in others if any(map(is_there, placements_of([schedule[other]])))]
    more = retiming.rng.permutation(moved)[
        : retiming.rng.integers(tuning.MOST_RUINED) * goes_further
    ].tolist()
    return [other for other in dict.fromkeys([*more, *there]) if other != test]
