"""The first start from which the stations have room for the readings of one more run."""

import math
from typing import NamedTuple

from adtopt.campaign.lab.profile import ResourceProfile
from adtopt.campaign.lab.seating import Stay

FIRST_STEP = 1 / 144  # of a day: the least that a start moves on when it has failed twice; then it doubles
MOST_SEATINGS = 12  # that may fail for one run, where the stations had the time but not for whole units


class Extent(NamedTuple):
    """From a run's loading until it leaves its chamber."""

    start: float
    end: float


class ReadingRoom:
    """For a run of this pattern and these units, which ends by `latest`. Chambers play no part."""

    def __init__(self, profile: ResourceProfile, pattern: int, units: int, latest: float) -> None:
        lab = profile.lab
        assert lab.time is not None
        self.profile, self.time, self.seating = profile, lab.time, profile.seating
        self.number, self.pattern, self.units = pattern, lab.patterns.all[pattern], units
        self.length, self.latest = self.pattern.times[-1], latest
        self._known: list[tuple[float, Extent | None]] = []  # each with the start from which it is the first
        self._failures = 0
        self._until = min(latest, lab.week_after(profile.last, self.length))

    def likely_from(self, start: float) -> Extent | None:
        """By the stations' time alone."""
        for since, fit in self._known:
            if since <= start <= (fit.start if fit else math.inf):
                return fit
        self._known.append((start, fit := self._first(start)))
        return fit

    def _first(self, start: float) -> Extent | None:
        lab, step = self.profile.lab, 0.0
        until = (
            self._until
            if start <= self.profile.last
            else min(self.latest, lab.week_after(start, self.length))
        )
        windows = lab.patterns.windows(until)
        while (row := windows.row_from(self.number, start)) is not None and start <= until:
            if windows.low[row] > start:
                start, step = windows.low.item(row), 0.0
            opens, closes = self.pattern.windows(start)
            done = self.seating.finishes(self.pattern, self.units, opens)
            if (end := max(start + self.length, done.item(-1))) > self.latest + self.time.slack:
                break
            if (delay := float((done - closes).max())) <= self.time.slack:
                return Extent(start, end)
            start += max(delay, step)
            step = 2 * step or FIRST_STEP * self.time.day
        return None

    def sure_from(self, start: float) -> Extent | None:
        """With a sitting for every unit, and those of all other runs."""
        step = FIRST_STEP * self.time.day
        while self._failures < MOST_SEATINGS and (fit := self.likely_from(start)):
            if self._last_sitting(fit) is not None:
                return fit
            loose = Extent(fit.start, min(self.latest, self.pattern.windows(fit.start)[1].item(-1)))
            if (end := self._last_sitting(loose)) is not None:
                tight = Extent(fit.start, max(fit.start + self.length, end))
                return loose if self._last_sitting(tight) is None else tight
            self._failures += 1
            start, step = fit.start + step, 2 * step
        return None

    def _last_sitting(self, fit: Extent) -> float | None:
        """When it ends, unless some reading would be late."""
        seating = self.profile.seating_with(stay := Stay(*fit, self.units, self.number))
        return (
            None if seating.late else max(end for _, visit, _, end, _ in seating.seated if visit.stay == stay)
        )
