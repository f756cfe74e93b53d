"""Which stresses and allocations a constant-stress plan may have. Levels run along the last axis."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import permutations

import numpy as np

from adtopt.theory.numbers import Real

Range = tuple[np.ndarray, np.ndarray]  # the least and the most, for each level


@dataclass(frozen=True, eq=False)
class LevelRules:
    """Levels rise, and stay `separation` apart. Of a free choice, the inner levels may stay empty.

    A compromise plan has its top level at the highest stress, and ⌊`middle` · n⌋ units midway.
    """

    count: int
    separation: float
    settings: np.ndarray | None = None
    middle: Fraction | None = None
    cap: float = math.inf
    floor: int = 1  # the fewest units at a level that is used

    @property
    def has_spare_levels(self) -> bool:
        return self.count > 2 and self.middle is None

    @property
    def top(self) -> float:
        return 1.0 if self.settings is None else float(self.settings[-1])

    @property
    def unit_range(self) -> tuple[int, float]:
        if self.middle is None:
            usable = (
                math.floor(1 / self.separation + 1e-9) + 1 if self.settings is None else len(self.settings)
            )
            return 2 * self.floor, min(self.count, usable) * self.cap
        fewest = math.ceil(self.floor / self.middle)
        while fewest - self.middle_units(fewest) < 2 * self.floor:
            fewest += 1
        if self.cap == math.inf:
            return fewest, math.inf
        cap = int(self.cap)
        return fewest, min(math.floor(2 * cap / (1 - self.middle)), math.ceil((cap + 1) / self.middle) - 1)

    @property
    def units(self) -> Range:
        inner = [int(self.middle is not None)] * (self.count - 2)
        return self.floor * np.array([1.0, *inner, 1.0]), np.full(self.count, self.cap, dtype=float)

    @property
    def stress(self) -> Range:
        if self.middle is not None:
            highest = self.top - 2 * self.separation if self.settings is None else self.settings[-3]
            low, high = self.compromise(
                np.array([0.0 if self.settings is None else self.settings[0], highest])
            )
            return low, high
        spaced = 0, self.separation, 1 - self.separation, 1
        first, second, last_but_one, last = spaced if self.settings is None else self.settings[[0, 1, -2, -1]]
        lowest, highest = [first] * (self.count - 1) + [second], [last_but_one] * (self.count - 1) + [last]
        return np.array(lowest, dtype=float), np.array(highest, dtype=float)

    def compromise(self, low: np.ndarray) -> np.ndarray:
        """The three levels for each low stress.

        Of listed settings, the middle takes the nearest one between.
        """
        middle = (low + self.top) / 2
        if self.settings is not None:
            inner = self.settings[:-1]
            distance = np.where(inner > low[..., None] + 1e-12, np.abs(inner - middle[..., None]), np.inf)
            middle = inner[np.round(distance, 12).argmin(axis=-1)]
        return np.stack([low, middle, np.full_like(low, self.top)], axis=-1)

    def middle_units(self, total: Real) -> Real:
        assert self.middle is not None
        return np.floor_divide(total * self.middle.numerator, self.middle.denominator)

    def completed(self, units: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Make the levels that follow from others do so. An empty level sits on the one before it."""
        if self.middle is not None:
            return self.compromise(s[..., 0])
        s = np.array(np.broadcast_arrays(s, units)[0])
        for level in range(1, self.count - 1):
            s[..., level] = np.where(units[..., level] > 0, s[..., level], s[..., level - 1])
        return s

    def apart(self, units: np.ndarray, s: np.ndarray) -> np.ndarray:
        return ((np.diff(s) >= self.separation * (1 - 1e-9)) | (units[..., 1:] == 0)).all(axis=-1)

    def above(self, s: np.ndarray) -> np.ndarray:
        """The least stress of a level that follows one at `s`. It is past the top if there is none."""
        if self.settings is None:
            return s + self.separation
        return np.append(self.settings, 2)[np.searchsorted(self.settings, s + 1e-9)]

    def below(self, s: np.ndarray) -> np.ndarray:
        if self.settings is None:
            return s - self.separation
        return np.append(self.settings, -1)[np.searchsorted(self.settings, s - 1e-9) - 1]

    def snap(self, s: np.ndarray) -> np.ndarray:
        if self.settings is None:
            return s
        return self.settings[np.abs(self.settings - s[..., None]).argmin(axis=-1)]

    @cached_property
    def moves(self) -> np.ndarray:
        """Each way to shift one unit, or the floor, between two levels, after the shift of none."""
        free = range(self.count) if self.middle is None else (0, 2)
        unit = np.eye(self.count)
        shifts = [unit[a] - unit[b] for a, b in permutations(free, 2)]
        return np.array([0 * unit[0], *(size * shift for size in {1, self.floor} for shift in shifts)])

    def padded(self, units: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A design with fewer levels, as one whose last inner levels are empty."""
        spare = self.count - len(units)
        return np.insert(units, -1, [0] * spare), np.insert(s, -1, [s[-2]] * spare)

    def allocation(self, total: np.ndarray, limits: Range, low_share: Real = 0.5) -> np.ndarray:
        """An allocation of each total: the two ends first, and what they cannot hold between them."""
        shape = np.broadcast(total, low_share).shape
        units = np.tile(limits[0], (*shape, 1))
        if self.middle is not None:
            units[..., 1] = self.middle_units(total)
        inner = range(1, self.count - 1) if self.middle is None else ()
        at_ends = total - units[..., 1:-1].sum(-1)
        wanted_low = np.round(low_share * at_ends) - units[..., 0]
        for level, most in [(0, wanted_low), *((level, np.inf) for level in (-1, 0, *inner))]:
            room, unplaced = limits[1][level] - units[..., level], total - units.sum(-1)
            units[..., level] += np.minimum(np.minimum(most, room), unplaced).clip(0)
        for level in inner:  # one that has too few takes the rest of its floor from the others
            for other in (0, -1, *range(1, level)):
                lacking = np.where(units[..., level] > 0, self.floor - units[..., level], 0)
                spare = units[..., other] - np.maximum(limits[0][other], self.floor)
                moved = np.minimum(lacking, spare).clip(0)
                units[..., level] += moved
                units[..., other] -= moved
        return units
