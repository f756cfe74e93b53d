"""The ways in which branch and price can divide a box."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from adtopt.search.branch_and_price import tuning
from adtopt.search.branch_and_price.column_generation import Generated, Mixture
from adtopt.search.branch_and_price.compact import Compact, PoolRows
from adtopt.search.branch_and_price.leaves import LeafSet
from adtopt.search.common.tree import Disjunction, Tree
from adtopt.search.relaxations.propagation import Propagator

FRACTIONAL = 1e-6  # a value this far from a whole number is divided at
DISTINCT = 1e-6  # lower bounds that differ by less than this share count as the same


class Divider:
    """Each method gives the most promising division of its kind, if the LP's point has any."""

    def __init__(self, compact: Compact, propagator: Propagator, tree: Tree, gap: float) -> None:
        self.compact, self.propagator, self.tree, self.gap = compact, propagator, tree, gap

    def _merit(self, column: int, distances: tuple[float, float]) -> float:
        return math.prod(self.tree.expected_gains(column, distances))

    def at_an_integer(self, box: np.ndarray, x: np.ndarray, integers: np.ndarray) -> Disjunction | None:
        fractions = zip(integers.tolist(), (x[integers] % 1).tolist(), strict=True)
        distances = {k: (1 - above, above) for k, above in fractions if FRACTIONAL < above < 1 - FRACTIONAL}
        if not distances:
            return None
        column = max(distances, key=lambda k: self._merit(k, distances[k]))
        up, down = box.copy(), box.copy()
        up[0, column] = math.ceil(x[column])
        down[1, column] = math.floor(x[column])
        return Disjunction(column, (up, down), distances[column])

    def at_the_objective(
        self, box: np.ndarray, leaf_sets: Sequence[LeafSet], found: Generated, cutoff: float
    ) -> Disjunction | None:
        """Where the objective is one variable, such as a worst loss, a cap on it may part many mixtures."""
        program = self.compact.program
        if len(priced := np.flatnonzero(program.cost)) != 1:
            return None
        column = int(priced[0])
        weight = float(program.cost[column])
        most = min(cutoff, program.offset + max(weight * box[:, column]))
        step = min((most - found.bound) / 2, tuning.FIRST_STEP * abs(found.bound))
        while step > max(self.gap / 8, DISTINCT) * abs(found.bound):
            below, above, cap = box.copy(), box.copy(), found.bound + step
            above[int(weight < 0), column] = (cap - program.offset) / weight
            if self.propagator.narrow(below, cap) and self._parted(below, leaf_sets, found) > 1:
                return Disjunction(column, (above, below), (step / abs(found.bound), 0.0))
            step /= tuning.STEP_SHRINK
        return None

    def _parted(self, box: np.ndarray, leaf_sets: Sequence[LeafSet], found: Generated) -> int:
        """How many pools would lose a chosen leaf."""
        pools = zip(self.compact.pools, leaf_sets, found.mixtures, strict=True)
        mixed = ((rows, leaf_set.at(mixture.places)) for rows, leaf_set, mixture in pools)
        return sum(len(leaves.within(*rows.limits(box))) < len(leaves) for rows, leaves in mixed)

    def between_leaves(
        self, box: np.ndarray, leaf_sets: Sequence[LeafSet], found: Generated
    ) -> Disjunction | None:
        best, division = 0.0, None
        for rows, leaf_set, mixture in zip(self.compact.pools, leaf_sets, found.mixtures, strict=True):
            for form, distances in _mixed_forms(leaf_set, mixture):
                column = int(rows.columns[form])
                weight = tuning.EQUATION_WEIGHT if np.count_nonzero(rows.columns == column) > 1 else 1
                if (merit := weight * self._merit(column, distances)) > best:
                    best = merit
                    division = Disjunction(column, _halves(box, rows, leaf_set, mixture, form), distances)
        return division


def _mixed_forms(leaf_set: LeafSet, mixture: Mixture) -> Iterator[tuple[int, tuple[float, float]]]:
    """The forms in which the chosen leaves differ, and by how much their mean lies from either end."""
    if len(mixture.places) > 1:
        bounds = leaf_set.lower_bounds[mixture.places]
        least, most = bounds.min(axis=0), bounds.max(axis=0)
        mean = mixture.weights @ bounds
        sizes = np.abs(bounds).max(axis=0)
        for form in np.flatnonzero(most - least > DISTINCT * sizes).tolist():
            below, above = mean[form] - least[form], most[form] - mean[form]
            yield form, (max(below / sizes[form], DISTINCT), max(above / sizes[form], DISTINCT))


def _halves(
    box: np.ndarray, rows: PoolRows, leaf_set: LeafSet, mixture: Mixture, form: int
) -> tuple[np.ndarray, np.ndarray]:
    """Divide just below the next lower bound above the mean, so that neither box keeps the mixture."""
    bounds = leaf_set.lower_bounds[:, form]
    chosen = bounds[mixture.places]
    margin = DISTINCT * np.abs(chosen).max() / 4
    mean = np.clip(mixture.weights @ chosen, chosen.min() + 2 * margin, chosen.max() - margin)
    limit = bounds[bounds > mean].min() - margin
    higher, lower = box.copy(), box.copy()
    rows.narrow(higher, form, limit)
    lower[int(rows.signs[form] > 0), rows.columns[form]] = rows.signs[form] * limit
    return higher, lower
