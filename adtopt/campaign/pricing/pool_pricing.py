"""The best columns among the plans in a test's pool, without pricing all of them each time."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from adtopt.campaign.catalogues.catalogue import Catalogue, Placed, Scoring
from adtopt.campaign.catalogues.plan_arrays import Plans, best_of_each, row_numbers
from adtopt.campaign.lab.profile import Placement
from adtopt.campaign.lab.run_prices import RunPricer
from adtopt.campaign.pricing import tuning
from adtopt.campaign.pricing.workload import Column, Workload
from adtopt.theory.numbers import raised

Footprint = tuple[int, ...]  # plans that share one have about the same trouble in placing their runs


def is_near(a: Scoring, b: Scoring, ratio: float, pool: Plans) -> bool:
    """Whether the same plans of a pool are about the best at both."""
    if (bool(a.per_loss), a.most_loss) != (bool(b.per_loss), b.most_loss):
        return False
    if not a.per_loss:
        return True
    units_per_cost = pool.total_units.sum() / (pool.cost.sum() or 1) if a.per_unit or b.per_unit else 0.0
    low, high = sorted(abs((x.per_cost + x.per_unit * units_per_cost) / x.per_loss) for x in (a, b))
    return high <= low * ratio


class Selection:
    """Some plans of a pool, by their numbers."""

    def __init__(self, catalogue: Catalogue, numbers: np.ndarray) -> None:
        self.catalogue, self.numbers, self.plans = catalogue, numbers, catalogue.pool[numbers]
        self.asks = cache(partial(catalogue.asks, self.plans.units, self.plans.load, self.plans.pattern))

    @cached_property
    def footprints(self) -> tuple[list[Footprint], np.ndarray]:
        """The distinct ones, and which of them each plan has."""
        is_crowded = self.plans.units.sum(axis=0) > self.catalogue.lab.most_readings
        rows = np.vstack([self.catalogue.footprints(self.plans), is_crowded])
        _, first, which = np.unique(row_numbers(rows), return_index=True, return_inverse=True)
        return list(map(tuple, rows[:, first].T.tolist())), which

    def priced(self, scoring: Scoring, surcharges: Mapping[Footprint, float]) -> "Priced":
        placed = self.asks(bool(scoring.pricer.limits)).placed(scoring.pricer)
        score = scoring.of_plans(self.plans) + placed.price
        if surcharges:
            distinct, which = self.footprints
            score += np.array([surcharges.get(entry, 0.0) for entry in distinct])[which]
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
        ends_at, places = catalogue.lab.patterns.least_end, list(catalogue.places)
        best = np.flatnonzero((score <= max(least, min(ceiling, raised(least, 1)))) & (least < math.inf))
        best = best[np.argsort(score[best], kind="stable")[: tuning.LOOKED_AT]]
        fields = (placed.place, plans.pattern, placed.start, plans.units)
        runs = (field[:, best].T.tolist() for field in fields)
        columns, seen = {}, set[tuple[int, ...]]()
        for row, wheres, patterns, starts, units in zip(best.tolist(), *runs, strict=True):
            if (key := (*wheres, *patterns)) not in seen and len(seen) < tuning.COLUMNS_EACH:
                placements = [
                    Placement(places[where], start, ends_at(pattern, start), count, pattern)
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
        numbers = np.arange(len(pool))
        needs_all = catalogue.lab.counts_units or catalogue.job.wants_more
        self.is_whole = needs_all or len(pool) <= tuning.SHORT_ENOUGH
        if not self.is_whole:
            factors = (1 / tuning.NEAR, tuning.NEAR) if scoring.per_loss and scoring.per_cost else (1,)
            nearby = [replace(scoring, per_cost=factor * scoring.per_cost or 1e-30) for factor in factors]
            by_cost = replace(scoring, per_loss=0, per_cost=1)
            numbers = catalogue.fronts(pool, [each.of_plans(pool) for each in (*nearby, by_cost)])
        self.all = Selection(catalogue, numbers)
        self.favourites: Selection | None = None
        self.rounds_left, self.best_of_the_rest = 0, math.inf

    def serves(self, scoring: Scoring) -> bool:
        return self.pooled == len(self.catalogue.pool) and (
            self.is_whole or is_near(self.scoring, scoring, tuning.NEAR, self.catalogue.pool)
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
            best_patterns = by_pattern[np.argsort(score[by_pattern])[: tuning.PATTERNS]]
            chosen = np.union1d(np.argsort(score)[: tuning.FAVOURITES], best_patterns)
            self.favourites = Selection(self.catalogue, self.all.numbers[chosen])
            self.rounds_left = tuning.STALE
            self.best_of_the_rest = float(np.delete(score, chosen).min())
        return priced


# Columns that a dive can book. Runs are priced one by one, so those of the best column may clash.


class ColumnRepair:
    """Places the runs of such a plan together, and charges the extra to all plans with its footprint."""

    def __init__(self, workload: Workload) -> None:
        self.workload = workload
        self.surcharges: dict[int, dict[Footprint, float]] = defaultdict(dict)
        self._hopeless: dict[int, dict[Footprint, float]] = defaultdict(dict)  # even in an empty lab

    def forget(self) -> None:
        """For a dive with other bookings."""
        self.surcharges = defaultdict(dict, {test: dict(proof) for test, proof in self._hopeless.items()})

    def columns(self, test: int, priced: Priced, pricer: RunPricer, ceiling: float) -> list[Column]:
        """The scores in `priced` follow the surcharges."""
        workload, surcharges, found, repaired = self.workload, self.surcharges[test], [], set()
        for _ in range(tuning.REPAIRS):
            columns = priced.columns(test, ceiling)
            consistent = [
                column for column in columns.values() if workload.is_consistent(column, pricer.profile)
            ]
            found += consistent
            if not columns or columns[best := next(iter(columns))] in consistent:
                break
            distinct, which = priced.selection.footprints
            if (footprint := distinct[which[best]]) in repaired:
                break
            repaired.add(footprint)
            price, column = workload.column(test, columns[best].plan, pricer) or (math.inf, None)
            found += [column] if column else []
            if not column and not self._fits_alone(test, columns[best].plan):
                self._hopeless[test][footprint] = math.inf
            surcharge = max(0.0, price - priced.placed.price[best])
            priced.score[which == which[best]] += surcharge - surcharges.get(footprint, 0.0)
            surcharges[footprint] = surcharge
        return found

    def _fits_alone(self, test: int, plan: int) -> bool:
        return self.workload.column(test, plan, self.workload.by_cost(test).pricer) is not None
