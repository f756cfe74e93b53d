"""Tell an unbounded program from an infeasible one, and from one whose optimum lies far out."""

import math
from dataclasses import replace

import numpy as np

from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import UNBOUNDED, Outcome, Request
from adtopt.solvers.numerics import recheck, scaling
from adtopt.solvers.reduced_costs import Solver

_FAR_OUT = 1e5  # in a variable's unit
_LEAP, _LEAPS = 1e3, 8  # each leap takes it this many times further out


def settled(solver: Solver, program: Program, outcome: Outcome, request: Request) -> Outcome:
    """The outcome, with `unbounded` only if that is so. It then has a solution as its `relaxed_values`."""
    if outcome.unbounded:  # a solver says so of an infeasible program too, if its dual is infeasible as well
        trial = solver(program.without_objective(), request.inner())
        if trial.found:
            return Outcome(unbounded=True, remark=UNBOUNDED, relaxed_values=trial.values)
        doubt = None if trial.infeasible else "the model is unbounded or infeasible"
        return Outcome(bound=math.inf if trial.infeasible else -math.inf, remark=doubt)
    if outcome.values is None or program.is_linear:
        return outcome
    return _followed(solver, program, outcome, outcome.values, request)


def _followed(solver: Solver, program: Program, outcome: Outcome, x: np.ndarray, request: Request) -> Outcome:
    """Follow a variable that has run far out, since solvers stop where a slope such as log's grows faint."""
    open_ended = np.isinf(np.where(x > 0, program.upper, program.lower))
    distance = np.where(open_ended, np.abs(x) / program.unit, 0)
    if distance.max(initial=0) < _FAR_OUT:
        return outcome
    column, best, further = int(distance.argmax()), replace(outcome), program
    point, objective = x, outcome.objective
    for _ in range(_LEAPS):
        start = point.copy()
        start[column] *= _LEAP
        # This far out, a whole number is as good as any, and a solver cannot tell them apart.
        integer = further.integer & (np.abs(start) < _FAR_OUT)
        further = replace(further, integer=integer, starts=[start]).pinned(column, start[column])
        further = scaling.refitted(further, start)
        found = solver(further, request.inner())
        if found.values is None or (solution := recheck.accepted(further, found.values)) is None:
            return best
        if not program.value(solution) < objective - max(request.gap, 1e-6) * abs(objective):
            return best
        point, objective = solution, program.value(solution)
        if (whole := recheck.accepted(program, point)) is not None:  # it refutes any bound that was claimed
            best.consider(program.value(whole), whole)
            best.local = False
    name = program.variables[column].name
    remark = f'the model is unbounded: its objective keeps improving as "{name}" grows'
    return Outcome(unbounded=True, remark=remark, relaxed_values=x)
