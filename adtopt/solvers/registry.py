"""Which solvers there are, and which one to use."""

import math
from collections.abc import Callable
from functools import cache

import pyomo.environ as pyo

from adtopt.errors import SolverError, suggestion
from adtopt.solvers.backend import HIGHS, Backend
from adtopt.solvers.backends import external
from adtopt.solvers.interface.program import Program, active, flatten
from adtopt.solvers.interface.request import Request

_LOCALLY = "smooth nonlinear, locally"
SCIP = Backend("scip", "global", "any algebraic model, globally", "scip", install="pip install pyscipopt")
IPOPT = Backend(
    "ipopt",
    "local",
    _LOCALLY,
    "ipopt",
    integers=False,
    sos=False,
    install='install adtopt with its "ipopt" extra',
)
SCIPY = Backend("scipy", "local", _LOCALLY, "slsqp", integers=False, sos=False)
CBC = Backend("cbc", "linear", HIGHS.takes, "cbc", sos=False, install="put the program cbc on the PATH")
GLPK = Backend("glpk", "linear", HIGHS.takes, "glpk", sos=False, install="put the program glpsol on the PATH")

BUILT_IN = {backend.name: backend for backend in (HIGHS, SCIP, IPOPT, SCIPY)}
_OWN = BUILT_IN | {"cyipopt": IPOPT, "cbc": CBC, "appsi_cbc": CBC, "glpk": GLPK}
_COMMON = ("gurobi", "cplex", "xpress", "baron", "mosek", "cbc", "glpk")

# What Pyomo's other solvers can take, by a word of their names. Any that is not listed counts as linear.
_GLOBAL = {"baron", "scip", "maingo", "couenne"}
_QUADRATIC = {"gurobi", "cplex", "xpress", "mosek"}
_LOCAL_WITH_INTEGERS = {"knitro", "knitroampl", "bonmin"}
_LOCAL = {"ipopt", "conopt"}
_STRATEGY = (
    "is a strategy that drives other solvers on the model as you wrote it, and adtopt does that work itself: "
    "it hands a solver only its own masters. Name the MILP solver for those, "
    "or call {call} on a model yourself."
)
_NOT_FOR_US = {
    "mindtpy": _STRATEGY.format(call='SolverFactory("mindtpy"), which needs an Ipopt executable,'),
    "gdpopt": _STRATEGY.format(call='SolverFactory("gdpopt"), which takes untransformed Disjunctions,'),
    "multistart": 'only restarts another solver, as "ipopt" and "scipy" do already.',
    "trustregion": "is for models with external black boxes.",
    "scipy": "finds roots, and does not optimise.",
    "path": "solves complementarity problems, and does not optimise.",
    "mpec": "only transforms complementarity conditions for another solver.",
}


def by_name(name: str) -> Backend:
    if name in _OWN:
        return _OWN[name]
    words, takes = set(name.split("_")), "what Pyomo can hand to it"
    if words & _GLOBAL or name in ("gurobi_direct_minlp", "gams", "gams_v2"):
        return Backend(name, "global", takes)
    if words & (_LOCAL | _LOCAL_WITH_INTEGERS):
        return Backend(name, "local", takes, integers=not words & _LOCAL, sos=False)
    return Backend(name, "quadratic" if words & _QUADRATIC else "linear", takes, sos="highs" not in words)


def version(backend: Backend) -> str | None:
    """None if the solver is not installed."""
    return _version(backend)


@cache
def _version(backend: Backend) -> str | None:
    try:
        return backend.interface.version()
    except (ImportError, OSError):
        return None


def local_default() -> Backend:
    return IPOPT if version(IPOPT) else SCIPY


def installed(name: str, advice: Callable[[], str] = str) -> Backend:
    """The named solver, if it is there. `advice` says which would work instead."""
    backend = by_name(name)
    if name not in _OWN and name not in external.known_names():
        fault = f"is not known; {suggestion(name, [*BUILT_IN, *_COMMON])}"
    elif name not in _OWN and (reason := _NOT_FOR_US.get(name.replace(".", "_").split("_")[0])):
        fault = reason
    elif version(backend) is None:
        fault = f"is not installed; {backend.install}"
    else:
        return backend
    raise SolverError(f'solver "{name}" {fault}{"" if fault[-1] in "?." else "."} {advice()}'.strip())


def default_for(program: Program) -> Backend:
    """The first solver that can take a program: a local one if it is smooth, and else a global one."""
    order = [HIGHS, SCIP] if program.is_linear else [local_default(), HIGHS, SCIP]
    if backend := next((backend for backend in order if backend.fits(program)), None):
        return backend
    raise SolverError(f"no built-in solver can take {SCIP.objection(program)}. {_CURE}")


_CURE = "Restate the model with smooth functions, and with binaries or a Disjunction for each condition."


def advice(would_work: Callable[[Backend], bool]) -> str:
    """A sentence that names the built-in solvers which are installed, and would work."""
    names = [backend.name for backend in BUILT_IN.values() if version(backend) and would_work(backend)]
    return "These would work: " + ", ".join(names) if names else _CURE


def survey() -> list[dict[str, object]]:
    """Try each usual solver on a tiny problem with a known answer."""
    backends = map(by_name, [*BUILT_IN, *_COMMON])
    return [{"name": backend.name, **_trial(backend), "takes": backend.takes} for backend in backends]


def _trial(backend: Backend) -> dict[str, object]:
    if (number := version(backend)) is None:
        return {"works": False, "version": None, "note": f"not installed; {backend.install}"}
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 9), within=pyo.Integers if backend.integers else pyo.Reals, initialize=1)
    model.floor = pyo.Constraint(expr=2 * model.x >= 3 if backend.integers else model.x**2 >= 4)
    try:
        outcome = backend.solve(flatten(active(model, pyo.Constraint), model.x), Request())
    except SolverError as error:
        return {"works": False, "version": number, "note": str(error)}
    works = math.isclose(outcome.objective, 2, abs_tol=1e-5)
    return {"works": works, "version": number, "note": "" if works else "gave a wrong answer"}
