"""What a plan asks of the chambers, and what a chamber can hold."""

import math
from dataclasses import dataclass
from typing import NamedTuple

Readings = dict[float, int]  # the units that are read at each time, counted from the start of a run
Ages = list[dict[float, float]]  # for each run, when each of its planned readings is really done


class Axis(NamedTuple):
    """One of a test's stresses. A chamber need not control it while it stays at `use`."""

    unit: str
    use: float | None = None


@dataclass(frozen=True)
class Run:
    """A group of units that is tested together, between two stresses. At use, it needs no chamber."""

    units: int
    duration: float
    low: float | None = None
    high: float | None = None
    at_use: bool = False
    steps: tuple[tuple[float, ...], ...] = ()  # a level of each stress in turn, unless `low` says it all

    @property
    def conditions(self) -> tuple[tuple[float, ...], ...]:
        """What a chamber is set to in turn. There is nothing if the test names no stress."""
        return self.steps or (() if self.low is None else ((self.low,),))


@dataclass(frozen=True)
class Window:
    """What one chamber can hold: a range of stress in the problem's unit, and a number of units.

    Examples
    --------
    >>> plans = adtopt.example("led-gamma-budget").efficient_plans(windows=[adtopt.Window(high=30)])
    >>> max(max(each.plan.stress) for each in plans)
    30.0
    """

    low: float = -math.inf
    high: float = math.inf
    capacity: float = math.inf

    def holds(self, run: Run) -> bool:
        if run.low is None or run.high is None:
            return run.units <= self.capacity
        slack = 1e-9 * max(abs(run.low), abs(run.high))
        return run.units <= self.capacity and self.low - slack <= run.low and run.high <= self.high + slack
