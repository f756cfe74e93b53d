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

    @property
    def stress(self) -> np.ndarray:
        """The first."""
        return self.stresses[:, 0]

    @cached_property
    def is_destructive(self) -> bool:
        """Whether no unit has two readings."""
        return bool(np.bincount(self.unit[~np.isnan(self.value)]).max(initial=0) <= 1)

    def __getitem__(self, chosen: np.ndarray) -> "Readings":
        arrays = {name: getattr(self, name)[chosen] for name in ("row", "unit", "time", "value", "stresses")}
        return replace(self, **arrays)

    @classmethod
    def joined(cls, parts: Sequence["Readings"], titles: Sequence[str]) -> "Readings":
        """The readings of several sheets, each of which has units of its own."""
        firsts = np.cumsum([0, *(len(part.names) for part in parts)])
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("row", "time", "value", "stresses")
        }
        return replace(
            parts[0],
            unit=np.concatenate([part.unit + first for part, first in zip(parts, firsts, strict=False)]),
            names=[
                f"{name} of {title}" for part, title in zip(parts, titles, strict=True) for name in part.names
            ],
            doubts=list(dict.fromkeys(doubt for part in parts for doubt in part.doubts)),
            **arrays,
        )
