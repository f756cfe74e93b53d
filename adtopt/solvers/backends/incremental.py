"""A linear program on HiGHS that changes between its solves, each of which starts from the last basis."""

from collections.abc import Sequence, Set
from dataclasses import replace
from itertools import accumulate

import highspy
import numpy as np

from adtopt.solvers.backends import highs
from adtopt.solvers.interface.clock import SHORT_STEP, Clock
from adtopt.solvers.interface.program import Program, Row
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics.scaled import Scaled

_Status = highspy.HighsModelStatus
_UNBOUNDED = (_Status.kUnbounded, _Status.kUnboundedOrInfeasible)
_DEFINITE = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded, _Status.kObjectiveBound)
_DEVEX = 1


class IncrementalLP:
    """The linear part of a program, in the user's units and without its integrality.

    Rows and columns keep the program's numbers, and added ones are numbered on from there. A column that the
    program pins stays pinned.
    """

    def __init__(self, program: Program, request: Request) -> None:
        scaled = Scaled.of(replace(program.linear_part(), integer=np.zeros_like(program.integer)))
        self.highs = highs.load(scaled)
        highs.configure(self.highs, request, whole=False)
        self.program, self.objective_unit = program, program.objective_unit
        self.solves = 0
        # In the order in which HiGHS has them:
        self.rows, self.row_unit = scaled.rows, scaled.row_unit
        self.columns, self.unit = scaled.columns, scaled.unit
        # By number:
        self.place = np.full(len(program.cost), -1, dtype=np.int32)  # of each column in HiGHS
        self.place[self.columns] = np.arange(len(self.columns))
        self.pinned_sums = [0.0] * len(program.row_lower)  # what the pinned columns add to each added row

    def price_by_devex(self) -> None:
        """For many short solves, each of which would otherwise work out its steepest edges anew."""
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)

    def add_rows(self, rows: Sequence[Row]) -> range:
        """Returns their numbers."""
        first, places, weights = len(self.pinned_sums), [], []
        for row in rows:
            is_free = (place := self.place[row.columns]) >= 0
            self.pinned_sums.append(float(row.weights[~is_free] @ self.program.lower[row.columns[~is_free]]))
            places.append(place[is_free])
            weights.append(row.weights[is_free] * self.unit[places[-1]])
        if rows:
            upper = np.array([row.side for row in rows]) - self.pinned_sums[first:]
            *starts, count = accumulate(map(len, places), initial=0)
            entries = count, starts, np.concatenate(places), np.concatenate(weights)
            self.highs.addRows(len(rows), np.full(len(rows), -np.inf), upper, *entries)
            self.rows = np.concatenate([self.rows, np.arange(first, first + len(rows))])
            self.row_unit = np.concatenate([self.row_unit, np.ones(len(rows))])
        return range(first, first + len(rows))

    def limit_row(self, number: int, lower: float, upper: float) -> None:
        """For one that was added."""
        pinned = self.pinned_sums[number]
        self.highs.changeRowBounds(int(self.rows.searchsorted(number)), lower - pinned, upper - pinned)

    def drop_rows(self, numbers: Set[int]) -> set[int]:
        """Delete those that the basis can do without, and return their numbers."""
        states = self.highs.getBasis().row_status
        places = self.rows.searchsorted(sorted(numbers)).tolist()
        places = [place for place in places if states[place] == highspy.HighsBasisStatus.kBasic]
        dropped = set(self.rows[places].tolist())
        self.highs.deleteRows(len(places), np.array(places, dtype=np.int32))
        self.rows = np.delete(self.rows, places)
        self.row_unit = np.delete(self.row_unit, places)
        return dropped

    def add_columns(
        self, cost: np.ndarray, starts: np.ndarray, rows: np.ndarray, weights: np.ndarray
    ) -> None:
        """Columns from 0 up. Each has the `rows` and `weights` from its own start to the next one's."""
        count, places = len(cost), self.rows.searchsorted(rows).astype(np.int32)
        entries = len(places), starts.astype(np.int32), places, weights / self.row_unit[places]
        scaled_cost = cost / self.objective_unit
        self.highs.addCols(count, scaled_cost, np.zeros(count), np.full(count, np.inf), *entries)
        new = np.arange(count, dtype=np.int32)
        self.columns = np.concatenate([self.columns, len(self.place) + new])
        self.place = np.concatenate([self.place, len(self.unit) + new])
        self.unit = np.concatenate([self.unit, np.ones(count)])

    def drop_added_columns(self) -> None:
        added = self.place[len(self.program.cost) :]
        self.highs.deleteCols(len(added), added)
        self.place = self.place[: len(self.program.cost)]
        self.columns = self.columns[: len(self.columns) - len(added)]
        self.unit = self.unit[: len(self.columns)]

    def restate(self, cost: np.ndarray, objective_unit: float, lower: np.ndarray, upper: np.ndarray) -> None:
        """Give the program's columns other costs and bounds. It must pin none, and have no offset."""
        places, unit = self.place[: len(cost)], self.unit[: len(cost)]
        self.objective_unit = objective_unit
        self.highs.changeColsCost(len(places), places, cost * unit / objective_unit)
        self.highs.changeColsBounds(len(places), places, lower / unit, upper / unit)

    def solve(self, clock: Clock, cutoff: float = np.inf) -> Outcome:
        """It has `values` only if it is optimal. It may stop once its bound passes the cutoff."""
        self.highs.setOptionValue("objective_bound", cutoff / self.objective_unit)
        status = self._run(clock)
        if status != _Status.kOptimal:
            bound = {_Status.kObjectiveBound: cutoff, _Status.kInfeasible: np.inf}.get(status, -np.inf)
            return Outcome(bound=bound, unbounded=status in _UNBOUNDED)
        self.solution = self.highs.getSolution()
        x = np.concatenate([self.program.lower, self.unit[: len(self.place) - len(self.program.lower)]])
        x[self.columns] = self.unit * self.solution.col_value
        value = self.highs.getObjectiveValue() * self.objective_unit
        return Outcome(value, value, x)

    def _run(self, clock: Clock) -> highspy.HighsModelStatus:
        """Solve from the last basis or, after numerical trouble, afresh. HiGHS times all solves together."""
        self.solves += 1
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + max(clock.remaining, SHORT_STEP))
        status = self.highs.run()
        for presolve in ("on", "off"):
            if status not in (*_DEFINITE, _Status.kTimeLimit):
                self.highs.clearSolver()
                self.highs.setOptionValue("presolve", presolve)
                status = self.highs.run()
                self.highs.setOptionValue("presolve", "off")
        return status

    # At the last optimum, before any change.

    def binding_rows(self) -> list[int]:
        return self.rows[np.flatnonzero(self.solution.row_dual)].tolist()

    def duals(self) -> np.ndarray:
        duals = np.zeros(len(self.pinned_sums))
        duals[self.rows] = self.solution.row_dual / self.row_unit * self.objective_unit
        return duals

    def reduced_costs(self) -> np.ndarray:
        costs = np.zeros(len(self.place))
        costs[self.columns] = self.solution.col_dual / self.unit * self.objective_unit
        return costs
