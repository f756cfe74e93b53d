"""SCIP, and any other solver that Pyomo knows by name."""

import logging
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables, replace_expressions

from adtopt.errors import SolverError
from adtopt.solvers.base import Outcome, Request
from adtopt.solvers.program import Program, dot, evaluate

# Solvers of Pyomo's older interface each spell the (gap, time limit) options their own way.
_LEGACY_OPTIONS = {
    "baron": ("EpsR", "MaxTime"),
    "cbc": ("ratioGap", "sec"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "mosek": ("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time"),
    "xpress": ("miprelstop", "maxtime"),
}
_SCIP_OPTIONS = {"display/verblevel": 0, "numerics/feastol": 1e-7}
_LOCAL = ("ipopt", "knitro", "conopt", "bonmin", "mindtpy", "multistart", "trustregion")


def known_names() -> list[str]:
    return sorted(name for name in {*SolverFactory, *pyo.SolverFactory} if not name.startswith("_"))


def version(name: str) -> str | None:
    """The version of a solver, or None if it is not installed."""
    with LoggingIntercept(level=logging.WARNING):
        try:
            solver = SolverFactory(name) if name in SolverFactory else pyo.SolverFactory(name)
            if not solver.available():
                return None
            number = solver.version()
        except Exception:  # the older interfaces say "not installed" with all kinds of errors
            return None
    return ".".join(map(str, number)) if isinstance(number, tuple) else str(number)


def solve(name: str, program: Program, request: Request) -> Outcome:
    model, live = _standalone(program)
    if model is None:
        return Outcome(bound=math.inf)
    try:
        with LoggingIntercept(level=logging.WARNING):
            found, bound = (_run_modern if name in SolverFactory else _run_legacy)(name, model, request)
    except SolverError:
        raise
    except Exception as error:  # whatever a third-party interface raises at a model it cannot take
        raise SolverError(f'solver "{name}" cannot take this {program.description} ({error})') from None
    # A local solver's "bound" proves nothing unless the program is convex.
    local = name.startswith(_LOCAL) and not program.convex
    outcome = Outcome(bound=-math.inf if local else bound * program.cost_scale, local=local)
    if found:
        outcome.values = np.clip(0.0, program.lower, program.upper)
        for column, variable in zip(live, model.x.values(), strict=True):
            if variable.value is not None:
                outcome.values[column] = variable.value
        outcome.objective = evaluate(model.goal) * program.cost_scale
    return outcome


def _standalone(program: Program) -> tuple[Any, list[int]]:
    """Copy a program into a model of its own, without the columns that are pinned to one value."""
    pinned = program.lower == program.upper
    if program.sos:
        pinned[:] = False
    live = np.flatnonzero(~pinned).tolist()
    model = pyo.ConcreteModel()
    model.x = pyo.Var(live)
    copies: list[Any] = np.where(pinned, program.lower, 0).tolist()
    for column in live:
        copies[column] = variable = model.x[column]
        variable.domain = pyo.Integers if program.integer[column] else pyo.Reals
        variable.bounds = (program.lower[column], program.upper[column])
    free, constants = list(model.x.values()), np.where(pinned, program.lower, 0)
    matrix, shifts = program.matrix[:, live].tocsr(), program.matrix @ constants
    model.rows = pyo.ConstraintList()
    for row, (lower, upper) in enumerate(
        zip(program.row_lower - shifts, program.row_upper - shifts, strict=True)
    ):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        if span.start < span.stop:
            _add_row(model, lower, dot(matrix.data[span], [free[k] for k in matrix.indices[span]]), upper)
        elif lower > 1e-6 or upper < -1e-6:
            return None, live
    substitutes = dict(zip(map(id, program.variables), copies, strict=True))

    def copy(expression: Any) -> Any:
        fixed = {id(v): v.value for v in identify_variables(expression) if v.fixed}
        fixed |= {id(p): p.value for p in identify_mutable_parameters(expression)}
        return replace_expressions(expression, substitutes | fixed)

    for constraint in program.nonlinear:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        if not is_fixed(body := copy(body)):
            _add_row(model, lower, body, upper)
        elif not lower - 1e-6 <= evaluate(body) <= upper + 1e-6:
            return None, live
    for number, special in enumerate(program.sos):
        members = [(substitutes[id(member)], weight) for member, weight in special.get_items()]
        rule = lambda _, members=members: tuple(map(list, zip(*members, strict=True)))  # noqa: E731
        model.add_component(f"sos{number}", pyo.SOSConstraint(rule=rule, sos=special.level))
    goal = dot(program.cost[live], free) + float(program.cost @ constants) + program.offset
    if program.nonlinear_cost is not None:
        goal = copy(program.nonlinear_cost)
    model.goal = pyo.Objective(expr=goal / program.cost_scale)
    return model, live


def _add_row(model: Any, lower: float, body: Any, upper: float) -> None:
    if lower == upper:
        model.rows.add(body == float(lower))
        return
    if lower > -math.inf:
        model.rows.add(body >= float(lower))
    if upper < math.inf:
        model.rows.add(body <= float(upper))


def _run_modern(name: str, model: Any, request: Request) -> tuple[bool, float]:
    solver = SolverFactory(name)
    options: dict[str, Any] = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    if "rel_gap" in solver.config:
        options |= {"rel_gap": request.gap, "abs_gap": 0.0}
    if request.clock.remaining < math.inf:
        options["time_limit"] = request.clock.remaining
    if name.startswith("scip"):
        options["solver_options"] = _SCIP_OPTIONS
    results = solver.solve(model, **options)
    if results.termination_condition == TerminationCondition.interrupted:
        request.clock.interrupt()
    if results.termination_condition == TerminationCondition.provenInfeasible:
        return False, math.inf
    if results.termination_condition == TerminationCondition.unbounded:
        return False, -math.inf
    found = results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if found:
        results.solution_loader.load_vars()
    return found, -math.inf if results.objective_bound is None else results.objective_bound


def _run_legacy(name: str, model: Any, request: Request) -> tuple[bool, float]:
    solver = pyo.SolverFactory(name)
    seconds = math.ceil(request.clock.remaining) if request.clock.remaining < math.inf else None
    arguments: dict[str, Any] = {"load_solutions": False}
    if spelling := _LEGACY_OPTIONS.get(name.split("_")[0]):
        solver.options[spelling[0]] = request.gap
        if seconds is not None:
            solver.options[spelling[1]] = max(1, seconds)
    else:
        if "mip_gap" in getattr(solver, "config", ()):
            solver.config.mip_gap = request.gap
        arguments["timelimit"] = seconds
    results = solver.solve(model, **arguments)
    if results.solver.termination_condition == pyo.TerminationCondition.infeasible:
        return False, math.inf
    found = len(results.solution) > 0
    if found:
        model.solutions.load_from(results)
    bound = results.problem.lower_bound
    return found, bound if isinstance(bound, int | float) and math.isfinite(bound) else -math.inf
