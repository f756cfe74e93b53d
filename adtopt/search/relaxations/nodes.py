"""The nodes of a branch-and-bound tree, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

LOW, HIGH = 0, 1  # the ends of a range
WIDE_ENOUGH = 1 / 3  # a node is halved along each side that is this wide, relative to its widest


@dataclass(frozen=True)
class Nodes:
    """One node a row. Pricing reads `spans` and `error`, and the rest belongs to whoever branches."""

    spans: np.ndarray  # (node, variable, end): the least and the most of each variable in the node
    error: np.ndarray  # (node): the largest of its slacks
    ranges: np.ndarray  # (node, side, end): the range of each decision that is branched on
    slack: np.ndarray  # (node, side): the relative error of the bound that each range may hide
    guess: np.ndarray  # (node, ...): a point near the node's optimum, which its children inherit
    parent: np.ndarray  # (node): its place among the nodes that were split together

    def __len__(self) -> int:
        return len(self.error)

    @property
    def arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)]

    def __getitem__(self, rows: np.ndarray | list[int]) -> "Nodes":
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        return Nodes(*(array.take(rows, axis=0) for array in self.arrays))

    @staticmethod
    def joined(parts: Sequence["Nodes"]) -> "Nodes":
        return Nodes(*map(np.concatenate, zip(*(part.arrays for part in parts), strict=True)))


class GrowingArray:
    """An array that gains rows, and is seldom copied for it."""

    def __init__(self, first: np.ndarray) -> None:
        self._room = self.rows = first

    def append(self, more: np.ndarray) -> None:
        size, new_size = len(self.rows), len(self.rows) + len(more)
        if new_size > len(self._room):
            self._room = np.empty((2 * new_size, *more.shape[1:]), dtype=self.rows.dtype)
            self._room[:size] = self.rows
        self._room[size:new_size] = more
        self.rows = self._room[:new_size]


def as_ranges(points: np.ndarray) -> np.ndarray:
    return np.repeat(points[..., None], 2, axis=-1)


def contains(ranges: np.ndarray, point: np.ndarray) -> np.ndarray:
    return np.all((ranges[..., LOW] <= point) & (point <= ranges[..., HIGH]), axis=1)


def intersect(ranges: np.ndarray, others: np.ndarray) -> None:
    """Narrow ranges in place. The last axis holds (low, high)."""
    ranges[..., 0] = np.maximum(ranges[..., 0], others[..., 0])
    ranges[..., 1] = np.minimum(ranges[..., 1], others[..., 1])


def make_whole(ranges: np.ndarray) -> None:
    """Narrow ranges in place to the whole numbers within them."""
    ranges[..., 0] = np.ceil(ranges[..., 0] - 1e-6)
    ranges[..., 1] = np.floor(ranges[..., 1] + 1e-6)
