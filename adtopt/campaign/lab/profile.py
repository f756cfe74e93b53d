"""What is booked in a lab, and the room that this leaves."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from adtopt.campaign.lab.chambers import Bank, Place
from adtopt.campaign.lab.patterns import Patterns, Windows, ragged
from adtopt.campaign.lab.rates import Rates
from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.plans.runs import Axis, Run

DUST = 1e-11  # of a time: two runs that overlap by less only touch

Key = TypeVar("Key")


class Stay(NamedTuple):
    """One run in one place."""

    place: Place
    start: float
    end: float
    units: int
    pattern: int

    @property
    def begin(self) -> float:
        """When its set-up would begin."""
        return self.start - self.place.bank.setup


@dataclass(frozen=True, eq=False)
class Lab:
    """`started` holds the runs that can no longer move, each with its chamber."""

    banks: Sequence[Bank]
    at_use: Bank
    patterns: Patterns
    started: Sequence[tuple[Stay, str | None]] = ()

    @property
    def time(self) -> WorkingTime | None:
        return self.patterns.time

    @property
    def most_readings(self) -> float:
        return self.time.most_readings if self.time else math.inf

    @cached_property
    def bench(self) -> Bank:
        """Where unaged units are read, which takes no room."""
        return Bank((), shared=True, opens=self.at_use.opens)

    def places_for(
        self, test: str, axes: Sequence[Axis], banks: Sequence[Bank], run: Run
    ) -> tuple[Place, ...]:
        """Those that could hold a run, if it had few enough units."""
        if run.at_use:
            return (Place(self.at_use if run.duration else self.bench, None, self.at_use.opens),)
        is_alike_for_all = len(run.conditions) == 1 and not self._has_set_ups_under_way
        key = None if is_alike_for_all else test, tuple(axes), tuple(banks), run.conditions
        if key not in self._places:
            self._places[key] = tuple(filter(None, (bank.place_for(test, axes, run) for bank in banks)))
        return self._places[key]

    @cached_property
    def _places(self) -> dict[Hashable, tuple[Place, ...]]:
        return {}

    @cached_property
    def _has_set_ups_under_way(self) -> bool:
        return any(bank.prepared for bank in self.banks)

    @cached_property
    def counts_units(self) -> bool:
        """Whether a run with fewer units can leave room for another."""
        return self.most_readings < math.inf or any(bank.counts_units for bank in (*self.banks, self.at_use))

    def chambers_for(self, stays: Mapping[Key, Stay]) -> dict[Key, str | None]:
        """A chamber of its bank for each stay. Taken in the order of their starts, all find one."""
        free: dict[str | None, float] = defaultdict(float)
        for stay, chamber in self.started:
            free[chamber] = max(free[chamber], stay.end)
        found: dict[Key, str | None] = {}
        for key, stay in sorted(stays.items(), key=lambda item: item[1].start):
            chambers = stay.place.bank.chambers
            ready = (c for c in chambers if free[c] <= stay.begin + DUST * stay.end)
            found[key] = next(ready, chambers[0] if chambers else None)
            free[found[key]] = stay.end
        return found


@dataclass(frozen=True, eq=False)
class Vacancy:
    """What a place has left."""

    blocked: Rates | None  # above 0 while neither a run nor its set-up can be there
    taken: Rates | None  # the units that are there, where runs share the room
    capacity: float

    def room(self, begins: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """The most units that each of some runs could have."""
        room = np.full(len(starts), self.capacity)
        if (taken := self.taken) is not None:
            for level in np.unique(taken.values[taken.values > 0]):
                crowded = Rates(taken.edges, taken.values >= level).between(starts, ends) > DUST * ends
                room[crowded] = self.capacity - level
        if self.blocked is not None:
            room[self.blocked.between(begins, ends) > DUST * ends] = 0
        return room


class Diary:
    """The stays that are booked, from those that have started onwards."""

    def __init__(self, lab: Lab, stays: Iterable[Stay] = ()) -> None:
        self.lab = lab
        self.stays: dict[Bank, list[Stay]] = defaultdict(list)
        self.readings = np.zeros(1)  # by day
        self.last = max((until for bank in lab.banks for _, until in bank.outages), default=0.0)
        self._vacancies: dict[Bank, dict[Place, Vacancy]] = defaultdict(dict)
        self._daily_room: tuple[Windows, np.ndarray] | None = None
        for stay in (*(stay for stay, _ in lab.started), *stays):
            self.book(stay)

    def book(self, stay: Stay) -> None:
        self.stays[stay.place.bank].append(stay)
        self.last = max(self.last, stay.end)
        self._changed(stay, 1)

    def cancel(self, stay: Stay) -> None:
        self.stays[stay.place.bank].remove(stay)
        self._changed(stay, -1)

    @contextmanager
    def pencilled(self, stay: Stay) -> Iterator[None]:
        self.book(stay)
        try:
            yield
        finally:
            self.cancel(stay)

    def _changed(self, stay: Stay, sign: int) -> None:
        self._vacancies.pop(stay.place.bank, None)
        if self.lab.most_readings < math.inf:
            days, shares = self.lab.patterns.daily(stay.pattern, stay.start)
            self.readings = padded(self.readings, max(len(self.readings), days[-1] + 1))
            np.add.at(self.readings, days, sign * (shares * stay.units).round())
            self._daily_room = None

    # What is left.

    def fullness(self, place: Place) -> float:
        """The bookings for each of its chambers."""
        return len(self.stays[place.bank]) / max(1, len(place.bank.chambers))

    def vacancy(self, place: Place) -> Vacancy:
        known = self._vacancies[place.bank]
        if place not in known:
            known[place] = self._vacancy(place)
        return known[place]

    def _vacancy(self, place: Place) -> Vacancy:
        bank, blocked, taken = place.bank, None, None
        if not bank.chambers and not bank.counts_units:
            return Vacancy(None, None, bank.capacity)
        stays, count = self.stays[bank], max(1, len(bank.chambers))
        rivals = [(s.begin, s.end, 1) for s in stays if not bank.shared or s.place.held != place.held]
        if len(rivals := rivals + [(*outage, count) for outage in bank.outages]) >= count:
            busy = Rates.of_spans(*np.array(rivals).T)
            blocked = Rates(busy.edges, 1.0 * (busy.values >= count))
        company = [
            (s.start, s.end, s.units) for s in stays if bank.counts_units and s.place.held == place.held
        ]
        if company:
            taken = Rates.of_spans(*np.array(company).T)
        return Vacancy(blocked, taken, bank.capacity)

    def readings_left(self, days: int) -> np.ndarray:
        return np.maximum(0, self.lab.most_readings - padded(self.readings, days))

    def daily_room(self, windows: Windows, rows: np.ndarray) -> np.ndarray:
        """The most units that the daily limit leaves to a run in each of these windows."""
        if self._daily_room is None or self._daily_room[0] is not windows:
            self._daily_room = windows, np.full(len(windows.low), np.nan)
        known = self._daily_room[1]
        if (new := rows[np.isnan(known[rows])]).size:
            readings, counts = windows.readings, np.diff(windows.readings.indptr)[new]
            _, entries = ragged(readings.indptr[new], readings.indptr[new + 1])
            by_day = self.readings_left(readings.shape[1])[readings.indices[entries]] / readings.data[entries]
            known[new] = np.floor(np.minimum.reduceat(by_day, counts.cumsum() - counts) + 1e-9)
        return known[rows]

    def has_room_for(self, stay: Stay) -> bool:
        times = (np.array([time]) for time in (stay.begin, stay.start, stay.end))
        is_open = stay.end <= stay.place.bank.closes + DUST * stay.end
        return (
            is_open
            and self.vacancy(stay.place).room(*times)[0] >= stay.units
            and self.has_readings_for([stay])
        )

    def has_readings_for(self, stays: Sequence[Stay]) -> bool:
        """Whether the daily limit allows all of them."""
        if self.lab.most_readings == math.inf:
            return True
        days, shares = zip(
            *(self.lab.patterns.daily(stay.pattern, stay.start) for stay in stays), strict=True
        )
        units = [own * stay.units for own, stay in zip(shares, stays, strict=True)]
        needed = np.bincount(np.concatenate(days), np.concatenate(units))
        return bool((needed <= self.readings_left(len(needed)) + 1e-9).all())


def padded(values: np.ndarray, size: int) -> np.ndarray:
    """The first `size` values, with zeros for any that are missing."""
    return values[:size] if len(values) >= size else np.append(values, np.zeros(size - len(values)))
