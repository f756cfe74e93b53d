"""SCIP through PySCIPOpt, for any algebraic program, globally.

Pyomo's interface redirects the whole process's output while SCIP runs, which threads cannot share, and it
tells nothing until the end.
"""

import math
import operator
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pyscipopt
from pyomo.core import expr as nodes

from adtopt.solvers.backends.option_errors import refused, unknown
from adtopt.solvers.backends.turns import Turn
from adtopt.solvers.interface.curvature import least
from adtopt.solvers.interface.expressions import Expr, is_operation, variables_in
from adtopt.solvers.interface.logs import log_file
from adtopt.solvers.interface.request import Options, OptionValue, Outcome, Request
from adtopt.solvers.numerics.scaled import Scaled

_TURN = Turn()  # the libraries behind SCIP's nonlinear solves keep global state
_SETTINGS: dict[str, OptionValue] = {
    "numerics/feastol": 1e-7,
    "limits/absgap": 0.0,
    "separating/cmir/freq": -1,  # in SCIP 10 these cuts remove solutions of some small MILPs with big Ms
    "misc/catchctrlc": False,  # its own handler prints to standard output
    "constraints/nonlinear/tightenlpfeastol": False,  # past what the LP solver can do, which then complains
}
_LARGEST_INTEGER = 1e12
_EVENTS = pyscipopt.SCIP_EVENTTYPE
_WATCHED = (_EVENTS.PRESOLVEROUND, _EVENTS.LPSOLVED, _EVENTS.NODESOLVED, _EVENTS.BESTSOLFOUND)
_PROVED, _STOPPED = ("optimal", "gaplimit"), ("timelimit", "totalnodelimit", "userinterrupt")
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "exp": pyscipopt.exp,
    "log": pyscipopt.log,
    "log10": lambda x: pyscipopt.log(x) / math.log(10),
    "sqrt": pyscipopt.sqrt,
    "abs": abs,
    "sin": pyscipopt.sin,
    "cos": pyscipopt.cos,
    "tan": lambda x: pyscipopt.sin(x) / pyscipopt.cos(x),
    "tanh": lambda x: 1 - 2 / (pyscipopt.exp(2 * x) + 1),
}
FUNCTIONS = frozenset(_FUNCTIONS)


def version() -> str:
    return pyscipopt.__version__


def check(options: Options) -> None:
    scip = pyscipopt.Model()
    known = scip.getParams()
    for key, value in options.items():
        if key not in known:
            raise unknown("scip", key, known)
        try:
            if isinstance(value, str) != isinstance(known[key], str):
                raise ValueError
            scip.setParam(key, value)
        except (ValueError, TypeError, OverflowError):
            raise refused("scip", key, value) from None


def solve(scaled: Scaled, request: Request) -> Outcome:
    with request.clock.taking_turn(_TURN), ExitStack() as stack:
        scip = pyscipopt.Model()
        scip.hideOutput()
        try:
            variables = _build(scip, scaled)
        except (ArithmeticError, ValueError):  # an expression has no value at the pinned variables
            return Outcome(bound=math.inf)
        limits = {"limits/gap": request.gap, "limits/time": min(request.clock.remaining, scip.infinity())}
        limits["limits/totalnodes"] = request.most_nodes or -1
        scip.setParams({**_SETTINGS, **limits, **request.options})
        log = stack.enter_context(log_file(echo=True)) if request.log else None
        if log:
            scip.setLogfile(str(log.path))

        open_ended = scaled.integer & np.isinf(scaled.upper - scaled.lower)
        endless = [] if scaled.program.is_linear else list(compress(variables, open_ended))

        def watch(*_: object) -> None:
            request.report(_real(scip, scip.getPrimalbound()), _real(scip, scip.getDualbound()))
            if log:
                log.follow()
            if request.clock.interrupted or (endless and _has_run_off(scip, endless)):
                scip.interruptSolve()

        scip.attachEventHandlerCallback(watch, _WATCHED)
        try:
            scip.optimizeNogil()
            return _outcome(scip, variables)
        except Exception as error:  # PySCIPOpt has no narrower class for numerical trouble
            return Outcome(remark=f"SCIP stopped with an error ({error})")
        finally:
            scip.free()


