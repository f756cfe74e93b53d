"""HiGHS, for linear programs with or without integers."""

import sys
from collections.abc import Sequence, Set
from dataclasses import replace
from itertools import compress
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from adtopt.solvers.backends.checked_highs import CheckedHighs
from adtopt.solvers.backends.option_errors import refused, unknown
from adtopt.solvers.interface.clock import SHORT_STEP, Clock
from adtopt.solvers.interface.program import Program, Row
from adtopt.solvers.interface.request import Options, OptionValue, Outcome, Request
from adtopt.solvers.numerics.scaled import Scaled

_Status = highspy.HighsModelStatus
_DEFINITE = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded, _Status.kObjectiveBound)
_LEAN: dict[str, OptionValue] = {
    "presolve_rule_off": 2**15,  # probing, which can take seconds, and overruns a time limit
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
    "mip_allow_cut_separation_at_nodes": False,
}


def version() -> str:
    return highspy.Highs().version()


def check(options: Options) -> None:
    highs = CheckedHighs().unchecked
    for key, value in options.items():
        if highs.getOptionType(key)[0] != highspy.HighsStatus.kOk:
            raise unknown("highs", key, [name for name in dir(highspy.HighsOptions) if name[0] != "_"])
        if highs.setOptionValue(key, str(value)) != highspy.HighsStatus.kOk:
            raise refused("highs", key, value)


def load(scaled: Scaled) -> CheckedHighs:
    highs = CheckedHighs()
    highs.setOptionValue("small_matrix_value", 1e-12)
    lp: Any = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = scaled.matrix.shape
    lp.col_cost_, lp.offset_ = scaled.cost, scaled.offset
    lp.col_lower_, lp.col_upper_ = scaled.lower, scaled.upper
    lp.row_lower_, lp.row_upper_ = scaled.row_lower, scaled.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_ = scaled.matrix.indptr
    lp.a_matrix_.index_ = scaled.matrix.indices
    lp.a_matrix_.value_ = scaled.matrix.data
    if scaled.integer.any():
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        lp.integrality_ = [kinds[whole] for whole in scaled.integer.tolist()]
    highs.passModel(lp)
    return highs


def solve(scaled: Scaled, request: Request) -> Outcome:
    highs, whole = load(scaled), bool(scaled.integer.any())
    _configure(highs, request, whole)
    if whole and scaled.start is not None:
        known = np.flatnonzero(np.isfinite(scaled.start))
        highs.setSolution(len(known), known.astype(np.int32), scaled.start[known])
    highs.run()
    return _outcome(highs, whole)


