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
    jobs = [test.job for test in workload.tests]
    for test in sorted(unfinished, key=lambda test: min(jobs[test].deadline, jobs[test].due)):
        job = jobs[test]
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
    if column is None:
        return False
    return all(column.placements[run] for run in workload.tests[test].needs(column.plan))


def _mendings(workload: Workload, schedule: Schedule, test: int, clock: Clock) -> Iterator[Schedule]:
    """Those that move less come first: its broken runs, all its runs, another test's too, and other plans."""
    catalogue, column = workload.tests[test], schedule.get(test)
    if column and not catalogue.job.together:
        needs = [need for run, need in catalogue.needs(column.plan).items() if not column.placements[run]]
        if found := placed(_pricer(workload, schedule, test), needs):
            placements = {need.run: at for need, at in zip(needs, found[1], strict=True)}
            yield schedule | {test: column.with_runs(placements)}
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
    value = pool.loss if workload.objective.endswith("loss") else pool.cost
    score = np.where(pool.cost <= money, value, math.inf)
    return next((schedule | {test: found} for found in fitting(workload, test, score, pricer)), None)


def _rivals(workload: Workload, schedule: Schedule, test: int) -> list[int]:
    """The tests that could make room for it, those that lie longest in its chambers and its time first."""
    job, centres = workload.tests[test].job, {place.centre for place in workload.tests[test].places}

    def in_the_way(other: int) -> float:
        if other in workload.successors[test]:
            return math.inf
        total = 0.0
        for run in placements_of([schedule[other]]):
            overlap = max(0, min(run.end, job.deadline) - max(run.begin, job.release))
            total += overlap * (1.0 if run.place.centre in centres else tuning.OTHER_CHAMBER)
        return total

    whole = [other for other in schedule if _is_whole(workload, schedule, other) and in_the_way(other)]
    return sorted(whole, key=in_the_way, reverse=True)[: tuning.RIVALS]


def calmest(best: BestSchedule, first: Schedule | None, clock: Clock) -> Schedule | None:
    """The schedule with the fewest moves that is within the gap: of the bound, or else of the best one."""
    workload, reference = best.workload, best.bound if best.is_proved else best.objective
    gap = min(best.request.gap, 0.5)
    most = max(best.objective, reference / (1 - gap if reference > 0 else 1 + gap))

    def is_within_the_gap(schedule: Schedule) -> bool:
        return best.judged(schedule, raised(most, 1e-12) + 1e-300).value <= most

    known = sorted(filter(None, [first, *best.schedules]), key=workload.moves)
    calm = next(filter(is_within_the_gap, known), None)
    retiming, failures = Retiming(best), 0
    while calm and (moved := _could_go_back(workload, calm)) and not clock.stopped:
        if failures > tuning.TRIES_TO_GO_BACK * len(moved):
            break
        test = moved[failures % len(moved)]
        others = _in_its_old_places(workload, calm, test)
        if failures >= len(moved):  # each has been tried, so a few more that have moved join in
            shuffled = retiming.rng.permutation(moved).tolist()
            others = shuffled[: retiming.rng.integers(tuning.MOST_RUINED)] + others
        tests = list(dict.fromkeys([test, *others]))
        plans = {each: plan for each in tests if (plan := workload.tests[each].last_plan) is not None}
        found = retiming.recreated(calm, tests, most - best.rest, plans, workload.price_of_calm)
        if found and workload.moves(found) < workload.moves(calm) and is_within_the_gap(found):
            calm, failures = found, 0
        else:
            failures += 1
    return calm


def _could_go_back(workload: Workload, schedule: Schedule) -> list[int]:
    kept = {number: len(workload.kept_runs(column)) for number, column in schedule.items()}
    return [number for number, test in enumerate(workload.tests) if kept[number] < len(test.last_runs)]


def _in_its_old_places(workload: Workload, schedule: Schedule, test: int) -> list[int]:
    """The tests that are there now, and are new or have moved."""
    old = workload.tests[test].last_runs.values()

    def is_there(run: Placement) -> bool:
        in_its_centre = (at for at in old if at.place.centre is run.place.centre)
        return any(run.begin < at.end and at.begin < run.end for at in in_its_centre)

    def may_make_way(other: int) -> bool:
        return not workload.tests[other].job.waiting or workload.moves({other: schedule[other]}) > 0

    others = filter(may_make_way, range(len(workload.tests)))
    return [other for other in others if any(map(is_there, placements_of([schedule[other]])))]
