"""Column generation: the LP over every leaf of some leaf sets, of which HiGHS sees only a few."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adtopt.search.branch_and_price.compact import Compact
from adtopt.search.branch_and_price.leaves import LeafSet, cheapest
from adtopt.solvers.backends.highs import WideningProgram
from adtopt.solvers.interface.request import Request

NEW_COLUMNS = 6  # from each pool in a round
SETTLED = 1e-9  # relative to the bound: a leaf that would lower it by less is not worth a column
USED = 1e-7  # the least weight at which a leaf counts as chosen


@dataclass(frozen=True)
class Mixture:
    """What the LP chooses of one leaf set."""

    places: np.ndarray
    weights: np.ndarray
    prices: np.ndarray

    @property
    def heaviest(self) -> int:
        return int(self.places[self.weights.argmax()])


@dataclass(frozen=True)
class Generated:
    """A bound on the LP and, unless that reached the cutoff or HiGHS failed, its optimum."""

    bound: float
    x: np.ndarray | None = None
    mixtures: Sequence[Mixture] = ()


class ColumnGeneration:
    def __init__(self, compact: Compact, request: Request) -> None:
        self.compact, self.pools = compact, compact.pools
        self.lp = WideningProgram(compact.program, request)
        self.no_leaf = [pool.no_leaf for pool in self.pools]

    def solve(
        self, box: np.ndarray, leaf_sets: Sequence[LeafSet], first: Sequence[np.ndarray], cutoff: float
    ) -> Generated:
        """`box` bounds the columns, and `first` has the places of the leaves to start with."""
        program, self.leaf_sets = self.compact.program, leaf_sets
        self.lp.drop_added_columns()
        self.owners, self.places = np.empty(0, dtype=int), np.empty(0, dtype=int)  # of each added column
        self._add(first)
        self.lp.restate(program.cost, program.objective_unit, *box)
        while not (found := self.lp.solve()).unbounded:
            if found.values is None or found.duals is None:
                before = len(self.places)
                if self._is_infeasible(box):
                    return Generated(math.inf)
                if len(self.places) == before:  # it is infeasible only within the tolerances, or HiGHS failed
                    return Generated(found.bound)
                continue
            value = found.objective + program.offset
            saving, new = self._priced(found.duals, SETTLED * max(abs(value), program.objective_unit))
            if value - saving >= cutoff:
                return Generated(value - saving)
            if not self._add(new):
                return Generated(value - saving, found.values, self._mixtures(found.values, found.duals))
        return Generated(-math.inf)

    def _is_infeasible(self, box: np.ndarray) -> bool:
        """Add columns until each pool can choose a leaf, or the prices prove that not all can."""
        program = self.compact.program
        cost, upper = np.zeros(len(program.cost)), box[1].copy()
        cost[self.no_leaf] = upper[self.no_leaf] = 1
        self.lp.restate(cost, 1.0, box[0], upper)
        while (found := self.lp.solve()).duals is not None and found.objective > 0:
            saving, new = self._priced(found.duals, SETTLED)
            if found.objective - saving > USED:
                return True
            if not self._add(new):
                break
        self.lp.restate(program.cost, program.objective_unit, *box)
        return found.infeasible

    def _priced(self, duals: np.ndarray, tolerance: float) -> tuple[float, list[np.ndarray]]:
        """The most that all leaves together could save, and those that would save the most."""
        saving, new = 0.0, []
        for number, (pool, leaf_set) in enumerate(zip(self.pools, self.leaf_sets, strict=True)):
            costs = leaf_set.lower_bounds @ duals[pool.rows[:-1]] - duals[pool.rows[-1]]
            saving -= min(0.0, costs.min())
            costs[self.places[self.owners == number]] = 0
            helpful = np.flatnonzero(costs < -tolerance)
            new.append(helpful[cheapest(costs[helpful], NEW_COLUMNS)])
        return saving, new

    def _add(self, new: Sequence[np.ndarray]) -> bool:
        blocks = [
            (pool.rows, np.column_stack([-leaf_set.lower_bounds[places], np.ones(len(places))]))
            for pool, leaf_set, places in zip(self.pools, self.leaf_sets, new, strict=True)
            if len(places)
        ]
        if blocks:
            self.lp.add_columns(blocks)
            self.owners = np.append(self.owners, np.repeat(np.arange(len(new)), list(map(len, new))))
            self.places = np.concatenate([self.places, *new])
        return bool(blocks)

    def _mixtures(self, x: np.ndarray, duals: np.ndarray) -> list[Mixture]:
        weights, mixtures = x[len(self.compact.program.cost) :], []
        for number, pool in enumerate(self.pools):
            used = (self.owners == number) & (weights > USED)
            mixtures.append(Mixture(self.places[used], weights[used], duals[pool.rows[:-1]]))
        return mixtures
