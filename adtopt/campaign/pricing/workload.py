"""A campaign as the search sees it, and the schedules that the search holds."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from adtopt.campaign.catalogues.catalogue import Catalogue, Job, Scoring
from adtopt.campaign.lab.placing import placed
from adtopt.campaign.lab.profile import Lab, Placement, ResourceProfile
from adtopt.campaign.lab.run_prices import RunLimits, RunPricer
from adtopt.campaign.rules.rulebook import Rules
from adtopt.solvers.interface.clock import Clock

BUDGET_SLACK = 1 + 1e-11  # a schedule that costs exactly the budget must survive floating-point rounding


class Column(NamedTuple):
    """A plan from a test's pool, with a placement for each run that has not started."""

    test: int
    plan: int
    placements: tuple[Placement | None, ...]

    def with_runs(self, runs: Mapping[int, Placement]) -> "Column":
        return self._replace(placements=tuple(runs.get(run, old) for run, old in enumerate(self.placements)))


Schedule = dict[int, Column | None]  # by test, with None for one that is left out
Chambers = dict[tuple[int, int], str | None]  # by test and run


def placements_of(columns: Iterable[Column | None]) -> list[Placement]:
    return [placement for column in columns if column for placement in column.placements if placement]


class JobLimits(NamedTuple):
    """What a case leaves to one test."""

    runs: dict[int, RunLimits]
    is_run: bool | None = None  # unless that is still open

    def allow(self, column: Column, lengths: np.ndarray) -> bool:
        """`lengths` are those of the patterns."""

        def allow_run(limits: RunLimits, at: Placement) -> bool:
            first, last = limits.starts(lengths[at.pattern])
            fewest, most = limits.units
            return limits.allows(at.place) and bool(first <= at.start <= last) and fewest <= at.units <= most

        runs = ((limits, column.placements[run]) for run, limits in self.runs.items())
        return self.is_run is not False and all(allow_run(limits, at) for limits, at in runs if at)


_OPEN = JobLimits({})


@dataclass(frozen=True, eq=False)
class Aim:
    """A sum over the tests, to minimise under a cap on each weighted loss and on each end."""

    per_loss: float = 0.0
    per_cost: float = 0.0
    per_time: float = 0.0  # in a chamber
    per_penalty: float = 1.0  # which counts for lateness and for moves too
    missing: float = math.inf  # the price of leaving out a test that is not optional
    most_loss: float = math.inf
    latest: float = math.inf
    with_rest: bool = False  # whether the rest of an analyst's objective counts
    box: np.ndarray | None = None  # around the columns of an analyst's rules, if it is not their own
    limits: Mapping[str, JobLimits] = field(default_factory=dict)  # of a case, by the tests' names

    def limits_of(self, job: Job) -> JobLimits:
        return self.limits.get(job.name, _OPEN)

    def leaving_out(self, job: Job) -> float:
        if not job.optional:
            return self.missing
        return self.per_penalty * job.penalty + (self.missing if self.limits_of(job).is_run else 0.0)

    def most_loss_of(self, job: Job) -> float:
        """It is negative for a test that must be left out."""
        if self.limits_of(job).is_run is False:
            return -1.0
        return min(job.most_loss, self.most_loss / job.weight if job.weight else math.inf)


