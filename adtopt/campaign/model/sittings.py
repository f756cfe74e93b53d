"""The rows that give timed readings their sittings, on a grid.

    has_started   rises from 0 to 1 at the run's start, for the pattern of its plan
    in_window     sits ≤ has_started at the last start whose window holds it − that before the first
    every_unit    Σ units of a reading's sittings = those that it has in the plan
    one_at_a_time Σ sits of a run's sittings in a slot ≤ whether it is still under way
    within_count  Σ sits of all sittings in a slot ≤ how many of the resource there are

No row orders the readings of a run. Their windows are in order, so its sittings can always be sorted.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.components import add_rules
from adtopt.campaign.lab.patterns import Windows
from adtopt.campaign.lab.ranges import Ranges
from adtopt.campaign.lab.timed_readings import ReadingRule, Sitting, joined
from adtopt.campaign.model.model import CampaignModel, RunOf
from adtopt.campaign.model.time_grid import TimeGrid
from adtopt.solvers.interface.expressions import Expr, dot

MOST_SLOTS = 500_000


class Pieces(NamedTuple):
    """The starts of one run with one pattern."""

    row: np.ndarray  # of the window that each is part of
    starts: Ranges


class ReadingReach(NamedTuple):
    """The sittings that one reading of a pattern could have, and the pieces from which it can."""

    pattern: int
    sittings: np.ndarray
    first: np.ndarray
    stop: np.ndarray


class SittingRows:
    """`rows` has the windows of each run, by pattern."""

    def __init__(
        self,
        milp: CampaignModel,
        windows: Windows,
        rows: Mapping[RunOf, Mapping[int, np.ndarray]],
        grid: TimeGrid,
    ) -> None:
        assert milp.lab.roster is not None
        self.milp, self.windows, self.rows, self.grid = milp, windows, rows, grid
        self.rules = {run: rule for run in milp.runs if (rule := milp.jobs[run[0]].reading)}
        self.until = max(map(milp.latest_end, self.rules), default=0.0)
        self.time, self.availability = milp.lab.roster.time, milp.lab.roster.until(self.until + grid.step)
        self.units: dict[RunOf, list[tuple[float, Expr]]] = defaultdict(list)  # after each sitting's start

    @cached_property
    def _edges(self) -> np.ndarray:
        return self.grid.edges(self.availability, self.until)

    @cached_property
    def _possible(self) -> dict[ReadingRule, Ranges]:
        return {
            rule: self.grid.sittings(rule, self.availability, self._edges)
            for rule in set(self.rules.values())
        }

    @cached_property
    def _pieces(self) -> dict[RunOf, dict[int, Pieces]]:
        return {run: dict(self._pieces_of(run)) for run in self.rules}

    def _pieces_of(self, run: RunOf) -> Iterator[tuple[int, Pieces]]:
        milp, patterns = self.milp, self.milp.lab.patterns
        for pattern, rows in self.rows[run].items():
            earliest = max(milp.jobs[run[0]].release, patterns.earliest[pattern])
            low = np.maximum(self.windows.low[rows], earliest)
            high = np.minimum(self.windows.high[rows], milp.latest_end(run) - patterns.lengths[pattern])
            kept = low <= high + self.time.slack
            window, starts = self.grid.starts(Ranges(low[kept], high[kept]), self._edges, self.time.slack)
            yield pattern, Pieces(rows[kept][window], starts)

    @cached_property
    def _reaches(self) -> dict[RunOf, dict[int, list[ReadingReach]]]:
        """By run and reading."""
        found: dict[RunOf, dict[int, list[ReadingReach]]] = {run: defaultdict(list) for run in self.rules}
        for run, rule in self.rules.items():
            begins, ends = self._possible[rule]
            slack = 10 * self.time.slack
            if self.grid.is_relaxed:  # a window need only touch the slot
                since, till = ends - slack, begins + slack
            else:
                since, till = begins + slack, ends - slack
            for number, (_, (low, high)) in self._pieces[run].items():
                pattern = self.milp.lab.patterns.all[number]
                opens = pattern.windows(low)[0]
                closes = np.minimum(pattern.windows(high)[1], self.milp.latest_end(run))
                for reading in range(len(pattern.times)):
                    first, stop = closes[:, reading].searchsorted(till), opens[:, reading].searchsorted(since)
                    some = np.flatnonzero(first < stop)
                    found[run][reading].append(ReadingReach(number, some, first[some], stop[some]))
        return found

    @property
    def size(self) -> float:
        """About its number of variables and rows."""
        if self.until > MOST_SLOTS * self.grid.step:
            return math.inf
        sizes = (
            len(pieces.row) * (1 + len(self.milp.lab.patterns.all[pattern].times))
            for of_run in self._pieces.values()
            for pattern, pieces in of_run.items()
        )
        if (least := sum(sizes)) > MOST_SLOTS:
            return least
        reaches = (reach for of_run in self._reaches.values() for some in of_run.values() for reach in some)
        return max(least, sum(len(reach.sittings) for reach in reaches))

    def add(self) -> None:
        self.milp.model.sittings = self.block = block = pyo.Block()
        block.has_started = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
        block.is_under_way = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
        domain = pyo.UnitInterval if self.grid.is_relaxed else pyo.Binary
        block.sits = pyo.Var(pyo.Any, dense=False, within=domain)
        block.units = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeIntegers)
        add_rules(block, "stays_started", "in_its_window", "not_before", "not_after", "not_over_before")
        add_rules(block, "in_window", "within_sitting", "every_unit", "one_at_a_time", "stays_over")
        add_rules(block, "ends_after_sittings", "within_count")
        at_work: dict[tuple[str, int], list[Expr]] = defaultdict(list)
        for run, rule in self.rules.items():
            self._add_starts(run)
            by_slot = self._add_readings(run, rule)
            self._add_end(run, by_slot)
            for name in set(rule.needs).intersection(self.availability.stations):
                for slot, sittings in by_slot.items():
                    at_work[name, slot] += sittings
        for (name, slot), sittings in sorted(at_work.items()):
            usable = self.availability.usable[name]
            count = usable.values.item(usable.edges.searchsorted(self._edges[slot : slot + 2].mean()) - 1)
            if len(sittings) > count:
                block.within_count[name, slot] = sum(sittings) <= count

    def _started(self, run: RunOf, pattern: int, pieces: int) -> Expr:
        """Whether it starts in one of the first so many."""
        return self.block.has_started[*run, pattern, pieces] if pieces else 0

    def _add_starts(self, run: RunOf) -> None:
        milp, block, lows, highs, finishes = self.milp, self.block, 0, 0, 0
        for pattern, (rows, (low, high)) in self._pieces[run].items():
            started = [self._started(run, pattern, pieces) for pieces in range(len(rows) + 1)]
            for piece in range(1, len(rows)):
                block.stays_started[*run, pattern, piece] = started[piece] <= started[piece + 1]
            for row in self.rows[run][pattern].tolist():
                first, stop = rows.searchsorted([row, row + 1]).tolist()
                within = started[stop] - started[first] if first < stop else 0
                block.in_its_window[*run, row] = milp.model.calendar.starts_in[*run, row] == within
            lows += _value_at(low, started[1:])
            highs += _value_at(high, started[1:])
            finishes += _value_at(milp.lab.patterns.finish(pattern, low), started[1:])
        start = milp.model.start[run]
        block.not_before[run] = start >= lows
        block.not_after[run] = start <= highs + start.ub * milp.is_absent(run)
        block.not_over_before[run] = milp.end_of(run) >= finishes

    def _add_readings(self, run: RunOf, rule: ReadingRule) -> dict[int, list[Expr]]:
        """Returns its sittings in each slot."""
        block = self.block
        begins, ends = self._possible[rule]
        by_slot: dict[int, list[Expr]] = defaultdict(list)
        if self.grid.is_relaxed and not len(begins):
            return by_slot
        patterns, all_units = self.milp.lab.patterns.all, int(self.milp.units_of(run).max())
        firsts, stops = self._edges.searchsorted(np.array([begins, ends]) - self.time.slack).tolist()
        for reading, reaches in self._reaches[run].items():
            in_reach: dict[int, Expr] = defaultdict(int)
            for pattern, *fields in reaches:
                started = partial(self._started, run, pattern)
                for sitting, first, stop in zip(*(field.tolist() for field in fields), strict=True):
                    in_reach[sitting] += started(stop) - started(first)
            read = []
            for sitting, is_in_reach in sorted(in_reach.items()):
                key, begin = (*run, reading, sitting), begins.item(sitting)
                block.in_window[key] = block.sits[key] <= is_in_reach
                most = (ends.item(sitting) - begin) / rule.per_unit if rule.per_unit else all_units
                read.append(self._units_of(key, most))
                self.units[run].append((begin, read[-1]))
                for slot in range(firsts[sitting], stops[sitting]):
                    by_slot[slot].append(block.sits[key])
                if not rule.per_unit:
                    block.ends_after_sittings[key] = self.milp.end_of(run) >= begin * block.sits[key]
            numbers = self.milp.offers[run[0]].plans.pattern[run[1]].tolist()
            shares = [sum(patterns[number].shares[reading : reading + 1]) for number in numbers]
            units = self.milp.of_plan(run[0], (self.milp.units_of(run) * shares).round())
            block.every_unit[*run, reading] = sum(read) - units == 0
        return by_slot

    def _units_of(self, key: tuple, most: float) -> Expr:
        if self.grid.is_relaxed:
            return most * self.block.sits[key]
        if round(most) == 1:
            return self.block.sits[key]
        self.block.within_sitting[key] = self.block.units[key] <= round(most) * self.block.sits[key]
        return self.block.units[key]

    def _add_end(self, run: RunOf, by_slot: Mapping[int, list[Expr]]) -> None:
        """A run is under way in each slot of a sitting. On a relaxed grid, only the slot's start counts."""
        block, lengths = self.block, self.milp.lab.patterns.lengths
        pieces = self._pieces[run].items()
        surely = min((low[0] + lengths[p] for p, (_, (low, _)) in pieces if len(low)), default=0.0)
        marks = self._edges[:-1] if self.grid.is_relaxed else self._edges[1:]
        under_way: list[Expr] = []
        times = [0.0]
        for slot, sittings in sorted(by_slot.items()):
            if marks[slot] > surely:
                under_way.append(block.is_under_way[*run, slot])
                times.append(marks.item(slot))
                if len(under_way) > 1:
                    block.stays_over[*run, slot] = under_way[-1] <= under_way[-2]
            if under_way or len(sittings) > 1:
                block.one_at_a_time[*run, slot] = sum(sittings) <= (under_way[-1] if under_way else 1)
        if under_way:
            block.ends_after_sittings[*run, -1, -1] = self.milp.end_of(run) >= dot(np.diff(times), under_way)

    def by_day(self) -> dict[int, list[Expr]]:
        """The units that are read. A relaxed grid cannot tell, and counts none."""
        found = defaultdict(list)
        for start, units in (sitting for of_run in self.units.values() for sitting in of_run):
            found[int(self.time.day_of(start))].append(units)
        return {} if self.grid.is_relaxed else found

    # A solution.

    def opening(self, run: RunOf, pattern: int) -> float:
        """When the piece that the solver chose for the run begins."""
        low = self._pieces[run][pattern].starts.low
        return next(t for k, t in enumerate(low.tolist(), 1) if self._started(run, pattern, k).value > 0.5)

    def chosen(self, run: RunOf, pattern: int, units: int) -> tuple[Sitting, ...]:
        """The run's sittings, on a grid that is not relaxed."""
        rule, shares = self.rules[run], self.milp.lab.patterns.all[pattern].shares
        left = [round(share * units) for share in shares]
        found: list[Sitting] = []
        for start, count in sorted((start, round(pyo.value(read))) for start, read in self.units[run]):
            while count:
                reading = next(number for number, to_read in enumerate(left) if to_read)
                some = min(count, left[reading])
                found.append(Sitting(start, start + some * rule.per_unit, some, reading))
                left[reading] -= some
                start, count = found[-1].end, count - some
        return joined(found, self.time)


def _value_at(values: np.ndarray, started: list[Expr]) -> Expr:
    """That of the piece in which a run starts, or 0."""
    return dot(-np.diff(values, append=0.0), started) if started else 0
