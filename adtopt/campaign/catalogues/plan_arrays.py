"""Plans as arrays: what each costs, and what it asks of the lab."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Plans:
    """Plans run along the last axis. A run that a plan lacks, or that has started, has no units."""

    cost: np.ndarray
    loss: np.ndarray
    loss_bound: np.ndarray
    units: np.ndarray  # (run, plan)
    load: np.ndarray  # (run, plan): the number of the run's set of places, in its catalogue
    pattern: np.ndarray  # (run, plan)
    recipe: np.ndarray  # (anything, plan): from which its catalogue makes the plan

    @classmethod
    def none(cls, runs: int, recipe: int) -> "Plans":
        by_run = np.empty((runs, 0), dtype=int)
        return cls(np.empty(0), np.empty(0), np.empty(0), by_run, by_run, by_run, np.empty((recipe, 0)))

    @classmethod
    def joined(cls, parts: Sequence["Plans"]) -> "Plans":
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts], axis=-1) for f in fields(cls)))

    @cached_property
    def total_units(self) -> np.ndarray:
        return self.units.sum(axis=0)

    def __len__(self) -> int:
        return len(self.cost)

    def __getitem__(self, some: np.ndarray | slice | list[int]) -> "Plans":
        return Plans(*(getattr(self, field.name)[..., some] for field in fields(self)))


def best_of_each(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The position of the least finite score in each group."""
    return best_by_each(group, [score])


def best_by_each(group: np.ndarray, scores: Sequence[np.ndarray]) -> np.ndarray:
    """The same for each of several scores in turn."""
    order = np.argsort(group, kind="stable")
    is_first = np.ones(len(order), dtype=bool)
    is_first[1:] = group[order[1:]] != group[order[:-1]]
    firsts, best = np.flatnonzero(is_first), [order[:0]]
    for score in (score[order] for score in scores if len(order)):
        ties = np.flatnonzero(score == np.minimum.reduceat(score, firsts)[is_first.cumsum() - 1])
        least = ties[ties.searchsorted(firsts)]
        best.append(order[least[score[least] < np.inf]])
    return np.concatenate(best)


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """One number for each distinct column of whole numbers."""
    number = np.zeros(rows.shape[1], dtype=np.int64)
    for row in rows:
        size = int(row.max(initial=0)) + 1
        if int(number.max(initial=0)) * size > 2**62:
            number = np.unique(number, return_inverse=True)[1]
        number = number * size + row
    return number
