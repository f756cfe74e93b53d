"""Bounds and starting points for constant-stress plans, in NumPy. A *design* is (units, stresses)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from adtopt.problems.constant_stress.ceiling import Ceiling
from adtopt.problems.constant_stress.layout import Layout, Range
from adtopt.problems.shared.schedules import INSPECTIONS, STEPS, UNITS, Schedules
from adtopt.problems.shared.screening import Start
from adtopt.theory.precision import Precision


def effective_interval(interval: Any, inspections: Any, power: float) -> Any:
    """The length of one of m equal increments on the scale t^power."""
    return interval if power == 1 else (interval * inspections) ** power / inspections


@dataclass(frozen=True, eq=False)
class Designs:
    """The designs of a layout, within a range of stress and of units for each level."""

    precision: Precision
    layout: Layout
    time_power: float
    stress: Range
    units: Range
    intervals: tuple[float, float]  # the effective intervals that matter
    anchor: np.ndarray | None = None

    @cached_property
    def ceiling(self) -> Ceiling:
        return Ceiling(self.precision, self.layout, self.stress, self.intervals, self.anchor)

    def near(self, start: Start) -> "Designs":
        return replace(self, anchor=start.design[1]) if start.loss < np.inf else self

    def interval(self, space: Schedules, schedules: np.ndarray) -> np.ndarray:
        return effective_interval(
            space.time_step * schedules[..., STEPS], schedules[..., INSPECTIONS], self.time_power
        )

    def bands(self, space: Schedules, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct ranges of effective interval, and which one each box has."""
        shortest = np.minimum(
            self.interval(space, boxes[..., 0]),
            effective_interval(
                space.time_step * boxes[:, STEPS, 0], boxes[:, INSPECTIONS, 1], self.time_power
            ),
        )
        pairs, band = np.unique(shortest + 1j * self.interval(space, boxes[..., 1]), return_inverse=True)
        return np.column_stack([pairs.real, pairs.imag]), band

    def floors(self, space: Schedules, boxes: np.ndarray) -> np.ndarray:
        bands, band = self.bands(space, boxes)
        units = boxes[:, UNITS, 1]
        if self.layout.middle is None:
            most = units * self.ceiling.free(bands)[band]
        else:
            pairs, pair = np.unique(band + 1j * units, return_inverse=True)
            at_ends, at_middle = (peaks[pairs.real.astype(int)] for peaks in self.ceiling.compromise(bands))
            middle = self.layout.middle_units(pairs.imag)[:, None]
            most = ((pairs.imag[:, None] - middle) * at_ends + middle * at_middle).max(axis=1)[pair]
        return 1 / (boxes[:, INSPECTIONS, 1] * most)

    def variance(self, units: np.ndarray, s: np.ndarray, interval: Any, weights: Any = None) -> np.ndarray:
        """The loss after one inspection, or infinity for a design that is not allowed."""
        allowed = ((units >= self.units[0]) & (units <= self.units[1])).all(axis=-1)
        if self._has_spare_levels and self.layout.floor > 1:
            allowed &= ((units == 0) | (units >= self.layout.floor)).all(axis=-1)
        allowed = allowed & self.layout.apart(
            units, self.layout.tidy(units, s) if self._has_spare_levels else s
        )
        weights = weights or self.precision.weights(s, interval)
        return np.where(
            allowed, self.precision.solve(np.where(allowed[..., None], units, 1), s, weights)[0], np.inf
        )

    @property
    def _has_spare_levels(self) -> bool:
        return self.layout.count > 2 and self.layout.middle is None

    def allocate(
        self, units: np.ndarray, s: np.ndarray, weights: Any, step: float = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Shift units between levels while that helps. With two free levels, convexity makes this exact.

        Each argument has one design a row.
        """
        units, best = units.copy(), np.full(len(units), np.inf)
        while step >= 1:
            rows = np.arange(len(units))
            while rows.size:
                trials = units[rows, None] + step * self.layout.moves
                variances = self.variance(
                    trials, s[rows, None], None, tuple(part[rows, None] for part in weights)
                )
                move = variances.argmin(axis=1)
                units[rows], best[rows] = trials[np.arange(len(rows)), move], variances.min(axis=1)
                rows = rows[move > 0]
            step //= 2
        return units, best

    def polish(
        self, units: np.ndarray, s: np.ndarray, interval: np.ndarray, within: Range | None = None
    ) -> np.ndarray:
        """Move one level at a time to its best stress, on ever finer grids. One design a row."""
        layout, (low, high) = self.layout, within or self.stress
        movable = [level for level in range(1 if layout.middle else layout.count) if low[level] < high[level]]
        s, rows = layout.tidy(units, s), np.arange(len(s))
        for _ in range(1 if len(movable) < 2 else 4):
            before = s
            for level in movable[::-1]:
                for zoom in range(5 if layout.settings is None else 1):
                    if layout.settings is not None:
                        points = layout.settings[None].repeat(len(s), axis=0)
                    elif zoom == 0:
                        points = np.linspace(low[level], high[level], 25)[None].repeat(len(s), axis=0)
                    else:
                        points = s[:, level, None] + (high[level] - low[level]) / 2 / 12**zoom * np.linspace(
                            -1, 1, 25
                        )
                    trials = s[:, None].repeat(1 + points.shape[1], axis=1)
                    trials[:, 1:, level] = points.clip(low[level], high[level])
                    trials = layout.tidy(units[:, None], trials)
                    variances = self.variance(units[:, None], trials, interval[:, None])
                    variances[:, 0] *= 1 - 1e-11  # stay, unless a move really helps
                    s = trials[rows, variances.argmin(axis=1)]
            if np.abs(s - before).max() < 1e-5:
                break
        return s

    def grid(self, points: int = 17) -> np.ndarray:
        """Stresses to start from. The highest stress comes first, so that it wins a tie."""
        layout, (low, high) = self.layout, self.stress
        lows = np.unique(layout.snap(np.linspace(low[0], high[0], points)))
        if layout.middle is not None:
            return layout.compromise(lows)
        ends = [(first, high[-1]) for first in lows]
        ends += [(low[0], top) for top in layout.snap(np.linspace(high[-1], low[-1], 5)[1:])]
        ends += [(max(low[0], high[-1] - layout.separation * (layout.count - 1)), high[-1])]
        bottoms, tops = np.array(ends).T
        return layout.snap(np.linspace(bottoms, tops, layout.count, axis=-1).clip(low, high))

    def best_of(self, space: Schedules, schedules: np.ndarray) -> Start:
        grid, count = self.grid(), len(schedules)
        interval, total = self.interval(space, schedules), schedules[:, UNITS]
        s = np.tile(grid, (count, 1))
        step = 2 ** np.floor(np.log2(max(1, total.max() / 4)))
        units = self.layout.spread(total.repeat(len(grid)), self.units)
        units, variances = self.allocate(
            units, s, self.precision.weights(s, interval.repeat(len(grid))), step
        )
        best = np.arange(count) * len(grid) + np.log(variances).round(10).reshape(count, -1).argmin(axis=1)
        units, s = units[best], s[best]
        for _ in range(4):
            s = np.where(units > 0, self.polish(units, s, interval), s)
            before, (units, variances) = units, self.allocate(units, s, self.precision.weights(s, interval))
            if (units == before).all():
                break
        loss = np.where(units.sum(axis=1) == total, variances / schedules[:, INSPECTIONS], np.inf)
        k = int(loss.argmin())
        return Start(schedules[k], float(loss[k]), (units[k], self.layout.tidy(units[k], s[k])))
