"""The catalogue of a test that is read at equal intervals, whose plans are found by a search of its units."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from adtopt.campaign.catalogues import tuning
from adtopt.campaign.catalogues.catalogue import Catalogue, Job, ScoreLimits, Scoring
from adtopt.campaign.catalogues.plan_arrays import Plans, best_of_each, row_numbers
from adtopt.campaign.catalogues.unit_search import BoxSearch, Points, Roots, UnitLosses
from adtopt.campaign.lab.profile import Lab
from adtopt.core.plans.plan import Plan, rounded_off
from adtopt.errors import InputError
from adtopt.problems.single.exact import Exact
from adtopt.problems.single.inspections.feasible import INSPECTIONS, STEPS, UNITS, ScheduleSet
from adtopt.problems.single.inspections.thinning import MAX_SCHEDULES
from adtopt.solvers.interface.clock import Clock
from adtopt.theory.numbers import ragged, raised


class Shapes(NamedTuple):
    """Intervals in time steps, and inspections, each with its pattern."""

    steps: np.ndarray
    inspections: np.ndarray
    pattern: np.ndarray


class ScheduledCatalogue(Catalogue):
    """A recipe holds the steps, the inspections, the units at each level, and then any stresses."""

    min_units, max_units = 1, math.inf  # at a level
    middle: Fraction | None = None
    has_even_times = True

    def __init__(self, job: Job, lab: Lab, feasible: ScheduleSet, most_loss: float) -> None:
        super().__init__(job, lab)
        if job.together and not job.reading:  # all its units are then read on one day
            most_units = min(feasible.most[UNITS], lab.most_readings)
            feasible = replace(feasible, most=(*feasible.most[:UNITS], most_units))
        self.feasible, self.most_loss, self.time_step = feasible, most_loss, feasible.time_step

    # What each kind supplies.

    @abstractmethod
    def families(self, coarse: bool) -> np.ndarray:
        """The load of each level, by (level, family). A `coarse` family has only one set of stresses."""

    @abstractmethod
    def losses(self, shapes: Shapes, coarse: bool) -> UnitLosses: ...

    def times(self, steps: int, inspections: int) -> Sequence[float]:
        return [rounded_off(self.feasible.time_step * steps * k) for k in range(1, inspections + 1)]

    # Schedules.

    def _shapes(self, steps: np.ndarray, inspections: np.ndarray) -> Shapes:
        """Those that fit the working time. The inspections of each interval come together, and rise."""
        patterns, time = self.lab.patterns, self.lab.time
        if time is None:
            lengths, which = np.unique(steps * inspections, return_inverse=True)
            durations = (rounded_off(self.feasible.time_step * length) for length in lengths.tolist())
            numbers = list(map(patterns.of_length, durations))
            return Shapes(steps, inspections, np.array(numbers, dtype=int)[which])
        found, failed = [], None
        for step, count in zip(steps.tolist(), inspections.tolist(), strict=True):
            if step != failed and patterns.can_ever_fit(
                times := tuple(self.times(step, count)), self.job.reading
            ):
                found.append((step, count, self.pattern_of_times(times)))
            elif self.has_even_times:  # more inspections only add readings
                failed = step
        return Shapes(*np.array(found, dtype=int).reshape(-1, 3).T)

    def _most_inspections(self, steps: np.ndarray) -> np.ndarray:
        _, fewest, units = self.feasible.least
        return self.feasible.largest(steps, fewest, units)[INSPECTIONS].astype(int)

    @cached_property
    def _root(self) -> np.ndarray:
        return self.feasible.root

    @property
    def most_steps(self) -> int:
        return int(self._root[0, STEPS, 1]) if len(self._root) else 0

    @cached_property
    def all_shapes(self) -> Shapes:
        fewest = int(self.feasible.least[INSPECTIONS])
        steps = np.arange(1, min(self.most_steps, MAX_SCHEDULES) + 1)
        most = self._most_inspections(steps)
        if (most - fewest + 1).sum() >= MAX_SCHEDULES:
            raise InputError(
                f'test "{self.job.name}" has more than {MAX_SCHEDULES:,} schedules; raise test.time_step, '
                "lower cost.budget, or set test.max_duration or a deadline"
            )
        owner, inspections = ragged(np.full(len(steps), fewest), most + 1)
        return self._shapes(steps[owner], inspections)

    def _some_shapes(self, only_small: bool) -> Shapes:
        fewest, time = int(self.feasible.least[INSPECTIONS]), self.lab.time
        steps = np.unique(_ladder(1, self.most_steps, tuning.SAMPLED_STEPS))
        if time:  # whole days and weeks fit where little else does
            step = self.feasible.time_step
            whole = [
                Fraction(days * time.day / step).limit_denominator(1000).numerator for days in (1, 2, 7, 14)
            ]
            possible = [counts for counts in whole if 0 < counts <= self.most_steps]
            steps = np.union1d(steps, possible).astype(int)
        if only_small:
            return self._shapes(steps, np.full(len(steps), fewest))
        counts = _ladder(fewest, self._most_inspections(steps)[:, None], tuning.SAMPLED_INSPECTIONS)
        if time:
            counts = np.sort(np.hstack([counts, np.minimum(counts[:, -1:], fewest + np.arange(1, 4))]))
        is_new = np.diff(counts, prepend=0) > 0
        return self._shapes(np.broadcast_to(steps[:, None], counts.shape)[is_new], counts[is_new])

    def _totals(self, shapes: Shapes) -> tuple[np.ndarray, np.ndarray]:
        """The fewest and the most units of each."""
        feasible = self.feasible
        fewest = np.maximum(feasible.least[UNITS], np.ceil(feasible.min_readings / shapes.inspections))
        return fewest.astype(int), feasible.largest(shapes.steps, shapes.inspections, 1)[UNITS].astype(int)

    def capacities(self, load: int) -> list[int]:
        """Each number of units at which a run loses one of its places."""
        most = min(self.max_units, self.most_read_at_once, self._root[0, UNITS, 1])
        return sorted({int(min(most, place.centre.capacity)) for place in list(self.loads)[load]})

    @property
    def _most_units(self) -> np.ndarray:
        """By load."""
        return np.array([self.capacities(load)[-1] if load else 0 for load in range(len(self.loads))])

    def _plans(
        self, shapes: Shapes, loads: np.ndarray, units: np.ndarray, loss: np.ndarray, s: np.ndarray
    ) -> Plans:
        cost = self.feasible.cost(shapes.steps, shapes.inspections, units.sum(axis=0)) + self.job.fixed_cost
        recipe = np.vstack([shapes.steps, shapes.inspections, units, s])
        patterns = np.broadcast_to(shapes.pattern, units.shape)
        plans = Plans(cost.astype(float), loss, loss, units, loads, patterns, recipe)
        return plans[(loss <= self.most_loss) & (loss < math.inf)]

    def _of_plan(self, exact: Exact[Any], plan: Plan, stresses: Sequence[float]) -> Plans:
        """`stresses` are those of a recipe."""
        steps = np.array([round((plan.interval or 0) / self.feasible.time_step)])
        shapes = self._shapes(steps, np.array([plan.inspections]))
        runs = exact.runs(plan)
        loads = np.array([[self.load_of(run)] for run in runs])
        units = np.array([[run.units] for run in runs])
        return self._plans(shapes, loads, units, np.array([exact.loss(plan)]), np.reshape(stresses, (-1, 1)))

    # A sample.

    def sample(self, hurried: bool) -> Plans:
        if not self.most_steps or not (loads := self.families(coarse=True)).size:
            return self.no_plans
        only_small = hurried and self.most_loss == math.inf
        if not len((shapes := self._some_shapes(only_small)).steps):
            return self.no_plans
        (fewest, most), levels = self._totals(shapes), len(loads)
        caps = self._most_units[loads]
        rungs = 1 if only_small else tuning.SAMPLED_TOTALS
        shape, family, rung = np.indices((len(fewest), loads.shape[1], rungs)).reshape(3, -1)
        room = np.minimum(most[shape], caps.sum(axis=0)[family])
        total = _ladder(fewest[shape], room, tuning.SAMPLED_TOTALS, rung)
        units = self._allocated(total, caps[:, family])
        fits_levels = ((self.min_units <= units) & (units <= caps[:, family])).all(axis=0)
        fit = np.flatnonzero(fits_levels & (fewest[shape] <= total) & (total <= most[shape]))
        shape, family, units, rung = shape[fit], family[fit], units[:, fit], rung[fit]
        loss, s = self.losses(shapes, coarse=True).exact(shape, family, units)
        is_indoors = np.array([any(place.centre.chambers for place in load) for load in self.loads])
        alike = row_numbers(np.array([shape, rung, loads[levels - 1, family], is_indoors[loads[0, family]]]))
        best = best_of_each(alike, loss)
        chosen = Shapes(*(field[shape[best]] for field in shapes))
        return self._plans(chosen, loads[:, family[best]], units[:, best], loss[best], s[:, best])

    def _allocated(self, total: np.ndarray, caps: np.ndarray) -> np.ndarray:
        """A third at the top level, or as near to that as the capacities allow."""
        if len(caps) == 1:
            return total[None]
        inner = [] if self.middle is None else [total * self.middle.numerator // self.middle.denominator]
        ends = total - sum(inner)
        top = np.minimum(np.maximum(np.maximum(self.min_units, ends // 3), ends - caps[0]), caps[-1])
        return np.array([ends - top, *inner, top])

    @property
    def no_plans(self) -> Plans:
        loads = self.families(coarse=True)
        return Plans.none(len(loads), 2 + len(loads) * (1 + (len(loads) > 1)))

    # The search.

    @cached_property
    def _loads(self) -> np.ndarray:
        return self.families(coarse=False)

    @cached_property
    def _losses(self) -> UnitLosses:
        return self.losses(self.all_shapes, coarse=False)

    @cached_property
    def _kinds(self) -> np.ndarray:
        """Each family with each range of units that fits the same places: (family, lows…, highs…) by kind."""
        kinds = []
        for family, loads in enumerate(self._loads.T.tolist()):
            tops = [[cap for cap in self.capacities(load) if cap >= self.min_units] for load in loads]
            for cells in product(*(zip([self.min_units - 1, *top], top, strict=False) for top in tops)):
                kinds.append([family, *(below + 1 for below, _ in cells), *(top for _, top in cells)])
        return np.array(kinds, dtype=int).reshape(-1, 1 + 2 * len(self._loads)).T

    def _search(self, scoring: Scoring) -> BoxSearch | None:
        if not self.most_steps or not self._kinds.size or not len((shapes := self.all_shapes).steps):
            return None
        feasible, (fewest, most) = self.feasible, self._totals(shapes)
        family, (low, high) = self._kinds[0], np.split(self._kinds[1:].copy(), 2)
        for run, limits in scoring.pricer.limits.items():  # or a box's lower corner might be barred alone
            low[run], high[run] = (
                np.maximum(low[run], limits.units[0]),
                np.minimum(high[run], limits.units[1]),
            )
        can_fill = (low.sum(axis=0) <= most[:, None]) & (high.sum(axis=0) >= fewest[:, None])
        can_fill &= (low <= high).all(axis=0)
        schedule, kind = np.nonzero(can_fill)
        base_cost = feasible.cost(shapes.steps, shapes.inspections, 0) + self.job.fixed_cost
        unit_cost = feasible.cost(0, shapes.inspections, 1)
        totals, costs = (fewest[schedule], most[schedule]), (base_cost[schedule], unit_cost[schedule])
        roots = Roots(schedule, family[kind], kind, low[:, kind], high[:, kind], *totals, *costs, self.middle)

        def price(root: np.ndarray, units: np.ndarray) -> np.ndarray:
            pattern = np.tile(shapes.pattern[schedule[root]], (len(units), 1))
            asks = self.asks(units, self._loads[:, roots.family[root]], pattern, bool(scoring.pricer.limits))
            return asks.placed(scoring.pricer).price

        capped = replace(scoring, most_loss=min(scoring.most_loss, self.most_loss))
        wants_all_sizes = self.job.wants_more or self.job.is_measured
        if self.lab.counts_units:
            return BoxSearch(roots, self._losses, capped, price, wants_all_sizes)
        footprint = shapes.pattern[schedule] * len(family) + kind
        _, first, which = np.unique(footprint, return_index=True, return_inverse=True)
        prices = price(first, roots.low[:, first])[which]
        return BoxSearch(roots, self._losses, capped, lambda root, _: prices[root], wants_all_sizes)

    def _plans_at(self, search: BoxSearch, points: Points, exactly: bool = True) -> Plans:
        schedule, family = search.roots.schedule[points.root], search.roots.family[points.root]
        return self._designed(schedule, family, points.units, exactly)

    def _designed(self, schedule: np.ndarray, family: np.ndarray, units: np.ndarray, exactly: bool) -> Plans:
        """With the best stresses of each family or, unless `exactly`, with nearly the best."""
        loss, s = (self._losses.exact if exactly else self._losses.likely)(schedule, family, units)
        shapes = Shapes(*(field[schedule] for field in self.all_shapes))
        return self._plans(shapes, self._loads[:, family], units, loss, s)

    def _footprints(self, search: BoxSearch, roughly: bool = False) -> np.ndarray:
        pattern = self.all_shapes.pattern[search.roots.schedule]
        if roughly and self.lab.time is None:
            steps = self.lab.patterns.lengths[pattern] / self.feasible.time_step * (1 + 1e-9)
            pattern = (np.log(steps) / math.log(tuning.LENGTH_RATIO)).astype(int)
        return np.unique(pattern * self._kinds.shape[1] + search.roots.kind, return_inverse=True)[1]

    def broaden(self, scoring: Scoring) -> None:
        if search := self._search(scoring):
            best = search.run(
                self._footprints(search, roughly=True),
                lambda best: np.minimum(raised(best, -tuning.ROUGHNESS), raised(best.min(), tuning.BREADTH)),
                Clock(),
            ).best
            near = best.score <= raised(best.score.min(initial=math.inf), tuning.BREADTH)
            self.add(self._plans_at(search, best.take(near), exactly=False))

    def near(self, plans: Plans) -> Plans:
        """With up to two units more or fewer at each level, and a nearby interval or length."""
        shapes, (steps, inspections) = self.all_shapes, plans.recipe[:2, 0]
        distance = np.abs(np.log(shapes.steps * shapes.inspections / (steps * inspections)))
        schedules = np.argsort(distance + 0.1 * np.abs(np.log(shapes.steps / steps)))[: tuning.NEAR_SHAPES]
        changes = np.array(list(product(range(-2, 3), repeat=len(plans.units)))).T
        families = np.flatnonzero((self._loads == plans.load).all(axis=0))
        grid = np.meshgrid(schedules, families, range(changes.shape[1]))
        schedule, family, change = (axis.ravel() for axis in grid)
        return self._allowed(schedule, family, plans.units + changes[:, change], exactly=True)

    def resized(self, plans: Plans) -> Plans:
        if not len(plans):
            return plans
        shapes, (steps, inspections) = self.all_shapes, plans.recipe[:2, :, None]
        schedule = ((shapes.steps == steps) & (shapes.inspections == inspections)).argmax(axis=1)
        family = (self._loads[:, None] == plans.load[..., None]).all(axis=0).argmax(axis=1)
        factors = np.array(list(product(tuning.RESIZING, repeat=len(plans.units)))).T
        plan, factor = np.indices((len(plans), factors.shape[1])).reshape(2, -1)
        units = np.rint(plans.units[:, plan] * factors[:, factor]).astype(int)
        units = units.clip(self.min_units, self._most_units[plans.load[:, plan]])
        return self._allowed(schedule[plan], family[plan], units, exactly=False)

    def _allowed(self, schedule: np.ndarray, family: np.ndarray, units: np.ndarray, exactly: bool) -> Plans:
        """The plans of those designs that keep to the test's limits."""
        (fewest, most), total = (
            (totals[schedule] for totals in self._totals(self.all_shapes)),
            units.sum(axis=0),
        )
        fits_levels = (self.min_units <= units) & (units <= self._most_units[self._loads[:, family]])
        fit = (fewest <= total) & (total <= most) & fits_levels.all(axis=0)
        if self.middle is not None:
            fit &= units[1] == total * self.middle.numerator // self.middle.denominator
        return self._designed(schedule[fit], family[fit], units[:, fit], exactly)

    def least(self, scoring: Scoring, tolerance: float, clock: Clock) -> float:
        if not (search := self._search(scoring)):
            return math.inf
        known = self.scores(scoring, self.pool).min(initial=math.inf)
        one_group = np.zeros_like(search.roots.kind)
        found = search.run(one_group, lambda best: raised(np.minimum(best, known), -tolerance), clock)
        plans = Plans.joined([self._plans_at(search, points) for points in (found.best, found.leaves)])
        score = self.scores(scoring, plans)
        best = self.best_by_footprint(plans, score)
        self.add(plans[best[np.argsort(score[best])[: tuning.NEW_PLANS]]])
        pruned = raised(min(known, found.best.score.min(initial=math.inf)), -tolerance)
        return float(min(pruned, score.min(initial=math.inf), found.unseen))

    def plans_within(self, scoring: Scoring, wanted: ScoreLimits, clock: Clock) -> Plans | None:
        if not (search := self._search(scoring)):
            return self.no_plans
        spread = math.inf if self.lab.counts_units else wanted.spread

        def limit(best: np.ndarray) -> np.ndarray:
            return raised(np.minimum(wanted.ceiling, best + spread), 1e-9) + 1e-300

        found = search.run(self._footprints(search), limit, clock, wanted.enough)
        return self._plans_at(search, found.leaves) if found.unseen == math.inf else None


def _ladder(
    low: np.ndarray | int, high: np.ndarray | int, rungs: int, rung: np.ndarray | None = None
) -> np.ndarray:
    """Whole numbers from low to high, in equal ratios."""
    power = (np.arange(rungs) if rung is None else rung) / (rungs - 1)
    return np.round(low * (np.maximum(low, high) / low) ** power).astype(int)
