"""When the equipment and the people that readings need are there."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adtopt.campaign.lab.ranges import Ranges
from adtopt.campaign.lab.rates import Rates
from adtopt.campaign.lab.timed_readings import Needs, ReadingRule
from adtopt.campaign.lab.working_time import WorkingTime

Amounts = tuple[float, ...]  # how many of each resource are free
Stretch = tuple[float, float, Amounts]  # its end comes first, to search by
FIRST_DAYS = 128  # that a roster is worked out for; each time that more are needed, they double


class Shift(NamedTuple):
    time: WorkingTime
    away: tuple[tuple[float, float], ...] = ()
    size: int = 1

    def on_duty(self, times: np.ndarray, stretches: Ranges) -> np.ndarray:
        is_in = stretches.low.searchsorted(times) > stretches.high.searchsorted(times)
        for start, end in self.away:
            is_in &= (times < start) | (times > end)
        return self.size * is_in


@dataclass(frozen=True, eq=False)
class Roster:
    """`needs` has those of all readings, and `taken` the sittings of the runs that have started."""

    time: WorkingTime
    resources: Mapping[str, Sequence[Shift]]
    needs: Sequence[Needs]
    taken: Sequence[tuple[Needs, float, float]] = ()

    def until(self, time: float) -> "Availability":
        """At least so far."""
        days = FIRST_DAYS * 2 ** math.ceil(math.log2(max(1, time / self.time.day / FIRST_DAYS)))
        if days not in self._known:
            self._known[days] = Availability(self, days * self.time.day)
        return self._known[days]

    @cached_property
    def _known(self) -> dict[int, "Availability"]:
        return {}

    @property
    def last_absence(self) -> float:
        """When it ends. One that lasts beyond the calendar's horizon is for good."""
        shifts = (shift for shifts in self.resources.values() for shift in shifts)
        times = [time for shift in shifts for away in shift.away for time in away]
        return max([0.0, *(time for time in times if time <= self.time.horizon)])

    @property
    def usual(self) -> "Roster":
        """With no holiday, no absence and no change of the clocks."""
        resources = {
            name: [Shift(shift.time.usual, (), shift.size) for shift in shifts]
            for name, shifts in self.resources.items()
        }
        return replace(self, time=self.time.usual, resources=resources, taken=())


class Availability:
    """A roster up to some time, in pieces within which nothing changes."""

    def __init__(self, roster: Roster, until: float) -> None:
        self.roster, self.slack = roster, roster.time.slack
        self.names = list(dict.fromkeys(name for needs in roster.needs for name in needs))
        shifts = [shift for name in self.names for shift in roster.resources[name]]
        stretches = {shift: shift.time.stretches_until(until) for shift in shifts}
        events = [time for shift in shifts for away in shift.away for time in away]
        events += [time for _, *sitting in roster.taken for time in sitting]
        edges = np.unique(np.concatenate([[0, until], events, *np.hstack(list(stretches.values()))]))
        edges = edges[(edges >= 0) & (edges <= until)]
        self.edges = edges[np.diff(edges, prepend=-math.inf) > self.slack]

        middles = (self.edges[:-1] + self.edges[1:]) / 2
        self._present = {
            name: np.sum([shift.on_duty(middles, stretches[shift]) for shift in roster.resources[name]], 0)
            for name in self.names
        }
        free = {name: present.copy() for name, present in self._present.items()}
        for needs, start, end in roster.taken:
            for name in set(needs).intersection(free):
                free[name][slice(*middles.searchsorted([start, end]))] -= 1
        at_once = {needs: np.min([free[name] for name in needs], axis=0).clip(0) for needs in roster.needs}
        self.open = {needs: Rates(self.edges, 1.0 * (most > 0)) for needs, most in at_once.items()}
        self.usable: dict[str, Rates] = {}  # how many of each resource could be at work
        for name in self.names:
            wanted = sum(most for needs, most in at_once.items() if name in needs)
            self.usable[name] = Rates(self.edges, 1.0 * np.minimum(free[name], wanted).clip(0))
        self.after = {needs: _AfterASitting(self, needs) for needs in roster.needs}
        self._starts: dict[tuple[Needs, float, float], Ranges] = {}

    @cached_property
    def stations(self) -> list[str]:
        """The resources that readings compete for, less those that are free whenever another is."""

        def is_tighter(a: str, b: str) -> bool:
            has_its_users = all(a in needs for needs in self.roster.needs if b in needs)
            return has_its_users and bool((self.usable[a].values <= self.usable[b].values).all())

        kept: list[str] = []
        for name in filter(None, self.names):
            if not any(is_tighter(other, name) for other in kept):
                kept = [other for other in kept if not is_tighter(name, other)] + [name]
        return kept

    @cached_property
    def stretches(self) -> list[Stretch]:
        """Those in which any sitting could be."""
        amounts = np.array([self.usable[name].values for name in self.names])
        changes = np.flatnonzero(np.diff(amounts, prepend=-1).any(axis=0))
        edges = [*self.edges[changes].tolist(), self.edges.item(-1)]
        free = map(tuple, amounts[:, changes].T.tolist())
        return [stretch for stretch in zip(edges[1:], edges, free, strict=False) if any(stretch[2])]

    @property
    def present(self) -> dict[str, Rates]:
        """How many of each resource are there, busy or not."""
        return {name: Rates(self.edges, 1.0 * count) for name, count in self._present.items()}

    def on_duty(self, needs: Needs) -> Ranges:
        """When all of them are there, busy or not."""
        are_there = np.all([self._present[name] > 0 for name in needs], axis=0)
        return Ranges(self.edges[:-1][are_there], self.edges[1:][are_there]).merged(self.slack)

    def window_openings(self, rule: ReadingRule, units: float) -> Ranges:
        """The times at which a reading's window could open, and have the time for so many units."""
        width, work = rule.early + rule.late, units * rule.per_unit
        if (key := (rule.needs, width, work)) not in self._starts:
            self._starts[key] = self._with_time_for(*key)
        return self._starts[key]

    def _with_time_for(self, needs: Needs, width: float, work: float) -> Ranges:
        if not work:
            opens, closes = self.on_duty(needs)
            return Ranges(opens - width, closes).merged(self.slack)
        times = np.union1d(self.edges, self.edges - width)  # between these, the spare time is linear
        spare = self.open[needs].between(times, times + width) - work
        spare[np.abs(spare) < self.slack] = 0
        left, right = spare[:-1], spare[1:]
        root = times[:-1] + np.diff(times) * left / np.where(left == right, 1, left - right)
        low, high = np.where(left >= 0, times[:-1], root), np.where(right >= 0, times[1:], root)
        kept = np.maximum(left, right) >= 0
        return Ranges(low[kept], high[kept]).merged(self.slack)


class _AfterASitting(dict[Amounts, Amounts | None]):
    """What is free once a sitting has its needs: None if they are not there, and () if no other's are."""

    def __init__(self, availability: Availability, needs: Needs) -> None:
        self.names, self.needs, self.all_needs = availability.names, needs, availability.roster.needs

    def __missing__(self, amounts: Amounts) -> Amounts | None:
        left = {name: free - (name in self.needs) for name, free in zip(self.names, amounts, strict=True)}
        is_of_use = any(all(left[name] > 0 for name in needs) for needs in self.all_needs)
        self[amounts] = None if min(left.values()) < 0 else tuple(left.values()) * is_of_use
        return self[amounts]
