"""The time-indexed master: a linear program that mixes each test's columns.

minimise    Σ (aim of column c) · x_c + Σ (price of leaving test t out) · y_t
subject to  Σ_{c of t} x_c + y_t = 1,   Σ cost_c · x_c ≤ budget,   Σ use_c · x_c ≤ limit, in each cell

The rows of cells are added as they are broken.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import sparse

from adtopt.campaign.catalogues.catalogue import Scoring
from adtopt.campaign.lab.profile import ResourceProfile
from adtopt.campaign.pricing import tuning
from adtopt.campaign.pricing.resources import Cut, DualPrices, Resources
from adtopt.campaign.pricing.workload import Aim, Column, Schedule, Workload, placements_of
from adtopt.solvers.backends.incremental import IncrementalLP
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.program import Row, flatten
from adtopt.solvers.interface.request import Request

# The rows are well scaled. The simplex is primal after new columns, and dual after new rows.
_LP_OPTIONS = {"simplex_scale_strategy": 0, "simplex_strategy": 0, "small_matrix_value": 1e-9}


class Master:
    """For the tests that a partial schedule leaves open. `scale` is a typical test's share of the aim."""

    def __init__(
        self,
        workload: Workload,
        aim: Aim,
        scale: float,
        edges: np.ndarray,
        fixed: Schedule,
        profile: ResourceProfile,
    ) -> None:
        self.workload, self.aim, self.scale, self.profile = workload, aim, scale, profile
        self.tests = [test for test in range(len(workload.tests)) if test not in fixed]
        self.row_of = {test: row for row, test in enumerate(self.tests)}
        self.spans = {test: workload.span(test, fixed, aim.latest) for test in self.tests}
        self.resources = Resources(workload, self.tests, profile, edges)
        self.leaving_out = np.array([aim.leaving_out(workload.tests[test].job) for test in self.tests])
        self.money, self.money_unit = max(0.0, workload.money_left(fixed)), 0.0
        if workload.budget < math.inf:
            self.money_unit = len(workload.tests) / (workload.budget or 1)

        count = len(self.tests)
        self.lp = IncrementalLP(flatten([], 0.0), Request(options=_LP_OPTIONS))
        budget = self.money * self.money_unit if self.money_unit else math.inf
        self.lp.add_rows([Row(np.empty(0, dtype=int), np.empty(0), budget)] * (count + 1))
        for row in range(count):  # each test takes one column; the last row is the budget
            self.lp.limit_row(row, 1, 1)
        self.lp.add_columns(self.leaving_out / scale, np.arange(count), np.arange(count), np.ones(count))
        self.columns: dict[Column, None] = {}
        self.use = sparse.csr_array((0, self.resources.cells))
        self.cuts: dict[tuple[int, ...], float] = {}
        self.members = sparse.csr_array((0, self.resources.cells))  # (cut, cell)
        self.is_strict = False  # whether its columns must be consistent, which makes it no relaxation
        self.value, self.is_feasible = math.inf, False
        self.weights = self.left_out = self.reduced_costs = self.duals = np.empty(0)
        self.shares = np.full(count, math.inf)

    def add(self, columns: Iterable[Column]) -> int:
        """Returns how many were new."""
        if not (new := [column for column in dict.fromkeys(columns) if column not in self.columns]):
            return 0
        self.columns |= dict.fromkeys(new)
        use = self.resources.used_by(new)
        self._widen()
        self.use = sparse.vstack([self.use, use], format="csr")

        count = len(self.tests)
        cost = np.array([self.workload.tests[column.test].pool.cost[column.plan] for column in new])
        value = np.array([self.value_of(column.test, column) for column in new])
        rows = np.column_stack([[self.row_of[column.test] for column in new], np.full(len(new), count)])
        entries = np.column_stack([np.ones(len(new)), cost * self.money_unit])
        row_ends = 2 * np.arange(len(new) + 1)
        shares = sparse.csr_array((entries.ravel(), rows.ravel(), row_ends), (len(new), count + 1))
        matrix = sparse.hstack([shares, use @ self.members.T], format="csr")
        self.lp.add_columns(value / self.scale, matrix.indptr[:-1], matrix.indices, matrix.data)
        return len(new)

    def inherit(self, other: "Master", duals: np.ndarray) -> np.ndarray:
        """Take the rows that another master with the same periods has priced. Returns its duals for these."""
        keys, stride = list(other.resources.numbers), self.resources.stride
        cuts, kept = [], [duals[0], *[0.0] * len(self.cuts)]
        for cells, dual in zip(other.cuts, duals[1:].tolist(), strict=False):
            if dual > 0:
                cells_used = tuple(
                    self.resources.number(*keys[cell // stride]) * stride + cell % stride for cell in cells
                )
                cuts.append((cells_used, self.resources.limit(cells_used)))
                kept.append(dual)
        if cuts:
            self._widen()
            self._add_cuts(cuts)
        return np.array(kept)

    def _widen(self) -> None:
        for matrix in (self.use, self.members):
            if matrix.shape[1] < self.resources.cells:
                matrix.resize(matrix.shape[0], self.resources.cells)

    def value_of(self, test: int, column: Column | None) -> float:
        aim, catalogue = self.aim, self.workload.tests[test]
        if column is None:
            return aim.leaving_out(catalogue.job)
        cost = catalogue.pool.cost[column.plan]
        value = aim.per_loss * self.workload.weighted_loss(column) + aim.per_cost * cost
        if aim.per_time:
            hours = sum(run.end - run.begin for run in placements_of([column]) if run.place.centre.chambers)
            value += aim.per_time * hours
        return float(value)

    def _add_cuts(self, cuts: Sequence[Cut]) -> None:
        self.cuts |= dict(cuts)
        cells = [cell for cut, _ in cuts for cell in cut]
        ends = np.cumsum([0, *(len(cut) for cut, _ in cuts)])
        members = sparse.csr_array((np.ones(len(cells)), cells, ends), (len(cuts), self.resources.cells))
        self.members = sparse.vstack([self.members, members], format="csr")
        rows = sparse.csr_array((self.use @ members.T).T)
        columns = np.split(rows.indices + len(self.tests), rows.indptr[1:-1])
        weights = np.split(rows.data, rows.indptr[1:-1])
        self.lp.add_rows(list(map(Row, columns, weights, (limit for _, limit in cuts))))

    def solve(self, clock: Clock) -> bool:
        """Returns False after numerical trouble, or if the clock stops a long solve."""
        count = len(self.tests)
        for rounds_left in reversed(range(tuning.CUT_ROUNDS)):
            if (outcome := self.lp.solve(clock)).values is None:
                return False
            duals = self.lp.duals()
            self.left_out, self.weights = outcome.values[:count], outcome.values[count:]
            self.value, self.reduced_costs = outcome.objective * self.scale, self.lp.reduced_costs()[count:]
            self.shares = duals[:count] * self.scale  # what each test may score at most
            self.duals = np.maximum(0, -duals[count:]) * self.scale  # of the budget, and of each cut
            cuts = [cut for cut in self.resources.cuts(self.weights @ self.use) if cut[0] not in self.cuts]
            self.is_feasible = not cuts
            if not cuts or not rounds_left:
                break
            self._add_cuts(cuts)
        return True

    def prices(self, duals: np.ndarray) -> DualPrices:
        """Any duals that are not negative give valid prices."""
        money, of_cells = float(duals[0] * self.money_unit), float(duals[1:] @ list(self.cuts.values()))
        return DualPrices(self.resources, duals[1:] @ self.members, money, of_cells, self.money)

    def scoring(self, test: int, prices: DualPrices) -> Scoring:
        aim, job = self.aim, self.workload.tests[test].job
        pricer = prices.pricer(test, self.profile, self.spans[test], aim)
        return Scoring(pricer, aim.per_loss * job.weight, aim.per_cost + prices.money, aim.most_loss_of(job))

    @property
    def is_short(self) -> bool:
        """Whether the solution leaves out some of a test that must be run."""
        optional = np.array([self.workload.tests[test].job.optional for test in self.tests])
        return bool((self.left_out[~optional] > 1e-7).any())

    def _by_test(self, measure: Callable[[Column], float]) -> np.ndarray:
        """Its mean over each test's columns in the solution."""
        means = np.zeros(len(self.tests))
        for column, weight in zip(self.columns, self.weights.tolist(), strict=False):
            if weight > 0:
                means[self.row_of[column.test]] += weight * measure(column)
        return means

    @property
    def values(self) -> np.ndarray:
        """What each test adds to the aim."""
        of_columns = self._by_test(lambda column: self.value_of(column.test, column))
        return self.left_out * self.leaving_out + of_columns

    @property
    def costs(self) -> np.ndarray:
        return self._by_test(lambda column: self.workload.cost([column]))

    def promising(self, each: int) -> list[Column]:
        """The columns in the solution, and those with the least reduced costs, to start another master."""
        columns, taken, found = list(self.columns), dict.fromkeys(self.tests, 0), []
        for number in np.lexsort((self.reduced_costs, -self.weights)).tolist():
            column = columns[number]
            if self.weights[number] > 1e-9 or taken[column.test] < each:
                taken[column.test] += 1
                found.append(column)
        return found
