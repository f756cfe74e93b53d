"""Schedules under a budget: the interval in time steps, the inspections, and the units.

A *box* is a range of each of the three, and `boxes` is an array of shape (boxes, 3, 2).
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.shared.blocks import define

SLACK = 1 + 1e-11  # a plan that costs exactly the budget must survive floating-point rounding
STEPS, INSPECTIONS, UNITS = range(3)


@dataclass(frozen=True)
class Schedules:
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

    def cost(self, steps: Any, inspections: Any, units: Any) -> Any:
        return (
            self.per_step * steps * inspections
            + self.per_reading * inspections * units
            + self.per_unit * units
        )

    def largest(self, steps: Any, inspections: Any, units: Any) -> tuple[Any, Any, Any]:
        """How far each of the three can rise while the other two stay."""
        money = self.budget * SLACK
        rooms = (
            (money - self.cost(0, inspections, units), self.per_step * inspections),
            (money - self.per_unit * units, self.per_step * steps + self.per_reading * units),
            (money - self.cost(steps, inspections, 0), self.per_reading * inspections + self.per_unit),
        )
        by_time = (self.max_length / inspections, self.max_length / steps, math.inf)
        limits = []
        for (room, price), time, most in zip(rooms, by_time, self.most, strict=True):
            affordable = np.where(
                price > 0, room / np.where(price > 0, price, 1), np.where(room < 0, 0, np.inf)
            )
            limits.append(np.floor(np.minimum(np.minimum(affordable, time), most)))
        return limits[0], limits[1], limits[2]

    def clip(self, boxes: np.ndarray) -> np.ndarray:
        """Shrink boxes to what is allowed, and drop the empty ones."""
        boxes = boxes.copy()
        boxes[..., 1] = np.minimum(boxes[..., 1], np.stack(self.largest(*boxes[..., 0].T), axis=-1))
        return boxes[(boxes[..., 0] <= boxes[..., 1]).all(axis=1) & self.can_be_fitted(boxes[..., 1])]

    @property
    def hull(self) -> np.ndarray:
        """The one box around all schedules, in an array that is empty if there are none."""
        return self.clip(np.array([self.least, self.most], dtype=float).T[None])

    def within(self, boxes: np.ndarray) -> "Schedules":
        return replace(self, least=tuple(boxes[..., 0].min(axis=0)), most=tuple(boxes[..., 1].max(axis=0)))

    def split(self, boxes: np.ndarray) -> np.ndarray:
        """Halve each box along its relatively wide sides."""
        wide = width(boxes)
        cut = (wide > 0) & (wide >= wide.max(axis=1, keepdims=True) / 3)
        for side in range(3):
            chosen = cut[:, side]
            boxes, upper = boxes.copy(), boxes[chosen]
            middle = np.floor(np.sqrt(upper[:, side, 0] * (upper[:, side, 1] + 0.5)))
            middle = np.clip(middle, upper[:, side, 0], upper[:, side, 1] - 1)
            boxes[chosen, side, 1], upper[:, side, 0] = middle, middle + 1
            boxes, cut = np.concatenate([boxes, upper]), np.concatenate([cut, cut[chosen]])
        return self.clip(boxes)

    def cover(self, boxes: np.ndarray, count: int, fine: float = 0.0) -> np.ndarray:
        """Split boxes until there are `count` of them, or none is wider than `fine`."""
        while len(boxes) < count and (coarse := width(boxes).max(axis=1, initial=0) > fine).any():
            boxes = np.concatenate([boxes[~coarse], self.split(boxes[coarse])])
        return boxes

    def lengths(self, boxes: np.ndarray) -> np.ndarray:
        return np.minimum(boxes[:, STEPS] * boxes[:, INSPECTIONS], self.max_length)


def width(boxes: np.ndarray) -> np.ndarray:
    return boxes[..., 1] / boxes[..., 0] - 1


def holds(boxes: np.ndarray, schedule: np.ndarray) -> Any:
    return ((boxes[..., 0] <= schedule) & (schedule <= boxes[..., 1])).all(axis=1)


def as_boxes(schedules: np.ndarray) -> np.ndarray:
    return np.repeat(schedules[..., None], 2, axis=-1)


def add_schedule(block: Any, space: Schedules) -> None:
    """Inspect every unit after each of `inspections` equal intervals of `steps` time steps."""
    (ranges,) = space.hull.astype(int).tolist()
    block.steps, block.inspections, block.total_units = (
        pyo.Var(within=pyo.PositiveIntegers, bounds=tuple(side)) for side in ranges
    )
    for variable in (block.steps, block.inspections, block.total_units):
        if variable.lb == variable.ub and space.budget == math.inf:
            variable.fix(variable.lb)
    (low_steps, steps), (fewest, inspections), (low_units, units) = ranges
    length = define(
        block, "length", block.steps * block.inspections, (low_steps * fewest, steps * inspections)
    )
    define(
        block, "readings", block.inspections * block.total_units, (fewest * low_units, inspections * units)
    )
    block.interval = pyo.Expression(expr=space.time_step * block.steps)
    block.duration = pyo.Expression(expr=space.time_step * length)
    if fewest * low_units < space.min_readings:
        block.enough_readings = pyo.Constraint(expr=block.readings >= space.min_readings)
    if space.max_length < math.inf:
        block.within_duration = pyo.Constraint(expr=length <= space.max_length)


def add_budget(block: Any, space: Schedules) -> None:
    """Keep the cost of the test within its budget (Lim 2015, section 3.3).

    c_time · duration + c_measurement · m · n + c_unit · n ≤ budget
    """
    block.cost = pyo.Expression(
        expr=space.per_step * block.length
        + space.per_reading * block.readings
        + space.per_unit * block.total_units
    )
    if space.budget < math.inf and (space.per_step or space.per_reading or space.per_unit):
        block.within_budget = pyo.Constraint(expr=block.cost <= space.budget * SLACK)
