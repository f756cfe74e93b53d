"""The one way in: solve a Pyomo model, load its values, and say honestly what is proved."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.errors import SolverError
from adtopt.solvers import registry
from adtopt.solvers.base import Outcome, Request
from adtopt.solvers.program import Program, active, evaluate, flatten, objective_of
from adtopt.solvers.refinement import Refinement, Relaxation


@dataclass(frozen=True)
class Hints:
    """What the author of a model knows about it, beyond its constraints."""

    relaxations: Sequence[Relaxation] = ()
    roundable: Sequence[Any] = ()  # integer variables that a local solver may branch on
    starts: Sequence[Callable[[], None]] = ()  # each gives the variables one starting point
    prefer_local: bool = False  # use a local solver by default, although there are relaxations
    persistence: int = 0  # see Refinement
    first_try: Sequence[Relaxation] = ()  # tried for a few rounds before `relaxations`


@dataclass(frozen=True)
class Solved:
    """An outcome, with the program that it belongs to and the solver that found it."""

    outcome: Outcome
    program: Program
    backend: registry.Backend
    sense: int  # 1 to minimise, -1 to maximise


def program_of(model: Any) -> tuple[Program, int]:
    objective = objective_of(model)
    sense = 1 if objective.sense == pyo.minimize else -1
    goal = objective.expr if sense == 1 else -objective.expr
    return flatten(active(model, pyo.Constraint), goal, active(model, pyo.SOSConstraint)), sense


def solve_model(model: Any, request: Request, hints: Hints | None = None) -> Solved:
    """Solve a model. Its variables get the solution, or keep their values if there is none."""
    hints = hints or Hints()
    whole, sense = program_of(model)
    counts = set(map(id, hints.roundable))
    roundable = bool(counts) and all(id(whole.variables[k]) in counts for k in np.flatnonzero(whole.integer))
    whole = replace(whole, roundable=roundable)
    before = whole.point()
    outcome = Outcome()
    try:
        with request.clock.catching_interrupts():
            backend, outcome = _dispatch(whole, request, hints)
        if outcome.values is not None:
            whole.load(outcome.values)
            if broken := whole.violation():
                outcome = Outcome(bound=outcome.bound, remark=f'the solver\'s answer breaks "{broken}"')
            else:
                outcome.objective = evaluate(whole.objective)
                outcome.bound = min(outcome.bound, outcome.objective)
    finally:
        if outcome.values is None:
            replace(whole, integer=np.zeros_like(whole.integer)).load(before)
    return Solved(outcome, whole, backend, sense)


def _dispatch(whole: Program, request: Request, hints: Hints) -> tuple[registry.Backend, Outcome]:
    name = request.solver
    if name is None and hints.prefer_local and registry.SCIPY.fits(whole):
        name = registry.local_default().name
    wants_local = name is not None and not registry.by_name(name).integers
    if not hints.relaxations or (wants_local and registry.SCIPY.fits(whole)):
        backend = registry.choose(name, whole)
        starts = []
        for start in hints.starts:
            start()
            starts.append(whole.point())
        return backend, _run(backend, replace(whole, starts=starts), request)

    loop = Refinement(whole, hints.relaxations, request, hints.persistence)
    # The master is what the solver has to take, and the relaxations bring binaries into it.
    master = replace(loop.rest, integer=np.ones_like(whole.integer), roundable=False)
    if wants_local:
        fault = f'solver "{name}" cannot take this {whole.description}.'
        raise SolverError(f"{fault} {registry.alternatives(master)}")
    backend = registry.choose(name, master)
    try:
        if hints.first_try:
            loop.best = Refinement(whole, hints.first_try, request).run(backend, rounds=3)
        outcome = loop.best if loop.best.within(request.gap) else loop.run(backend)
    except SolverError as error:
        raise SolverError(f"{error}. {registry.alternatives(master)}") from None
    if not all(part.exact for part in hints.relaxations):
        return backend, _polish(whole, outcome, request, hints)
    if not loop.stalled:
        return backend, outcome
    # The relaxations bound each part from one side, and this model pushes on the other.
    if request.solver is None:
        backend = registry.SCIP
    if not backend.fits(whole):
        fault = f'solver "{name}" cannot take this nonconvex model.'
        raise SolverError(f"{fault} {registry.alternatives(whole)}")
    exact = _run(backend, whole, request)
    better = exact if exact.objective < outcome.objective else outcome
    return backend, replace(better, bound=max(exact.bound, outcome.bound), remark=exact.remark)


def _run(backend: registry.Backend, program: Program, request: Request) -> Outcome:
    try:
        return backend.solve(program, replace(request, gap=request.gap * 0.9))  # room for recomputation
    except SolverError as error:
        raise SolverError(f"{error}. {registry.alternatives(program)}") from None


def _polish(whole: Program, outcome: Outcome, request: Request, hints: Hints) -> Outcome:
    """Improve the parts that had only a sample of their points in the master, by a local solve."""
    if outcome.values is None:
        return Outcome(remark="no solution was found, which does not prove that there is none")
    loose = {id(v) for part in hints.relaxations if not part.exact for v in part.variables}
    held = {id(v) for part in hints.relaxations if part.exact for v in part.variables}
    pins = [
        variable
        for variable, is_whole in zip(whole.variables, whole.integer, strict=True)
        if id(variable) in held or (is_whole and id(variable) not in loose)
    ]
    whole.load(outcome.values)
    try:
        for variable in pins:
            variable.fix()
        constraints = [c for c in (*whole.linear, *whole.nonlinear) if not c.body.is_fixed()]
        rest = flatten(constraints, whole.objective)
        found = registry.local_default().solve(replace(rest, starts=[rest.point()]), request)
    finally:
        for variable in pins:
            variable.unfix()
    if found.values is not None and not whole.sos:
        rest.load(found.values)
        if not whole.violation() and evaluate(whole.objective) <= outcome.objective + 1e-7 * abs(
            outcome.objective
        ):
            return Outcome(evaluate(whole.objective), -math.inf, whole.point(), local=found.local)
    return outcome
