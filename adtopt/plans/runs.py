"""What a plan asks of the chambers, and what a chamber can hold."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Run:
    """A group of units that is tested together, between two stresses. At use, it needs no chamber."""

    units: int
    duration: float
    low: float | None = None
    high: float | None = None
    at_use: bool = False


@dataclass(frozen=True)
class Window:
    """What one chamber can hold: a range of stress in the problem's unit, and a number of units."""

    low: float = -math.inf
    high: float = math.inf
    capacity: float = math.inf

    def holds(self, run: Run) -> bool:
        if run.low is None or run.high is None:
            return run.units <= self.capacity
        slack = 1e-9 * max(abs(run.low), abs(run.high))
        return run.units <= self.capacity and self.low - slack <= run.low and run.high <= self.high + slack
