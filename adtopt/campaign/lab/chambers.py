"""The chambers of a lab, and the places that they offer to a run."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from adtopt.core.plans.runs import Axis, Run, Window
from adtopt.theory.stress import convert

SetPoint = tuple[float | None, ...]  # a level of each of a chamber's stresses, or None where it is left alone


class Range(NamedTuple):
    """One stress that a chamber controls."""

    unit: str
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True, eq=False)
class WorkCentre:
    """Chambers that can stand in for each other. A shared chamber is a work centre of its own.

    The room at use stress is a shared work centre without chambers.
    """

    chambers: tuple[str, ...]
    ranges: tuple[Range, ...] = ()
    settings: tuple[tuple[float, ...], ...] | None = None
    capacity: float = math.inf
    setup: float = 0.0
    shared: bool = False
    outages: tuple[tuple[float, float], ...] = ()
    closes: float = math.inf  # for good: the start of an outage that lasts beyond the calendar's horizon
    opens: float = 0.0  # no set-up begins before this
    # When a set-up that began earlier ends: by set point, or else by the test and its first stress.
    prepared: Mapping[Hashable, float] = field(default_factory=dict)
    first_peer: "WorkCentre | None" = None  # an earlier shared chamber, which nothing tells from this one

    @property
    def pooled(self) -> "WorkCentre":
        """The one that stands for it and for all its peers."""
        return self.first_peer or self

    @property
    def counts_units(self) -> bool:
        """Whether runs compete for its room, unit by unit."""
        return self.shared and self.capacity < math.inf

    def _controls(self, axes: Sequence[Axis]) -> list[int | None]:
        """Which of its ranges each of a test's stresses has."""
        found: list[int | None] = []
        for axis in axes:
            alike = [
                k for k, limits in enumerate(self.ranges) if convert(0, limits.unit, axis.unit) is not None
            ]
            found.append(next((k for k in alike if k not in found), None))
        return found

    def _level(self, value: float, control: int, axis: Axis) -> float:
        converted = convert(value, self.ranges[control].unit, axis.unit)
        assert converted is not None
        return converted

    def window(self, axes: Sequence[Axis]) -> Window | None:
        """What it can hold of a test's first controlled stress. A test that names none fits any chamber."""
        if not axes:
            return Window(capacity=self.capacity)
        for axis, control in zip(axes, self._controls(axes), strict=True):
            if control is not None:
                low, high = (self._level(end, control, axis) for end in self.ranges[control][1:])
                return Window(low, high, self.capacity)
        return None

    def levels(self, axis: Axis) -> list[float]:
        """Its settings of one stress, in that stress's unit."""
        (control,) = self._controls([axis])
        if control is None:
            return []
        return sorted({self._level(setting[control], control, axis) for setting in self.settings or ()})

    def set_point(self, axes: Sequence[Axis], condition: Sequence[float]) -> SetPoint | None:
        """A test's condition in the chamber's terms, or None if the chamber cannot hold it."""
        point: list[float | None] = [None] * len(self.ranges)
        settings = list(self.settings or ())
        for axis, control, level in zip(axes, self._controls(axes), condition, strict=True):
            if control is None:
                if level != axis.use:
                    return None
                continue
            low, high = (self._level(end, control, axis) for end in self.ranges[control][1:])
            settings = [
                setting for setting in settings if _same(self._level(setting[control], control, axis), level)
            ]
            if not Window(low, high).holds(Run(0, 0, level, level)) or (self.settings and not settings):
                return None
            point[control] = settings[0][control] if settings else level
        return tuple(point)

    def place_for(self, test: str, axes: Sequence[Axis], run: Run) -> "Place | None":
        """Where in the work centre the run would be, whatever its number of units."""
        points = [self.set_point(axes, condition) for condition in run.conditions]
        if None in points:
            return None
        held = None if not self.shared else points[0] if len(points) == 1 else test
        ready = self.prepared.get(held if isinstance(held, tuple) else (test, run.low), math.inf)
        return Place(self, held, min(ready, self.opens + self.setup))


class Place(NamedTuple):
    """A work centre and, if it is shared, what it is held at. Only runs in one place sit together."""

    centre: WorkCentre
    held: SetPoint | str | None
    earliest: float  # start

    @property
    def pooled(self) -> "Place":
        return self._replace(centre=self.centre.first_peer) if self.centre.first_peer else self

    @property
    def is_shared(self) -> bool:
        """Whether two runs can be there at once. One whose stress changes, or is not stated, is alone."""
        return self.centre.shared and not isinstance(self.held, str)

    def goes_with(self, other: "Place") -> bool:
        """For one of the same work centre."""
        return self.is_shared and self.held == other.held


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-12 * (a * b == 0))
