"""The patterns of readings that runs have, and the ranges of start that the working time leaves to each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.plans.runs import Readings


class Pattern(NamedTuple):
    """When a run is read, counted from its start, and what share of its units each time."""

    times: tuple[float, ...]
    shares: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Windows:
    """Ranges of start. Those of pattern p are the rows from first[p] up to first[p + 1]."""

    first: np.ndarray
    low: np.ndarray
    high: np.ndarray
    readings: sparse.csr_array  # (window, day): of each unit, if the lab limits them

    def rows(self, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each window of these patterns: the position of its pattern among them, and its row."""
        return ragged(self.first[patterns], self.first[patterns + 1])


def ragged(firsts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each member of some ranges of whole numbers, after the number of its range."""
    counts = np.maximum(0, stops - firsts)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (firsts - counts.cumsum() + counts)[owner]


class Patterns:
    """Numbers the patterns of all tests. Without a working time, only a run's length matters."""

    def __init__(self, time: WorkingTime | None) -> None:
        self.time = time
        self.all: list[Pattern] = []
        self._numbers: dict[Pattern, int] = {}
        self._lengths, self._least_shares, self._until = np.empty(0), np.empty(0), -1.0
        self._windows: Windows | None = None
        self.of_length(0.0)  # number 0 pads a plan that has few runs

    def _number(self, pattern: Pattern) -> int:
        if (number := self._numbers.setdefault(pattern, len(self.all))) == len(self.all):
            self.all.append(pattern)
        return number

    def of_length(self, length: float) -> int:
        return self.of_times((length,))

    def of_times(self, times: Sequence[float]) -> int:
        """The pattern in which every unit is read at every time."""
        times = tuple(times if self.time else times[-1:])
        return self._number(Pattern(times, (1.0,) * len(times)))

    def of_readings(self, readings: Readings, units: int) -> int:
        times = tuple(sorted(readings))
        if self.time is None or self.time.most_readings == np.inf:
            return self.of_times(times)
        return self._number(Pattern(times, tuple(readings[time] / units for time in times)))

    @property
    def lengths(self) -> np.ndarray:
        if len(self._lengths) < len(self.all):
            added = [pattern.times[-1] for pattern in self.all[len(self._lengths) :]]
            self._lengths = np.append(self._lengths, added)
        return self._lengths

    @property
    def least_shares(self) -> np.ndarray:
        """Of the units that one reading takes."""
        if len(self._least_shares) < len(self.all):
            added = [min(pattern.shares) for pattern in self.all[len(self._least_shares) :]]
            self._least_shares = np.append(self._least_shares, added)
        return self._least_shares

    def daily(self, pattern: int, start: float) -> tuple[np.ndarray, np.ndarray]:
        """The day of each reading, and the share of the units that is read."""
        assert self.time is not None
        times, shares = self.all[pattern]
        return self.time.day_of(start + np.array(times)), np.array(shares)

    def windows(self, until: float) -> Windows:
        """Those of every pattern so far, at least until that time."""
        if until > self._until:
            self._until, self._windows = max(until, 1.5 * self._until), None
        known = 0 if self._windows is None else len(self._windows.first) - 1
        if self._windows is None or known < len(self.all):
            self._windows = self._extended(self._windows, self.all[known:])
        return self._windows

    def _extended(self, old: Windows | None, patterns: list[Pattern]) -> Windows:
        assert self.time is not None
        old = old or Windows(np.zeros(1, dtype=int), np.empty(0), np.empty(0), sparse.csr_array((0, 1)))
        windows = (self.time.start_windows(pattern.times, self._until) for pattern in patterns)
        lows, highs = zip(*windows, strict=True)
        first = np.append(old.first, old.first[-1] + np.cumsum([len(low) for low in lows]))
        readings = old.readings
        if self.time.most_readings < np.inf:
            added = self._readings(patterns, lows)
            days = max(added.shape[1], readings.shape[1])
            parts = [array.copy() for array in (readings, added)]
            for part in parts:
                part.resize(part.shape[0], days)
            readings = sparse.vstack(parts, format="csr")
        return Windows(first, np.concatenate([old.low, *lows]), np.concatenate([old.high, *highs]), readings)

    def _readings(self, patterns: list[Pattern], lows: Sequence[np.ndarray]) -> sparse.csr_array:
        assert self.time is not None
        pairs = list(zip(patterns, lows, strict=True))
        days = np.concatenate([self.time.day_of(low[:, None] + edge.times).ravel() for edge, low in pairs])
        shares = np.concatenate([np.tile(edge.shares, len(low)) for edge, low in pairs])
        counts = np.concatenate([np.full(len(low), len(edge.times)) for edge, low in pairs])
        row_ends = np.append(0, counts.cumsum())
        readings = sparse.csr_array((shares, days, row_ends), shape=(len(counts), days.max(initial=0) + 1))
        readings.sum_duplicates()
        return readings
