"""The master's rows for timed readings: a span of days holds the work whose windows lie in it (Horn 1974).

So a column need not say when its units are read. It uses a cell for each reading: that of the first day of
its window, in the resource of all windows that reach so many days further.
"""

from collections.abc import Callable, Hashable, Iterator
from typing import cast

import numpy as np

from adtopt.campaign.lab.daily import StationPrices
from adtopt.campaign.lab.profile import Placement, ResourceProfile

STATION = "station"
VIOLATION = 1e-4  # of a day's work, from which a span's row is added


class StationRows:
    """For so many days. `number` gives that of a resource, and each has `stride` cells."""

    def __init__(self, profile: ResourceProfile, days: int, stride: int, number: Callable[..., int]) -> None:
        lab = profile.lab
        assert lab.roster is not None
        self.patterns, self.roster, self.time = lab.patterns, lab.roster, lab.roster.time
        self.days, self.stride, self.number = days, stride, number
        midnights = self.time.at(np.arange(days + 1))
        availability = self.roster.until(midnights[-1])
        self.stations = availability.stations
        self.widths: dict[str, set[int]] = {name: set() for name in self.stations}
        self.unit, self.room = {}, {}  # the work of the fullest day; what is left, by (first day, last day)
        for name in self.stations:
            so_far = availability.usable[name].until(midnights)
            self.unit[name] = float(np.diff(so_far).max()) or 1.0
            room = so_far[1:] - so_far[:-1, None] - _within(self._booked(profile, name))
            self.room[name] = room.clip(0) / self.unit[name]

    def _booked(self, profile: ResourceProfile, name: str) -> np.ndarray:
        """By the first and the last day of its window."""
        work = np.zeros((self.days + 1, self.days + 1))
        sittings = [
            (v.opens, v.closes, end - start)
            for _, v, start, end, _ in profile.seating.seated
            if name in v.rule.needs
        ]
        opens, closes, lengths = np.reshape(sittings, (-1, 3)).T
        first, last = self.time.day_of([opens, np.maximum(opens, closes - 20 * self.time.slack)]).clip(
            0, self.days
        )
        np.add.at(work, (first, last), lengths)
        return work[:-1, :-1]

    def used_by(self, user: int, placement: Placement) -> Iterator[np.ndarray]:
        """Rows of the user, the cell and the amount."""
        windows, rule = self.patterns.windows(placement.start), self.patterns.all[placement.pattern].rule
        if rule is None or (row := windows.row_from(placement.pattern, placement.start)) is None:
            return
        entries = slice(*windows.demands.row.searchsorted([row, row + 1]))
        _, _, first, further, work = (field[entries] for field in windows.demands)
        inside = first + further < self.days
        first, further, work = first[inside], further[inside].tolist(), work[inside]
        for name in set(self.stations).intersection(rule.needs):
            cells = np.array([self.number(STATION, name, days) for days in further]) * self.stride + first
            yield np.array([np.full(len(cells), user), cells, work * placement.units / self.unit[name]])

    def limit(self, keys: list[tuple[Hashable, ...]], cells: tuple[int, ...]) -> float:
        """That of a cut. `keys` has those of all resources."""
        spans = [(keys[cell // self.stride], cell % self.stride) for cell in cells]
        first, last = min(day for _, day in spans), max(day + cast(int, key[2]) for key, day in spans)
        return self.room[cast(str, spans[0][0][1])].item(first, last)

    def cuts(self, use: np.ndarray) -> Iterator[tuple[tuple[int, ...], float]]:
        """For each last day at which the excess peaks, the span that is overfilled most."""
        for name, widths in self.widths.items():
            numbers = {further: self.number(STATION, name, further) for further in sorted(widths)}
            work = np.zeros((self.days, self.days))
            for further, number in numbers.items():
                first_days = np.arange(self.days - further)
                work[first_days, first_days + further] = use[number, : self.days - further]
            excess = np.triu(_within(work) - self.room[name])
            worst = np.pad(excess.max(axis=0), 1)
            peaks = (worst[1:-1] > VIOLATION) & (worst[1:-1] >= worst[:-2]) & (worst[1:-1] > worst[2:])
            for last in np.flatnonzero(peaks).tolist():
                first = int(excess[:, last].argmax())
                spans = ((number, range(first, last - further + 1)) for further, number in numbers.items())
                cells = tuple(number * self.stride + day for number, days in spans for day in days)
                yield cells, self.room[name].item(first, last)

    def prices(self, cells: np.ndarray) -> StationPrices | None:
        """From those of the cells, by (resource, period)."""
        most = max((further for widths in self.widths.values() for further in widths), default=0)
        by_span = np.zeros((len(self.roster.needs), most + 1, self.days))
        for name, widths in self.widths.items():
            users = [number for number, needs in enumerate(self.roster.needs) if name in needs]
            for further in widths:
                if (number := self.number(STATION, name, further)) < len(cells):
                    by_span[users, further] += cells[number, : self.days] / self.unit[name]
        return StationPrices(by_span) if by_span.any() else None


def _within(work: np.ndarray) -> np.ndarray:
    """From the work of each span, that of all the spans within each."""
    return work[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)
