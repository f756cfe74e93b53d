"""The variance of the acceptance time in closed form, for the block and for bounds on it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from adtopt.problems.acceptance.instance import AcceptanceInstance
from adtopt.problems.single.inspections.feasible import INSPECTIONS, STEPS, UNITS, ScheduleSet
from adtopt.problems.single.inspections.screening import FirstPlan
from adtopt.search.relaxations.nodes import HIGH, as_ranges
from adtopt.theory.acceptance import stretch
from adtopt.theory.numbers import Real


@dataclass(frozen=True, eq=False)
class Losses:
    """With n units, each read m times at intervals h, inverting the information leaves

        loss = fixed + (a1² / (k·m^γ) + a2² / 2m + miss² / (k·D_m + S_m / 2)) / n

    Here k = (η/σ)²·h^γ, miss = a3 − a1·ln(h·m) − a2·(ln h + ρ_m) / 2, and a = (∂/∂ln η, ∂/∂ln σ, ∂/∂γ) ln t*.
    Reading j has the slope ∂ ln(j^γ − (j−1)^γ) / ∂γ. Over m readings, ρ_m is their mean, S_m their sum of
    squares, and D_m that sum weighted by j^γ − (j−1)^γ.
    """

    fixed: float  # from the standard test
    a: tuple[float, float, float]
    signal: float  # (η/σ)²
    power: float
    most: int  # readings

    @classmethod
    def of(cls, instance: AcceptanceInstance) -> Self:
        rate, sigma, power = instance.accelerated.parameters.tolist()
        a1, a2, a3 = (instance.match.by_accelerated * [rate, sigma, 1]).tolist()
        most = int(instance.budget.widest.root[0, INSPECTIONS, HIGH])
        return cls(instance.standard_loss, (a1, a2, a3), (rate / sigma) ** 2, power, most)

    @cached_property
    def _all_sums(self) -> np.ndarray:
        m = np.arange(1.0, self.most + 1)
        length, slope = stretch(m - 1, m, self.power)
        mean = slope.cumsum() / m
        weighted = (length * slope**2).cumsum() - m**self.power * np.log(m) ** 2
        return np.array([mean, (slope**2).cumsum() - m * mean**2, weighted])

    def sums(self, m: np.ndarray) -> np.ndarray:
        """ρ_m, S_m and D_m, one a row."""
        return self._all_sums[:, m.astype(int) - 1]

    def miss(self, interval: Real, m: Real, mean_slope: Real, log: Callable[[Real], Real] = np.log) -> Real:
        a1, a2, a3 = self.a
        return a3 - a1 * log(m) - a2 / 2 * mean_slope - (a1 + a2 / 2) * log(interval)

    def per_unit(self, interval: Real, m: Real, miss: Real, scatter: Real, weighted: Real) -> Real:
        (a1, a2, _), k = self.a, self.signal * interval**self.power
        return a1**2 / (k * m**self.power) + a2**2 / (2 * m) + miss**2 / (k * weighted + scatter / 2)

    def lower_bounds(self, feasible: ScheduleSet, ranges: np.ndarray) -> np.ndarray:
        """More readings and units never hurt, and a longer interval can hurt only through `miss`."""
        m, intervals = ranges[:, INSPECTIONS, HIGH], feasible.time_step * ranges[:, STEPS].T
        mean_slope, scatter, weighted = self.sums(m)
        misses = self.miss(intervals, m, mean_slope)  # at the shortest and at the longest interval
        least_miss = np.where(misses[0] * misses[1] > 0, np.abs(misses).min(axis=0), 0)
        per_unit = self.per_unit(intervals[HIGH], m, least_miss, scatter, weighted)
        return self.fixed + per_unit / ranges[:, UNITS, HIGH]

    def of_schedules(self, feasible: ScheduleSet, schedules: np.ndarray) -> np.ndarray:
        """For a single schedule, the bound is the loss."""
        return self.lower_bounds(feasible, as_ranges(schedules))

    def best_of(self, feasible: ScheduleSet, schedules: np.ndarray) -> FirstPlan:
        losses = self.of_schedules(feasible, schedules)
        return FirstPlan(schedules[losses.argmin()], float(losses.min()))

    def near(self, incumbent: FirstPlan) -> Self:
        return self