@dataclass(frozen=True, eq=False)
class Workload:
    lab: Lab
    tests: Sequence[Catalogue]
    budget: float
    objective: str
    longest_run: float = math.inf  # beyond this, a length is taken for a slip
    rules: Rules | None = None
    day: float = 1.0  # its length, if there are due dates

    @cached_property
    def predecessors(self) -> list[list[int]]:
        numbers = {test.job.name: number for number, test in enumerate(self.tests)}
        return [[numbers[name] for name in test.job.after if name in numbers] for test in self.tests]

    @cached_property
    def successors(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.tests]
        for then, firsts in enumerate(self.predecessors):
            for first in firsts:
                found[first].append(then)
        return found

    def span(self, test: int, schedule: Schedule, latest: float = math.inf) -> tuple[float, float]:
        """The earliest start and the latest end that the tests already scheduled leave to one."""
        job = self.tests[test].job
        before = placements_of(schedule.get(first) for first in self.predecessors[test])
        behind = placements_of(schedule.get(then) for then in self.successors[test])
        earliest = max([job.release, *(run.end for run in before)])
        return earliest, min([job.deadline, latest, *(run.start for run in behind)])

    def profile(self, schedule: Schedule) -> ResourceProfile:
        return ResourceProfile(self.lab, placements_of(schedule.values()))

    def placements(self, schedule: Schedule) -> dict[tuple[int, int], Placement]:
        """By test and run."""
        runs = (((c.test, run), at) for c in schedule.values() if c for run, at in enumerate(c.placements))
        return {run: placement for run, placement in runs if placement}

    def chambers(self, schedule: Schedule) -> Chambers:
        """A run that has not moved keeps its chamber, and the others keep out of that, where they can."""
        placements = self.placements(schedule)
        kept = [
            (column.test, run) for column in schedule.values() if column for run in self.kept_runs(column)
        ]

        def last_chamber(run: tuple[int, int]) -> str | None:
            last = self.tests[run[0]].job.waiting.get(run[1])
            return last and last.chamber

        def choose(run: tuple[int, int], free: list[str]) -> str:
            own, others = placements[run], (other for other in kept if other != run and len(free) > 1)
            wanted = {
                last_chamber(other)
                for other in others
                if own.start <= placements[other].start and placements[other].begin < own.end
            }
            return min(free, key=lambda chamber: (chamber in wanted, chamber != last_chamber(run)))

        return self.lab.chambers_for(placements, choose)

    def unsettled(self, schedule: Schedule) -> Schedule:
        """With its sittings free to shift, unless they would not be found again."""
        if not any(placement.sittings for placement in placements_of(schedule.values())):
            return schedule

        def freed(column: Column) -> Column:
            return column._replace(
                placements=tuple(at and at._replace(sittings=()) for at in column.placements)
            )

        free: Schedule = {test: column and freed(column) for test, column in schedule.items()}
        return free if self.profile(free).is_seated else schedule

    def by_cost(self, test: int, aim: Aim | None = None) -> Scoring:
        """A plan scores its cost, if it keeps to the aim's caps with the lab to itself."""
        job, aim = self.tests[test].job, aim or Aim()
        pricer = RunPricer(self.profile({}), job.release, min(job.deadline, aim.latest))
        return Scoring(pricer, 0, 1, aim.most_loss_of(job))

    def column(
        self, test: int, plan: int, pricer: RunPricer, most_places: int | None = None
    ) -> tuple[float, Column] | None:
        """A plan with all its runs placed, and their price. A run tries only the emptiest `most_places`."""
        catalogue = self.tests[test]
        needs = catalogue.needs(plan)
        for run, need in needs.items() if most_places else ():
            needs[run] = need._replace(places=sorted(need.places, key=pricer.profile.fullness)[:most_places])
        if pricer.charges:
            pricer = replace(pricer, charges=pricer.charges.in_turn(plan == catalogue.last_plan))
        if (found := placed(pricer, list(needs.values()), catalogue.job.together)) is None:
            return None
        placements = dict(zip(needs, found[1], strict=True))
        moves = 0 if plan == catalogue.last_plan else len(catalogue.last_runs)
        return found[0] + moves * pricer.charges.move_cost, Column(
            test, plan, tuple(map(placements.get, range(len(catalogue.pool.units))))
        )

    def is_consistent(self, column: Column, profile: ResourceProfile) -> bool:
        """Whether its runs, which were priced one by one, keep out of each other's way."""
        placements = placements_of([column])
        if self.tests[column.test].job.together and len({placement.start for placement in placements}) > 1:
            return False
        if self.tests[column.test].twins:
            return profile.has_room_for_all(placements)
        if len(placements) > 1 and not profile.has_readings_for(placements):
            return False
        overlaps = ((a, b) for a, b in combinations(placements, 2) if a.begin < b.end and b.begin < a.end)
        return not any(
            a.place.centre is b.place.centre and len(a.place.centre.chambers) == 1 for a, b in overlaps
        )

    # Measures.

    def cost(self, columns: Iterable[Column | None]) -> float:
        return sum(float(self.tests[column.test].pool.cost[column.plan]) for column in columns if column)

    def money_left(self, schedule: Schedule) -> float:
        return self.budget * BUDGET_SLACK - self.cost(schedule.values())

    def least_costs(self, aim: Aim, tests: Iterable[int]) -> np.ndarray:
        """What each of some tests costs at least, as far as its pool knows. The others count as 0."""
        costs = np.zeros(len(self.tests))
        for number, test in ((number, self.tests[number]) for number in tests):
            allowed = test.pool.cost[test.pool.loss <= aim.most_loss_of(test.job)]
            costs[number] = 0 if test.job.optional or not allowed.size else allowed.min()
        return costs

    def least_cost(self, clock: Clock) -> float:
        """A bound on what the tests that must be run cost, each with the lab to itself."""
        required = (number for number, test in enumerate(self.tests) if not test.job.optional)
        return sum(self.tests[test].least(self.by_cost(test), 1e-9, clock) for test in required)

    def weighted_loss(self, column: Column) -> float:
        test = self.tests[column.test]
        return test.job.weight * float(test.pool.loss[column.plan])

    def time_late(self, column: Column) -> float:
        job = self.tests[column.test].job
        return job.late_already + max([0.0, *(run.end - job.due for run in column.placements if run)])

    def kept_runs(self, column: Column | None) -> list[int]:
        """Those that have the plan, the work centre and the start that they had in the last result."""
        if column is None or column.plan != (catalogue := self.tests[column.test]).last_plan:
            return []
        runs = catalogue.last_runs.items()
        return [run for run, last in runs if (now := column.placements[run]) and now.is_at(last)]

    def moves(self, schedule: Schedule) -> int:
        waiting = sum(len(self.tests[test].job.waiting) for test in schedule)
        return waiting - sum(len(self.kept_runs(column)) for column in schedule.values())

    @cached_property
    def price_of_calm(self) -> float:
        """A price for a move that outweighs a week's lateness of any test."""
        return 1.0 + 7 * self.day * max(test.job.late_rate for test in self.tests)

    def charges(self, column: Column) -> float:
        job = self.tests[column.test].job
        for_lateness = job.late_rate and job.late_rate * self.time_late(column)
        return for_lateness + (job.move_cost and job.move_cost * self.moves({column.test: column}))

    @property
    def has_no_choice_of_plans(self) -> bool:
        return all(test.has_one_plan for test in self.tests)

    @property
    def is_mostly_fixed(self) -> bool:
        return 2 * sum(test.has_one_plan for test in self.tests) > len(self.tests)

    def level(self, schedule: Schedule) -> float:
        """The objective without the penalties and the charges."""
        columns = [column for column in schedule.values() if column]
        if self.objective == "makespan":
            started = (run for run, _ in self.lab.started)
            return max((run.end for run in (*placements_of(columns), *started)), default=0.0)
        if self.objective == "cost":
            return self.cost(columns)
        losses = [self.weighted_loss(column) for column in columns]
        return sum(losses) if self.objective == "weighted-loss" else max(losses, default=0.0)

    def value(self, schedule: Schedule) -> float:
        penalties = sum(self.tests[test].job.penalty for test, column in schedule.items() if not column)
        return self.level(schedule) + penalties + sum(map(self.charges, filter(None, schedule.values())))

    def compacted(
        self, schedule: Schedule, clock: Clock, is_allowed: Callable[[Schedule], bool] = lambda _: True
    ) -> Schedule:
        """The same plans, with each test that has moved anyway as early as it can go."""
        schedule, profile = dict(schedule), self.profile(schedule)
        columns = [column for column in schedule.values() if column and any(column.placements)]
        columns = [column for column in columns if not self.kept_runs(column)]
        for old in sorted(columns, key=lambda column: min(run.start for run in placements_of([column]))):
            if clock.stopped:
                break
            for placement in (placements := placements_of([old])):
                profile.cancel(placement)
            earliest, _ = self.span(old.test, schedule)
            end = max(placement.end for placement in placements)
            found = self.column(old.test, old.plan, RunPricer(profile, earliest, end))
            if found and found[1] != old and is_allowed(schedule | {old.test: found[1]}):
                schedule[old.test] = found[1]
            for placement in placements_of([schedule[old.test]]):
                profile.book(placement)
        return schedule
