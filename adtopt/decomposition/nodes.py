"""The leaves of a branch-and-bound tree, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np


@dataclass(frozen=True)
class Nodes:
    """One node a row. Pricing reads `spans` and `open`, and the rest belongs to whoever branches."""

    spans: np.ndarray  # (node, variable, end): the least and the most of each variable in the node
    open: np.ndarray  # (node): whether branching would tighten it
    ranges: np.ndarray  # (node, side, end): the range of each decision that is branched on
    slack: np.ndarray  # (node, side): the relative error of the bound that each range may hide
    guess: np.ndarray  # (node, ...): a point near the node's optimum, which its children inherit

    def __len__(self) -> int:
        return len(self.open)

    def __getitem__(self, rows: np.ndarray | list[int]) -> "Nodes":
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            if rows.all():  # as it is in most rounds, and a tree is too large to copy for nothing
                return self
            rows = np.flatnonzero(rows)
        return Nodes(*(getattr(self, field.name).take(rows, axis=0) for field in fields(self)))

    @staticmethod
    def joined(parts: Sequence["Nodes"]) -> "Nodes":
        if len(filled := [part for part in parts if len(part)]) == 1:
            return filled[0]
        return Nodes(
            *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Nodes))
        )


def intersect(ranges: np.ndarray, others: np.ndarray) -> None:
    """Narrow ranges in place. The last axis holds (low, high)."""
    ranges[..., 0] = np.maximum(ranges[..., 0], others[..., 0])
    ranges[..., 1] = np.minimum(ranges[..., 1], others[..., 1])


def make_whole(ranges: np.ndarray) -> None:
    """Narrow ranges in place to the whole numbers within them."""
    ranges[..., 0] = np.ceil(ranges[..., 0] - 1e-6)
    ranges[..., 1] = np.floor(ranges[..., 1] + 1e-6)
