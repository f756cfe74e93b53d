"""Lower bounds on the loss of constant-stress plans, for nodes of schedules."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from adtopt.problems.single.inspections.feasible import INSPECTIONS, STEPS, UNITS, ScheduleSet
from adtopt.problems.single.inspections.screening import FirstPlan
from adtopt.problems.single.levels.ceiling import Ceiling
from adtopt.problems.single.levels.heuristic import DesignHeuristic
from adtopt.problems.single.levels.rules import LevelRules
from adtopt.search.relaxations.nodes import HIGH, LOW
from adtopt.theory.precision import Precision, effective_interval


@dataclass(frozen=True, eq=False)
class DesignBounds:
    """loss ≥ 1 / (most inspections · most units · ceiling), whatever the design."""

    precision: Precision
    rules: LevelRules
    time_power: float
    ceiling: Ceiling

    @classmethod
    def over(cls, feasible: ScheduleSet, precision: Precision, rules: LevelRules, time_power: float) -> Self:
        ceiling = Ceiling(precision, rules, interval_range(feasible, time_power))
        return cls(precision, rules, time_power, ceiling)

    @cached_property
    def heuristic(self) -> DesignHeuristic:
        rules = self.rules
        return DesignHeuristic(self.precision, rules, self.time_power, self.rules.stress, self.rules.units)

    def best_of(self, feasible: ScheduleSet, schedules: np.ndarray) -> FirstPlan:
        return self.heuristic.best_of(feasible, schedules)

    def near(self, incumbent: FirstPlan) -> Self:
        return (
            replace(self, ceiling=self.ceiling.near(incumbent.design[1])) if incumbent.loss < np.inf else self
        )

    def bands(self, feasible: ScheduleSet, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct ranges of effective interval, and which one each node has."""
        shortest_step = feasible.time_step * ranges[:, STEPS, LOW]
        # With a time power below 1, more inspections make the effective interval shorter.
        counts = ranges[:, INSPECTIONS].T
        with_fewest, with_most = (
            effective_interval(shortest_step, count, self.time_power) for count in counts
        )
        longest_step = feasible.time_step * ranges[:, STEPS, HIGH]
        longest = effective_interval(longest_step, ranges[:, INSPECTIONS, HIGH], self.time_power)
        shortest, longest, band = distinct_pairs(np.minimum(with_fewest, with_most), longest)
        return np.column_stack([shortest, longest]), band

    def lower_bounds(self, feasible: ScheduleSet, ranges: np.ndarray) -> np.ndarray:
        bands, band = self.bands(feasible, ranges)
        units = ranges[:, UNITS, HIGH]
        if self.rules.middle is None:
            per_inspection = units * self.ceiling.free(bands)[band]
        else:
            own_band, total, pair = distinct_pairs(band, units)
            at_ends, midway = (peaks[own_band.astype(int)] for peaks in self.ceiling.compromise(bands))
            middle = self.rules.middle_units(total)[:, None]
            by_cell = (total[:, None] - middle) * at_ends + middle * midway
            per_inspection = by_cell.max(axis=1)[pair]
        return 1 / (ranges[:, INSPECTIONS, HIGH] * per_inspection)


def interval_range(feasible: ScheduleSet, time_power: float) -> tuple[float, float]:
    """The shortest and the longest effective interval of any schedule."""
    steps, inspections, _ = feasible.root[0]
    corners = effective_interval(feasible.time_step * steps[:, None], inspections, time_power)
    return corners.min(), corners.max()


def distinct_pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each distinct pair of values, and which one every entry has. As complex numbers they sort quickly."""
    pairs, which = np.unique(first + 1j * second, return_inverse=True)
    return pairs.real, pairs.imag, which
