"""Bounds and schedules for an objective that is a sum over the tests: the weighted loss, or the cost."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adtopt.campaign.catalogues.catalogue import ScoreLimits, Scoring
from adtopt.campaign.lab.run_prices import FREE, PlacePrices, RunPricer
from adtopt.campaign.pricing.lagrangian import Bound, ColumnGenerator
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.resources import periods
from adtopt.campaign.pricing.workload import Aim, Column, Schedule, Workload, placements_of
from adtopt.campaign.search import tuning
from adtopt.campaign.search.best_schedule import BestSchedule
from adtopt.campaign.search.booking import BookingStep
from adtopt.campaign.search.diving import Dive, seeded
from adtopt.campaign.search.ruin_and_recreate import RuinAndRecreate
from adtopt.campaign.search.starting import Typical
from adtopt.solvers.interface.clock import Clock
from adtopt.theory.numbers import raised


class Wanted(NamedTuple):
    """The plans of one test that an exact model needs. Losses up to `alike` count as equal."""

    scoring: Scoring
    limits: ScoreLimits
    alike: float


def typical_charges(workload: Workload, best: BestSchedule) -> float:
    """Those of one test: a day late and a run moved, and its share of the best schedule's."""
    jobs = [test.job for test in workload.tests]
    least = sum(job.late_rate * workload.day + job.move_cost * bool(job.waiting) for job in jobs)
    return (least + sum(map(workload.charges, filter(None, (best.schedule or {}).values())))) / len(jobs)