class GrowingProgram:
    """A linear program that gains rows between its solves, each of which starts from the last basis.

    Rows and answers are in the user's units. Each added row gets a number as its name, from 0.
    """

    def __init__(self, scaled: Scaled, request: Request) -> None:
        self.scaled, self.highs, self.clock = scaled, _for_many_solves(scaled, request), request.clock
        self.place = np.full(len(scaled.program.lower), -1, dtype=np.int32)
        self.place[scaled.columns] = np.arange(len(scaled.columns))
        self.unit = scaled.unit
        self.added: list[int] = []  # the names of the added rows, in the order in which HiGHS has them
        self.constants: list[float] = []  # by name, what the pinned columns add to each

    def add(self, rows: Sequence[Row]) -> range:
        """Returns their names."""
        program, names = self.scaled.program, range(len(self.constants), len(self.constants) + len(rows))
        for columns, weights, side in rows:
            free = self.place[columns] >= 0
            self.constants.append(float(weights[~free] @ program.lower[columns[~free]]))
            places, weights = self.place[columns[free]], (weights * program.unit[columns])[free]
            self.highs.addRow(-np.inf, side - self.constants[-1], len(places), places, weights)
        self.added += names
        return names

    def limit(self, name: int, lower: float, upper: float) -> None:
        row, constant = len(self.scaled.rows) + self.added.index(name), self.constants[name]
        self.highs.changeRowBounds(row, lower - constant, upper - constant)

    def binding(self) -> list[int]:
        """The added rows that have a dual at the last optimum."""
        return list(compress(self.added, self.solution.row_dual[len(self.scaled.rows) :]))

    def drop(self, names: Set[int]) -> set[int]:
        """Delete those of the rows that the basis can do without, and return their names."""
        first, states = len(self.scaled.rows), self.highs.getBasis().row_status
        rows = [
            row
            for row, name in enumerate(self.added, first)
            if name in names and states[row] == highspy.HighsBasisStatus.kBasic
        ]
        self.highs.deleteRows(len(rows), np.array(rows, dtype=np.int32))
        dropped = {self.added[row - first] for row in rows}
        self.added = [name for name in self.added if name not in dropped]
        return dropped

    def solve(self, cutoff: float = np.inf) -> Outcome:
        """It has no `values` unless it is optimal. It may stop once its bound passes the cutoff."""
        program = self.scaled.program
        self.highs.setOptionValue("objective_bound", cutoff / program.objective_unit)
        status = _run_again(self.highs, self.clock)
        if status == _Status.kObjectiveBound:
            return Outcome(bound=cutoff)
        if status != _Status.kOptimal:
            return _no_optimum(status)
        x, value = program.lower.copy(), self.highs.getObjectiveValue() * program.objective_unit
        self.solution = self.highs.getSolution()
        x[self.scaled.columns] = self.unit * self.solution.col_value
        return Outcome(value, value, x)

    def prices(self) -> tuple[np.ndarray, np.ndarray]:
        """At the last optimum, the duals of the added rows, and the reduced cost of each column."""
        scaled, solution = self.scaled, self.solution
        reduced_costs = np.zeros(len(self.place))
        reduced_costs[scaled.columns] = solution.col_dual / self.unit * scaled.program.objective_unit
        return np.array(solution.row_dual[len(scaled.rows) :]), reduced_costs


