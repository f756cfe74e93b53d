"""What is booked in a lab, and the room that this leaves."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.campaign.lab.patterns import Patterns, Windows
from adtopt.campaign.lab.rates import Rates
from adtopt.campaign.lab.roster import Roster
from adtopt.campaign.lab.seating import Seating, Stay, visits_of
from adtopt.campaign.lab.timed_readings import Sitting
from adtopt.campaign.lab.working_time import WorkingTime
from adtopt.core.plans.runs import Axis, Run
from adtopt.theory.numbers import ragged

TOLERANCE = 1e-11  # of a time: two runs that overlap by less only touch

REMEMBERED_SEATINGS, REMEMBERED_STAYS = 16, 4096

Key = TypeVar("Key")
Hold = tuple[float, float, int]  # from when and until when, and how much


class Placement(NamedTuple):
    """One run in one place. With timed readings it may end after its pattern does, for its last sitting."""

    place: Place
    start: float
    end: float
    units: int
    pattern: int
    sittings: tuple[Sitting, ...] = ()  # only if they are settled

    @property
    def stay(self) -> Stay:
        return Stay(*self[1:])

    def is_at(self, other: "Placement") -> bool:
        """Whether it has the same work centre and start."""
        return (
            self.place.centre is other.place.centre and abs(self.start - other.start) <= TOLERANCE * self.end
        )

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
    def roster(self) -> Roster | None:
        """If any readings are timed."""
        return self.patterns.roster

    @property
    def most_readings(self) -> float:
        return self.time.most_readings if self.time else math.inf

    @property
    def all_centres(self) -> tuple[WorkCentre, ...]:
        return *self.centres, self.at_use, self.bench

    @cached_property
    def peers(self) -> dict[WorkCentre, list[WorkCentre]]:
        """Those that each work centre stands for, from itself on."""
        found: dict[WorkCentre, list[WorkCentre]] = {}
        for centre in self.all_centres:
            found.setdefault(centre.pooled, []).append(centre)
        return found

    @cached_property
    def last_disruption(self) -> float:
        """When the last outage or absence ends."""
        ends = [end for centre in self.centres for _, end in centre.outages]
        return max([self.roster.last_absence if self.roster else 0.0, *ends])

    def week_after(self, time: float, length: float) -> float:
        """A run of that length can start by then, if it ever can and nothing is booked after `time`."""
        assert self.time is not None
        time = max(time, self.last_disruption) + self.patterns.longest_window
        return self.time.week_after(time, length + self.patterns.longest_window)

    def is_timed(self, placement: Placement) -> bool:
        return self.patterns.all[placement.pattern].rule is not None

    @cached_property
    def seating(self) -> Callable[[tuple[Stay, ...], tuple[float, ...] | None], Seating]:
        """For some sorted stays, beside so many other readings on each day."""
        visits = lru_cache(REMEMBERED_STAYS)(lambda stay: visits_of(stay, self.patterns.all[stay.pattern]))

        @lru_cache(REMEMBERED_SEATINGS)
        def seating(stays: tuple[Stay, ...], readings: tuple[float, ...] | None) -> Seating:
            assert self.roster is not None
            return Seating(self.roster, list(map(visits, stays)), readings)

        return seating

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
        counts_readings = self.most_readings < math.inf or self.roster is not None
        return counts_readings or any(centre.counts_units for centre in centres)

    @property
    def is_real(self) -> bool:
        """Whether more counts than the length of each run: its days, or its units."""
        return self.time is not None or self.counts_units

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
        self.last = 0.0
        self.stays: list[Stay] = []  # those with timed readings, but for the roster's own
        self._vacancies: dict[WorkCentre, dict[Place, Vacancy]] = defaultdict(dict)
        self._daily_room: tuple[Windows, np.ndarray] | None = None
        for placement, _ in lab.started:
            self.book(placement)
            self._count_sittings(placement)
        self.stays.clear()
        for placement in placements:
            self.book(placement)

    def _count_sittings(self, started: Placement) -> None:
        if (time := self.lab.time) is None or time.most_readings == math.inf:
            return
        for sitting in started.sittings:
            day = int(time.day_of(sitting.start))
            self.readings = padded(self.readings, max(len(self.readings), day + 1))
            self.readings[day] += sitting.units

    def book(self, placement: Placement) -> None:
        self.placements[placement.place.centre].append(placement)
        self.last = max(self.last, placement.end)
        self._changed(placement, 1)

    def cancel(self, placement: Placement) -> None:
        self.placements[placement.place.centre].remove(placement)
        self._changed(placement, -1)

    @contextmanager
    def tentatively(self, placement: Placement) -> Iterator[None]:
        last = self.last
        self.book(placement)
        try:
            yield
        finally:
            self.cancel(placement)
            self.last = last

    def _changed(self, placement: Placement, sign: int) -> None:
        self._vacancies.pop(placement.place.centre, None)
        if self.lab.is_timed(placement):
            (self.stays.append if sign > 0 else self.stays.remove)(placement.stay)
        elif self.lab.most_readings < math.inf:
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

    def _beside(self, place: Place) -> tuple[list[Hold], list[Hold]]:
        """What keeps a run and its set-up out, by chambers; and what takes room beside it, by units."""
        centre, placements = place.centre, self.placements[place.centre]
        if not centre.chambers and not centre.counts_units:
            return [], []
        unlike = (other for other in placements if not place.goes_with(other.place))
        in_the_way = [(other.begin, other.end, 1) for other in unlike]
        in_the_way += [(*outage, len(centre.chambers)) for outage in centre.outages]
        alike = (other for other in placements if centre.counts_units and place.goes_with(other.place))
        return in_the_way, [(other.start, other.end, other.units) for other in alike]

    def _vacancy(self, place: Place) -> Vacancy:
        (in_the_way, company), blocked = self._beside(place), None
        if len(in_the_way) >= (count := max(1, len(place.centre.chambers))):
            busy = Rates.of_spans(*np.array(in_the_way).T)
            blocked = Rates(busy.edges, 1.0 * (busy.values >= count))
        return Vacancy(
            blocked, Rates.of_spans(*np.array(company).T) if company else None, place.centre.capacity
        )

    def full_periods(self, place: Place, units: int) -> list[tuple[float, float]]:
        """Those that one run of so many units may not overlap, by their starts."""
        (in_the_way, company), centre = self._beside(place), place.centre
        blocked = _above(in_the_way, max(1, len(centre.chambers)) - 1)
        crowded = _above(company, centre.capacity - units)
        return sorted(
            [*((begin, end + centre.setup) for begin, end in blocked), *crowded, (centre.closes, math.inf)]
        )

    def idle_time(self, placement: Placement) -> float:
        """How much of its time the chamber would otherwise be free for any set point."""
        others = self.placements[placement.place.centre]
        held = _above([(at.start, at.end, 1) for at in others if placement.place.goes_with(at.place)], 0)
        shared = sum(max(0.0, min(end, placement.end) - max(start, placement.start)) for start, end in held)
        return placement.end - placement.start - shared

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
            least = np.minimum.reduceat(np.append(by_day, math.inf), counts.cumsum() - counts)
            known[new] = np.where(counts > 0, np.floor(least + 1e-9), math.inf)
        return known[rows]

    def has_room_for(self, placement: Placement) -> bool:
        times = (np.array([time]) for time in (placement.begin, placement.start, placement.end))
        is_open = placement.end <= placement.place.centre.closes + TOLERANCE * placement.end
        has_room = is_open and self.vacancy(placement.place).room(*times)[0] >= placement.units
        return has_room and self.has_readings_for([placement]) and self.has_sittings_for(placement)

    def seating_with(self, *more: Stay) -> Seating:
        readings = tuple(self.readings.tolist()) if self.lab.most_readings < math.inf else None
        return self.lab.seating(tuple(sorted([*self.stays, *more])), readings)

    @property
    def seating(self) -> Seating:
        return self.seating_with()

    @property
    def is_seated(self) -> bool:
        """Whether every timed reading has its sittings."""
        return not (self.stays and self.seating.late)

    def has_sittings_for(self, placement: Placement) -> bool:
        if not self.lab.is_timed(placement) and not (self.stays and self.lab.most_readings < math.inf):
            return True
        with self.tentatively(placement):
            return self.is_seated

    def has_room_for_all(self, placements: Sequence[Placement]) -> bool:
        with ExitStack() as stack:
            for number, placement in enumerate(placements, 1):
                if not self.has_room_for(placement):
                    return False
                if number < len(placements) and (placement.place.centre.chambers or self.lab.counts_units):
                    stack.enter_context(self.tentatively(placement))
        return True

    def has_readings_for(self, placements: Sequence[Placement]) -> bool:
        """Whether the daily limit allows all of them."""
        if self.lab.most_readings == math.inf:
            return True
        daily = (self.lab.patterns.daily(placement.pattern, placement.start) for placement in placements)
        days, shares = zip(*daily, strict=True)
        units = [share * placement.units for share, placement in zip(shares, placements, strict=True)]
        needed = np.bincount(np.concatenate(days), np.concatenate(units))
        return bool((needed <= self.readings_left(len(needed)) + 1e-9).all())


def _above(holds: Sequence[Hold], most: float) -> list[tuple[float, float]]:
    """The periods in which they add up to more."""
    changes = sorted(
        [(begin, amount) for begin, _, amount in holds] + [(end, -amount) for _, end, amount in holds]
    )
    periods, total, since = [], 0, 0.0
    for time, change in changes:
        if total <= most < total + change:
            since = time
        elif total + change <= most < total and time > since * (1 + TOLERANCE):
            periods.append((since, time))
        total += change
    return periods


def padded(values: np.ndarray, size: int) -> np.ndarray:
    """The first `size` values, with zeros for any that are missing."""
    return values[:size] if len(values) >= size else np.append(values, np.zeros(size - len(values)))