class SumSearch:
    """It never ends by itself: the caller asks for a bound, and then for improvements."""

    is_a_sum = True

    def __init__(self, workload: Workload, best: BestSchedule, typical: Typical, limit: Clock) -> None:
        self.workload, self.best, self.typical = workload, best, typical
        self.generator, self.rng = ColumnGenerator(workload, limit), np.random.default_rng(0)
        self.share = float(np.clip(tuning.FIRST_SHARE * best.request.gap, *tuning.FIRST_BOUND))
        self.finest_share = max(tuning.BOUND_SHARE * best.request.gap, 1e-6)
        self._neighbourhood: RuinAndRecreate | None = None
        self.seeds: list[Column] = []
        self.root: tuple[Master, Bound] | None = None  # the master of all tests, as it was last solved
        self._case: tuple[Master, Bound] | None = None  # the last in which a dive found the best schedule
        is_cost = workload.objective == "cost"
        self.scale = typical.cost if is_cost else typical.loss
        has_rest = bool(workload.rules and workload.rules.objective.has_rest)
        if has_rest:
            self.scale = self._scale_with_rest()
        elif charges := typical_charges(workload, best):
            has_own = any((test.pool.cost if is_cost else test.pool.loss).any() for test in workload.tests)
            self.scale = has_own * self.scale + charges
        self.aim = Aim(not is_cost, is_cost, missing=tuning.MISSING * self.scale, with_rest=has_rest)

    def _scale_with_rest(self) -> float:
        """A typical test's share of an analyst's objective."""
        links, tests = self.best.links, self.workload.tests
        assert links is not None
        has_own = self.workload.objective == "cost" or any(test.job.weight for test in tests)
        rest = float(np.abs(links.program.cost) @ np.where(np.isnan(links.sizes), links.unit, links.sizes))
        return self.scale * has_own + rest / len(tests) or 1.0

    def master(self, aim: Aim, scale: float, fixed: Schedule, seeds: Iterable[Column | None] = ()) -> Master:
        count = min(tuning.PERIODS, max(tuning.FEWEST_PERIODS, len(self.workload.tests) ** 2))
        edges = periods(self.workload, aim.latest, count, self._busy_until(aim))
        master = Master(self.workload, aim, scale, edges, fixed, self.best.links)
        return seeded(master, filter(None, [*seeds, *(self.best.schedule or {}).values(), *self.seeds]))

    def _busy_until(self, aim: Aim) -> float:
        """Due dates, moves and an analyst's objective may make time scarce where no deadline does."""
        has_charges = any(test.charges(aim.per_penalty) for test in self.workload.tests)
        if not (has_charges or (aim.with_rest and self.workload.rules and self.workload.rules.are_timed)):
            return 0.0
        ends = (run.end for run in placements_of((self.best.schedule or {}).values()))
        return min(aim.latest, tuning.BUSY * max(ends, default=0.0))

    # The bound.

    def has_no_room(self, aim: Aim, clock: Clock) -> bool:
        """Whether it is proved that no schedule keeps to the aim's caps."""
        caps = Aim(
            per_penalty=0,
            missing=1,
            most_loss=aim.most_loss,
            latest=aim.latest,
            box=aim.box,
            limits=aim.limits,
        )
        master = self.master(caps, 1, {})
        bound = self.generator.over_all_plans(master, 0.2, clock, enough=tuning.NO_ROOM)
        self.seeds = master.promising(tuning.SEEDS) + self.seeds if bound else self.seeds
        return master.is_infeasible or (bound is not None and bound.value > tuning.NO_ROOM)

    def _first_master(self, clock: Clock) -> Master:
        self.generator.broaden({test: self.scoring(test) for test in range(len(self.workload.tests))}, clock)
        return self.master(self.aim, self.scale, {})

    def glance(self, clock: Clock, is_hurried: bool) -> None:
        """Take a first bound, at the prices that the first plans give. In a hurry, it adds none first."""
        master = self.master(self.aim, self.scale, {}) if is_hurried else self._first_master(clock)
        share = tuning.HURRIED_GLANCE_TIME if is_hurried else tuning.GLANCE_TIME
        pricing = clock.portion(share)
        tolerance = tuning.GLANCE * self.scale * len(master.tests)
        if pooled := self.generator.over_pools(master, tolerance, pricing):
            self.root = master, self.generator.proved(master, pooled.duals, tuning.GLANCE / 4, clock)
            self.best.raise_bound(self.root[1].value)

    def relax(self, clock: Clock) -> None:
        """Raise the bound."""
        master = self.root[0] if self.root else self._first_master(clock)
        for attempt in range(3):
            pricing = clock.portion(tuning.PRICING_TIME)
            if (bound := self.generator.over_all_plans(master, self.share, pricing)) is None:
                if master.is_infeasible:
                    self.best.raise_bound(math.inf)
                return
            if pricing.stopped and bound.value <= master.floor:  # any prices give some bound
                bound = self.generator.proved(master, bound.duals, self.share, clock)
            self.root, self.seeds = (master, bound), master.promising(tuning.SEEDS)
            self.best.raise_bound(bound.value)
            if not master.is_short or clock.stopped:
                return
            if not attempt and not self.best.schedules and self.has_no_room(self.aim, clock):
                self.best.raise_bound(math.inf)
                return
            self.aim = replace(self.aim, missing=30 * self.aim.missing)
            master = self.master(self.aim, self.scale, {})

    @property
    def could_settle(self) -> bool:
        """Whether the bound was taken loosely, and the master's own would close the gap."""
        is_loose = self.share > self.finest_share
        return is_loose and self.root is not None and self.root[0].value >= self.best.cutoff

    def sharpen(self, clock: Clock) -> None:
        assert self.root is not None
        (master, old), self.share = self.root, self.finest_share
        bound = self.generator.over_all_plans(master, self.share, clock, self.best.cutoff, old.duals)
        if bound and bound.value > old.value:
            self.root = master, bound
            self.best.raise_bound(bound.value)

    @property
    def has_two_prices(self) -> bool:
        """Whether loss is traded against money."""
        return bool(self.aim.per_loss) and self.workload.budget < math.inf and self.root is not None

    @property
    def money(self) -> float:
        """Its price at the root."""
        return self.root[1].prices.money if self.root else 0.0

    @property
    def worth_of_time(self) -> float:
        """That of all the lab's resources, at the prices of `scoring`."""
        return self.root[1].prices.of_cells if self.root else 0.0

    def reprice(self, money: float, clock: Clock) -> None:
        """Take the root's bound at another price of money."""
        assert self.root is not None
        master, duals = self.root[0], self.root[0].fitted(self.root[1].duals).copy()
        duals[0] = money / master.money_unit
        self.root = master, self.generator.proved(master, duals, self.finest_share, clock)

    # Schedules.

    def round_off(self, clock: Clock) -> None:
        """A quick schedule, straight from the master of all tests."""
        if self.root:
            master, bound = self.root
            rounding = BookingStep({}, master, bound.prices, self.rng, set(), self.generator.keep_time)
            self.keep(rounding.all(), "rounding", clock)

    def dive(self, clock: Clock) -> bool:
        """A schedule from the master of all tests. Returns whether it is the best so far."""
        return self.root is not None and self.dived(self.root, {}, clock)

    def dive_in_a_case(self, case: tuple[Master, Bound], clock: Clock) -> None:
        self.seeds = case[0].promising(tuning.SEEDS)
        if self.dived(case, {}, clock) and not case[0].aim.limits:
            self._case = case

    @property
    def guide(self) -> tuple[Master, Bound] | None:
        """The solved master that knows best what the best schedule could be."""
        if self._case is None or (x := self.best.values) is None or (box := self._case[0].aim.box) is None:
            return self.root
        return self._case if ((box[0] <= raised(x, 1e-9)) & (raised(x, -1e-9) <= box[1])).all() else self.root

    def dived(
        self, root: tuple[Master, Bound], fixed: Schedule, clock: Clock, cutoff: float = math.inf
    ) -> bool:
        dive, seeds = Dive(self.generator, self.rng, clock), filter(None, (self.best.schedule or {}).values())
        found = dive.run(dive.start(*root, fixed, [*seeds, *self.seeds]), cutoff)
        if found and self.workload.rules and self.workload.rules.are_timed and self.aim.with_rest:
            found = self.best.compacted(found, clock)
        return self.keep(found, "a partial dive" if fixed else "a dive", clock)

    def keep(self, schedule: Schedule | None, engine: str, clock: Clock) -> bool:
        return self.best.offer(schedule, engine)

    def improve(self, clock: Clock) -> bool:
        """Plan some related tests anew. Returns whether that helped."""
        if (schedule := self.best.schedule) is None or (guide := self.guide) is None:
            return self.dive(clock)
        if self.best.has_wide_gap and self.ruin_and_recreate(clock):
            return True
        freed = self.related(schedule, [self._near(guide).unlucky_test(schedule)])
        fixed = {test: column for test, column in schedule.items() if test not in freed}
        now = sum(guide[0].value_of(test, schedule[test]) for test in freed) + self.best.rest
        return self.dived(guide, fixed, clock, cutoff=now - tuning.DIVE_TOLERANCE * self.scale)

    def _near(self, guide: tuple[Master, Bound]) -> RuinAndRecreate:
        if self._neighbourhood is None or self._neighbourhood.prices is not guide[1].prices:
            self._neighbourhood = RuinAndRecreate(*guide, self.rng, self.generator.keep_time)
        return self._neighbourhood

    def ruin_and_recreate(self, clock: Clock) -> bool:
        """A round of quick repairs. Returns whether one helped."""
        if (guide := self.guide) is None:
            return False
        before, neighbourhood = self.best.objective, self._near(guide)
        for _ in range(max(tuning.RECREATIONS, len(self.workload.tests))):
            if self.best.schedule and not (clock.stopped or self.best.is_proved):
                self.keep(neighbourhood.changed(self.best.schedule), "ruin and recreate", clock)
        return self.best.objective < before

    def related(self, schedule: Schedule, tests: Sequence[int]) -> set[int]:
        """Those tests, and some that could use the same chambers, the nearest in time first."""
        jobs = [test.job for test in self.workload.tests]
        middles, centres = np.zeros(len(jobs)), []
        for number, test in enumerate(self.workload.tests):
            placements = [run for run in placements_of([schedule[number]]) if run.place.centre.chambers]
            of_runs = [(placement.start + placement.end) / 2 for placement in placements]
            middles[number] = np.mean(of_runs or [test.job.release])
            centres.append({place.centre for place in test.places if place.centre.chambers})
        first, spread = tests[0], np.ptp(middles) or 1.0
        distance = np.abs(middles - middles[first]) / spread + self.rng.exponential(1, len(jobs))
        distance += [1.5 * centre.isdisjoint(centres[first]) for centre in centres]
        distance[[*self.workload.predecessors[first], *self.workload.successors[first]]] = 0
        fewest = min(tuning.FEWEST_FREED, len(jobs) // 2 + 1)
        count = self.rng.integers(fewest, min(tuning.MOST_FREED, len(jobs)) + 1)
        return {*tests, *np.argsort(distance)[:count].tolist()}

    # Plans for the Pyomo models.

    def scoring(self, test: int) -> Scoring:
        """The best guide there is to the worth of a plan's loss and cost."""
        if self.root:
            return self.root[0].scoring(test, self.root[1].prices)
        scoring = self.workload.by_cost(test)
        weight = self.workload.tests[test].job.weight
        if not self.aim.per_loss:
            return scoring
        flat = PlacePrices(flat=self.typical.per_time)
        pricer = replace(scoring.pricer, place_prices=lambda place: flat if place.centre.chambers else FREE)
        return Scoring(pricer, weight, self.typical.per_cost)

    def pricer_of_the_lab(self, test: int) -> RunPricer:
        """At the root's prices of the lab's resources, and no others."""
        assert self.root is not None
        return self.root[0].scoring(test, self.root[1].prices.of_the_lab()).pricer.without_charges()

    @property
    def priced_bound(self) -> float | None:
        """The bound to which each plan of a schedule adds its score, less the least of its test."""
        return self.root[1].value if self.root and self.best.schedules else None

    def wanted(self, test: int, value: float) -> Wanted:
        """Every schedule below the value has these plans, or could swap its own for them."""
        if not self.best.schedules or self.root is None:
            is_cheapest = not self.best.schedules or not self.aim.per_loss
            if is_cheapest:
                return Wanted(self.workload.by_cost(test), ScoreLimits(spread=0), math.inf)
            return Wanted(replace(self.workload.by_cost(test), per_loss=1), ScoreLimits(), 0)
        bound = self.root[1]
        ceiling = bound.least[test] - bound.prices.flat(test) + value - bound.value
        limits = ScoreLimits(ceiling, spread=math.inf if self.has_two_prices else 0)
        return Wanted(self.scoring(test), limits, 0 if self.aim.per_loss else math.inf)

    @property
    def least_level(self) -> float:
        """A bound on the worst loss or the makespan of the schedules that are not yet ruled out."""
        return 0.0
