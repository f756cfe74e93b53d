"""Good designs for given schedules, by local search. They serve as incumbents, and prove nothing."""

from dataclasses import dataclass

import numpy as np

from adtopt.problems.single.inspections.feasible import INSPECTIONS, STEPS, UNITS, ScheduleSet
from adtopt.problems.single.inspections.screening import FirstPlan
from adtopt.problems.single.levels.rules import LevelRules, Range
from adtopt.theory.precision import Precision, Weights, effective_interval

# More of any of these gives a better incumbent, and so prunes more, at the price of time.
LOW_STRESSES, TOP_STRESSES = 17, 4  # to start from
LINE_POINTS, LINE_ZOOMS = 25, 5  # of the search along one stress; each grid spans two steps of the last
SWEEPS = 4  # over the stresses in turn, and between stresses and units
SETTLED = 1e-5  # a sweep that moves no stress further than this is the last


@dataclass(frozen=True, eq=False)
class DesignHeuristic:
    """Searches the designs within a range of stress and of units for each level. Arrays have one a row."""

    precision: Precision
    rules: LevelRules
    time_power: float
    stress: Range
    units: Range

    def interval(self, feasible: ScheduleSet, schedules: np.ndarray) -> np.ndarray:
        interval = feasible.time_step * schedules[..., STEPS]
        return effective_interval(interval, schedules[..., INSPECTIONS], self.time_power)

    def variance(self, units: np.ndarray, s: np.ndarray, weights: Weights) -> np.ndarray:
        """The loss after one inspection, or infinity for a design that is not allowed."""
        rules = self.rules
        allowed = ((units >= self.units[0]) & (units <= self.units[1])).all(axis=-1)
        if rules.has_spare_levels and rules.floor > 1:
            allowed &= ((units == 0) | (units >= rules.floor)).all(axis=-1)
        allowed = allowed & rules.apart(units, rules.completed(units, s) if rules.has_spare_levels else s)
        variance, _ = self.precision.solve(np.where(allowed[..., None], units, 1), s, weights)
        return np.where(allowed, variance, np.inf)

    def allocate(
        self, units: np.ndarray, s: np.ndarray, weights: Weights, step: float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Shift units between levels while that helps. With two free levels, convexity makes this exact."""
        units, best = units.copy(), np.full(len(units), np.inf)
        while step >= 1:
            moving = np.arange(len(units))
            while moving.size:
                trials = units[moving, None] + step * self.rules.moves  # (design, move, level)
                of_moving = (weights[0][moving, None], weights[1][moving, None])
                variances = self.variance(trials, s[moving, None], of_moving)
                move = variances.argmin(axis=1)
                units[moving], best[moving] = trials[np.arange(len(moving)), move], variances.min(axis=1)
                moving = moving[move > 0]
            step //= 2
        return units, best

    def polish(self, units: np.ndarray, s: np.ndarray, interval: np.ndarray) -> np.ndarray:
        """Move one level at a time to its best stress."""
        rules, (low, high) = self.rules, self.stress
        movable = [level for level in range(1 if rules.middle else rules.count) if low[level] < high[level]]
        s = rules.completed(units, s)
        for _ in range(1 if len(movable) < 2 else SWEEPS):
            before = s
            for level in reversed(movable):
                for zoom in range(LINE_ZOOMS if rules.settings is None else 1):
                    s = self._moved(units, s, interval, level, self._line(s, level, zoom))
            if np.abs(s - before).max() < SETTLED:
                break
        return s

    def _line(self, s: np.ndarray, level: int, zoom: int) -> np.ndarray:
        """The stresses to try for one level: at first its whole range, and then ever closer around."""
        low, high = self.stress[0][level], self.stress[1][level]
        if self.rules.settings is not None:
            points = np.tile(self.rules.settings, (len(s), 1))
        elif zoom == 0:
            points = np.tile(np.linspace(low, high, LINE_POINTS), (len(s), 1))
        else:
            reach = (high - low) / 2 / (LINE_POINTS // 2) ** zoom
            points = s[:, level, None] + reach * np.linspace(-1, 1, LINE_POINTS)
        return points.clip(low, high)

    def _moved(
        self, units: np.ndarray, s: np.ndarray, interval: np.ndarray, level: int, line: np.ndarray
    ) -> np.ndarray:
        trials = s[:, None].repeat(1 + line.shape[1], axis=1)  # (design, trial, level), the first as it is
        trials[:, 1:, level] = line
        trials = self.rules.completed(units[:, None], trials)
        variances = self.variance(units[:, None], trials, self.precision.weights(trials, interval[:, None]))
        variances[:, 0] *= 1 - 1e-11  # stay, unless a move really helps
        return trials[np.arange(len(s)), variances.argmin(axis=1)]

    def grid(self, points: int = LOW_STRESSES) -> np.ndarray:
        """Stresses to start from. The highest stress comes first, so that it wins a tie."""
        rules, (low, high) = self.rules, self.stress
        lows = np.unique(rules.snap(np.linspace(low[0], high[0], points)))
        if rules.middle is not None:
            return rules.compromise(lows)
        ends = [(first, high[-1]) for first in lows]
        ends += [(low[0], top) for top in rules.snap(np.linspace(high[-1], low[-1], TOP_STRESSES + 1)[1:])]
        ends += [(max(low[0], high[-1] - rules.separation * (rules.count - 1)), high[-1])]
        bottoms, tops = np.array(ends).T
        return rules.snap(np.linspace(bottoms, tops, rules.count, axis=-1).clip(low, high))

    def best_of(self, feasible: ScheduleSet, schedules: np.ndarray) -> FirstPlan:
        interval, total = self.interval(feasible, schedules), schedules[:, UNITS]
        units, s = self._best_on_grid(interval, total)
        for _ in range(SWEEPS):
            s = np.where(units > 0, self.polish(units, s, interval), s)
            before = units
            units, variances = self.allocate(units, s, self.precision.weights(s, interval))
            if (units == before).all():
                break
        loss = np.where(units.sum(axis=1) == total, variances / schedules[:, INSPECTIONS], np.inf)
        k = int(loss.argmin())
        return FirstPlan(schedules[k], float(loss[k]), (units[k], self.rules.completed(units[k], s[k])))

    def _best_on_grid(self, interval: np.ndarray, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        grid = self.grid()
        s = np.tile(grid, (len(total), 1))  # every schedule with every point of the grid
        weights = self.precision.weights(s, interval.repeat(len(grid)))
        first_step = 2 ** np.floor(np.log2(max(1, total.max() / 4)))
        first_units = self.rules.allocation(total.repeat(len(grid)), self.units)
        units, variances = self.allocate(first_units, s, weights, first_step)
        ranks = np.log(variances).round(10).reshape(len(total), len(grid))  # rounded, so that ties are ties
        best = np.arange(len(total)) * len(grid) + ranks.argmin(axis=1)
        return units[best], s[best]