class WideningProgram:
    """A linear program whose costs and bounds change between its solves, and which gains and loses columns.

    Its numbers are the user's. An added column costs nothing, and may take any value from 0 up.
    """

    def __init__(self, program: Program, request: Request) -> None:
        everywhere = np.full(len(program.cost), np.inf)
        free = replace(program, lower=-everywhere, upper=everywhere, integer=np.zeros_like(program.integer))
        self.scaled = scaled = Scaled.of(replace(free, offset=0.0))
        self.highs, self.objective_unit = _for_many_solves(scaled, request), program.objective_unit
        self.clock = request.clock
        self.own, self.unit = np.arange(len(program.cost), dtype=np.int32), scaled.unit
        self.place = np.full(len(program.row_lower), -1, dtype=np.int32)  # of each row, in HiGHS
        self.place[scaled.rows] = np.arange(len(scaled.rows))

    def restate(self, cost: np.ndarray, objective_unit: float, lower: np.ndarray, upper: np.ndarray) -> None:
        self.objective_unit = objective_unit
        self.highs.changeColsCost(len(self.own), self.own, cost * self.unit / objective_unit)
        self.highs.changeColsBounds(len(self.own), self.own, lower / self.unit, upper / self.unit)

    def add_columns(self, blocks: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        """Each block has some rows, and the weights in them by (column, row)."""
        places = np.concatenate([np.tile(self.place[rows], len(own)) for rows, own in blocks])
        weights = np.concatenate([own.ravel() for _, own in blocks]) / self.scaled.row_unit[places]
        sizes = np.concatenate([np.full(len(own), len(rows)) for rows, own in blocks])
        zeros, starts = np.zeros(len(sizes)), (np.cumsum(sizes) - sizes).astype(np.int32)
        self.highs.addCols(len(sizes), zeros, zeros, zeros + np.inf, len(places), starts, places, weights)

    def drop_added_columns(self) -> None:
        added = np.arange(len(self.own), self.highs.getNumCol(), dtype=np.int32)
        self.highs.deleteCols(len(added), added)

    def solve(self) -> Outcome:
        """It has `values`, for the added columns too, and `duals` only if it is optimal."""
        if (status := _run_again(self.highs, self.clock)) != _Status.kOptimal:
            return _no_optimum(status)
        solution, value = self.highs.getSolution(), self.highs.getObjectiveValue() * self.objective_unit
        x, duals = np.array(solution.col_value), np.zeros(len(self.place))
        x[self.own] *= self.unit
        duals[self.scaled.rows] = np.array(solution.row_dual) * self.objective_unit / self.scaled.row_unit
        return Outcome(value, value, x, duals=duals)


class OpenProgram:
    """A well-scaled linear program that gains both rows and columns. No column can be negative."""

    def __init__(self) -> None:
        self.highs = CheckedHighs()
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("simplex_strategy", 0)  # primal after new columns, and dual after new rows
        self.highs.setOptionValue("simplex_scale_strategy", 0)

    def add_rows(self, lower: np.ndarray, upper: np.ndarray, weights: sparse.csr_array | None = None) -> None:
        own = sparse.csr_array((len(lower), 1)) if weights is None else weights
        self.highs.addRows(len(lower), lower, upper, own.nnz, own.indptr[:-1], own.indices, own.data)

    def add_columns(self, cost: np.ndarray, weights: sparse.csr_array) -> None:
        """`weights` is by (column, row)."""
        bounds = np.zeros(len(cost)), np.full(len(cost), np.inf)
        self.highs.addCols(
            len(cost), cost, *bounds, weights.nnz, weights.indptr[:-1], weights.indices, weights.data
        )

    def solve(self, clock: Clock) -> Outcome:
        _run_again(self.highs, clock)
        return _outcome(self.highs, whole=False)


def _for_many_solves(scaled: Scaled, request: Request) -> CheckedHighs:
    highs = load(scaled)
    _configure(highs, request, whole=False)
    return highs


def _run_again(highs: CheckedHighs, clock: Clock) -> highspy.HighsModelStatus:
    """Solve from the last basis or, after numerical trouble, afresh."""
    # HiGHS counts the time of all the solves.
    highs.setOptionValue("time_limit", highs.getRunTime() + max(clock.remaining, SHORT_STEP))
    status = highs.run()
    for presolve in ("on", "off"):
        if status not in (*_DEFINITE, _Status.kTimeLimit):
            highs.clearSolver()
            highs.setOptionValue("presolve", presolve)
            status = highs.run()
            highs.setOptionValue("presolve", "off")
    return status


def _no_optimum(status: highspy.HighsModelStatus) -> Outcome:
    unbounded = status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible)
    return Outcome(bound=np.inf if status == _Status.kInfeasible else -np.inf, unbounded=unbounded)


def _outcome(highs: CheckedHighs, whole: bool) -> Outcome:
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _Status.kInfeasible:
        return Outcome(bound=np.inf)
    if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
        return Outcome(unbounded=True)
    outcome, solution = Outcome(), highs.getSolution()
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        outcome.consider(info.objective_function_value, np.array(solution.col_value))
    if status not in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt):
        outcome.remark = f"HiGHS stopped with '{highs.modelStatusToString(status)}'"
    if whole and (outcome.remark is None or status == _Status.kSolutionLimit):
        outcome.bound = info.mip_dual_bound
    elif status == _Status.kOptimal and outcome.found:
        outcome.bound = outcome.objective
        outcome.reduced_costs, outcome.duals = np.array(solution.col_dual), np.array(solution.row_dual)
    return outcome


def _configure(highs: CheckedHighs, request: Request, whole: bool) -> None:
    options: dict[str, OptionValue] = {
        "time_limit": request.clock.remaining,
        "mip_rel_gap": request.gap,
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": 1e-7,
        "mip_heuristic_run_feasibility_jump": False,  # costs more than a small model's whole solve
    }
    if not request.heuristics:
        options |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
    if request.lean:
        options |= _LEAN
    if not whole:
        options["presolve"] = "off"  # slow on the few long rows of a choice among many plans
    if request.log:
        options |= {"log_to_console": False, "output_flag": True}
        highs.cbLogging.subscribe(lambda event: print(event.message, end="", file=sys.stderr))
    for name, value in (options | {key: str(value) for key, value in request.options.items()}).items():
        highs.setOptionValue(name, value)

    def watch(event: highspy.HighsCallbackEvent) -> None:
        request.report(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
        if request.clock.interrupted:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(watch)
