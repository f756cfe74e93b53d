"""The least loss of any allocation, over each family of stresses from a grid, and a quick bound on it.

Two levels have a variance f(share) / units, and 1 / f is concave. So on a short range of shares, 1 / f lies
below its tangent at the middle. The highest tangent of a family is convex, and lies below its own chord.
"""

from functools import cached_property

import numpy as np

from adtopt.theory.precision import Precision

CELLS = 16  # ranges of share; with more, the bound is closer and takes longer to build
BAND = 1.1  # intervals within this ratio of each other share a bound
FEW = 3  # a family with no more stresses is as quick to evaluate as to bound
_CHUNK = 8000  # designs at once, which fit a processor's cache


def _last(array: np.ndarray) -> np.ndarray:
    """With the levels moved from the first axis to the last, and each still contiguous."""
    return array.transpose(*range(1, array.ndim), 0)


class GridLosses:
    """Its methods take, for each design, the number of a schedule, a family, and units by (level, design)."""

    fixed = 0.0  # the part of the loss that no units reduce

    def __init__(
        self,
        precision: Precision,
        stresses: np.ndarray,
        family: np.ndarray,
        intervals: np.ndarray,
        inspections: np.ndarray,
        most_units: np.ndarray,
    ) -> None:
        """`stresses` is by (row, level), with a `family` for each row. `most_units` is by level."""
        self.precision, self.stresses, self.inspections = precision, stresses, inspections
        self.members = [np.flatnonzero(family == number) for number in range(family.max() + 1)]
        self.intervals, self.interval = np.unique(intervals, return_inverse=True)
        self.settings, setting = np.unique(stresses, return_inverse=True)
        self.setting = setting.reshape(stresses.shape).T
        self.k, self.w = precision.weights(self.settings, self.intervals)  # (interval, setting)
        self.is_bounded = stresses.shape[1] == 2 and max(map(len, self.members)) > FEW
        self.odds = np.linspace(-np.log(most_units[-1] + 1), np.log(most_units[0] + 1), CELLS + 1)
        self.shares = 1 / (1 + np.exp(-self.odds))  # at the lower stress

    def _variance(self, interval: np.ndarray, rows: np.ndarray, units: np.ndarray) -> np.ndarray:
        setting = self.setting[:, rows]
        weights = _last(self.k[interval, setting]), _last(self.w[interval, setting])
        return self.precision.solve(_last(units), _last(self.settings[setting]), weights)[0]

    def exact(
        self, schedule: np.ndarray, family: np.ndarray, units: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The least loss, and the stresses that have it, by (level, design). The first row wins a tie."""
        variance, best = np.empty(len(family)), np.empty(len(family), dtype=int)
        for number, rows in enumerate(self.members):
            in_family = np.flatnonzero(family == number)
            batches = 1 + len(in_family) * len(rows) // _CHUNK
            for some in np.array_split(in_family, batches) if in_family.size else ():
                each = self._variance(self.interval[schedule[some], None], rows[None], units[:, some, None])
                winner = (each <= each.min(axis=1, keepdims=True) * (1 + 1e-10)).argmax(axis=1)
                variance[some], best[some] = each[np.arange(len(some)), winner], rows[winner]
        return variance / self.inspections[schedule], self.stresses[best].T

    def likely(
        self, schedule: np.ndarray, family: np.ndarray, units: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same for stresses that are nearly the best."""
        if not self.is_bounded:
            return self.exact(schedule, family, units)
        interval = self.interval[schedule]
        rows = self._tables[2][self._bands[0][interval], family, self._cell(units)]
        return self._variance(interval, rows, units) / self.inspections[schedule], self.stresses[rows].T

    def least(self, schedule: np.ndarray, family: np.ndarray, units: np.ndarray) -> np.ndarray:
        """A bound on the loss."""
        if not self.is_bounded:
            return self.exact(schedule, family, units)[0]
        cell = (self._bands[0][self.interval[schedule]], family, self._cell(units))
        where = np.ravel_multi_index(cell, self._tables[0].shape)
        precision = self._tables[0].take(where) * units[0] + self._tables[1].take(where) * units[1]
        return 1 / (precision * self.inspections[schedule])

    def per_unit(self, schedule: np.ndarray, family: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A c for which loss ≥ fixed + c / units, and shares by (level, design) that come near it."""
        if len(self.setting) != 2:
            return np.zeros(len(family)), np.full((len(self.setting), len(family)), 1 / len(self.setting))
        where = self._bands[0][self.interval[schedule]], family
        highest, share = (table[where] for table in self._peaks)
        return 1 / (highest * self.inspections[schedule]), np.array([share, 1 - share])

    def _cell(self, units: np.ndarray) -> np.ndarray:
        place = (np.log(units[0] / units[1]) - self.odds[0]) / (self.odds[1] - self.odds[0])
        return place.astype(int).clip(0, CELLS - 1)

    @cached_property
    def _bands(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The band of each interval, and the most k and w in each. k rises with the interval; w falls."""
        heights = np.floor(np.log(self.intervals) / np.log(BAND))
        _, first, band = np.unique(heights, return_index=True, return_inverse=True)
        return band, self.k[np.append(first[1:], len(band)) - 1], self.w[first]

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By (band, family, cell): the most that a unit adds at each level, and the best middle row."""
        (_, k, w), precision = self._bands, self.precision
        shape = len(k), len(self.members), CELLS
        at_ends, best = np.empty((2, *shape)), np.empty(shape, dtype=int)
        ends = np.array([self.shares[:-1], self.shares[1:]])
        middle = ends.mean(axis=0)
        shares = _last(np.array([middle, 1 - middle])[:, None, :, None])
        for number, rows in enumerate(self.members):
            setting = self.setting[:, None, None, rows]  # (level, band, cell, row)
            s = _last(self.settings[setting])
            batches = min(len(k), 1 + len(k) * CELLS * len(rows) // _CHUNK)
            for bands in np.array_split(np.arange(len(k)), batches):
                weights = _last(k[bands[:, None, None], setting]), _last(w[bands[:, None, None], setting])
                variance, z = precision.solve(shares, s, weights)
                gains = precision.gain(z, s, weights)
                slope, value = (gains[..., 0] - gains[..., 1]) / variance**2, 1 / variance
                best[bands, number] = rows[value.argmax(axis=-1)]
                for side, end in enumerate(ends):
                    at_ends[side, bands, number] = (value + slope * (end - middle)[:, None]).max(axis=-1)
        slope = (at_ends[1] - at_ends[0]) / (ends[1] - ends[0])
        at_none = (at_ends[0] - slope * ends[0]) * (1 + 1e-9)
        return at_none + slope * (1 + 1e-9), at_none, best

    @cached_property
    def _peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """By (band, family): the most precision for one unit, and about the share that has it."""
        at_low, at_high, _ = self._tables
        left, right = (at_high + (at_low - at_high) * end for end in (self.shares[:-1], self.shares[1:]))
        middle = (self.shares[:-1] + self.shares[1:]) / 2
        return np.maximum(left, right).max(axis=-1), middle[(left + right).argmax(axis=-1)]
