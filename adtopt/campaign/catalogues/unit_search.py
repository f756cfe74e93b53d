"""Branch and bound on the units at each level, for all the schedules of a test at once.

More units never raise the loss, and never lower the cost or the price of the runs. So a box of allocations
scores at least the loss of its upper corner, with the prices of its lower one. Where an analyst's rules
pay for cost or for units, those are taken at the upper corner too.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from adtopt.campaign.catalogues import tuning
from adtopt.campaign.catalogues.catalogue import Scoring
from adtopt.solvers.interface.clock import Clock


class UnitLosses(Protocol):
    """As `GridLosses` in problems/single/levels/grid.py."""

    fixed: float

    def exact(
        self, schedule: np.ndarray, family: np.ndarray, units: np.ndarray, /
    ) -> tuple[np.ndarray, np.ndarray]: ...
    def likely(
        self, schedule: np.ndarray, family: np.ndarray, units: np.ndarray, /
    ) -> tuple[np.ndarray, np.ndarray]: ...
    def least(self, schedule: np.ndarray, family: np.ndarray, units: np.ndarray, /) -> np.ndarray: ...
    def per_unit(self, schedule: np.ndarray, family: np.ndarray, /) -> tuple[np.ndarray, np.ndarray]: ...


@dataclass(frozen=True, eq=False)
class Roots:
    """Each has one schedule, and units that all fit the same places. Levels run along the first axis."""

    schedule: np.ndarray
    family: np.ndarray
    kind: np.ndarray  # the same for those that fit the same places
    low: np.ndarray
    high: np.ndarray
    fewest: np.ndarray  # units in all
    most: np.ndarray
    base_cost: np.ndarray
    unit_cost: np.ndarray
    middle: Fraction | None  # the share of the second level, in a compromise plan


class Points(NamedTuple):
    """Allocations, with their scores or bounds on those."""

    root: np.ndarray
    units: np.ndarray
    score: np.ndarray

    def take(self, some: np.ndarray) -> "Points":
        return Points(self.root[some], self.units[:, some], self.score[some])


class Found(NamedTuple):
    best: Points  # of each group
    leaves: Points  # all that no limit has ruled out, with bounds
    unseen: float  # a bound on the boxes that were given up for their number or for the time


@dataclass(frozen=True, eq=False)
class BoxSearch:
    roots: Roots
    losses: UnitLosses
    scoring: Scoring
    price: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the runs, for some roots and units
    wants_all_sizes: bool = False  # whether an analyst's rules may want a plan for being larger

    def run(
        self,
        group: np.ndarray,
        limit: Callable[[np.ndarray], np.ndarray],
        clock: Clock,
        enough: float = math.inf,
    ) -> Found:
        """A box is kept while it may score below its group's `limit`, which follows from each group's best.

        Only an allocation whose loss is at most `enough` can be that best.
        """
        roots, scoring, count = self.roots, self.scoring, group.max(initial=0) + 1
        per_unit, shares = self.losses.per_unit(roots.schedule, roots.family)
        ideal = self._ideal_units(per_unit, min(enough, scoring.most_loss))
        guess = np.ceil(shares * ideal.clip(roots.fewest, roots.most) - 0.3).astype(int)
        no_units = np.zeros((len(guess), count), dtype=int)
        best = Points(np.zeros(count, dtype=int), no_units, np.full(count, math.inf))
        root, low, high, unseen = np.arange(len(group)), roots.low, roots.high, math.inf
        leaves = [best.take(np.arange(0))]
        while len(root):
            root, low, high = self._tightened(root, low, high)
            bound = self._bounds(root, low, high, per_unit[root], ideal[root])
            kept = np.flatnonzero(bound < limit(best.score)[group[root]])
            root, low, high, bound = root[kept], low[:, kept], high[:, kept], bound[kept]
            self._try(root, guess[:, root].clip(low, high), group[root], best, enough)
            if not (scoring.per_loss or self.wants_all_sizes):  # beyond precise enough, units only cost
                is_enough = self._loss_of(root, low) <= min(enough, scoring.most_loss, sys.float_info.max)
                self._try(root[is_enough], low[:, is_enough], group[root[is_enough]], best, enough)
                high = np.where(is_enough, low, high)
            is_open, is_point = bound < limit(best.score)[group[root]], (low == high).all(axis=0)
            leaves.append(Points(root, low, bound).take(is_open & is_point))
            is_open &= ~is_point
            if clock.stopped or is_open.sum() + sum(len(some.root) for some in leaves) > tuning.MOST_BOXES:
                unseen = float(bound[is_open].min(initial=math.inf))
                break
            root, low, high = _halved(root[is_open], low[:, is_open], high[:, is_open])
        found = Points(*(np.concatenate(parts, axis=-1) for parts in zip(*leaves, strict=True)))
        is_hopeful = found.score < limit(best.score)[group[found.root]]
        found = found.take(is_hopeful & self._is_plan(found.root, found.units))
        return Found(best.take(best.score < math.inf), found, unseen)

    @property
    def _unit_price(self) -> np.ndarray:
        """By root, without the price of the runs."""
        return self.scoring.per_cost * self.roots.unit_cost + self.scoring.per_unit

    def _ideal_units(self, per_unit: np.ndarray, most_loss: float) -> np.ndarray:
        """The total that would score best, if the loss were fixed + per_unit / total."""
        scoring, room = self.scoring, max(most_loss - self.losses.fixed, 1e-300)
        price = np.maximum(self._unit_price, 1e-100)
        with np.errstate(over="ignore"):
            return np.maximum(np.sqrt(scoring.per_loss * per_unit / price), per_unit / room)

    def _tightened(self, root: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """Within the limits on the total, and without the boxes that these leave empty."""
        roots = self.roots
        high = np.minimum(high, low + (roots.most[root] - low.sum(axis=0)))
        low = np.maximum(low, high - (high.sum(axis=0) - roots.fewest[root]))
        if (share := roots.middle) is not None:
            low[1] = np.maximum(low[1], low.sum(axis=0) * share.numerator // share.denominator)
            high[1] = np.minimum(high[1], high.sum(axis=0) * share.numerator // share.denominator)
        kept = (low <= high).all(axis=0)
        return (root, low, high) if kept.all() else (root[kept], low[:, kept], high[:, kept])

    def _cost(self, root: np.ndarray, total: np.ndarray) -> np.ndarray:
        return self.roots.base_cost[root] + self.roots.unit_cost[root] * total

    def _bounds(
        self, root: np.ndarray, low: np.ndarray, high: np.ndarray, per_unit: np.ndarray, ideal: np.ndarray
    ) -> np.ndarray:
        """The loss is also at least fixed + per_unit / total, which only counts until it is the smaller."""
        roots, fixed = self.roots, self.losses.fixed
        loss = self.losses.least(roots.schedule[root], roots.family[root], high)
        if self.scoring.per_loss:
            ideal = np.minimum(ideal, per_unit / np.maximum(loss - fixed, 1e-300))
        else:
            ideal = per_unit / max(self.scoring.most_loss - fixed, 1e-30)
        if self.wants_all_sizes:
            ideal = np.where(self._unit_price[root] < 0, math.inf, ideal)
        total = np.maximum(low.sum(axis=0), np.minimum(ideal, np.minimum(high.sum(axis=0), roots.most[root])))
        loss = np.maximum(loss, (fixed + per_unit / total) * (1 - 1e-12))
        return self.scoring.of(loss, self._cost(root, total), total) + self.price(root, low)

    def _is_plan(self, root: np.ndarray, units: np.ndarray) -> np.ndarray:
        roots, total = self.roots, units.sum(axis=0)
        is_plan = (roots.fewest[root] <= total) & (total <= roots.most[root])
        if (share := roots.middle) is not None:
            is_plan &= units[1] == total * share.numerator // share.denominator
        return is_plan

    def _loss_of(self, root: np.ndarray, units: np.ndarray) -> np.ndarray:
        """That of a plan with these units, or infinity if there is none."""
        loss, _ = self.losses.likely(self.roots.schedule[root], self.roots.family[root], units)
        return np.where(self._is_plan(root, units), loss, math.inf)

    def _try(
        self, root: np.ndarray, units: np.ndarray, group: np.ndarray, best: Points, enough: float
    ) -> None:
        loss, total = self._loss_of(root, units), units.sum(axis=0)
        score = self.scoring.of(np.where(loss <= enough, loss, math.inf), self._cost(root, total), total)
        score += self.price(root, units)
        np.minimum.at(best.score, group, score)
        won = np.flatnonzero((score == best.score[group]) & (score < math.inf))
        won = won[np.unique(group[won], return_index=True)[1]]
        best.root[group[won]], best.units[:, group[won]] = root[won], units[:, won]


def _halved(root: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each box in two, across its relatively widest side. The middle is geometric."""
    side, each = (high / low).argmax(axis=0), np.arange(len(root))
    middle = np.sqrt(low[side, each] * (high[side, each] + 0.5)).astype(int).clip(None, high[side, each] - 1)
    below, above = high.copy(), low.copy()
    below[side, each], above[side, each] = middle, middle + 1
    return np.tile(root, 2), np.hstack([low, above]), np.hstack([below, high])
