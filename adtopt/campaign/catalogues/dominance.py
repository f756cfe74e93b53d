"""Drop the plans that another could replace in any schedule, and that it beats."""

import numpy as np

from adtopt.campaign.catalogues.catalogue import Catalogue
from adtopt.campaign.catalogues.plan_arrays import Plans, best_of_each, row_numbers
from adtopt.solvers.interface.clock import Clock

_CHUNK = 300  # plans compared at once with those that are kept


class Footprints:
    """What some plans of one test ask of the lab."""

    def __init__(self, catalogue: Catalogue, plans: Plans) -> None:
        self.plans, self.lab = plans, (lab := catalogue.lab)
        holds = catalogue.holds(plans.load, plans.units).reshape(len(catalogue.places), plans.units.size)
        _, first, room = np.unique(row_numbers(holds.astype(int)), return_index=True, return_inverse=True)
        sets, self.room = holds[:, first], room.reshape(plans.units.shape)
        # By (the other's places, the plan's).
        self.covers = np.asarray((sets[:, :, None] >= sets[:, None, :]).all(axis=0))
        is_free = np.array(
            [not place.centre.chambers and not place.centre.counts_units for place in catalogue.places], bool
        )
        if lab.time is None:
            self.covers[sets[is_free].any(axis=0)] = sets.any(axis=0)
        self.covers[~sets.any(axis=0)] = True  # a run that the other does not have
        self.length = lab.patterns.lengths[plans.pattern] * (plans.units > 0)
        self.counts_units = lab.counts_units or catalogue.job.is_measured
        self.units = plans.units * self.counts_units

    def _can_replace(self, others: np.ndarray, plans: np.ndarray) -> np.ndarray:
        """By (other, plan)."""
        found, pattern = np.ones((len(others), len(plans)), dtype=bool), self.plans.pattern
        for run, room in enumerate(self.room):
            found &= self.covers[room[others]][:, room[plans]]
            if self.lab.time is None:
                found &= self.length[run, others, None] <= self.length[run, plans]
            else:
                is_missing = self.plans.units[run, others, None] == 0
                found &= (pattern[run, others, None] == pattern[run, plans]) | is_missing
            if self.counts_units:
                found &= self.units[run, others, None] <= self.units[run, plans]
        return found

    def undominated(self, cost: np.ndarray, loss: np.ndarray, most: float, clock: Clock) -> np.ndarray | None:
        """Those that none can replace at no more cost and no more loss. None if they pass the `most`."""

        def beats(others: np.ndarray, plans: np.ndarray) -> np.ndarray:
            return self._can_replace(others, plans) & (loss[others, None] <= loss[plans])

        order = np.lexsort((self.units.sum(axis=0), self.length.sum(axis=0), loss, cost))
        if len(order) and 0 in (np.ptp(cost), np.ptp(loss)):  # then one plan is enough for each footprint
            footprint = row_numbers(np.vstack([self.room, self.plans.pattern, self.units]))
            order = order[np.sort(best_of_each(footprint[order], np.arange(len(order))))]
        kept = order[:0]
        for chunk in np.array_split(order, 1 + len(order) // _CHUNK):
            chunk = chunk[~beats(kept, chunk).any(axis=0)]
            kept = np.append(kept, chunk[~np.triu(beats(chunk, chunk), 1).any(axis=0)])
            if len(kept) > most or clock.stopped:
                return None
        return kept

    def within(self, spread: float, score: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Those of the kept plans that none can replace while it scores more than `spread` less."""
        chunks = np.array_split(kept, 1 + len(kept) // _CHUNK)
        beaten = (
            (self._can_replace(kept, chunk) & (score[kept, None] + spread < score[chunk])).any(axis=0)
            for chunk in chunks
        )
        return kept[~np.concatenate(list(beaten))]
