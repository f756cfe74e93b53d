"""The ceiling: the most precision that one reading can give at an interval, whatever the allocation."""

from functools import cached_property
from typing import Any

import numpy as np

from adtopt.problems.constant_stress.layout import Layout, Range
from adtopt.theory.precision import Precision

_NODE_SPACING = 0.5  # in ln interval
_CHUNK = 2000  # intervals at a time


class Ceiling:
    """Any direction gives a valid ceiling, so the best ones are found at a few intervals and interpolated.

    `anchor` holds the stresses of a good plan. Near it, the ceiling is made sharper.
    """

    def __init__(
        self,
        precision: Precision,
        layout: Layout,
        stress: Range,
        intervals: tuple[float, float],
        anchor: Any = None,
    ) -> None:
        self.precision, self.layout, self.stress, self.anchor = precision, layout, stress, anchor
        low, high = np.log(intervals)
        self.nodes = np.linspace(low, high + 1e-6, 4 + int((high - low) / _NODE_SPACING))

    def _cells(self, low: float, high: float, fractions: np.ndarray) -> Range:
        """Ranges that cover the allowed stresses from `low` to `high`."""
        if (settings := self.layout.settings) is None:
            ends = low + (high - low) * fractions
            return ends[:-1], ends[1:]
        inside = settings[(settings >= low - 1e-9) & (settings <= high + 1e-9)]
        return inside, inside

    def _interpolate(self, directions: np.ndarray, interval: np.ndarray) -> np.ndarray:
        """Cubic in ln interval. The weights add up to 1, which keeps hᵀz = 1."""
        place = (np.log(interval).clip(self.nodes[0], self.nodes[-1]) - self.nodes[0]) / (
            self.nodes[1] - self.nodes[0]
        )
        first = (np.floor(place).astype(int) - 1).clip(0, len(self.nodes) - 4)
        t = place - first
        weights = [-(t - 1) * (t - 2) * (t - 3) / 6, t * (t - 2) * (t - 3) / 2]
        weights += [-t * (t - 1) * (t - 3) / 2, t * (t - 1) * (t - 2) / 6]
        return np.einsum("kb,kb...->b...", np.array(weights), directions[first + np.arange(4)[:, None]])

    @cached_property
    def _directions(self) -> np.ndarray:
        low, high = self._cells(self.stress[0][0], self.stress[1][-1], np.linspace(0, 1, 41))
        return self.precision.best_direction(np.union1d(low, high), np.exp(self.nodes), rounds=60)

    def direction(self, interval: np.ndarray) -> np.ndarray:
        return self._interpolate(self._directions, interval)

    def free(self, bands: np.ndarray) -> np.ndarray:
        """The ceiling for each row (shortest, longest) of intervals."""
        cells = self._cells(self.stress[0][0], self.stress[1][-1], np.array([0.0, 1.0]))

        def of(part: np.ndarray) -> np.ndarray:
            z = [self.direction(part[:, 1])]
            if self.anchor is not None:
                z.append(self.precision.best_direction(self.anchor[[0, -1]], part[:, 1], rounds=8))
            peaks = self.precision.peak(np.array(z)[:, :, None], (part[:, :1], part[:, 1:]), *cells)
            return np.fmin.reduce(peaks.max(axis=2))

        return np.concatenate([of(part) for part in np.array_split(bands, 1 + len(bands) // _CHUNK)])

    @cached_property
    def _compromise_cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For narrow ranges of the low stress: where the three levels start and end, and a direction."""
        first, last = self.stress[0][0], self.stress[1][0]
        fractions = np.linspace(0, 1, 17) ** 2
        if self.anchor is not None and first < self.anchor[0] < last:
            near = (self.anchor[0] - first) / (last - first) + 0.005 * np.tan(np.linspace(-1.52, 1.52, 31))
            fractions = np.union1d(fractions, near.clip(0, 1))
        low, high = map(self.layout.compromise, self._cells(first, last, fractions))
        held = [0, float(self.layout.middle or 0), 0]
        return (
            low,
            high,
            self.precision.best_direction((low + high) / 2, np.exp(self.nodes)[:, None], held, rounds=8),
        )

    def compromise(self, bands: np.ndarray) -> tuple[Any, Any]:
        """For each band and range of the low stress: the most that a unit gives at an end, and
        in the middle.
        """
        low, high, directions = self._compromise_cells
        peaks = np.concatenate(
            [
                self.precision.peak(
                    self._interpolate(directions, part[:, 1])[:, :, None],
                    (part[:, :1, None], part[:, 1:, None]),
                    low,
                    high,
                )
                for part in np.array_split(bands, 1 + 10 * len(bands) // _CHUNK)
            ]
        )
        return np.maximum(peaks[..., 0], peaks[..., 2]), peaks[..., 1]