def _has_run_off(scip: pyscipopt.Model, integers: list[pyscipopt.Variable]) -> bool:
    """Under an objective such as log(n), SCIP would follow an unbounded integer for ever."""
    best: Any = scip.getBestSol() if scip.getNSols() else None
    return best is not None and any(abs(best[variable]) > _LARGEST_INTEGER for variable in integers)


def _real(scip: pyscipopt.Model, value: float) -> float:
    return math.copysign(math.inf, value) if scip.isInfinity(abs(value)) else value


def _outcome(scip: pyscipopt.Model, variables: list[pyscipopt.Variable]) -> Outcome:
    status = scip.getStatus()
    if status == "infeasible":
        return Outcome(bound=math.inf)
    if status in ("unbounded", "inforunbd"):
        return Outcome(unbounded=True)
    outcome = Outcome(bound=_real(scip, scip.getDualbound()))
    if status not in (*_PROVED, *_STOPPED):
        outcome.remark = f"SCIP stopped with '{status}'"
    if scip.getNSols():
        best: Any = scip.getBestSol()
        outcome.consider(scip.getSolObjVal(best), np.array([best[variable] for variable in variables]))
    return outcome


def _build(scip: pyscipopt.Model, scaled: Scaled) -> list[pyscipopt.Variable]:
    """Add the program to an empty model, and return the variable of each column."""
    columns = zip(scaled.lower, scaled.upper, scaled.integer, scaled.cost, strict=True)
    variables = [
        scip.addVar(lb=_limit(lower), ub=_limit(upper), vtype="I" if whole else "C", obj=cost)
        for lower, upper, whole, cost in columns
    ]
    scip.addObjoffset(scaled.offset)
    for lower, used, weights, upper in scaled.row_entries():
        row = pyscipopt.quicksum(weight * variables[k] for k, weight in zip(used, weights, strict=True))
        scip.addCons(pyscipopt.scip.ExprCons(row, _limit(lower), _limit(upper)))
    substitutes = scaled.substitutes(variables) if not scaled.program.is_linear else {}
    for lower, body, upper in scaled.nonlinear:
        row = pyscipopt.Expr() + _translated(body, substitutes)
        if _limit(lower) is not None or _limit(upper) is not None:
            scip.addCons(pyscipopt.scip.ExprCons(row, _limit(lower), _limit(upper)))
    if scaled.nonlinear_cost is not None:
        ceiling = scip.addVar(lb=_limit(least(scaled.nonlinear_cost)), obj=1)
        scip.addCons(ceiling >= _translated(scaled.nonlinear_cost, substitutes))
    for level, members in scaled.sos(variables, lambda value: scip.addVar(lb=value, ub=value)):
        (scip.addConsSOS1 if level == 1 else scip.addConsSOS2)(members, list(range(len(members))))
    if scaled.start is not None:
        start = scip.createPartialSol()
        for column in np.flatnonzero(np.isfinite(scaled.start)):
            start[variables[column]] = scaled.start[column]
        scip.addSol(start)
    return variables


def _limit(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _translated(node: Expr, substitutes: Mapping[int, Any]) -> Any:
    """A Pyomo expression as one of SCIP's, or as a float if it holds none of SCIP's variables."""
    if id(node) in substitutes:
        return substitutes[id(node)]
    if not is_operation(node):
        return float(pyo.value(node))
    operation = next((function for kind, function in _ARITHMETIC.items() if isinstance(node, kind)), None)
    if operation is None and not variables_in(node):
        return float(pyo.value(node))
    arguments = [_translated(argument, substitutes) for argument in node.args]
    if operation:
        return operation(*arguments)
    if node.is_named_expression_type():
        return arguments[0]
    name, (argument,) = node.getname(), arguments
    return getattr(math, name, abs)(argument) if isinstance(argument, float) else _FUNCTIONS[name](argument)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, float):
        return math.pow(base, exponent) if isinstance(base, float) else base**exponent
    return pyscipopt.exp(exponent * (math.log(base) if isinstance(base, float) else pyscipopt.log(base)))


_ARITHMETIC: dict[type, Callable[..., Any]] = {
    nodes.SumExpression: lambda *terms: sum(terms, 0.0),
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.NegationExpression: operator.neg,
    nodes.PowExpression: _power,
}
