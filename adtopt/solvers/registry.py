"""Which solvers there are, which programs each can take, and which one to use."""

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyomo.environ as pyo

from adtopt.errors import SolverError, suggestion
from adtopt.solvers import core, external
from adtopt.solvers.base import Outcome, Request
from adtopt.solvers.program import Program, active, evaluate, flatten


@dataclass(frozen=True)
class Backend:
    """A solver, with what it can do as data."""

    name: str
    takes: str
    module: str | None = None  # None: through Pyomo, by the name `alias`
    alias: str = ""
    integers: bool = True
    nonconvex: bool = True
    install: str = "install it and its Python interface"

    @property
    def version(self) -> str | None:
        return _version(self)

    def fits(self, program: Program) -> bool:
        if program.sos and self.module:
            return False
        whole = self.integers or program.roundable or not program.integer.any()
        return whole and (self.nonconvex or program.convex)

    def solve(self, program: Program, request: Request) -> Outcome:
        if (program.lower == program.upper).all():  # nothing is left to decide
            program.load(program.lower)
            value = math.inf if program.violation() else evaluate(program.objective)
            return Outcome(value, value, program.lower if value < math.inf else None)
        if (program.lower > program.upper).any():
            return Outcome(bound=math.inf)
        run: Callable[[Program, Request], Outcome] = (
            importlib.import_module(self.module).solve if self.module else partial(external.solve, self.alias)
        )
        return core.solve(run, program, request) if self.integers else run(program, request)


@cache
def _version(backend: Backend) -> str | None:
    if not backend.module:
        return external.version(backend.alias)
    try:
        return importlib.import_module(backend.module).version()
    except (ImportError, OSError):
        return None


HIGHS = Backend("highs", "linear and convex, with integers", "adtopt.solvers.highs", nonconvex=False)
SCIP = Backend("scip", "any algebraic model, globally", alias="scip_direct", install="pip install pyscipopt")
IPOPT = Backend(
    "ipopt",
    "smooth nonlinear, locally",
    "adtopt.solvers.ipopt",
    integers=False,
    install='install adtopt with its "ipopt" extra',
)
SCIPY = Backend("scipy", "smooth nonlinear, locally", "adtopt.solvers.slsqp", integers=False)
BUILT_IN = {backend.name: backend for backend in (HIGHS, SCIP, IPOPT, SCIPY)}
_COMMON = ("gurobi", "cplex", "xpress", "baron", "mosek", "cbc", "glpk")


def local_default() -> Backend:
    return IPOPT if IPOPT.version else SCIPY


def by_name(name: str) -> Backend:
    return BUILT_IN.get(name) or Backend(name, "what Pyomo can hand to it", alias=name)


def installed(name: str, program: Program | None = None) -> Backend:
    """The named solver, if it is there."""
    backend = by_name(name)
    if name not in BUILT_IN and name not in external.known_names():
        fault = f"is not known; {suggestion(name, [*BUILT_IN, *_COMMON])}"
    elif backend.version is None:
        fault = f"is not installed; {backend.install}"
    else:
        return backend
    raise SolverError(f'solver "{name}" {fault}{"" if fault.endswith("?") else "."} {alternatives(program)}')


def choose(name: str | None, program: Program) -> Backend:
    """The named solver, checked against the program, or the default for the program's class."""
    if name is None:
        smooth = not (program.is_linear or program.sos) and (program.roundable or not program.integer.any())
        return local_default() if smooth else HIGHS if HIGHS.fits(program) else SCIP
    if not (backend := installed(name, program)).fits(program):
        raise SolverError(f'solver "{name}" cannot take this {program.description}. {alternatives(program)}')
    return backend


def alternatives(program: Program | None) -> str:
    fitting = [backend for backend in BUILT_IN.values() if program is None or backend.fits(program)]
    return "These would work: " + ", ".join(backend.name for backend in fitting if backend.version)


def survey() -> list[dict[str, object]]:
    """Try each usual solver on a tiny problem with a known answer."""
    return [
        {"name": backend.name, **_trial(backend), "takes": backend.takes}
        for backend in map(by_name, [*BUILT_IN, *_COMMON])
    ]


def _trial(backend: Backend) -> dict[str, object]:
    if backend.version is None:
        return {"works": False, "version": None, "note": f"not installed; {backend.install}"}
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 9), within=pyo.Integers if backend.integers else pyo.Reals, initialize=1)
    model.floor = pyo.Constraint(expr=2 * model.x >= 3 if backend.integers else model.x**2 >= 4)
    try:
        outcome = backend.solve(flatten(active(model, pyo.Constraint), model.x), Request())
    except SolverError as error:
        return {"works": False, "version": backend.version, "note": str(error)}
    works = bool(np.isclose(outcome.objective, 2, atol=1e-5))
    return {"works": works, "version": backend.version, "note": "" if works else "gave a wrong answer"}
