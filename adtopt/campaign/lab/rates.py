"""A rate that is constant between some times, such as the price of an hour in a chamber."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Rates:
    """`values` holds the rate between each two `edges`. Outside them it is 0."""

    edges: np.ndarray
    values: np.ndarray

    @classmethod
    def of_spans(cls, begins: np.ndarray, ends: np.ndarray, amounts: np.ndarray | float) -> "Rates":
        """The sum of amounts that each last from a beginning to an end."""
        edges, where = np.unique(np.concatenate([begins, ends]), return_inverse=True)
        amounts = np.broadcast_to(amounts, len(begins))
        changes = np.bincount(where, np.concatenate([amounts, -amounts]), len(edges))
        return cls(edges, changes.cumsum()[:-1])

    @cached_property
    def _totals(self) -> np.ndarray:
        return np.append(0, (self.values * np.diff(self.edges)).cumsum())

    def until(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.edges, self._totals)

    def after(self, times: np.ndarray) -> np.ndarray:
        return self._totals[-1] - self.until(times)

    def between(self, begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
        return self.until(ends) - self.until(begins)

    def reaching(self, totals: np.ndarray) -> np.ndarray:
        """The first time by which it has added up to each. Infinite if it never does."""
        piece = self._totals.searchsorted(totals * (1 - 1e-12)) - 1
        rates = self.values.take(piece, mode="clip")
        times = self.edges[piece] + (totals - self._totals[piece]) / np.where(rates > 0, rates, np.inf)
        return np.where(piece < 0, -np.inf, np.where(piece < len(self.values), times, np.inf))

    @cached_property
    def _steps(self) -> np.ndarray:
        steps = np.diff(self.values, prepend=0, append=0)
        return np.where(np.abs(steps) > 1e-12 * np.abs(self.values).max(initial=0), steps, 0)

    @cached_property
    def rises(self) -> np.ndarray:
        return self.edges[self._steps > 0]

    @cached_property
    def falls(self) -> np.ndarray:
        return self.edges[self._steps < 0]
