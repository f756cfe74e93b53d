"""The best columns among the plans in a test's pool, without pricing all of them each time."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adtopt.campaign.catalogues.catalogue import Catalogue, Placed, Scoring
from adtopt.campaign.catalogues.plan_arrays import best_of_each, row_numbers
from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.pricing import tuning
from adtopt.campaign.pricing.workload import Column

Footprint = tuple[int, ...]  # plans that share one have about the same trouble in placing their runs


def is_near(a: Scoring, b: Scoring, ratio: float) -> bool:
    """Whether the same plans are about the best at both."""
    if (a.per_loss, a.most_loss) != (b.per_loss, b.most_loss):
        return False
    return not a.per_loss or a.per_cost / ratio <= b.per_cost <= a.per_cost * ratio


class Selection:
    """Some plans of a pool, by their numbers."""

    def __init__(self, catalogue: Catalogue, numbers: np.ndarray) -> None:
        self.catalogue, self.numbers, self.plans = catalogue, numbers, catalogue.pool[numbers]
        self.asks = catalogue.asks(self.plans.units, self.plans.load, self.plans.pattern)

    @cached_property
    def footprints(self) -> tuple[list[Footprint], np.ndarray]:
        """The distinct ones, and which of them each plan has."""
        is_crowded = self.plans.units.sum(axis=0) > self.catalogue.lab.most_readings
        rows = np.vstack([self.catalogue.footprints(self.plans), is_crowded])
        _, first, which = np.unique(row_numbers(rows), return_index=True, return_inverse=True)
        return list(map(tuple, rows[:, first].T.tolist())), which

    def priced(self, scoring: Scoring, surcharges: Mapping[Footprint, float]) -> "Priced":
        placed = self.asks.placed(scoring.pricer)
        score = scoring.of(self.plans.loss, self.plans.cost) + placed.price
        if surcharges:
            distinct, which = self.footprints
            score += np.array([surcharges.get(own, 0.0) for own in distinct])[which]
        return Priced(self, score, placed)


class Priced(NamedTuple):
    """A selection at some prices. Its rows are those of the selection."""

    selection: Selection
    score: np.ndarray
    placed: Placed

    @property
    def least(self) -> float:
        return float(self.score.min(initial=math.inf))

    def columns(self, test: int, ceiling: float) -> dict[int, Column]:
        """A few unlike ones, by their rows: the best, and others that score below the ceiling."""
        (selection, score, placed), least = self, self.least
        plans, catalogue = selection.plans, selection.catalogue
        lengths, places = catalogue.lab.patterns.lengths, list(catalogue.places)
        best = np.flatnonzero((score <= max(least, min(ceiling, 2 * least))) & (least < math.inf))
        best = best[np.argsort(score[best], kind="stable")[: tuning.LOOKED_AT]]
        runs = (own[:, best].T.tolist() for own in (placed.place, plans.pattern, placed.start, plans.units))
        columns, seen = {}, set[tuple[int, ...]]()
        for row, wheres, patterns, starts, units in zip(best.tolist(), *runs, strict=True):
            if (key := (*wheres, *patterns)) not in seen and len(seen) < tuning.COLUMNS_EACH:
                placements = [
                    Placement(places[where], start, start + lengths.item(pattern), count, pattern)
                    if count
                    else None
                    for where, pattern, start, count in zip(wheres, patterns, starts, units, strict=True)
                ]
                columns[row] = Column(test, selection.numbers.item(row), tuple(placements))
                seen.add(key)
        return columns


class Shortlist:
    """The plans of a test's pool that were best for their footprints, at one price of money.

    In a real lab those are still many, so the favourites of the last full round stand in for a while.
    """

    def __init__(self, catalogue: Catalogue, scoring: Scoring) -> None:
        self.catalogue, self.scoring, self.pooled = catalogue, scoring, len(pool := catalogue.pool)
        numbers, self.is_whole = (
            np.arange(len(pool)),
            catalogue.lab.counts_units or len(pool) <= tuning.SHORT_ENOUGH,
        )
        if not self.is_whole:
            factors = (1 / tuning.NEAR, tuning.NEAR) if scoring.per_loss and scoring.per_cost else (1,)
            nearby = [replace(scoring, per_cost=own * scoring.per_cost or 1e-30) for own in factors]
            by_cost = replace(scoring, per_loss=0, per_cost=1)
            numbers = catalogue.fronts(pool, [own.of(pool.loss, pool.cost) for own in (*nearby, by_cost)])
        self.all = Selection(catalogue, numbers)
        self.favourites: Selection | None = None
        self.rounds_left, self.best_of_the_rest = 0, math.inf

    def serves(self, scoring: Scoring) -> bool:
        return self.pooled == len(self.catalogue.pool) and (
            self.is_whole or is_near(self.scoring, scoring, tuning.NEAR)
        )

    def priced(self, scoring: Scoring, surcharges: Mapping[Footprint, float], in_full: bool) -> Priced:
        """Unless it is `in_full`, a plan that is left out could score less."""
        self.rounds_left -= 1
        if self.favourites and self.rounds_left > 0 and not in_full:
            priced = self.favourites.priced(scoring, surcharges)
            if priced.least < tuning.DRIFT * self.best_of_the_rest:
                return priced
        priced, lab = self.all.priced(scoring, surcharges), self.catalogue.lab
        self.favourites, score = None, priced.score
        if (lab.time or lab.counts_units) and np.isfinite(score).sum() > 2 * tuning.FAVOURITES:
            by_pattern = best_of_each(self.all.plans.pattern[0], score)
            chosen = np.union1d(
                np.argsort(score)[: tuning.FAVOURITES],
                by_pattern[np.argsort(score[by_pattern])[: tuning.PATTERNS]],
            )
            self.favourites, self.rounds_left = (
                Selection(self.catalogue, self.all.numbers[chosen]),
                tuning.STALE,
            )
            self.best_of_the_rest = float(np.delete(score, chosen).min())
        return priced
