"""The catalogues of tests with few plans: step stress, critical values, and any that is fixed or started."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adtopt.campaign.catalogues.catalogue import Catalogue, Job, ScoreLimits, Scoring
from adtopt.campaign.catalogues.plan_arrays import Plans
from adtopt.campaign.data.bookings import of_a_leg
from adtopt.campaign.data.replanning import History
from adtopt.campaign.data.standard_test import StandardExact
from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.campaign.lab.profile import Lab
from adtopt.core.plans.lists import EfficientPlan, ListRequest
from adtopt.core.plans.plan import Plan
from adtopt.core.plans.runs import Axis, Run, Window
from adtopt.errors import InputError
from adtopt.problems.critical_value.instance import CriticalValueInstance
from adtopt.problems.single.exact import Exact
from adtopt.problems.single.front import SingleTest
from adtopt.problems.step_stress.exact import StepStressExact
from adtopt.solvers.interface.clock import Clock

LONG_ENOUGH = 0.8  # of the longest run of a lone plan: such runs share the price of its lateness


def as_arrays(
    catalogue: Catalogue, exact: Exact[Any], listed: Sequence[EfficientPlan], history: History | None = None
) -> Plans:
    """Each plan's recipe is its position in the list. It has only what its `history` leaves to book."""
    history = history or History()
    runs = [list(zip(exact.runs(each.plan), exact.readings(each.plan), strict=True)) for each in listed]
    table = np.zeros((3, max([1, *map(len, runs)]), len(listed)), dtype=int)
    for plan, of_plan in enumerate(runs):
        for number, (run, readings) in enumerate(of_plan):
            if number not in history.settled:
                aged, release = history.remainders.get(number, (0.0, 0.0))
                left = catalogue.pattern_of(of_a_leg(readings, aged), run.units, release)
                table[:, number, plan] = run.units, catalogue.load_of(run), left
    cost = np.array([each.plan.cost or 0 for each in listed], dtype=float) + catalogue.job.fixed_cost
    loss, bound = np.reshape([(each.loss, each.loss_bound) for each in listed], (-1, 2)).T
    units, load, pattern = table
    return Plans(cost, loss, bound, units, load, pattern, np.arange(len(listed), dtype=float)[None])


class ListedCatalogue(Catalogue):
    """`find` lists all the plans. Until they are needed, any `quick` ones stand in for them.

    A test that has only one plan comes with its `history`.
    """

    has_every_plan = False

    def __init__(
        self,
        job: Job,
        lab: Lab,
        exact: Exact[Any],
        find: Callable[[], Sequence[EfficientPlan]],
        quick: Sequence[EfficientPlan] = (),
        history: History | None = None,
    ) -> None:
        super().__init__(job, lab)
        self.exact, self.history, self.listed = exact, history, list(quick)
        self.has_one_plan = history is not None
        self._find: Callable[[], Sequence[EfficientPlan]] | None = find

    def _all(self) -> Plans:
        if self._find:
            self.listed += self._find()
            self._find = None
            self.add(as_arrays(self, self.exact, self.listed, self.history))
        return self.pool

    @cached_property
    def twins(self) -> dict[Place, int]:
        """Only a fixed test has two runs at one condition."""
        if not isinstance(self.exact, StandardExact) or not len(self._all()):
            return {}
        runs = Counter(place for need in self.needs(0).values() for place in need.places if place.is_shared)
        return {place: count for place, count in runs.items() if count > 1}

    @cached_property
    def shares_of_lateness(self) -> tuple[float, ...]:
        if not (self.has_one_plan and self.job.late_rate and len(self._all())):
            return super().shares_of_lateness
        lengths = self.lab.patterns.lengths[self.pool.pattern[:, 0]]
        is_long = (lengths >= LONG_ENOUGH * lengths.max()) & (self.pool.units[:, 0] > 0)
        shares = (is_long / max(1, is_long.sum())).tolist()
        return tuple(shares if len(set(shares)) > 1 else shares[:1])

    def sample(self, hurried: bool) -> Plans:
        return as_arrays(self, self.exact, self.listed, self.history) if self.listed else self._all()

    def broaden(self, scoring: Scoring) -> None:
        self._all()

    def least(self, scoring: Scoring, tolerance: float, clock: Clock) -> float:
        return float(self.scores(scoring, self._all(), optimistic=True).min(initial=math.inf))

    def plans_within(self, scoring: Scoring, wanted: ScoreLimits, clock: Clock) -> Plans:
        return self._all()

    def of_plan(self, plan: Plan) -> Plans:
        if plan not in (known := [each.plan for each in self.listed]):
            self.listed.append(EfficientPlan(plan, loss := self.exact.loss(plan), loss))
        return as_arrays(self, self.exact, self.listed, self.history)[[[*known, plan].index(plan)]]

    def plan(self, recipe: np.ndarray) -> Plan:
        return self.listed[int(recipe[0])].plan


