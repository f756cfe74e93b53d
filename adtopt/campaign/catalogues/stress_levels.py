"""The catalogues of constant-stress, acceleration and acceptance tests."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from adtopt.campaign.catalogues.catalogue import Job
from adtopt.campaign.catalogues.equal_intervals import ScheduledCatalogue, Shapes
from adtopt.campaign.catalogues.plan_arrays import Plans
from adtopt.campaign.lab.profile import Lab
from adtopt.core.plans.plan import Plan
from adtopt.core.plans.runs import Run
from adtopt.errors import InputError
from adtopt.problems.acceptance.exact import AcceptanceExact
from adtopt.problems.acceptance.losses import Losses as AcceptanceLosses
from adtopt.problems.constant_stress.exact import LevelExact
from adtopt.problems.single.inspections.feasible import ScheduleSet
from adtopt.problems.single.levels.efficient_designs import GRID, combinations_of, settings_of
from adtopt.problems.single.levels.grid import GridLosses
from adtopt.problems.single.levels.loss_bounds import DesignBounds
from adtopt.theory.precision import effective_interval

COARSE = np.linspace(0, 1, GRID)[[0, GRID // 2, -1]]  # the stresses of a sample, beside the chambers' own


class LevelCatalogue(ScheduledCatalogue):
    """Two levels or a compromise plan. Stresses that fit the same places make a family."""

    def __init__(
        self, job: Job, lab: Lab, exact: LevelExact, feasible: ScheduleSet, most_loss: float
    ) -> None:
        super().__init__(job, lab, feasible, most_loss)
        self.exact, self.design, rules = exact, exact.design, exact.design.rules
        if rules.has_spare_levels:
            raise InputError("a campaign takes two levels or a compromise plan; set test.levels = 2")
        self.min_units = rules.floor
        self.max_units = rules.cap
        self.middle = rules.middle
        self.key_run = rules.count - 1
        self.has_even_times = not self.design.has_uneven_times
        self._stresses = cache(self._find_stresses)

    def _settings(self, coarse: bool) -> np.ndarray:
        design, (axis,), scale = self.design, self.job.axes, self.design.scale
        if design.rules.settings is not None:
            return design.rules.settings
        centres = {(centre.ranges, centre.settings): centre for centre in self.job.centres}.values()
        windows = [window for centre in centres if (window := centre.window([axis]))]
        marks = [end for window in windows for end in (window.low, window.high)]
        marks += [level for centre in centres for level in centre.levels(axis)]
        if coarse:
            return np.unique([*COARSE, *scale.standardise(np.clip(marks, scale.use, scale.max))])
        bounds = DesignBounds.over(self.feasible, design.precision, design.rules, design.time_power)
        return settings_of(bounds, self.feasible, scale, marks)

    def _find_stresses(self, coarse: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows of stresses that have a place, the family of each, and the loads of the families."""
        stresses = combinations_of(self.design.rules, self._settings(coarse))
        settings, setting = np.unique(stresses, return_inverse=True)
        use, levels = self.design.stress.use, self.design.physical(settings) if len(settings) else []
        loads = np.array([self.load_of(Run(1, 1, x, x, x == use)) for x in levels], dtype=int)
        loads = loads[setting.reshape(stresses.shape)]
        stresses, loads = stresses[loads.all(axis=1)], loads[loads.all(axis=1)]
        if coarse:
            some = np.unique(np.linspace(0, len(loads) - 1, min(len(loads), 12)).astype(int))
            return stresses[some], np.arange(len(some)), loads[some].T
        if self.job.wants_more_loss:  # then the best stresses cannot stand for the others
            return stresses, np.arange(len(loads)), loads.T
        families, family = np.unique(loads, axis=0, return_inverse=True)
        return stresses, family.ravel(), families.T

    def families(self, coarse: bool) -> np.ndarray:
        return self._stresses(coarse)[2]

    def losses(self, shapes: Shapes, coarse: bool) -> GridLosses:
        (stresses, family, loads), design = self._stresses(coarse), self.design
        spacing = self.feasible.time_step * shapes.steps
        interval = effective_interval(spacing, shapes.inspections, design.time_power)
        most = [max(self.capacities(load)[-1] for load in set(row)) for row in loads.tolist()]
        return GridLosses(design.precision, stresses, family, interval, shapes.inspections, np.array(most))

    def times(self, steps: int, inspections: int) -> Sequence[float]:
        return self.design.reading_times(self.feasible.time_step * steps, inspections)

    def of_plan(self, plan: Plan) -> Plans:
        return self._of_plan(self.exact, plan, self.design.scale.standardise(np.array(plan.stress)).tolist())

    def plan(self, recipe: np.ndarray) -> Plan:
        (steps, inspections), (units, s) = recipe[:2].tolist(), np.split(recipe[2:], 2)
        interval = self.feasible.time_step * steps
        stress = self.design.physical(s)
        return self.exact.plan(interval, int(inspections), stress, units.astype(int).tolist())


class _OneLevel:
    """The losses of an acceptance test, which has one group and no stresses to choose."""

    def __init__(self, losses: AcceptanceLosses, time_step: float, shapes: Shapes) -> None:
        interval, m = time_step * shapes.steps, shapes.inspections.astype(float)
        mean_slope, scatter, weighted = losses.sums(m)
        self.of_one = losses.per_unit(interval, m, losses.miss(interval, m, mean_slope), scatter, weighted)
        self.fixed = losses.fixed

    def least(self, schedule: np.ndarray, family: np.ndarray, units: np.ndarray) -> np.ndarray:
        return self.fixed + self.of_one[schedule] / units[0]

    def exact(
        self, schedule: np.ndarray, family: np.ndarray, units: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.least(schedule, family, units), np.empty((0, len(family)))

    likely = exact

    def per_unit(self, schedule: np.ndarray, family: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.of_one[schedule], np.ones((1, len(family)))


class AcceptanceCatalogue(ScheduledCatalogue):
    def __init__(
        self, job: Job, lab: Lab, exact: AcceptanceExact, feasible: ScheduleSet, most_loss: float
    ) -> None:
        super().__init__(job, lab, feasible, most_loss)
        self.exact, self.own_losses = exact, AcceptanceLosses.of(exact.instance)

    def families(self, coarse: bool) -> np.ndarray:
        load = self.load_of(Run(1, 1))
        return np.array([[load] * bool(load)], dtype=int)

    def losses(self, shapes: Shapes, coarse: bool) -> _OneLevel:
        return _OneLevel(self.own_losses, self.feasible.time_step, shapes)

    def of_plan(self, plan: Plan) -> Plans:
        return self._of_plan(self.exact, plan, [])

    def plan(self, recipe: np.ndarray) -> Plan:
        steps, inspections, units = recipe.astype(int).tolist()
        return self.exact.plan(self.feasible.time_step * steps, inspections, units)
