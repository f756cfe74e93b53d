"""Any other solver that Pyomo knows by name."""

import math
import sys
from contextlib import redirect_stdout
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core.base import BlockData
from pyomo.core.expr.visitor import replace_expressions
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from adtopt.errors import InputError, SolverError
from adtopt.solvers.backends import highs
from adtopt.solvers.backends.turns import Turn
from adtopt.solvers.interface.expressions import Expr, dot, evaluate, is_operation, variables_in, walk
from adtopt.solvers.interface.logs import muted
from adtopt.solvers.interface.request import Options, Outcome, Request
from adtopt.solvers.numerics.scaled import Scaled

TURN = Turn()  # Pyomo's interfaces share scratch files, and redirect the process's output
# Solvers of Pyomo's older interface each spell the (gap, time limit) options their own way.
_LEGACY_OPTIONS = {
    "baron": ("EpsR", "MaxTime"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "mosek": ("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time"),
    "xpress": ("miprelstop", "timelimit"),
}
_SCIP_OPTIONS = {"display/verblevel": 0, "numerics/feastol": 1e-7}


def known_names() -> list[str]:
    return sorted(name for name in {*SolverFactory, *pyo.SolverFactory} if not name.startswith("_"))


class PyomoInterface:
    """One of Pyomo's interfaces, with the functions that a back end's module has."""

    def __init__(self, name: str) -> None:
        self.name = name

    def version(self) -> str | None:
        """None if it is not installed. Solvers print about their licence when first asked."""
        with TURN, muted("pyomo"), capture_output(capture_fd=True):
            try:
                solver = self._solver()
                if not solver.available():
                    return None
                number = solver.version()
            except Exception:  # the older interfaces say "not installed" with all kinds of errors
                return None
        return ".".join(map(str, number)) if isinstance(number, tuple) else str(number)

    def _solver(self) -> Any:
        return SolverFactory(self.name) if self.name in SolverFactory else pyo.SolverFactory(self.name)

    def check(self, options: Options) -> None:
        """No interface lists its solver's options, so each is tried on a tiny model."""
        if "highs" in self.name:  # this interface passes over a slip in silence
            highs.check(options)
        for key, value in options.items():
            model = pyo.ConcreteModel()
            model.x = pyo.Var(bounds=(0, 1))
            model.floor = pyo.Constraint(expr=2 * model.x >= 1)
            model.goal = pyo.Objective(expr=model.x)
            try:
                self._run(model, Request(options={key: value}), warm=False)
            except Exception as error:
                raise InputError(
                    f'solver "{self.name}" does not take the option "{key}" = {value!r} ({_brief(error)}); '
                    "see its manual"
                ) from None

    def solve(self, scaled: Scaled, request: Request) -> Outcome:
        if (model := _standalone(scaled)) is None:
            return Outcome(bound=math.inf)
        try:
            outcome = self._run(model, request, warm=scaled.start is not None and bool(scaled.integer.any()))
        except Exception as error:  # whatever a third-party interface raises at a model it cannot take
            kind = scaled.program.description
            raise SolverError(f'solver "{self.name}" cannot take this {kind} ({_brief(error)})') from None
        if outcome.found:  # a variable that is in no constraint comes back without a value
            values = np.array([variable.value for variable in model.x.values()], dtype=float)
            outcome.values = np.where(np.isnan(values), np.clip(0, scaled.lower, scaled.upper), values)
        return outcome

    def _run(self, model: BlockData, request: Request, warm: bool) -> Outcome:
        run = self._run_modern if self.name in SolverFactory else self._run_legacy
        with request.clock.taking_turn(TURN), muted("pyomo"):
            return run(self._solver(), model, request, warm)

    def _run_modern(self, solver: Any, model: BlockData, request: Request, warm: bool) -> Outcome:
        settings: dict[str, Any] = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
        if "rel_gap" in solver.config:
            settings |= {"rel_gap": request.gap, "abs_gap": 0.0}
        if request.clock.remaining < math.inf:
            settings["time_limit"] = request.clock.remaining
        if request.log:
            settings["tee"] = [sys.stderr]
        if warm and "warmstart_discrete_vars" in solver.config:
            settings["warmstart_discrete_vars"] = all(v.value is not None for v in model.x.values())
        defaults = _SCIP_OPTIONS if self.name.startswith("scip") and not request.log else {}
        results = solver.solve(model, solver_options={**defaults, **request.options}, **settings)

        ending = results.termination_condition
        if ending == TerminationCondition.interrupted:
            request.clock.interrupt()
        if ending == TerminationCondition.provenInfeasible:
            return Outcome(bound=math.inf)
        if ending in (TerminationCondition.unbounded, TerminationCondition.infeasibleOrUnbounded):
            return Outcome(unbounded=True)
        outcome = Outcome(bound=_finite(results.objective_bound))
        if results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible):
            results.solution_loader.load_vars()
            outcome.objective = evaluate(model.goal)
            outcome.local = ending == TerminationCondition.convergenceCriteriaSatisfied
        return outcome

    def _run_legacy(self, solver: Any, model: BlockData, request: Request, warm: bool) -> Outcome:
        seconds = max(1, math.ceil(request.clock.remaining)) if request.clock.remaining < math.inf else None
        arguments: dict[str, Any] = {"load_solutions": False, "tee": request.log}
        if spelling := _LEGACY_OPTIONS.get(self.name.split("_")[0]) if "_v2" not in self.name else None:
            solver.options[spelling[0]] = request.gap
            if seconds is not None:
                solver.options[spelling[1]] = seconds
        else:
            for key in ("mip_gap", "rel_gap"):
                if key in getattr(solver, "config", ()):
                    setattr(solver.config, key, request.gap)
            arguments["timelimit"] = seconds
        solver.options.update(request.options)
        if warm and getattr(solver, "warm_start_capable", bool)():
            arguments["warmstart"] = True
        with redirect_stdout(sys.stderr if request.log else sys.stdout):  # its `tee` is standard output
            if isinstance(solver, PersistentSolver):
                solver.set_instance(model)
            results = solver.solve(model, **arguments)

        ending, endings = results.solver.termination_condition, pyo.TerminationCondition
        if ending == endings.userInterrupt:
            request.clock.interrupt()
        if ending == endings.infeasible:
            return Outcome(bound=math.inf)
        if ending in (endings.unbounded, endings.infeasibleOrUnbounded):
            return Outcome(unbounded=True)
        outcome = Outcome(bound=_finite(results.problem.lower_bound))
        if len(results.solution) > 0 and ending != endings.intermediateNonInteger:
            results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses the point of an interrupted run
            model.solutions.load_from(results)
            outcome.objective = evaluate(model.goal)
            outcome.local = ending in (endings.optimal, endings.locallyOptimal)
        return outcome


