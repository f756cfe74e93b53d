"""The cheapest place and start for a run, at given prices of the lab's time.

Time is continuous. A run's price is piecewise linear in its start, so the least price lies at the end of a
window, or where the run begins as a rate falls, or where it ends as a rate rises. Only those starts are
tried. Timed readings are priced as if a run had all the time that any start of its window gives them.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adtopt.campaign.lab.chambers import Place
from adtopt.campaign.lab.charges import NO_CHARGES, Charges
from adtopt.campaign.lab.daily import DayPrices, StationPrices, rounded_shares
from adtopt.campaign.lab.patterns import Windows
from adtopt.campaign.lab.profile import TOLERANCE, Placement, ResourceProfile
from adtopt.campaign.lab.rates import Rates
from adtopt.theory.numbers import ragged, raised


@dataclass(frozen=True, eq=False)
class PlacePrices:
    """What one test pays in one place."""

    held: Rates | None = None  # from the beginning of the set-up to the end of the run
    per_unit: Rates | None = None  # for each unit, from the start to the end
    flat: float = 0.0  # for any length of time that is held


class Waits(NamedTuple):
    """What a test pays for keeping others waiting until its end, and for starting before theirs."""

    until_end: Rates | None = None
    after_start: Rates | None = None


class RunTerms(NamedTuple):
    """What an analyst's rules add for one run in one place. Any of its prices may be negative."""

    fee: float = 0.0
    per_start: float = 0.0
    per_end: float = 0.0
    running: Rates | None = None  # from the start to the end
    quotas: tuple[tuple[Rates, float], ...] = ()  # measures of its time, each with the most that is left

    def price(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        price = self.fee + self.per_start * start + self.per_end * end
        if self.running:
            price += self.running.between(start, end)
        for measure, left in self.quotas:
            price[measure.between(start, end) > left * (1 + 1e-9) + 1e-9] = math.inf
        return price

    def good_times(self) -> tuple[np.ndarray, np.ndarray]:
        """The starts and the ends at which its price may turn."""
        rates = [self.running] if self.running else []
        starts, ends = [steps.falls for steps in rates], [steps.rises for steps in rates]
        for measure, left in self.quotas:
            length = left / measure.values.max()
            starts += [measure.falls, measure.falls - length]
            ends += [measure.rises, measure.rises + length]
        return _joined(starts), _joined(ends)


class RunLimits(NamedTuple):
    """What a case leaves to one run. Its end is that of its pattern, and a place stands for its peers too."""

    start: tuple[float, float] = -math.inf, math.inf
    end: tuple[float, float] = -math.inf, math.inf
    units: tuple[float, float] = -math.inf, math.inf
    only: Place | None = None
    barred: tuple[Place, ...] = ()

    def allows(self, place: Place) -> bool:
        return self.only in (None, place.pooled) and place.pooled not in self.barred

    def starts(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last, for runs of these lengths."""
        (first, last), (first_end, last_end) = self.start, self.end
        return np.maximum(first, first_end - lengths), np.minimum(last, last_end - lengths)


class Role(NamedTuple):
    """Which of its plan's runs one is, and whether it pays for the waits."""

    run: int
    with_waits: bool


FREE, NO_WAITS, NO_TERMS, NO_LIMITS = PlacePrices(), Waits(), RunTerms(), RunLimits()


def _free(place: Place) -> PlacePrices:
    return FREE


def _no_terms(place: Place, run: int) -> RunTerms:
    return NO_TERMS


@dataclass(frozen=True, eq=False)
class Runs:
    """Some runs that a place has the capacity for."""

    patterns: np.ndarray  # the distinct ones
    pattern: np.ndarray  # of each run, by its position among those
    units: np.ndarray

    @classmethod
    def of(cls, patterns: np.ndarray, units: np.ndarray) -> "Runs":
        present = np.bincount(patterns) > 0
        return cls(np.flatnonzero(present), (present.cumsum() - 1)[patterns], units)

    @cached_property
    def by_units(self) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct pair of units and pattern as one number, and which one each run has."""
        return np.unique(self.units * len(self.patterns) + self.pattern, return_inverse=True)


class Starts(NamedTuple):
    """Candidate starts for some patterns."""

    pattern: np.ndarray  # by its position among those that were asked for
    start: np.ndarray
    end: np.ndarray
    price: np.ndarray
    per_unit: np.ndarray | None
    room: np.ndarray | None  # the most units, unless that is the place's capacity
    per_share: np.ndarray | None  # by (start, rounding), for a rounded share of the daily limit

    def take(self, some: np.ndarray) -> "Starts":
        arrays = (self.per_unit, self.room, self.per_share)
        by_units = (None if array is None else array[some] for array in arrays)
        return Starts(self.pattern[some], self.start[some], self.end[some], self.price[some], *by_units)

    def by_pattern(self) -> "Starts":
        return self.take(np.argsort(self.pattern, kind="stable"))


class Open(NamedTuple):
    """The ranges of start that some patterns have."""

    pattern: np.ndarray  # by its position
    low: np.ndarray
    high: np.ndarray
    windows: Windows | None = None  # with the `rows` that they are parts of, if readings are limited or timed
    rows: np.ndarray = np.empty(0, dtype=int)


@dataclass(frozen=True, eq=False)
class RunPricer:
    """Prices for one test, whose runs must lie between `earliest` and `latest`. By default all is free."""

    profile: ResourceProfile
    earliest: float
    latest: float
    place_prices: Callable[[Place], PlacePrices] = field(default=_free)
    waits: Waits = NO_WAITS
    per_reading: DayPrices | None = None
    priced_until: float = 0.0
    terms: Callable[[Place, int], RunTerms] = field(default=_no_terms)
    charges: Charges = NO_CHARGES
    per_work: StationPrices | None = None
    taste: Callable[[Placement], float] | None = None  # a further price, if none is on time
    tells_peers_apart: bool = False  # by their prices
    limits: Mapping[int, RunLimits] = field(default_factory=dict)  # by run
    # Where units matter: the starts that were last found, and the position of each pattern among them.
    _sorted: dict[tuple[Place, Role], tuple[Starts, np.ndarray]] = field(default_factory=dict, init=False)

    @property
    def prices_time(self) -> bool:
        """If not, the first start with room is the cheapest in each place, or else the last result's."""
        return self.place_prices is not _free or self.terms is not _no_terms

    def can_skip(self, place: Place) -> bool:
        """Whether its first peer is empty and costs the same, so that it cannot be better."""
        first = place.centre.first_peer
        return first is not None and not self.tells_peers_apart and not self.profile.placements[first]

    def without_charges(self) -> "RunPricer":
        return replace(self, charges=NO_CHARGES)

    def cheapest(self, place: Place, runs: Runs, role: Role) -> tuple[np.ndarray, np.ndarray]:
        """The least price of each run, which is infinite if none fits, and the first start that has it."""
        known = self._sorted.get((place, role))
        if known is None or (known[1].take(runs.patterns, mode="clip") < 0).any():
            found = self.starts(place, runs.patterns, role)
            if found.per_unit is None and found.room is None:
                price, start = _least(found.pattern, found.price, found.start, len(runs.patterns))
                return price[runs.pattern], start[runs.pattern]
            position = np.full(runs.patterns[-1] + 2, -1)
            position[runs.patterns] = np.arange(len(runs.patterns))
            known = self._sorted[place, role] = found.by_pattern(), position
        (found, position), (asks, which) = known, runs.by_units
        units, pattern = np.divmod(asks, len(runs.patterns))
        pattern = position[runs.patterns[pattern]]
        ask, rows = ragged(found.pattern.searchsorted(pattern), found.pattern.searchsorted(pattern + 1))
        price, start = _least(ask, self.prices(place, found, rows, units[ask]), found.start[rows], len(asks))
        return price[which], start[which]

    def prices(
        self, place: Place, found: Starts, rows: np.ndarray | slice, units: np.ndarray | int
    ) -> np.ndarray:
        """Those of some candidates, for runs with these units."""
        price = found.price[rows] + (0 if found.per_unit is None else units * found.per_unit[rows])
        if found.per_share is not None:
            shares = rounded_shares(np.arange(np.max(units, initial=0) + 1), self.profile.lab.most_readings)
            by_share = zip(found.per_share.T, shares, strict=True)
            price += sum(prices[rows] * share[units] for prices, share in by_share)
        room = place.centre.capacity if found.room is None else found.room[rows]
        return np.where(units <= room, price, math.inf)

    def starts(
        self,
        place: Place,
        patterns: np.ndarray,
        role: Role,
        only: np.ndarray | None = None,
        until: float = 0.0,
    ) -> Starts:
        """The starts that could be the cheapest or, of `only` some rising ones, those that are allowed.

        None ends before `until`.
        """
        profile, setup, place_prices = self.profile, place.centre.setup, self.place_prices(place)
        vacancy, waits = profile.vacancy(place), self.waits if role.with_waits else NO_WAITS
        terms = self.terms(place, role.run)
        owner, low, high, windows, rows = self._windows(place, patterns, self.limits.get(role.run))
        length = profile.lab.patterns.lengths[patterns][owner]
        is_timed = windows is not None and profile.lab.roster is not None
        finish = np.maximum(until, windows.finish[rows]) if windows and is_timed else None
        is_all_alike = not (
            place_prices.held or place_prices.per_unit or vacancy.blocked or vacancy.taken or any(waits)
        )
        if only is None and is_all_alike and not any(terms[1:]) and not self.charges.last:
            window, start = np.arange(len(low)), low
        elif only is None:
            with_setup, without = (place_prices.held, vacancy.blocked), (place_prices.per_unit, vacancy.taken)
            good_starts = _joined([steps.falls + setup for steps in with_setup if steps])
            falls = (steps.falls for steps in (*without, waits.after_start) if steps)
            good_starts = _joined([good_starts, *falls])
            good_ends = _joined([steps.rises for steps in (*with_setup, *without, waits.until_end) if steps])
            if terms.running or terms.quotas:
                more_starts, more_ends = terms.good_times()
                good_starts, good_ends = _joined([good_starts, more_starts]), _joined([good_ends, more_ends])
            if self.charges:
                more_starts, more_ends = self.charges.good_times(role.run)
                good_starts, good_ends = _joined([good_starts, more_starts]), _joined([good_ends, more_ends])
            a, starts = _inside(good_starts, low, high)
            b, ends = _inside(good_ends, low + length, high + length)
            finite = np.flatnonzero(high < math.inf)
            window = np.concatenate([np.arange(len(low)), a, b, finite])
            start = np.concatenate([low, starts, ends - length[b], high[finite]])
            if finish is not None:  # up to here, a later start does not end later
                c = np.flatnonzero((low + length < finish) & (finish < high + length))
                window, start = np.append(window, c), np.append(start, finish[c] - length[c])
        else:
            slack = TOLERANCE * (low + length)
            window, start = _inside(only, low - slack, high + slack)
        begin, end = start - setup, start + length[window]
        if finish is not None:
            end = np.maximum(end, finish[window])

        price = place_prices.flat * (length + setup)[window]
        if place_prices.held:
            price += place_prices.held.between(begin, end)
        if waits.until_end:
            price += waits.until_end.until(end)
        if waits.after_start:
            price += waits.after_start.after(start)
        if any(terms):
            price += terms.price(start, end)
        if self.charges:
            price += self.charges.price(role.run, place, patterns[owner[window]], start, end)
        per_unit = place_prices.per_unit.between(start, end) if place_prices.per_unit else None
        room = per_share = None
        if windows and self.per_reading:
            per_reading, rounded = self.per_reading.of(windows)
            per_unit = per_reading[rows[window]] + (0 if per_unit is None else per_unit)
            per_share = None if rounded is None else rounded[rows[window]]
        if windows and self.per_work:
            per_unit = self.per_work.of(windows)[rows[window]] + (0 if per_unit is None else per_unit)
        if vacancy.taken or windows:
            room = vacancy.room(begin, start, end)
            if windows and profile.lab.most_readings < math.inf:
                room = np.minimum(room, profile.daily_room(windows, rows)[window])
            if windows and is_timed:
                is_in_time = end <= min(self.latest, place.centre.closes) * (1 + TOLERANCE)
                room = np.where(is_in_time, np.minimum(room, windows.most_units[rows[window]]), 0)
        elif vacancy.blocked:
            price[vacancy.blocked.between(begin, end) > TOLERANCE * end] = math.inf
        return Starts(owner[window], start, end, price, per_unit, room, per_share)

    def _windows(self, place: Place, patterns: np.ndarray, limits: RunLimits | None) -> Open:
        lab, end = self.profile.lab, min(self.latest, place.centre.closes)
        lengths = lab.patterns.lengths[patterns]
        earliest = np.maximum(max(self.earliest, place.earliest), lab.patterns.earliest[patterns])
        latest = end - lengths
        if limits is not None:
            first, last = limits.starts(lengths)
            earliest = np.maximum(earliest, first)
            latest = np.minimum(latest, last if limits.allows(place) else -math.inf)
        slack = TOLERANCE * abs(end) if end < math.inf else 0
        if lab.time is None:
            owner = np.flatnonzero(earliest <= latest + slack)
            return Open(owner, earliest[owner], np.maximum(earliest, latest)[owner])
        busy_until = max(earliest.max(), self.profile.last, self.priced_until, *self._last_starts)
        quiet = lab.week_after(busy_until + place.centre.setup, lengths.max())
        windows = lab.patterns.windows(min(self.latest, quiet))
        owner, rows = windows.rows(patterns)
        low = np.maximum(windows.low[rows], earliest[owner])
        high = np.minimum(windows.high[rows], latest[owner])
        kept = np.flatnonzero((low <= high + slack + TOLERANCE * low) & (low <= quiet))
        found = Open(owner[kept], low[kept], np.maximum(low, high)[kept])
        counts_readings = lab.most_readings < math.inf or lab.roster is not None
        return found._replace(windows=windows, rows=rows[kept]) if counts_readings else found

    @property
    def _last_starts(self) -> list[float]:
        return [placement.start for placement in self.charges.last.values()]


class Need(NamedTuple):
    """A run that has yet to be placed."""

    places: Sequence[Place]
    units: int
    pattern: int
    run: int  # its number in the plan


class Offers(NamedTuple):
    """The starts at which a place has room for a run."""

    place: Place
    starts: np.ndarray
    ends: np.ndarray
    prices: np.ndarray


def offers_for(
    pricer: RunPricer, need: Need, only: np.ndarray | None = None, until: float = 0.0
) -> Iterator[Offers]:
    for place in need.places:
        found = pricer.starts(place, np.array([need.pattern]), Role(need.run, with_waits=True), only, until)
        price = pricer.prices(place, found, slice(None), need.units)
        if (fits := price < math.inf).any():
            yield Offers(place, found.start[fits], found.end[fits], price[fits])


def _joined(times: Sequence[np.ndarray]) -> np.ndarray:
    """Rising arrays as one."""
    times = [moments for moments in times if moments.size]
    return np.empty(0) if not times else times[0] if len(times) == 1 else np.unique(np.concatenate(times))


def _inside(times: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of a range and one of some rising times that lies in it."""
    if not times.size:
        return np.empty(0, dtype=int), times
    owner, member = ragged(times.searchsorted(low), times.searchsorted(high, side="right"))
    return owner, times[member]


def _least(
    owner: np.ndarray, price: np.ndarray, start: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    least, first = np.full((2, count), math.inf)
    np.minimum.at(least, owner, price)
    ties = price <= (raised(least, 1e-9) + 1e-300)[owner]
    np.minimum.at(first, owner[ties], start[ties])
    return least, first
