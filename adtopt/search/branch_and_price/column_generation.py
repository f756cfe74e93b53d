"""Column generation (Dantzig and Wolfe 1960): the LP over all leaves, of which HiGHS sees only a few.

Once no column is missing, cuts are added for whatever has no nodes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from adtopt.search.branch_and_cut.lp_tree import RowPool, cut_tolerance
from adtopt.search.branch_and_cut.tuning import FINEST_LP_GAP
from adtopt.search.branch_and_price import tuning
from adtopt.search.branch_and_price.compact import Compact
from adtopt.search.branch_and_price.leaves import LeafSet, cheapest
from adtopt.search.branch_and_price.separation import Separation
from adtopt.solvers.backends.incremental import IncrementalLP
from adtopt.solvers.interface.request import Request

LEAST_SAVING = 1e-9  # relative to the bound: a leaf that would lower it by less is not worth a column
USED = 1e-7  # the least weight at which a leaf counts as chosen


@dataclass(frozen=True)
class Mixture:
    """What the LP chooses of one leaf set."""

    places: np.ndarray
    weights: np.ndarray
    prices: np.ndarray  # the duals of its forms' rows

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
    def __init__(self, compact: Compact, separation: Separation, request: Request) -> None:
        self.program, self.pools = compact.program, compact.pools
        self.separation, self.request = separation, request
        everywhere = np.full(len(self.program.cost), np.inf)
        unbounded = replace(self.program, lower=-everywhere, upper=everywhere, offset=0.0)
        self.lp = IncrementalLP(unbounded, request)
        self.lp.add_rows(separation.first_rows)
        self.rows = RowPool(self.lp)

    def solve(
        self, box: np.ndarray, leaf_sets: Sequence[LeafSet], first: Sequence[np.ndarray], cutoff: float
    ) -> Generated:
        """`box` bounds the columns, and `first` has the places of the leaves to start with."""
        program, self.leaf_sets = self.program, leaf_sets
        self.lp.drop_added_columns()
        self.owners = self.places = np.empty(0, dtype=int)  # of each added column
        self._add(first)
        self.lp.restate(program.cost, program.objective_unit, *box)
        cut_rounds = tuning.CUT_ROUNDS
        while not (found := self.lp.solve(self.request.clock)).unbounded:
            if found.values is None:
                before = len(self.places)
                if self._is_infeasible(box):
                    return Generated(math.inf)
                if len(self.places) == before:  # it is infeasible only within the tolerances, or HiGHS failed
                    return Generated(found.bound)
                continue
            value, duals = found.objective + program.offset, self.lp.duals()
            saving, new = self._priced(duals, LEAST_SAVING * max(abs(value), program.objective_unit))
            if (bound := value - saving) >= cutoff:
                return Generated(bound)
            if self._add(new):
                continue
            if self.separation:
                self.rows.drop_idle_rows(self.lp.solves)
                if cut_rounds and self.cut_off(found.values, cut_tolerance(bound, cutoff, 0.0)):
                    cut_rounds -= 1
                    continue
            return Generated(bound, found.values, self._mixtures(found.values, duals))
        return Generated(-math.inf)

    def cut_off(self, x: np.ndarray, tolerance: float = 0.0) -> bool:
        """Add the cuts that a point breaks by more than the tolerance, or than a share of the gap."""
        finest = max(self.request.gap * tuning.MILP_SHARE, FINEST_LP_GAP)
        self.rows.add_cuts(cuts := self.separation.cuts(x, max(tolerance, finest)), self.lp.solves)
        return bool(cuts)

    def _is_infeasible(self, box: np.ndarray) -> bool:
        """Add columns until each pool can choose a leaf, or the prices prove that not all can."""
        cost, upper = np.zeros(len(self.program.cost)), box[1].copy()
        for rows in self.pools:
            cost[rows.no_leaf] = upper[rows.no_leaf] = 1
        self.lp.restate(cost, 1.0, box[0], upper)
        while (found := self.lp.solve(self.request.clock)).found and found.objective > 0:
            saving, new = self._priced(self.lp.duals(), LEAST_SAVING)
            if found.objective - saving > USED:
                return True
            if not self._add(new):
                break
        self.lp.restate(self.program.cost, self.program.objective_unit, *box)
        return found.infeasible

    def _priced(self, duals: np.ndarray, tolerance: float) -> tuple[float, list[np.ndarray]]:
        """The most that all leaves together could save, and those that would save the most."""
        saving, new = 0.0, []
        for number, (pool, leaf_set) in enumerate(zip(self.pools, self.leaf_sets, strict=True)):
            costs = leaf_set.lower_bounds @ duals[pool.rows[:-1]] - duals[pool.rows[-1]]
            saving -= min(0.0, costs.min())
            costs[self.places[self.owners == number]] = 0
            helpful = np.flatnonzero(costs < -tolerance)
            new.append(helpful[cheapest(costs[helpful], tuning.NEW_COLUMNS)])
        return saving, new

    def _add(self, new: Sequence[np.ndarray]) -> bool:
        if not any(counts := list(map(len, new))):
            return False
        rows, weights = [], []
        for pool, leaf_set, places in zip(self.pools, self.leaf_sets, new, strict=True):
            if len(places):
                rows.append(np.tile(pool.rows, len(places)))
                entries = np.column_stack([-leaf_set.lower_bounds[places], np.ones(len(places))])
                weights.append(entries.ravel())
        sizes = np.repeat([len(pool.rows) for pool in self.pools], counts)
        starts = sizes.cumsum() - sizes
        self.lp.add_columns(np.zeros(len(sizes)), starts, np.concatenate(rows), np.concatenate(weights))
        self.owners = np.append(self.owners, np.repeat(np.arange(len(new)), counts))
        self.places = np.concatenate([self.places, *new])
        return True

    def _mixtures(self, x: np.ndarray, duals: np.ndarray) -> list[Mixture]:
        weights, mixtures = x[len(self.program.cost) :], []
        for number, pool in enumerate(self.pools):
            used = (self.owners == number) & (weights > USED)
            mixtures.append(Mixture(self.places[used], weights[used], duals[pool.rows[:-1]]))
        return mixtures
