"""The patterns of readings that runs have, and the ranges of start that the working time leaves to each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from adtopt.campaign.lab.ranges import Ranges
from adtopt.campaign.lab.roster import Availability, Roster
from adtopt.campaign.lab.timed_readings import ReadingRule
from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.plans.runs import Readings
from adtopt.theory.numbers import ragged


class Pattern(NamedTuple):
    """When a run is read, counted from its start, and what share of its units each time."""

    times: tuple[float, ...]
    shares: tuple[float, ...]
    rule: ReadingRule | None = None  # unless its readings are on the dot, and take no time
    units: int = 1  # that its runs have at least
    release: float = 0.0  # before which nothing of it happens, not even a reading at time 0

    def windows(self, start: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """When each reading may be, along a new last axis."""
        assert self.rule is not None
        return self.rule.window(np.asarray(start)[..., None], np.array(self.times), self.release)


class Demands(NamedTuple):
    """For each timed reading in each window of starts: the days that it could use, and its work."""

    row: np.ndarray  # of the window
    needs: np.ndarray  # by their number in the roster
    first_day: np.ndarray
    more_days: np.ndarray
    work: np.ndarray  # for each unit of the run


@dataclass(frozen=True, eq=False)
class Windows:
    """Ranges of start. Those of pattern p are the rows from first[p] up to first[p + 1]."""

    first: np.ndarray
    low: np.ndarray
    high: np.ndarray
    readings: sparse.csr_array  # (window, day): of each unit that is read on the dot, if the lab limits them
    # Where readings are timed, and with the lab to itself:
    finish: np.ndarray  # before which a run cannot end
    most_units: np.ndarray
    demands: Demands

    @classmethod
    def none(cls) -> "Windows":
        times, whole = np.empty(0), np.empty(0, dtype=int)
        demands = Demands(whole, whole, whole, whole, times)
        return cls(np.zeros(1, dtype=int), times, times, sparse.csr_array((0, 1)), times, times, demands)

    def rows(self, patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each window of these patterns: the position of its pattern among them, and its row."""
        return ragged(self.first[patterns], self.first[patterns + 1])

    def rows_holding(self, patterns: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """For runs that each start in one of their pattern's windows, or just before."""
        rows = self.first[patterns]
        for pattern in np.unique(patterns).tolist():
            highs, runs = self.high[self.first[pattern] : self.first[pattern + 1]], patterns == pattern
            rows[runs] += highs.searchsorted(starts[runs])
        return rows

    def row_from(self, pattern: int, start: float) -> int | None:
        """That of the window which holds a start, or else of the next."""
        first, stop = self.first[pattern : pattern + 2].tolist()
        row = first + int(self.high[first:stop].searchsorted(start * (1 - 1e-11)))
        return row if row < stop else None


class Patterns:
    """Numbers the patterns of all tests. Without a working time, only a run's length matters."""

    def __init__(self, time: WorkingTime | None, roster: Roster | None = None) -> None:
        self.time, self.roster = time, roster
        self.all: list[Pattern] = []
        self.longest_window = 0.0  # of a reading
        self._numbers: dict[Pattern, int] = {}
        self._measures, self._until = np.empty((3, 0)), -1.0
        self._windows = Windows.none()
        self._starts: dict[tuple[Pattern, float], Ranges] = {}
        self.of_length(0.0)  # number 0 pads a plan that has few runs

    def _number(self, pattern: Pattern) -> int:
        if (number := self._numbers.setdefault(pattern, len(self.all))) == len(self.all):
            self.all.append(pattern)
            if pattern.rule:
                self.longest_window = max(self.longest_window, pattern.rule.early + pattern.rule.late)
        return number

    def of_length(self, length: float) -> int:
        return self.of_times((length,))

    def of_times(self, times: Sequence[float], rule: ReadingRule | None = None, release: float = 0.0) -> int:
        """The pattern in which every unit is read at every time."""
        times = tuple(times if self.time else times[-1:])
        return self._number(Pattern(times, (1.0,) * len(times), rule, 1, release))

    def of_readings(
        self, readings: Readings, units: int, rule: ReadingRule | None = None, release: float = 0.0
    ) -> int:
        times = tuple(sorted(readings))
        if self.time is None or (self.time.most_readings == np.inf and not rule):
            return self.of_times(times, rule, release)
        shares = tuple(readings[time] / units for time in times)
        return self._number(Pattern(times, shares, rule, units if rule else 1, release))

    # By pattern.

    def _measured(self) -> np.ndarray:
        if added := self.all[self._measures.shape[1] :]:
            measures = [(p.times[-1], 0 if p.rule else min(p.shares), self._earliest(p)) for p in added]
            self._measures = np.hstack([self._measures, np.transpose(measures)])
        return self._measures

    @property
    def lengths(self) -> np.ndarray:
        return self._measured()[0]

    @property
    def least_shares(self) -> np.ndarray:
        """Of the units that one reading takes on a day that is known."""
        return self._measured()[1]

    @property
    def earliest(self) -> np.ndarray:
        """Start."""
        return self._measured()[2]

    def _earliest(self, pattern: Pattern) -> float:
        if pattern.times[0] or not (pattern.rule and self.roster):
            return pattern.release
        last = self.roster.time.week_after(max(pattern.release, self.roster.last_absence))
        time_open = self.roster.until(last + self.longest_window).open[pattern.rule.needs]
        work = pattern.units * pattern.shares[0] * pattern.rule.per_unit
        done = time_open.reaching(time_open.until(np.array(pattern.release)) + work)
        return max(pattern.release, min(last, float(done)))

    def daily(self, pattern: int, start: float) -> tuple[np.ndarray, np.ndarray]:
        """The day of each reading that is on the dot, and the share of the units that is read."""
        assert self.time is not None
        times, shares, rule, *_ = self.all[pattern]
        return self.time.day_of(start + np.array(times)), np.array(shares) * (rule is None)

    # Starts.

    def start_windows(self, pattern: Pattern, until: float) -> Ranges:
        """The ranges of start, up to the day of `until`, that leave time for its loading and each reading."""
        time, (times, shares, rule, units, _) = self.time, pattern
        assert time is not None
        if rule is None:
            return time.start_windows(times, until)
        if (starts := self._starts.get((pattern, until))) is None:
            known = self._starts.get((pattern._replace(times=times[:-1], shares=shares[:-1]), until))
            starts = time.shifts_until(until) if known is None else known
            availability = self._availability(pattern, until)
            for after, share in list(zip(times, shares, strict=True))[0 if known is None else -1 :]:
                opens = after - rule.early - rule.late * (not after)
                openings = availability.window_openings(rule, max(1, round(units * share)))
                starts = starts.within(openings.shifted(-opens), time.slack)
            self._starts[pattern, until] = starts
        return starts

    def _availability(self, pattern: Pattern, until: float) -> Availability:
        assert self.roster is not None and pattern.rule is not None
        return self.roster.until(until + 2 * self.roster.time.day + pattern.times[-1] + pattern.rule.late)

    def can_ever_fit(self, times: tuple[float, ...], rule: ReadingRule | None) -> bool:
        """Whether a run that is read at these times fits a usual week."""
        if self.time is None:
            return True
        if (key := (times, rule)) not in self._fits:
            weeks = 14 * self.time.day + (rule.early + rule.late if rule else 0)
            self._fits[key] = bool(
                self._usual.start_windows(Pattern(times, (1,) * len(times), rule), weeks).low.size
            )
        return self._fits[key]

    @cached_property
    def _usual(self) -> "Patterns":
        return Patterns(self.time and self.time.usual, self.roster and self.roster.usual)

    @cached_property
    def _fits(self) -> dict[tuple[tuple[float, ...], ReadingRule | None], bool]:
        return {}

    def windows(self, until: float) -> Windows:
        """Those of every pattern so far, at least until that time."""
        if until > self._until:
            self._until, self._windows = max(until, 1.5 * self._until), Windows.none()
            self._starts.clear()
        if added := self.all[len(self._windows.first) - 1 :]:
            self._windows = self._extended(self._windows, added)
        return self._windows

    def _extended(self, old: Windows, patterns: list[Pattern]) -> Windows:
        assert self.time is not None
        starts = [self.start_windows(pattern, self._until) for pattern in patterns]
        first = np.append(old.first, old.first[-1] + np.cumsum([len(low) for low, _ in starts]))
        readings = old.readings
        if self.time.most_readings < np.inf:
            added = self._readings(patterns, [low for low, _ in starts])
            days = max(added.shape[1], readings.shape[1])
            parts = [array.copy() for array in (readings, added)]
            for part in parts:
                part.resize(part.shape[0], days)
            readings = sparse.vstack(parts, format="csr")
        low, high = np.hstack([(old.low, old.high), *starts])
        finish = np.append(old.finish, np.zeros(len(low) - len(old.low)))
        most_units = np.append(old.most_units, np.full(len(low) - len(old.low), math.inf))
        demands = [old.demands]
        for pattern, of_it, row in zip(patterns, starts, first[len(old.first) - 1 :].tolist(), strict=False):
            if pattern.rule and of_it.low.size:
                rows = np.arange(row, row + len(of_it.low))
                finish[rows], most_units[rows], more = self._timed(pattern, of_it, rows)
                demands.append(more)
        together = Demands(*map(np.concatenate, zip(*demands, strict=True)))
        return Windows(first, low, high, readings, finish, most_units, together)

    def _readings(self, patterns: list[Pattern], lows: Sequence[np.ndarray]) -> sparse.csr_array:
        assert self.time is not None
        counted = [(p.times, p.shares) if p.rule is None else ((), ()) for p in patterns]
        pairs = list(zip(counted, lows, strict=True))
        days = np.concatenate([self.time.day_of(low[:, None] + times).ravel() for (times, _), low in pairs])
        shares = np.concatenate([np.tile(shares, len(low)) for (_, shares), low in pairs])
        counts = np.concatenate([np.full(len(low), len(times)) for (times, _), low in pairs])
        row_ends = np.append(0, counts.cumsum())
        readings = sparse.csr_array((shares, days, row_ends), shape=(len(counts), days.max(initial=0) + 1))
        readings.sum_duplicates()
        return readings

    def least_end(self, pattern: int, start: float) -> float:
        """As a run is priced."""
        end = start + self.all[pattern].times[-1]
        if self.all[pattern].rule is None:
            return end
        row = (windows := self.windows(start)).row_from(pattern, start)
        return end if row is None else max(end, windows.finish.item(row))

    def finish(self, number: int, starts: np.ndarray) -> np.ndarray:
        """When the last reading of a timed pattern could be done at the soonest."""
        pattern = self.all[number]
        assert pattern.rule is not None
        time_open = self._availability(pattern, starts.max(initial=0)).open[pattern.rule.needs]
        opens, closes = (times[:, -1] for times in pattern.windows(starts))
        work = pattern.units * pattern.shares[-1] * pattern.rule.per_unit
        return np.minimum(closes, time_open.reaching(time_open.until(opens) + work)).clip(0)

    def _timed(
        self, pattern: Pattern, starts: Ranges, rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Demands]:
        """Each reading is given all the time that any start of a window would give it."""
        time, roster, rule = self.time, self.roster, pattern.rule
        assert time is not None and roster is not None and rule is not None
        time_open = self._availability(pattern, self._until).open[rule.needs]
        opens, closes = pattern.windows(starts.low)[0], pattern.windows(starts.high)[1]
        work = rule.per_unit * np.array(pattern.shares)
        finish, most_units = self.finish(self._numbers[pattern], starts.low), np.full(len(rows), math.inf)
        if rule.per_unit:
            hours = np.minimum(time_open.between(opens, closes), rule.early + rule.late)
            most_units = np.floor((hours / work).min(axis=1) + 1e-6)
        first, last = time.day_of(opens), time.day_of(closes - 20 * time.slack)
        fields = rows[:, None], roster.needs.index(rule.needs), first, (last - first).clip(0), work
        return finish, most_units, Demands(*(field.ravel() for field in np.broadcast_arrays(*fields)))
