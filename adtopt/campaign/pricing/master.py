"""The time-indexed master: a linear program that mixes each test's columns.

minimise    Σ (aim of column c) · x_c + Σ (price of leaving test t out) · y_t
subject to  Σ_{c of t} x_c + y_t = 1,   Σ cost_c · x_c ≤ budget,   Σ use_c · x_c ≤ limit, in each cell

The rows of cells are added as they are broken. An analyst's rules bring their own columns and rows, and
links to these. A link may be broken at a high price, so that the first columns need not keep to it.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy import sparse

from adtopt.campaign.catalogues.catalogue import Catalogue, Scoring
from adtopt.campaign.lab.charges import Charges
from adtopt.campaign.lab.profile import padded
from adtopt.campaign.pricing import tuning
from adtopt.campaign.pricing.linked import LinkedRules
from adtopt.campaign.pricing.links import RuleLinks
from adtopt.campaign.pricing.resources import Cut, DualPrices, Resources
from adtopt.campaign.pricing.workload import Aim, Column, Schedule, Workload, placements_of
from adtopt.solvers.backends.incremental import IncrementalLP
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.program import Row, flatten
from adtopt.solvers.interface.request import Outcome, Request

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
        links: RuleLinks | None,
        is_strict: bool = False,
    ) -> None:
        """If it `is_strict`, its columns must be consistent, which makes it no relaxation."""
        profile, self.links, self.is_strict = workload.profile(fixed), links, is_strict
        self.linked = None if links is None else LinkedRules(links, aim, scale, fixed, is_strict)
        self.floor = -math.inf if links is not None and aim.with_rest else 0.0  # its value is never less
        self.workload, self.aim, self.scale, self.profile = workload, aim, scale, profile
        self.tests = [test for test in range(len(workload.tests)) if test not in fixed]
        self.row_of = {test: row for row, test in enumerate(self.tests)}
        self.spans = {test: workload.span(test, fixed, aim.latest) for test in self.tests}
        self.resources = Resources(workload, self.tests, profile, edges, pools_peers=not (fixed or is_strict))
        self.leaving_out = np.array([aim.leaving_out(workload.tests[test].job) for test in self.tests])
        self.fees = [self._fee(catalogue) for catalogue in workload.tests]
        self.money, self.money_unit = max(0.0, workload.money_left(fixed)), 0.0
        if workload.budget < math.inf:
            self.money_unit = len(workload.tests) / (workload.budget or 1)

        self._add_first_rows()
        self.columns: dict[Column, None] = {}
        self.use = sparse.csr_array((0, self.resources.cells))
        self.cuts: dict[tuple[int, ...], float] = {}
        self.members = sparse.csr_array((0, self.resources.cells))  # (cut, cell)
        self.value, self.is_feasible = math.inf, False
        self.is_infeasible = False  # whether the analyst's own rows cannot hold, whatever the columns
        self.weights = self.left_out = self.reduced_costs = self.duals = np.empty(0)
        self.shares = np.full(len(self.tests), math.inf)
        self.x = self.row_duals = np.empty(0)  # of the analyst's columns and rows
        self.broken = np.empty(0)  # how far each link is

    def _add_first_rows(self) -> None:
        """One for each test, the budget, and the links. Their first columns leave out, and break."""
        program = self.linked.in_a_master if self.linked else flatten([], 0.0)
        self.lp = IncrementalLP(program, Request(options=_LP_OPTIONS))
        budget = self.money * self.money_unit if self.money_unit else math.inf
        no_entries = Row(np.empty(0, dtype=int), np.empty(0), budget)
        *tests, self.budget_row = self.lp.add_rows([no_entries] * (len(self.tests) + 1))
        for row in tests:
            self.lp.limit_row(row, 1, 1)
        self.link_rows = self.lp.add_rows(self.linked.rows() if self.linked else [])
        self.first_row = len(program.row_lower)

        rows = np.array([*tests, *self.link_rows], dtype=int)
        prices = np.append(self.leaving_out, np.full(len(self.link_rows), self.aim.missing))
        signs = np.where(rows < self.budget_row, 1.0, -1.0)
        self.lp.add_columns(prices / self.scale, np.arange(len(rows)), rows, signs)
        self.first_column = len(program.cost) + len(rows)  # of a plan

    @property
    def first_cut(self) -> int:
        """Its duals are those of the budget, of every link, and from here on of the cuts."""
        return 1 + len(self.links or ())

    def fitted(self, duals: np.ndarray) -> np.ndarray:
        """Earlier duals, with zeros for the cuts that have been added since."""
        return padded(duals, self.first_cut + len(self.cuts))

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
        in_links = [self.linked.links.used_by(new)[:, self.linked.active]] if self.linked else []
        matrix = sparse.hstack([shares, *in_links, use @ self.members.T], format="csr")
        rows = self.first_row + matrix.indices
        self.lp.add_columns(value / self.scale, matrix.indptr[:-1], rows, matrix.data)
        return len(new)

    def inherit(self, other: "Master", duals: np.ndarray) -> np.ndarray:
        """Take the rows that another master with the same periods has priced. Returns its duals for these."""
        cuts, kept = [], [*duals[: self.first_cut], *[0.0] * len(self.cuts)]
        for cells, dual in zip(other.cuts, duals[self.first_cut :].tolist(), strict=False):
            for own_cells in self.resources.like(other.resources, cells) if dual > 0 else ():
                cuts.append((own_cells, self.resources.limit(own_cells)))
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
        value += self.fees[test]
        if charges := catalogue.charges(aim.per_penalty):
            value += self._charged(column, charges)
        if aim.per_time:
            hours = sum(run.end - run.begin for run in placements_of([column]) if run.place.centre.chambers)
            value += aim.per_time * hours
        return float(value)

    def _charged(self, column: Column, charges: Charges) -> float:
        """In a relaxation, as its runs are priced. Otherwise in full."""
        catalogue = self.workload.tests[column.test]
        if not self.is_strict:
            runs = ((run, at) for run, at in enumerate(column.placements) if at)
            return sum(charges.of(run, at) for run, at in runs)
        late = self.workload.time_late(column) - catalogue.job.late_already
        moves = len(catalogue.last_runs) - len(self.workload.kept_runs(column))
        return charges.late_rate * late + charges.move_cost * moves

    def _fee(self, catalogue: Catalogue) -> float:
        """What a test is charged whatever it does."""
        job, aim = catalogue.job, self.aim
        lost = len(job.waiting) - len(catalogue.last_runs)
        return aim.per_penalty * (job.late_rate * job.late_already + job.move_cost * lost)

    def _add_cuts(self, cuts: Sequence[Cut]) -> None:
        self.cuts |= dict(cuts)
        cells = [cell for cut, _ in cuts for cell in cut]
        ends = np.cumsum([0, *(len(cut) for cut, _ in cuts)])
        members = sparse.csr_array((np.ones(len(cells)), cells, ends), (len(cuts), self.resources.cells))
        self.members = sparse.vstack([self.members, members], format="csr")
        rows = sparse.csr_array((self.use @ members.T).T)
        columns = np.split(rows.indices + self.first_column, rows.indptr[1:-1])
        weights = np.split(rows.data, rows.indptr[1:-1])
        self.lp.add_rows(list(map(Row, columns, weights, (limit for _, limit in cuts))))

    def solve(self, clock: Clock) -> bool:
        """False after numerical trouble, if the clock stops a long solve, or if the rules cannot hold."""
        if self.linked and not self.linked.is_possible:
            self.is_infeasible = True
            return False
        for rounds_left in reversed(range(tuning.CUT_ROUNDS)):
            if (outcome := self.lp.solve(clock)).values is None:
                self.is_infeasible = outcome.infeasible and not (self.links and self.links.rules.lists)
                return False
            self._read(outcome)
            cuts = [cut for cut in self.resources.cuts(self.weights @ self.use) if cut[0] not in self.cuts]
            self.is_feasible = not cuts
            if not cuts or not rounds_left:
                break
            self._add_cuts(cuts)
        return True

    def _read(self, outcome: Outcome) -> None:
        assert outcome.values is not None
        first, duals = self.first_column, self.lp.duals() * self.scale
        first_link = first - len(self.link_rows)
        ends = [first_link - len(self.tests), first_link, first]
        self.x, self.left_out, self.broken, self.weights = np.split(outcome.values, ends)
        self.value, self.reduced_costs = outcome.objective * self.scale, self.lp.reduced_costs()[first:]
        self.shares = duals[self.first_row : self.budget_row]  # what each test may score at most
        self.row_duals = duals[: self.first_row]
        of_budget, of_links, of_cuts = np.split(-duals[self.budget_row :], [1, 1 + len(self.link_rows)])
        self.duals = np.maximum(0, np.concatenate([of_budget, np.zeros(self.first_cut - 1), of_cuts]))
        if self.linked:
            self.duals[1 + self.linked.active] = np.maximum(0, of_links)

    def prices(self, duals: np.ndarray) -> DualPrices:
        """Any duals that are not negative give valid prices."""
        of_cuts = duals[self.first_cut :]
        money, of_cells = float(duals[0] * self.money_unit), float(of_cuts @ list(self.cuts.values()))
        of_rules = self.linked.prices(duals[1 : self.first_cut]) if self.linked else None
        return DualPrices(
            self.resources, of_cuts @ self.members, money, of_cells, self.money, of_rules, self.fees
        )

    def scoring(self, test: int, prices: DualPrices) -> Scoring:
        aim, job = self.aim, self.workload.tests[test].job
        pricer = prices.pricer(test, self.profile, self.spans[test], aim)
        per_loss, per_cost = aim.per_loss * job.weight, aim.per_cost + prices.money
        scoring = Scoring(pricer, per_loss, per_cost, aim.most_loss_of(job))
        return prices.of_rules.added_to(scoring, test) if prices.of_rules else scoring

    @property
    def is_short(self) -> bool:
        """Whether the solution leaves out some of a test that must be run, or breaks a link."""
        optional = np.array([self.workload.tests[test].job.optional for test in self.tests])
        return bool((self.left_out[~optional] > 1e-7).any() or (self.broken > 1e-7).any())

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