@dataclass(frozen=True)
class _WithSettings(Window):
    levels: tuple[float, ...] = ()

    def holds(self, run: Run) -> bool:
        is_set = (np.isclose(self.levels, level, rtol=1e-9, atol=0).any() for level, *_ in run.conditions)
        return super().holds(run) and (not self.levels or all(is_set))


def windows_of(centres: Sequence[WorkCentre], axes: Sequence[Axis]) -> list[Window]:
    """What each work centre can hold of a test with at most one stress."""
    return [
        _WithSettings(window.low, window.high, window.capacity, tuple(centre.levels(axes[0])))
        if centre.settings and axes
        else window
        for centre in centres
        if (window := centre.window(axes))
    ]


def caps_of(job: Job) -> dict[str, float]:
    caps = {"cost": job.most_cost, "duration": job.deadline - job.release, "relative_error": job.most_error}
    return {name: cap for name, cap in caps.items() if cap < math.inf}


def efficient_plans(problem: SingleTest, job: Job, epsilon: float, clock: Clock) -> list[EfficientPlan]:
    """Those within the campaign's limits. A critical-value test adds its best plan on listed settings."""
    windows = windows_of(job.centres, job.axes)
    wanted = ListRequest(epsilon, ("cost", "duration"), windows, caps_of(job), clock)
    return [each for variant in (problem, *_on_settings(problem, job)) for each in variant.plans_for(wanted)]


def _on_settings(problem: SingleTest, job: Job) -> Iterator[SingleTest]:
    if not isinstance(problem, CriticalValueInstance):
        return
    stress = problem.stress
    sets = [tuple(centre.levels(job.axes[0])) for centre in job.centres if centre.settings]
    for levels in dict.fromkeys([*sets, tuple(sorted(set().union(*sets)))] if sets else []):
        allowed = [x for x in levels if stress.use < x <= stress.max and not stress.unlisted([x])]
        try:
            at_use = [stress.use] * (not stress.unlisted([stress.use]))
            yield problem.replace({"stress.levels": at_use + allowed})
        except InputError:  # they are too few
            continue


def quick_steps(exact: StepStressExact, job: Job) -> list[EfficientPlan]:
    """For each work centre, the floors, and then as much as may be at its lowest and its highest level."""
    found = []
    for window in dict.fromkeys(windows_of(job.centres, job.axes)):
        caps = exact.caps * [window.holds(Run(exact.test.units, 0, level, level)) for level in exact.levels]
        counts, usable, total = exact.floors.copy(), np.flatnonzero(caps).tolist(), exact.test.inspections
        order = usable[-1:] + usable[:-1]
        for level in order[: max(2, exact.test.min_levels)]:
            counts[level] = max(counts[level], 1)
        first_halved = [(number, total // 2) for number in order[:1]]
        for level, most in [*first_halved, *((number, total) for number in usable)]:
            counts[level] += max(0, min(min(most, caps[level]) - counts[level], total - counts.sum()))
        plan = exact.plan(counts.tolist())
        is_allowed = np.count_nonzero(counts) > 1 and (counts <= caps).all() and not exact.violations(plan)
        if is_allowed and exact.relative_error(plan) <= job.most_error:
            found.append(EfficientPlan(plan, exact.loss(plan), exact.loss(plan)))
    return found
