"""Where branch and price divides a box, chosen by pseudo-costs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from adtopt.search.branch_and_price.column_generation import Generated, Mixture
from adtopt.search.branch_and_price.compact import Compact, PoolRows
from adtopt.search.branch_and_price.leaves import LeafSet
from adtopt.search.common.propagation import Propagator

WHOLE = 1e-6  # a value this close to a whole number is one
DISTINCT = 1e-6  # lower bounds that differ by less than this share count as the same
PRIOR_GAIN, PRIOR_DISTANCE = 1e-4, 0.01  # what each pseudo-cost starts from, so that each column gets a turn
EQUATION_WEIGHT = 100  # a form that is held from both sides is divided first, since that reaches other pools
FIRST_STEP, STEP_SHRINK = 0.04, 4  # above the bound, as a share of it, at which the objective is divided
LARGEST_GAIN = 0.05  # of the bound: what an infeasible box is taken to have gained


@dataclass(frozen=True, eq=False)
class Division:
    """Two boxes, one of which holds every solution."""

    column: int
    boxes: tuple[np.ndarray, np.ndarray]
    distances: tuple[float, float]  # how far the LP's point is from each


class Divider:
    def __init__(self, compact: Compact, propagator: Propagator, gap: float) -> None:
        self.propagator, self.gap = propagator, gap
        self.compact = compact
        self.gains: dict[tuple[int, int], list[float]] = defaultdict(lambda: [PRIOR_GAIN, PRIOR_DISTANCE])

    def learn(self, division: Division, side: int, before: float, after: float) -> None:
        summed = self.gains[division.column, side]
        summed[0] += float(np.clip((after - before) / (abs(before) or 1), 0, LARGEST_GAIN))
        summed[1] += division.distances[side]

    def _merit(self, column: int, distances: tuple[float, float]) -> float:
        """The product of what its two boxes are expected to gain."""
        summed = (self.gains[column, side] for side in (0, 1))
        return math.prod(
            far * gained / covered for far, (gained, covered) in zip(distances, summed, strict=True)
        )

    def at_an_integer(self, box: np.ndarray, x: np.ndarray, integers: np.ndarray) -> Division | None:
        above = x[integers] % 1
        broken = (above > WHOLE) & (above < 1 - WHOLE)
        rivals = {int(k): (1 - own, own) for k, own in zip(integers[broken], above[broken], strict=True)}
        if not rivals:
            return None
        column = max(rivals, key=lambda k: self._merit(k, rivals[k]))
        up, down = box.copy(), box.copy()
        up[0, column], down[1, column] = math.ceil(x[column]), math.floor(x[column])
        return Division(column, (up, down), rivals[column])

    def at_the_objective(
        self, box: np.ndarray, leaf_sets: Sequence[LeafSet], found: Generated, cutoff: float
    ) -> Division | None:
        """Where the objective is one variable, such as a worst loss, a cap on it may part many mixtures."""
        program = self.compact.program
        if len(priced := np.flatnonzero(program.cost)) != 1:
            return None
        (column,), weight = priced.tolist(), float(program.cost[priced[0]])
        most = min(cutoff, program.offset + max(weight * box[:, column]))
        step = min((most - found.bound) / 2, FIRST_STEP * abs(found.bound))
        while step > max(self.gap / 8, DISTINCT) * abs(found.bound):
            below, above = box.copy(), box.copy()
            above[int(weight < 0), column] = (found.bound + step - program.offset) / weight
            if (
                self.propagator.narrow(below, found.bound + step)
                and self._parted(below, leaf_sets, found) > 1
            ):
                return Division(column, (above, below), (step / abs(found.bound), 0.0))
            step /= STEP_SHRINK
        return None

    def _parted(self, box: np.ndarray, leaf_sets: Sequence[LeafSet], found: Generated) -> int:
        """How many pools would lose a chosen leaf."""
        pools = zip(self.compact.pools, leaf_sets, found.mixtures, strict=True)
        return sum(
            len(leaf_set.at(mixture.places).within(*own.limits(box))) < len(mixture.places)
            for own, leaf_set, mixture in pools
        )

    def between_leaves(
        self, box: np.ndarray, leaf_sets: Sequence[LeafSet], found: Generated
    ) -> Division | None:
        best, division = 0.0, None
        for own, leaf_set, mixture in zip(self.compact.pools, leaf_sets, found.mixtures, strict=True):
            for form, distances in _mixed_forms(leaf_set, mixture):
                column = int(own.columns[form])
                weight = EQUATION_WEIGHT if np.count_nonzero(own.columns == column) > 1 else 1
                if (merit := weight * self._merit(column, distances)) > best:
                    best, division = (
                        merit,
                        Division(column, _halves(box, own, leaf_set, mixture, form), distances),
                    )
        return division


def _mixed_forms(leaf_set: LeafSet, mixture: Mixture) -> Iterator[tuple[int, tuple[float, float]]]:
    """The forms in which the chosen leaves differ, and by how much their mean lies from either end."""
    if len(mixture.places) > 1:
        lower_bounds = leaf_set.lower_bounds[mixture.places]
        least, mean, most = lower_bounds.min(axis=0), mixture.weights @ lower_bounds, lower_bounds.max(axis=0)
        sizes = np.abs(lower_bounds).max(axis=0)
        for form in np.flatnonzero(most - least > DISTINCT * sizes).tolist():
            below, above = mean[form] - least[form], most[form] - mean[form]
            yield form, (max(below / sizes[form], DISTINCT), max(above / sizes[form], DISTINCT))


def _halves(
    box: np.ndarray, own: PoolRows, leaf_set: LeafSet, mixture: Mixture, form: int
) -> tuple[np.ndarray, np.ndarray]:
    """Divide just below the next lower bound above the mean, so that neither box keeps the mixture."""
    lower_bounds, chosen = leaf_set.lower_bounds[:, form], leaf_set.lower_bounds[mixture.places, form]
    margin = DISTINCT * np.abs(chosen).max() / 4
    mean = np.clip(mixture.weights @ chosen, chosen.min() + 2 * margin, chosen.max() - margin)
    limit = lower_bounds[lower_bounds > mean].min() - margin
    higher, lower = box.copy(), box.copy()
    own.narrow(higher, form, limit)
    lower[int(own.signs[form] > 0), own.columns[form]] = own.signs[form] * limit
    return higher, lower
