"""HiGHS, for linear programs with or without integers."""

import sys
from typing import Any

import highspy
import numpy as np

from adtopt.solvers.base import Options, OptionValue, Outcome, Request
from adtopt.solvers.options import refused, unknown
from adtopt.solvers.scaled import Scaled

_Status = highspy.HighsModelStatus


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
