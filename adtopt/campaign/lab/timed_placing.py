"""Place one run whose readings are timed.

The chambers make offers as if the stations were free. The best offer waits until the stations have room, and
is priced again there, until the best is one that is sure.
"""

import heapq
import math
from collections.abc import Iterator
from functools import cache
from itertools import repeat

import numpy as np

from adtopt.campaign.lab.profile import TOLERANCE, Placement
from adtopt.campaign.lab.reading_room import Extent, ReadingRoom
from adtopt.campaign.lab.run_prices import Need, RunPricer, offers_for

SURE, LIKELY, UNCHECKED = range(3)  # that the stations have room at a start
DAYS_SOONER = 0, 1, 3, 7  # than in the last result: from these times too, a run looks for its first room
Offer = tuple[float, float, int, float, int]  # its price, start, place, end, and how sure it is


class TimedPlacing:
    """It may be limited to `only` one start."""

    def __init__(self, pricer: RunPricer, need: Need, only: np.ndarray | None) -> None:
        self.pricer, self.need, self.only = pricer, need, only
        self.room = ReadingRoom(pricer.profile, need.pattern, need.units, pricer.latest)
        self.is_priced = pricer.prices_time or only is not None
        self.full_periods = cache(lambda place: pricer.profile.full_periods(need.places[place], need.units))

    def options(self) -> Iterator[tuple[float, Placement]]:
        """The best start in each place, the cheapest first."""
        waiting, seen, taken = self._first_offers(), set(), set()
        heapq.heapify(waiting)
        while waiting:
            price, start, place, end, check = heapq.heappop(waiting)
            if place in taken:
                continue
            if check == SURE:
                taken.add(place)
                yield price, self._placement(place, Extent(start, end))
                continue
            fit = self.room.likely_from(start) if check == UNCHECKED else self.room.sure_from(start)
            if fit is None or (place, fit, check) in seen or (self.only is not None and fit.start != start):
                continue
            seen.add((place, fit, check))
            offer = (
                (price, start, place, end, check - 1)
                if fit == Extent(start, end)
                else self._offer(place, fit, check - 1)
            )
            if offer:
                heapq.heappush(waiting, offer)

    def _placement(self, place: int, fit: Extent) -> Placement:
        return Placement(self.need.places[place], *fit, self.need.units, self.need.pattern)

    def _first_offers(self) -> list[Offer]:
        pricer, need = self.pricer, self.need
        found: list[Offer] = []
        if self.is_priced:
            for place, *fields in offers_for(pricer, need, self.only):
                starts, ends, prices = (field.tolist() for field in fields)
                found += zip(prices, starts, repeat(need.places.index(place)), ends, repeat(UNCHECKED))
            return found
        earliest = max(pricer.earliest, pricer.profile.lab.patterns.earliest.item(need.pattern))
        last = pricer.charges.last.get(need.run)
        for number, place in enumerate(need.places):
            first = max(earliest, place.earliest)
            near_its_last = (last.start - days * self.room.time.day for days in DAYS_SOONER) if last else ()
            for start in (first, *(start for start in near_its_last if start > first)):
                if offer := self._offer(number, Extent(start, start + self.room.length), UNCHECKED):
                    found.append(offer)
        return found

    def _offer(self, place: int, fit: Extent, check: int) -> Offer | None:
        """At that time or, if time has no price, at the next at which the place has room."""
        if self.is_priced:
            there = self.need._replace(places=[self.need.places[place]])
            again = next(offers_for(self.pricer, there, np.array([fit.start]), fit.end), None)
            return (again.prices.item(0), fit.start, place, fit.end, check) if again else None
        start, end = fit
        for since, until in self.full_periods(place):
            if since < end * (1 - TOLERANCE) and until > start + TOLERANCE * end:
                start, end, check = until, until + self.room.length, UNCHECKED
        if end > self.pricer.latest * (1 + TOLERANCE) or end == math.inf:
            return None
        placement, taste = self._placement(place, Extent(start, end)), self.pricer.taste
        price = self.pricer.charges.of(self.need.run, placement) + (taste(placement) if taste else 0.0)
        return price, start, place, end, check
