"""Pilot data with one reading a row, whatever the layout of their file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Readings:
    """`value` is NaN where it is missing, and `stresses` has no column if the file has none."""

    row: np.ndarray
    unit: np.ndarray  # numbers into `names`
    names: list[str]
    time: np.ndarray
    value: np.ndarray
    stresses: np.ndarray  # (reading, stress)
    value_name: str = "Reading"
    stress_names: list[str] = field(default_factory=list)
    time_unit: str = ""
    is_dated: bool = False  # whether the times are still hours since a common date
    doubts: list[str] = field(default_factory=list)  # warnings about how the file was read
    told_apart_by: str = ""  # the header of a column that differs between a unit's readings at one time

    @property
    def stress(self) -> np.ndarray:
        """The first."""
        return self.stresses[:, 0]

    @cached_property
    def is_destructive(self) -> bool:
        """Whether no unit is read at two times."""
        is_read = ~np.isnan(self.value)
        unit, time = self.unit[is_read], self.time[is_read]
        one_time = np.zeros(len(self.names))
        one_time[unit] = time
        return bool((time == one_time[unit]).all())

    @property
    def has_one_condition(self) -> bool:
        aged = self.stresses[self.time > 0]
        return bool((aged == aged[:1]).all())

    def in_order(self) -> "Readings":
        """By unit, and then by time."""
        by_unit = np.diff(self.unit)
        if ((by_unit > 0) | ((by_unit == 0) & (np.diff(self.time) >= 0))).all():
            return self
        return self[np.lexsort((self.time, self.unit))]

    def without_missing(self) -> "Readings":
        is_missing = np.isnan(self.value)
        return self[~is_missing] if is_missing.any() else self

    @property
    def is_replicate(self) -> np.ndarray:
        """Of readings in order: whether each has the unit and the time of the one before."""
        return (np.diff(self.unit, prepend=-1) == 0) & (np.diff(self.time, prepend=np.nan) == 0)

    def averaged(self) -> "Readings":
        """Of readings in order: with one mean in place of each set of replicates."""
        if not (is_again := self.is_replicate).any():
            return self
        sets, is_read = np.cumsum(~is_again) - 1, ~np.isnan(self.value)
        counts = np.bincount(sets, is_read)
        means = np.bincount(sets, np.where(is_read, self.value, 0)) / np.where(counts > 0, counts, np.nan)
        return replace(self[~is_again], value=means)

    def __getitem__(self, chosen: np.ndarray) -> "Readings":
        arrays = {name: getattr(self, name)[chosen] for name in ("row", "unit", "time", "value", "stresses")}
        return replace(self, **arrays)

    @classmethod
    def joined(cls, parts: Sequence["Readings"], titles: Sequence[str]) -> "Readings":
        """The readings of several sheets, each of which has units of its own."""
        firsts = np.cumsum([0, *(len(part.names) for part in parts)])
        fields = "row", "time", "value", "stresses"
        arrays: dict[str, Any] = {
            key: np.concatenate([getattr(part, key) for part in parts]) for key in fields
        }
        arrays["unit"] = np.concatenate(
            [part.unit + first for part, first in zip(parts, firsts, strict=False)]
        )
        names = [
            f"{name} of {title}" for part, title in zip(parts, titles, strict=True) for name in part.names
        ]
        doubts = list(dict.fromkeys(doubt for part in parts for doubt in part.doubts))
        return replace(parts[0], names=names, doubts=doubts, **arrays)
