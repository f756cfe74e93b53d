"""HiGHS: linear programs as they are, and convex ones by outer approximation."""

import math
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from adtopt.solvers.base import Outcome, Request
from adtopt.solvers.derivatives import Functions
from adtopt.solvers.program import Program, limits

_Status = highspy.HighsModelStatus
_FEASIBLE = 1e-7  # violation of a nonlinear constraint that needs no further cut
_MAX_ROUNDS = 500
_FAR = 1e9  # stands in for infinity until the first cuts bound the objective


def version() -> str:
    return highspy.Highs().version()


def solve(program: Program, request: Request) -> Outcome:
    if program.is_linear:
        return _run(_load(program, request), program, request)
    return _outer_approximation(program, request)


def _load(program: Program, request: Request) -> highspy.Highs:
    highs = highspy.Highs()
    options: dict[str, Any] = {
        "output_flag": False,
        "mip_rel_gap": request.gap,
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": 1e-7,
        "mip_heuristic_run_feasibility_jump": False,  # costs more than a small model's whole solve
    }
    if not request.heuristics:
        options |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
    if not program.integer.any():
        options["presolve"] = "off"  # slow on the few long rows of a choice among many plans
    for name, value in options.items():
        highs.setOptionValue(name, value)
    lp: Any = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = program.matrix.shape
    lp.col_cost_, lp.offset_ = program.cost / program.cost_scale, program.offset / program.cost_scale
    lp.col_lower_, lp.col_upper_ = program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_ = program.matrix.indptr
    lp.a_matrix_.index_ = program.matrix.indices
    lp.a_matrix_.value_ = program.matrix.data
    if program.integer.any():
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        lp.integrality_ = [kinds[whole] for whole in program.integer.tolist()]
    highs.passModel(lp)
    for start in program.starts[:1]:
        known = np.flatnonzero(np.isfinite(start))
        highs.setSolution(len(known), known.astype(np.int32), start[known])

    def stop_if_asked(event: Any) -> None:
        if request.clock.interrupted:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(stop_if_asked)
    return highs


def _run(highs: highspy.Highs, program: Program, request: Request) -> Outcome:
    whole = program.integer.any()
    # An LP's limit counts from the first run of this object, and a MIP's from this one.
    highs.setOptionValue("time_limit", request.clock.remaining + (0 if whole else highs.getRunTime()))
    highs.run()
    if highs.getModelStatus() == _Status.kUnboundedOrInfeasible:
        highs.setOptionValue("presolve", "off")
        highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status == _Status.kInfeasible:
        return Outcome(bound=math.inf)
    if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
        return Outcome(remark="the objective is unbounded")
    outcome = Outcome()
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        outcome.values = np.array(highs.getSolution().col_value)
        outcome.objective = info.objective_function_value * program.cost_scale
    if status not in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt):
        outcome.remark = f"HiGHS stopped with '{highs.modelStatusToString(status)}'"
    elif whole:
        outcome.bound = info.mip_dual_bound * program.cost_scale
    elif status == _Status.kOptimal:
        outcome.bound = outcome.objective
        solution = highs.getSolution()
        outcome.reduced_costs = np.array(solution.col_dual) * program.cost_scale
        outcome.duals = (
            np.array(solution.row_dual[: len(program.linear)]) * program.cost_scale / program.row_scale
        )
    return outcome


def _outer_approximation(program: Program, request: Request) -> Outcome:
    """Solve linear masters, and cut each solution off with tangents of the constraints it breaks."""
    size = len(program.variables)
    bodies = [constraint.body for constraint in program.nonlinear]
    sides = [limits(constraint) for constraint in program.nonlinear]
    highs = _load(program, replace(request, gap=request.gap / 2))
    curved = program.nonlinear_cost is not None
    if curved:  # one more column, held above the objective by its tangents
        highs.addCol(1.0, -_FAR, math.inf, 0, np.array([], dtype=np.int32), np.array([]))
        bodies.append(program.nonlinear_cost / program.cost_scale)
    functions = Functions(bodies, program.variables)
    lower, upper = np.array(sides + [(-math.inf, 0.0)] * curved).T

    def cut(x: np.ndarray, rows: np.ndarray) -> None:
        values, jacobian = functions.values(x), functions.jacobian(x)
        for row in rows:
            own = functions.jacobian_rows == row
            columns, slopes = functions.jacobian_columns[own], jacobian[own]
            shift = slopes @ x[columns] - values[row]
            if row == len(sides):
                columns, slopes = np.append(columns, size), np.append(slopes, -1.0)
            if np.isfinite(shift):
                scale = max(1.0, np.abs(slopes).max() / 1e6)
                low, high = (lower[row] + shift) / scale, (upper[row] + shift) / scale
                highs.addRow(low, high, len(columns), columns.astype(np.int32), slopes / scale)

    cut(np.clip(np.nan_to_num(program.point()), program.lower, program.upper), np.arange(len(bodies)))
    best, previous, boxed = Outcome(), None, False
    for _ in range(_MAX_ROUNDS):
        master = _run(highs, program, request)
        if master.remark and not boxed:  # unbounded so far: look for cuts inside a wide box
            _set_bounds(highs, np.maximum(program.lower, -1e4), np.minimum(program.upper, 1e4))
            master, boxed = replace(_run(highs, program, request), bound=-math.inf), True
            _set_bounds(highs, program.lower, program.upper)
        else:
            boxed = False
        if not curved or master.objective > -_FAR / 2 * program.cost_scale:
            best.bound = max(best.bound, master.bound)
        best.remark = master.remark
        if master.bound == best.bound:  # prices are valid only with the bound that they came with
            best.reduced_costs, best.duals = master.reduced_costs, master.duals
        if master.values is None:
            break
        x = np.clip(master.values[:size], program.lower, program.upper)
        best.relaxed_values, values = x, functions.values(x).copy()
        objective = values[-1] * program.cost_scale if curved else master.objective
        if curved:
            values[-1] -= master.values[size]
        excess = np.maximum(lower - values, values - upper)
        stuck = previous is not None and np.array_equal(master.values, previous)
        if (excess[: len(sides)] <= (10 if stuck else 1) * _FEASIBLE).all() and objective < best.objective:
            best.objective, best.values = objective, x
        if stuck or best.within(request.gap) or request.clock.stopped:
            break
        previous = master.values
        cut(x, np.flatnonzero(excess > 0))
    return best


def _set_bounds(highs: highspy.Highs, lower: np.ndarray, upper: np.ndarray) -> None:
    highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
