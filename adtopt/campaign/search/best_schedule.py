"""A campaign's incumbent."""

import math
from typing import NamedTuple

import numpy as np

from adtopt.campaign.pricing.assignment import chambers_within_rules
from adtopt.campaign.pricing.links import RuleLinks
from adtopt.campaign.pricing.workload import Chambers, Schedule, Workload
from adtopt.campaign.rules.completion import completed
from adtopt.campaign.search import tuning
from adtopt.search.common.incumbent import Incumbent
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.request import ROUNDING, Request
from adtopt.theory.numbers import raised


class Judged(NamedTuple):
    """A schedule's objective, which is infinite if it is of no use, and the columns of an analyst's rules."""

    value: float
    x: np.ndarray | None = None


class BestSchedule(Incumbent):
    def __init__(self, workload: Workload, request: Request) -> None:
        super().__init__(request, tuning.PRUNING_SHARE)
        self.workload = workload
        self.links: RuleLinks | None = None  # to an analyst's rules, once the pools are filled
        self.bound = -math.inf if workload.rules and workload.rules.objective.has_rest else 0.0
        self.schedules: list[Schedule] = []  # each better than the last
        self.points: list[np.ndarray | None] = []  # for each, the columns of the rules
        self.turns = 0  # that the engines have taken to close the gap
        self.near_miss: Schedule | None = None  # the last that only the rules kept from being the best

    @property
    def schedule(self) -> Schedule | None:
        return self.schedules[-1] if self.schedules else None

    def chambers(self, schedule: Schedule) -> Chambers:
        """Those that an analyst's rules allow, if there are any such."""
        found = None if self.links is None else chambers_within_rules(self.links, schedule)
        return found or self.workload.chambers(schedule)

    def judged(self, schedule: Schedule, cutoff: float = math.inf) -> Judged:
        """Beyond the cutoff, it may count as of no use."""
        if self.workload.money_left(schedule) < 0:
            return Judged(math.inf)
        has_rest = self.workload.rules and self.workload.rules.objective.has_rest
        if (value := self.workload.value(schedule)) >= cutoff and not has_rest:
            return Judged(math.inf)
        profile = self.workload.profile(schedule) if self.workload.lab.roster else None
        if profile and not profile.is_seated:
            return Judged(math.inf)
        if self.links is None:
            return Judged(value)
        rules, contributions = self.links.rules, self.links.contributions
        uses = []
        if contributions.unsettled:
            uses = [(test, chamber) for (test, _), chamber in self.chambers(schedule).items()]
            for test, catalogue in enumerate(self.workload.tests):
                uses += [(test, run.chamber) for run in catalogue.job.started]
        x = contributions.point(schedule.values(), uses, profile.seating if profile else None)
        found = completed(rules, x, self.request, cutoff)
        if found.unbounded:
            self.unbounded, self.remark = True, found.remark
        return Judged(found.objective, found.values)

    def offer(self, schedule: Schedule | None, engine: str) -> bool:
        """Returns whether it is the best so far."""
        if schedule is None:
            return False
        cutoff = raised(self.objective, -ROUNDING)
        value, x = self.judged(schedule, cutoff)
        if value >= cutoff:
            if self.links is not None and self.workload.value(schedule) + self.rest < cutoff:
                self.near_miss = schedule
            return False
        self.schedules.append(schedule)
        self.points.append(x)
        self.near_miss = None
        self.request.note(engine, f"a schedule of {value:.6g}")
        self.consider(value, x)
        return True

    def prefer(self, schedule: Schedule) -> None:
        """It will be returned, though it may not be the best. The search is over."""
        self.schedules.append(schedule)
        self.points.append(self.judged(schedule).x)

    @property
    def rest(self) -> float:
        """What an analyst's objective adds to the workload's own value."""
        is_ruled = self.schedule is not None and self.links is not None
        return self.objective - self.workload.value(self.schedules[-1]) if is_ruled else 0.0

    def compacted(self, schedule: Schedule, clock: Clock) -> Schedule:
        """With its tests as early as they can be, unless that is worse under an analyst's rules."""
        earliest = self.workload.compacted(schedule, clock)
        if self.links is None or earliest == schedule:
            return earliest
        cutoff = raised(self.judged(schedule).value, ROUNDING) + 1e-300

        def is_as_good(other: Schedule) -> bool:
            return self.judged(other, cutoff).value < cutoff

        if cutoff == math.inf or is_as_good(earliest):
            return earliest
        if not self.links.rules.is_linear:  # each test would take a slow solve
            return schedule
        return self.workload.compacted(schedule, clock, is_as_good)

    @property
    def has_wide_gap(self) -> bool:
        """Whether a better schedule is likelier than a proof of this one."""
        return self.bound < raised(self.objective, -tuning.WIDE_GAP)
