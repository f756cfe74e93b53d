"""HiGHS, for linear programs with or without integers."""

import sys
from typing import Any

import highspy
import numpy as np

from adtopt.solvers.backends.checked_highs import CheckedHighs
from adtopt.solvers.backends.option_errors import refused, unknown
from adtopt.solvers.interface.request import Options, OptionValue, Outcome, Request
from adtopt.solvers.numerics.scaled import Scaled

_Status = highspy.HighsModelStatus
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
    configure(highs, request, whole)
    if whole and scaled.start is not None:
        known = np.flatnonzero(np.isfinite(scaled.start))
        highs.setSolution(len(known), known.astype(np.int32), scaled.start[known])
    highs.run()
    outcome = _outcome(highs, whole)
    if request.most_nodes and highs.getModelStatus() == _Status.kSolutionLimit:
        outcome.remark = None
    return outcome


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


def configure(highs: CheckedHighs, request: Request, whole: bool) -> None:
    options: dict[str, OptionValue] = {
        "time_limit": request.clock.remaining,
        "mip_rel_gap": request.gap,
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": 1e-7,
        "mip_heuristic_run_feasibility_jump": False,  # costs more than a small model's whole solve
    }
    if request.threads:
        options["threads"] = request.threads
    if request.most_nodes:
        options["mip_max_nodes"] = request.most_nodes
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
