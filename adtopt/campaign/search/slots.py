"""Every place and start that a test's runs may take, priced once for many bookings.

A *slot* is a place and a start for runs of one pattern. A *shelf* holds the slots that differ only in their
start.
"""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from adtopt.campaign.lab.chambers import Place
from adtopt.campaign.lab.profile import TOLERANCE, Placement
from adtopt.campaign.lab.room_grid import RoomGrid, trail
from adtopt.campaign.lab.run_prices import Role, RunPricer, Starts
from adtopt.campaign.search import tuning


class Shelves(NamedTuple):
    """One for each of some patterns."""

    place: Place
    role: Role
    patterns: np.ndarray


class Slots:
    """Shelves are numbered in the order in which they are given, which keeps each work centre's together."""

    def __init__(self, pricer: RunPricer, wanted: Sequence[Shelves], starts: np.ndarray) -> None:
        """Beside the starts that the prices favour, it takes the given ones."""
        self.places = [place for place, _, patterns in wanted for _ in patterns]  # of each shelf
        self.patterns = np.concatenate([patterns for *_, patterns in wanted])
        found = [_starts(pricer, shelves, starts, tuning.MOST_SLOTS / len(wanted)) for shelves in wanted]
        first_shelves = np.cumsum([0, *(len(patterns) for *_, patterns in wanted)])
        self.shelf = np.concatenate(
            [first + of.pattern for first, of in zip(first_shelves, found, strict=False)]
        )
        self.first = self.shelf.searchsorted(np.arange(len(self.places) + 1))  # slot of each shelf
        self.start = np.concatenate([of.start for of in found])
        self.end = np.concatenate([of.end for of in found])
        self.price = np.concatenate([of.price for of in found])  # for any number of units
        self.per_unit = np.concatenate([0 * of.start if of.per_unit is None else of.per_unit for of in found])
        ends = self.first[first_shelves].tolist()
        self._by_place = [(place, slice(*ends[k : k + 2])) for k, (place, *_) in enumerate(wanted)]

        lab, self._readings = pricer.profile.lab, None
        if lab.most_readings < math.inf and len(self):
            windows = lab.patterns.windows(self.start.max())
            rows = windows.rows_holding(self.patterns[self.shelf], self.start - 2 * TOLERANCE * self.end)
            rows, self._window = np.unique(rows, return_inverse=True)
            self._readings = windows.readings[rows]

    def __len__(self) -> int:
        return len(self.start)

    def on(self, shelves: Sequence[int]) -> np.ndarray:
        return np.concatenate([np.arange(*self.first[shelf : shelf + 2]) for shelf in shelves])

    def placement(self, slot: int, units: int) -> Placement:
        shelf = self.shelf.item(slot)
        start, end = self.start.item(slot), self.end.item(slot)
        return Placement(self.places[shelf], start, end, units, self.patterns.item(shelf))

    @property
    def edges(self) -> np.ndarray:
        """Those that a grid needs, to tell their room exactly."""
        trails = np.array([trail(place.centre) for place in self.places])
        return np.union1d(self.start, self.end + trails[self.shelf])

    def lay_on(self, grid: RoomGrid) -> None:
        self.grid, self._stretches = grid, []
        for centre, places in groupby(self._by_place, lambda pair: pair[0].centre):
            stretches = [grid.stretches(place, self.start[slots], self.end[slots]) for place, slots in places]
            self._stretches.append((centre, np.hstack(stretches)))

    def room(self, span: tuple[float, float] | None) -> np.ndarray:
        """The most units that each could take now, if the run must lie within the span."""
        room = np.concatenate([self.grid.room(centre, stretches) for centre, stretches in self._stretches])
        if (readings := self._readings) is not None:
            by_day = self.grid.readings_left.take(readings.indices) / readings.data
            by_window = np.minimum.reduceat(by_day, readings.indptr[:-1]) + 1e-9
            room = np.minimum(room, by_window.take(self._window)).astype(int)
        if span:
            is_early = self.start < span[0] - TOLERANCE * self.end
            room[is_early | (self.end > span[1] * (1 + TOLERANCE))] = 0
        return room


def _starts(pricer: RunPricer, shelves: Shelves, more: np.ndarray, most: float) -> Starts:
    """Where they would be more than the `most`, only every second start is taken, or every third."""
    place, role, patterns = shelves
    starts = np.union1d(pricer.starts(place, patterns, role).start, more)
    starts = starts[(pricer.earliest <= starts) & (starts <= pricer.latest)]
    starts = starts[:: 1 + len(starts) // tuning.MOST_STARTS]
    found = pricer.starts(place, patterns, role, starts)
    if (stride := math.ceil(len(found.start) / most)) > 1:
        found = pricer.starts(place, patterns, role, starts[::stride])
    found = found.by_pattern()
    return found.take(found.price < math.inf)
