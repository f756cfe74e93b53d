"""HiGHS, for linear programs with or without integers."""

import sys
from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np

from adtopt.solvers.base import Options, OptionValue, Outcome, Request
from adtopt.solvers.options import refused, unknown
from adtopt.solvers.program import Row
from adtopt.solvers.scaled import Scaled

_Status = highspy.HighsModelStatus
_DEFINITE = (_Status.kOptimal, _Status.kInfeasible, _Status.kUnbounded, _Status.kObjectiveBound)


def version() -> str:
    return highspy.Highs().version()


def check(options: Options) -> None:
    highs = _quiet()
    for key, value in options.items():
        if highs.getOptionType(key)[0] != highspy.HighsStatus.kOk:
            raise unknown("highs", key, [name for name in dir(highspy.HighsOptions) if name[0] != "_"])
        if highs.setOptionValue(key, str(value)) != highspy.HighsStatus.kOk:
            raise refused("highs", key, value)


def _quiet() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def load(scaled: Scaled) -> highspy.Highs:
    highs = _quiet()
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

    Rows and answers are in the user's units. The added rows are numbered from 0.
    """

    def __init__(self, scaled: Scaled, request: Request) -> None:
        self.scaled, self.highs = scaled, load(scaled)
        _configure(self.highs, request, whole=False)
        self.highs.setOptionValue("time_limit", np.inf)  # it would count all the solves, and each is short
        self.place = np.full(len(scaled.program.lower), -1, dtype=np.int32)
        self.place[scaled.columns] = np.arange(len(scaled.columns))
        self.unit = scaled.unit
        self.constants: list[float] = []  # what the pinned columns add to each added row

    def add(self, rows: Sequence[Row]) -> int:
        """Returns the number of the first."""
        program = self.scaled.program
        for columns, weights, side in rows:
            free = self.place[columns] >= 0
            self.constants.append(float(weights[~free] @ program.lower[columns[~free]]))
            places, weights = self.place[columns[free]], (weights * program.unit[columns])[free]
            self.highs.addRow(-np.inf, side - self.constants[-1], len(places), places, weights)
        return len(self.constants) - len(rows)

    def limit(self, row: int, lower: float, upper: float) -> None:
        constant = self.constants[row]
        self.highs.changeRowBounds(len(self.scaled.rows) + row, lower - constant, upper - constant)

    def solve(self, cutoff: float = np.inf) -> Outcome:
        """It has no `values` unless it is optimal. It may stop once its bound passes the cutoff."""
        program = self.scaled.program
        self.highs.setOptionValue("objective_bound", cutoff / program.objective_unit)
        self.highs.run()
        for presolve in ("on", "off"):  # after numerical trouble, start afresh
            if self.highs.getModelStatus() not in _DEFINITE:
                self.highs.clearSolver()
                self.highs.setOptionValue("presolve", presolve)
                self.highs.run()
                self.highs.setOptionValue("presolve", "off")
        status = self.highs.getModelStatus()
        if status == _Status.kObjectiveBound:
            return Outcome(bound=cutoff)
        if status != _Status.kOptimal:
            unbounded = status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible)
            return Outcome(bound=np.inf if status == _Status.kInfeasible else -np.inf, unbounded=unbounded)
        x, value = program.lower.copy(), self.highs.getObjectiveValue() * program.objective_unit
        x[self.scaled.columns] = self.unit * self.highs.getSolution().col_value
        return Outcome(value, value, x)

    def prices(self) -> tuple[np.ndarray, np.ndarray]:
        """At the last optimum, the duals of the added rows, and the reduced cost of each column."""
        scaled, solution = self.scaled, self.highs.getSolution()
        reduced_costs = np.zeros(len(self.place))
        reduced_costs[scaled.columns] = solution.col_dual / self.unit * scaled.program.objective_unit
        return np.array(solution.row_dual[len(scaled.rows) :]), reduced_costs


def _outcome(highs: highspy.Highs, whole: bool) -> Outcome:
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


def _configure(highs: highspy.Highs, request: Request, whole: bool) -> None:
    options: dict[str, OptionValue] = {
        "time_limit": request.clock.remaining,
        "mip_rel_gap": request.gap,
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": 1e-7,
        "mip_heuristic_run_feasibility_jump": False,  # costs more than a small model's whole solve
    }
    if not request.heuristics:
        options |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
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