def _brief(error: Exception) -> str:
    return " ".join(str(error).split())[:300]


def _finite(bound: object) -> float:
    return float(bound) if isinstance(bound, int | float) and abs(bound) < 1e19 else -math.inf


def _standalone(scaled: Scaled) -> Any:
    """A Pyomo model of its own, or None if a constraint that has become constant fails."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(scaled.cost)))
    variables = list(model.x.values())
    for column, variable in enumerate(variables):
        variable.domain = pyo.Integers if scaled.integer[column] else pyo.Reals
        variable.bounds = float(scaled.lower[column]), float(scaled.upper[column])
        if scaled.start is not None and np.isfinite(scaled.start[column]):
            variable.set_value(float(scaled.start[column]), skip_validation=True)
    model.rows = pyo.ConstraintList()
    for lower, used, weights, upper in scaled.row_entries():
        _add_row(model, lower, dot(weights, [variables[k] for k in used]), upper)
    substitutes = scaled.substitutes(variables)

    def copy(expression: Expr) -> Any:
        leaves = (
            node for node in walk([expression]) if not is_operation(node) and id(node) not in substitutes
        )
        return replace_expressions(expression, substitutes | {id(leaf): evaluate(leaf) for leaf in leaves})

    for lower, body, upper in scaled.nonlinear:
        if variables_in(body := copy(body)):
            _add_row(model, lower, body, upper)
        elif not lower - 1e-6 <= evaluate(body) <= upper + 1e-6:
            return None
    model.constants = pyo.VarList()

    def constant(value: int) -> Any:
        variable = model.constants.add()
        variable.bounds = value, value
        return variable

    for number, (level, members) in enumerate(scaled.sos(variables, constant)):
        weighted = members, list(range(1, len(members) + 1))
        model.add_component(f"sos{number}", pyo.SOSConstraint(rule=lambda _, pair=weighted: pair, sos=level))
    curved = 0 if scaled.nonlinear_cost is None else copy(scaled.nonlinear_cost)
    model.goal = pyo.Objective(expr=dot(scaled.cost, variables) + scaled.offset + curved)
    return model


def _add_row(model: BlockData, lower: float, body: Any, upper: float) -> None:
    if lower == upper:
        model.rows.add(body == lower)
        return
    if lower > -math.inf:
        model.rows.add(body >= lower)
    if upper < math.inf:
        model.rows.add(body <= upper)
