"""The ceiling: the most precision that one reading can give at an interval, whatever the allocation.

It is the equivalence theorem's bound. A *band* is a range (shortest, longest) of intervals, and a *cell* a
range of stress.
"""

from copy import copy
from functools import cached_property

import numpy as np

from adtopt.problems.single.levels.rules import LevelRules, Range
from adtopt.theory.precision import Precision

# Any direction gives a valid ceiling, so these trade only its sharpness against time.
KNOT_SPACING = 0.5  # in ln interval, between the intervals at which the best direction is worked out
KNOT_STRESSES, KNOT_ROUNDS = 41, 60  # of the multiplicative algorithm there
ANCHOR_ROUNDS = 8  # the same, on the two or three stresses of one design
LOW_CELLS = 16  # of a compromise's low stress
ANCHOR_CELLS, ANCHOR_WIDTH = 30, 0.005  # further cells, which crowd around a good plan's low stress
CHUNK = 2000  # bands at a time, which keeps the arrays in the cache


class Ceiling:
    """The best directions are found at a few intervals, the *knots*, and interpolated between them."""

    anchor: np.ndarray | None = None  # the stresses of a good plan, near which the ceiling is made sharper

    def __init__(self, precision: Precision, rules: LevelRules, intervals: tuple[float, float]) -> None:
        self.precision, self.rules = precision, rules
        self.lowest, self.highest = rules.stress
        shortest, longest = np.log(intervals)
        self.knots = np.linspace(shortest, longest + 1e-6, 4 + int((longest - shortest) / KNOT_SPACING))

    def near(self, anchor: np.ndarray) -> "Ceiling":
        """A copy with this anchor. It keeps the directions at the knots, which do not depend on that."""
        other = copy(self)
        other.anchor = anchor
        vars(other).pop("_compromise_cells", None)
        return other

    def _cells(self, low: float, high: float, fractions: np.ndarray) -> Range:
        """Cells that cover the allowed stresses from `low` to `high`."""
        if (settings := self.rules.settings) is None:
            ends = low + (high - low) * fractions
            return ends[:-1], ends[1:]
        inside = settings[(settings >= low - 1e-9) & (settings <= high + 1e-9)]
        return inside, inside

    def _interpolated(self, directions: np.ndarray, interval: np.ndarray) -> np.ndarray:
        """Cubic in ln interval. Lagrange's weights add up to 1, which keeps hᵀz = 1."""
        knots = self.knots
        place = (np.log(interval).clip(knots[0], knots[-1]) - knots[0]) / (knots[1] - knots[0])
        first = (np.floor(place).astype(int) - 1).clip(0, len(knots) - 4)
        t = place - first
        weights = [
            -(t - 1) * (t - 2) * (t - 3) / 6,
            t * (t - 2) * (t - 3) / 2,
            -t * (t - 1) * (t - 3) / 2,
            t * (t - 1) * (t - 2) / 6,
        ]
        return np.einsum("kb,kb...->b...", np.array(weights), directions[first + np.arange(4)[:, None]])

    @cached_property
    def _directions(self) -> np.ndarray:
        low, high = self._cells(self.lowest[0], self.highest[-1], np.linspace(0, 1, KNOT_STRESSES))
        return self.precision.best_direction(np.union1d(low, high), np.exp(self.knots), rounds=KNOT_ROUNDS)

    def free(self, bands: np.ndarray) -> np.ndarray:
        """The ceiling of each band, for a free allocation."""
        chunks = np.array_split(bands, 1 + len(bands) // CHUNK)
        return np.concatenate([self._free(chunk) for chunk in chunks])

    def _free(self, bands: np.ndarray) -> np.ndarray:
        directions = [self._interpolated(self._directions, bands[:, 1])]
        if self.anchor is not None:
            ends = self.anchor[[0, -1]]
            directions.append(self.precision.best_direction(ends, bands[:, 1], rounds=ANCHOR_ROUNDS))
        cells = self._cells(self.lowest[0], self.highest[-1], np.array([0.0, 1.0]))
        peaks = self.precision.peak(np.array(directions)[:, :, None], (bands[:, :1], bands[:, 1:]), *cells)
        return np.fmin.reduce(peaks.max(axis=2))  # (direction, band, cell) to the best direction's worst cell

    @cached_property
    def _compromise_cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cell of the low stress: where the three levels start and end, and a direction."""
        first, last = self.lowest[0], self.highest[0]
        fractions = np.linspace(0, 1, LOW_CELLS + 1) ** 2
        if self.anchor is not None and first < self.anchor[0] < last:
            offsets = ANCHOR_WIDTH * np.tan(np.linspace(-1.52, 1.52, ANCHOR_CELLS + 1))  # out to 20 widths
            near = (self.anchor[0] - first) / (last - first) + offsets
            fractions = np.union1d(fractions, near.clip(0, 1))
        low, high = map(self.rules.compromise, self._cells(first, last, fractions))
        held, intervals = [0, float(self.rules.middle or 0), 0], np.exp(self.knots)[:, None]
        direction = self.precision.best_direction((low + high) / 2, intervals, held, rounds=ANCHOR_ROUNDS)
        return low, high, direction

    def compromise(self, bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each band and cell of the low stress: the most that a unit gives at an end, and midway."""
        low, high, at_knots = self._compromise_cells
        parts = []
        for chunk in np.array_split(bands, 1 + 10 * len(bands) // CHUNK):
            directions = self._interpolated(at_knots, chunk[:, 1])[:, :, None]
            parts.append(self.precision.peak(directions, (chunk[:, :1, None], chunk[:, 1:, None]), low, high))
        peaks = np.concatenate(parts)  # (band, cell, level)
        return np.maximum(peaks[..., 0], peaks[..., 2]), peaks[..., 1]
