"""What is booked in a lab, and the room that this leaves."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.campaign.lab.patterns import Patterns, Windows, ragged
from adtopt.campaign.lab.rates import Rates
from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.plans.runs import Axis, Run

TOLERANCE = 1e-11  # of a time: two runs that overlap by less only touch

Key = TypeVar("Key")


class Placement(NamedTuple):
    """One run in one place."""

    place: Place
    start: float
    end: float
    units: int
    pattern: int

    @property
    def begin(self) -> float:
        """When its set-up would begin."""
        return self.start - self.place.centre.setup


@dataclass(frozen=True, eq=False)
class Lab:
    """`started` holds the runs that can no longer move, each with its chamber."""

    centres: Sequence[WorkCentre]
    at_use: WorkCentre
    patterns: Patterns
    started: Sequence[tuple[Placement, str | None]] = ()
    closed_readings: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of each day's limit, by rules

    @property
    def time(self) -> WorkingTime | None:
        return self.patterns.time

    @property
    def most_readings(self) -> float:
        return self.time.most_readings if self.time else math.inf

    @cached_property
    def bench(self) -> WorkCentre:
        """Where unaged units are read, which takes no room."""
        return WorkCentre((), shared=True, opens=self.at_use.opens)

    def places_for(
        self, test: str, axes: Sequence[Axis], centres: Sequence[WorkCentre], run: Run
    ) -> tuple[Place, ...]:
        """Those that could hold a run, if it had few enough units."""
        if run.at_use:
            return (Place(self.at_use if run.duration else self.bench, None, self.at_use.opens),)
        is_alike_for_all = len(run.conditions) == 1 and not self._has_set_ups_under_way
        key = None if is_alike_for_all else test, tuple(axes), tuple(centres), run.conditions
        if key not in self._places:
            self._places[key] = tuple(filter(None, (centre.place_for(test, axes, run) for centre in centres)))
        return self._places[key]

    @cached_property
    def _places(self) -> dict[Hashable, tuple[Place, ...]]:
        return {}

    @cached_property
    def _has_set_ups_under_way(self) -> bool:
        return any(centre.prepared for centre in self.centres)

    @cached_property
    def counts_units(self) -> bool:
        """Whether a run with fewer units can leave room for another."""
        centres = (*self.centres, self.at_use)
        return self.most_readings < math.inf or any(centre.counts_units for centre in centres)

    def chambers_for(
        self,
        placements: Mapping[Key, Placement],
        choose: Callable[[Key, list[str]], str] = lambda _, chambers: chambers[0],
    ) -> dict[Key, str | None]:
        """A chamber of its work centre for each placement. In the order of their starts, one is free."""
        free: dict[str | None, float] = defaultdict(float)
        for placement, chamber in self.started:
            free[chamber] = max(free[chamber], placement.end)
        found: dict[Key, str | None] = {}
        for key, placement in sorted(placements.items(), key=lambda item: item[1].start):
            chambers = placement.place.centre.chambers
            ready = [c for c in chambers if free[c] <= placement.begin + TOLERANCE * placement.end]
            found[key] = choose(key, ready or [chambers[0]]) if chambers else None
            free[found[key]] = placement.end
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
                crowded = Rates(taken.edges, taken.values >= level).between(starts, ends) > TOLERANCE * ends
                room[crowded] = self.capacity - level
        if self.blocked is not None:
            room[self.blocked.between(begins, ends) > TOLERANCE * ends] = 0
        return room


class ResourceProfile:
    """The placements that are booked, from those that have started onwards."""

    def __init__(self, lab: Lab, placements: Iterable[Placement] = ()) -> None:
        self.lab = lab
        self.placements: dict[WorkCentre, list[Placement]] = defaultdict(list)
        self.readings = np.append(lab.closed_readings, 0.0)  # by day
        self.last = max((until for centre in lab.centres for _, until in centre.outages), default=0.0)
        self._vacancies: dict[WorkCentre, dict[Place, Vacancy]] = defaultdict(dict)
        self._daily_room: tuple[Windows, np.ndarray] | None = None
        for placement in (*(placement for placement, _ in lab.started), *placements):
            self.book(placement)

    def book(self, placement: Placement) -> None:
        self.placements[placement.place.centre].append(placement)
        self.last = max(self.last, placement.end)
        self._changed(placement, 1)

    def cancel(self, placement: Placement) -> None:
        self.placements[placement.place.centre].remove(placement)
        self._changed(placement, -1)

    @contextmanager
    def tentatively(self, placement: Placement) -> Iterator[None]:
        self.book(placement)
        try:
            yield
        finally:
            self.cancel(placement)

    def _changed(self, placement: Placement, sign: int) -> None:
        self._vacancies.pop(placement.place.centre, None)
        if self.lab.most_readings < math.inf:
            days, shares = self.lab.patterns.daily(placement.pattern, placement.start)
            self.readings = padded(self.readings, max(len(self.readings), days[-1] + 1))
            np.add.at(self.readings, days, sign * (shares * placement.units).round())
            self._daily_room = None

    # What is left.

    def fullness(self, place: Place) -> float:
        """The bookings for each of its chambers."""
        return len(self.placements[place.centre]) / max(1, len(place.centre.chambers))

    def vacancy(self, place: Place) -> Vacancy:
        known = self._vacancies[place.centre]
        if place not in known:
            known[place] = self._vacancy(place)
        return known[place]

    def _vacancy(self, place: Place) -> Vacancy:
        centre, blocked, taken = place.centre, None, None
        if not centre.chambers and not centre.counts_units:
            return Vacancy(None, None, centre.capacity)
        placements, count = self.placements[centre], max(1, len(centre.chambers))
        in_the_way = [
            (s.begin, s.end, 1) for s in placements if not centre.shared or s.place.held != place.held
        ]
        if len(in_the_way := in_the_way + [(*outage, count) for outage in centre.outages]) >= count:
            busy = Rates.of_spans(*np.array(in_the_way).T)
            blocked = Rates(busy.edges, 1.0 * (busy.values >= count))
        alike = (other for other in placements if centre.counts_units and other.place.held == place.held)
        company = [(other.start, other.end, other.units) for other in alike]
        if company:
            taken = Rates.of_spans(*np.array(company).T)
        return Vacancy(blocked, taken, centre.capacity)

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

    def has_room_for(self, placement: Placement) -> bool:
        times = (np.array([time]) for time in (placement.begin, placement.start, placement.end))
        is_open = placement.end <= placement.place.centre.closes + TOLERANCE * placement.end
        has_room = is_open and self.vacancy(placement.place).room(*times)[0] >= placement.units
        return has_room and self.has_readings_for([placement])

    def has_readings_for(self, placements: Sequence[Placement]) -> bool:
        """Whether the daily limit allows all of them."""
        if self.lab.most_readings == math.inf:
            return True
        daily = (self.lab.patterns.daily(placement.pattern, placement.start) for placement in placements)
        days, shares = zip(*daily, strict=True)
        units = [share * placement.units for share, placement in zip(shares, placements, strict=True)]
        needed = np.bincount(np.concatenate(days), np.concatenate(units))
        return bool((needed <= self.readings_left(len(needed)) + 1e-9).all())


def padded(values: np.ndarray, size: int) -> np.ndarray:
    """The first `size` values, with zeros for any that are missing."""
    return values[:size] if len(values) >= size else np.append(values, np.zeros(size - len(values)))
