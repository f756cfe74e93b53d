"""Rule out the plans whose own runs get in each other's way, even with the lab to themselves.

Runs are priced one by one, so nothing else would notice. More units never make such a plan possible.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from adtopt.campaign.catalogues.plan_arrays import row_numbers
from adtopt.campaign.lab.chambers import WorkCentre
from adtopt.campaign.lab.profile import TOLERANCE, Lab
from adtopt.campaign.lab.working_time import FAR_DAYS

MOST_RUNS = 8  # a plan that has more is only checked when it is placed


class OwnRuns:
    """For one test, whose runs lie between `release` and `deadline`."""

    def __init__(
        self, lab: Lab, centres: Sequence[WorkCentre], release: float, deadline: float, together: bool
    ) -> None:
        self.lab = lab
        self.centres = centres
        self.release = release
        self.deadline = deadline
        self.together = together
        if lab.time and deadline > release + FAR_DAYS * lab.time.day:
            self.deadline = math.inf
        self.chambers = np.array([len(centre.chambers) for centre in centres], dtype=int)
        self._can_pair, self._starts = cache(self._can_pair_anew), cache(self._starts_anew)

    def are_possible(self, fits: np.ndarray, units: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        """For each plan. `fits` is by (work centre, run, plan), and the others by (run, plan)."""
        possible = self._has_a_chamber_each(fits) if self.together else np.ones(units.shape[1], dtype=bool)
        if self.deadline == math.inf and not self.together:
            return possible
        only_chamber = np.where(np.tensordot(self.chambers, fits, 1) == 1, _first(fits), -1)
        fewest_read = units * self.lab.patterns.least_shares[pattern]
        for a, b in combinations(range(len(units)), 2):
            shared_centre = np.where(only_chamber[a] == only_chamber[b], only_chamber[a], -1)
            are_too_many = fewest_read[a] + fewest_read[b] > self.lab.most_readings + 1e-9
            is_in_doubt = (shared_centre >= 0) | are_too_many | (self.together & (pattern[a] != pattern[b]))
            plans = np.flatnonzero(is_in_doubt & possible & (units[a] > 0) & (units[b] > 0))
            cases = np.array([pattern[a], pattern[b], shared_centre, are_too_many])[:, plans]
            _, first, which = np.unique(row_numbers(cases + 1), return_index=True, return_inverse=True)
            possible[plans] = np.array([self._can_pair(*case) for case in cases[:, first].T.tolist()])[which]
        return possible

    def _has_a_chamber_each(self, fits: np.ndarray) -> np.ndarray:
        """Hall's condition: any k runs above use stress fit at least k chambers between them."""
        indoors, enough = np.asarray(fits.any(axis=0)), np.ones(fits.shape[2], dtype=bool)
        for size in range(2, len(indoors) + 1):
            for runs in map(list, combinations(range(len(indoors)), size)):
                enough &= indoors[runs].sum(axis=0) <= self.chambers @ fits[:, runs].any(axis=1)
        return enough

    def _starts_anew(self, pattern: int) -> tuple[np.ndarray, np.ndarray]:
        """The ranges in which a run may start."""
        time, patterns = self.lab.time, self.lab.patterns
        low, high = np.array([self.release]), np.array([math.inf])
        if time:
            until = (
                self.deadline
                if self.deadline < math.inf
                else self.lab.week_after(self.release, patterns.lengths[pattern])
            )
            low, high = patterns.start_windows(patterns.all[pattern], until)
        low, high = np.maximum(low, self.release), np.minimum(high, self.deadline - patterns.lengths[pattern])
        kept = low <= high + TOLERANCE * (low + patterns.lengths[pattern])
        return low[kept], np.maximum(low, high)[kept]

    def _can_pair_anew(self, a: int, b: int, centre: int, on_other_days: bool) -> bool:
        """Whether runs of two patterns fit, in turn if they need the one chamber of a `centre`."""
        low_a, high_a = self._starts(a)
        low_b, high_b = self._starts(b)
        lengths = self.lab.patterns.lengths
        # The most by which each could start after the other, by (window of a, window of b).
        slack = 1 + 10 * TOLERANCE
        b_later, a_later = high_b * slack - low_a[:, None], high_a[:, None] * slack - low_b
        fit = (b_later >= 0) & (a_later >= 0) if self.together else np.ones(b_later.shape, dtype=bool)
        if centre >= 0:
            setup = self.centres[centre].setup
            fit &= (b_later >= lengths[a] + setup) | (a_later >= lengths[b] + setup)
        if on_other_days and fit.any():
            days_a, days_b = self._reading_days(a, low_a), self._reading_days(b, low_b)
            days = min(days_a.shape[1], days_b.shape[1])
            fit &= days_a[:, :days] @ days_b[:, :days].T == 0
        return bool(fit.any())

    def _reading_days(self, pattern: int, starts: np.ndarray) -> np.ndarray:
        """By (start, day): 1 if the run is read."""
        assert self.lab.time is not None
        days = self.lab.time.day_of(starts[:, None] + self.lab.patterns.all[pattern].times)
        is_read = np.zeros((len(starts), days.max() + 1))
        np.put_along_axis(is_read, days, 1, axis=1)
        return is_read


def _first(fits: np.ndarray) -> np.ndarray | int:
    return fits.argmax(axis=0) if len(fits) else -1
