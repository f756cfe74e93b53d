"""The schedules within a budget: the interval in time steps, the inspections, and the units.

An array of `schedules` has these three along its last axis. A node of the search has a range of each, so an
array of `ranges` has the shape (node, side, end).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adtopt.core.plans.lists import ListRequest
from adtopt.search.relaxations.nodes import HIGH, LOW, WIDE_ENOUGH
from adtopt.theory.numbers import Real

SLACK = 1 + 1e-11  # a plan that costs exactly the budget must survive floating-point rounding
STEPS, INSPECTIONS, UNITS = range(3)


@dataclass(frozen=True)
class ScheduleSet:
    """All schedules within a budget and the practical limits. `length` is the duration in time steps."""

    time_step: float
    per_step: float
    per_reading: float
    per_unit: float
    budget: float
    least: tuple[float, ...]
    most: tuple[float, ...]
    max_length: float = math.inf
    min_readings: int = 1  # of all units together

    def cost(self, steps: Real, inspections: Real, units: Real) -> Real:
        of_time = self.per_step * steps * inspections
        return of_time + self.per_reading * inspections * units + self.per_unit * units

    def cost_of(self, schedule: np.ndarray | tuple[float, ...]) -> float:
        return float(self.cost(*schedule))

    def can_be_fitted(self, schedules: np.ndarray) -> np.ndarray:
        return schedules[..., INSPECTIONS] * schedules[..., UNITS] >= self.min_readings

    def smallest(self) -> np.ndarray:
        """The least schedules that can be fitted, cheapest first, whether the budget allows them or not."""
        steps, fewest, units = self.least
        inspections = np.arange(fewest, max(fewest, math.ceil(self.min_readings / units)) + 1)
        total = np.maximum(units, np.ceil(self.min_readings / inspections))
        schedules = np.column_stack([np.full(len(total), steps), inspections, total])
        schedules = schedules[(schedules <= self.most).all(axis=1) & (steps * inspections <= self.max_length)]
        return schedules[np.argsort(self.cost(*schedules.T), kind="stable")]

    def largest(self, steps: Real, inspections: Real, units: Real) -> list[np.ndarray]:
        """How far each of the three can rise while the other two stay."""
        money = self.budget * SLACK
        spent = self.cost(0, inspections, units), self.per_unit * units, self.cost(steps, inspections, 0)
        money_left = [money - on_the_rest for on_the_rest in spent]
        price_of_one = (
            self.per_step * inspections,
            self.per_step * steps + self.per_reading * units,
            self.per_reading * inspections + self.per_unit,
        )
        by_time = (self.max_length / inspections, self.max_length / steps, math.inf)
        limits = []
        for left, price, in_time, most in zip(money_left, price_of_one, by_time, self.most, strict=True):
            if_free = np.where(left < 0, 0, np.inf)
            affordable = np.where(price > 0, left / np.where(price > 0, price, 1), if_free)
            limits.append(np.floor(np.minimum(np.minimum(affordable, in_time), most)))
        return limits

    def within_caps(self, wanted: ListRequest) -> "ScheduleSet":
        length = np.floor(wanted.cap("duration") / self.time_step * SLACK)
        budget = min(self.budget, wanted.cap("cost"))
        return replace(self, budget=budget, max_length=min(self.max_length, length))

    # Nodes.

    def clip(self, ranges: np.ndarray) -> np.ndarray:
        """Shrink nodes to what is allowed, and drop the empty ones."""
        ranges = ranges.copy()
        lows, highs = ranges[..., LOW], ranges[..., HIGH]
        np.minimum(highs, np.stack(self.largest(*lows.T), axis=-1), out=highs)
        return ranges[(lows <= highs).all(axis=1) & self.can_be_fitted(highs)]

    @property
    def root(self) -> np.ndarray:
        """The one node around all schedules, in an array that is empty if there are none."""
        return self._root.copy()

    @cached_property
    def _root(self) -> np.ndarray:
        return self.clip(np.array([self.least, self.most], dtype=float).T[None])

    def around(self, ranges: np.ndarray) -> "ScheduleSet":
        """The set, cut down to what these nodes need."""
        least, most = ranges[..., LOW].min(axis=0), ranges[..., HIGH].max(axis=0)
        return replace(self, least=tuple(least), most=tuple(most))

    def split(self, ranges: np.ndarray) -> np.ndarray:
        """Halve each node along its relatively wide sides."""
        wide = width(ranges)
        cut = (wide > 0) & (wide >= wide.max(axis=1, keepdims=True) * WIDE_ENOUGH)
        for side in (STEPS, INSPECTIONS, UNITS):
            chosen = cut[:, side]
            lower, upper = ranges.copy(), ranges[chosen]
            middle = whole_middle(upper[:, side])
            lower[chosen, side, HIGH], upper[:, side, LOW] = middle, middle + 1
            ranges, cut = np.concatenate([lower, upper]), np.concatenate([cut, cut[chosen]])
        return self.clip(ranges)

    def cover(self, ranges: np.ndarray, count: int, fine: float = 0.0) -> np.ndarray:
        """Split nodes until there are `count` of them, or none is wider than `fine`."""
        while len(ranges) < count and (coarse := width(ranges).max(axis=1, initial=0) > fine).any():
            ranges = np.concatenate([ranges[~coarse], self.split(ranges[coarse])])
        return ranges


def whole_middle(ranges: np.ndarray) -> np.ndarray:
    """Where the lower half of each range ends. The middle is geometric, since losses go by ratios."""
    low, high = ranges.T
    return np.floor(np.sqrt(low * (high + 0.5))).clip(low, high - 1)


def width(ranges: np.ndarray) -> np.ndarray:
    return ranges[..., HIGH] / ranges[..., LOW] - 1
