"""The one way in: solve a Pyomo model, load its values, and say honestly what is proved."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adtopt.solvers import recheck, scaling
from adtopt.solvers.backend import Backend
from adtopt.solvers.base import CONTRADICTED, Outcome, Request, contradicts
from adtopt.solvers.intake import has_gaps, nearest_member, program_of
from adtopt.solvers.program import Program
from adtopt.solvers.strategy import Hints, Strategy

_ATTEMPTS = 6  # each change of units can gain about seven orders of magnitude
_TOLERATED = 100  # a solver's tolerance, in multiples of rounding
_UNRESOLVED = (
    "the objective is too small beside the model's other numbers for the solver's bound to be trusted, so it "
    "was dropped; bring them closer to 1"
)


@dataclass(frozen=True)
class Solved:
    """An outcome, with the program that it belongs to and the solver that found it."""

    outcome: Outcome
    program: Program
    backend: Backend
    sense: int  # 1 to minimise, -1 to maximise


def solve_model(model: Any, request: Request, hints: Hints | None = None) -> Solved:
    """Solve a model. Its variables get the solution, or keep their values if there is none."""
    hints = hints or Hints()
    whole, sense = program_of(model, hints.well_scaled)
    before = [variable.value for variable in whole.variables]
    outcome = Outcome()
    try:
        with request.clock.catching_interrupts():
            strategy = Strategy(whole, request, hints)
            warm_start = _warm_start(whole, hints)
            outcome = _verified(strategy.run, whole, warm_start, request)
    finally:
        for variable, value in zip(whole.variables, before, strict=True):
            variable.set_value(value, skip_validation=True)
    if outcome.values is not None:
        _load(whole, outcome.values)
    return Solved(outcome, whole, strategy.backend, sense)


def _warm_start(program: Program, hints: Hints) -> np.ndarray | None:
    """The values already in the model, with NaN for those that are missing."""
    if np.isnan(program.point()).all():
        return None
    for complete in hints.completions:
        complete()
    return program.point()


def _load(program: Program, x: np.ndarray) -> None:
    program.load(x)
    for variable in filter(has_gaps, program.variables if program.owner is not None else ()):
        member = nearest_member(variable, variable.value)
        variable.set_value(int(member) if member.is_integer() else member, skip_validation=True)


def _verified(
    run: Callable[[Program, Outcome], Outcome], program: Program, start: np.ndarray | None, request: Request
) -> Outcome:
    """Solve until the answer stands up: it is a solution, its bound agrees, and the units resolve both.

    An answer that does not is solved again in its own units. If that fails too, its claim is dropped.
    """
    if name := recheck.conflict(program):
        return Outcome(bound=math.inf, remark=f'"{name}" cannot hold, whatever the other variables are')
    best, doubt, tried_plain = Outcome(), None, False
    if start is not None:
        program = replace(program, starts=[start])
        _keep(best, program, start)
    for _ in range(_ATTEMPTS):
        found = run(program, replace(best))
        if found.unbounded:
            return Outcome(unbounded=True, remark=found.remark)
        # Cuts in poor units may end with no solution, but near one.
        x, broken = found.relaxed_values if found.values is None else found.values, None
        if x is not None and not _keep(best, program, x):
            broken = recheck.violation(
                program, np.where(program.integer, x.round(), x).clip(program.lower, program.upper)
            )
        best = replace(
            found, objective=best.objective, values=best.values, local=_is_local(program, best, found)
        )
        last_doubt, doubt = doubt, _doubt(program, best)
        if request.clock.stopped:
            break

        if found.infeasible and not best.found and (program.unit != 1).any() and not tried_plain:
            program, tried_plain = scaling.plain(program), True  # in case the guessed units were to blame
        elif broken and x is not None and not best.within(request.gap):
            best.remark = (
                f'the solver\'s answer breaks "{broken}"; a smaller big M or better units may cure it'
            )
            refitted = scaling.refitted(program, x)
            _repair(best, run, refitted, x)
            if np.array_equal(program.reference, x):  # type: ignore[arg-type]
                break
            program = refitted
        elif best.values is not None and (
            (doubt and not doubt == last_doubt == CONTRADICTED)
            or (
                -math.inf < best.bound
                and not best.within(request.gap)
                and scaling.strains(program, best.values)
            )
        ):
            program = replace(scaling.refitted(program, best.values), starts=[best.values])
        else:
            break

    if doubt := doubt or _doubt(program, best):
        return replace(best, bound=-math.inf, remark=doubt)
    if best.values is not None and best.objective - best.bound <= scaling.noise(program, best.values):
        best.bound = best.objective
    return best


def _keep(best: Outcome, program: Program, x: np.ndarray) -> bool:
    """Recheck a point, and keep it if it is the best so far. Returns whether it is a solution."""
    if (solution := recheck.accepted(program, x)) is None:
        return False
    value = program.value(solution)
    # An objective of dust would look like a tiny one that needs finer units.
    if not scaling.resolves(program, solution):
        swept = recheck.without_dust(program, solution, slice(None), 1e-6)
        if not recheck.violation(program, swept) and program.value(swept) <= value:
            solution, value = swept, program.value(swept)
    best.consider(value, solution)
    return True


def _is_local(program: Program, best: Outcome, found: Outcome) -> bool:
    """Whether the best solution is the local optimum that was found, or as good."""
    if not found.local or best.values is None:
        return False
    return math.isclose(best.objective, found.objective, rel_tol=1e-6, abs_tol=_slack(program, best.values))


def _slack(program: Program, x: np.ndarray) -> float:
    """How far a solver's tolerances can move an objective that is near zero."""
    return _TOLERATED * scaling.noise(program, x)


def _doubt(program: Program, best: Outcome) -> str | None:
    """Why the bound cannot be believed."""
    if best.values is None or best.bound == -math.inf:
        return None
    if contradicts(best.bound, best.objective, _slack(program, best.values)):
        return CONTRADICTED
    return None if scaling.resolves(program, best.values) else _UNRESOLVED


def _repair(
    best: Outcome, run: Callable[[Program, Outcome], Outcome], program: Program, x: np.ndarray
) -> None:
    """Keep the whole numbers of a broken answer, and find the rest. A big M then no longer leaks."""
    whole = program.integer
    if whole.any() and not whole.all():
        found = run(program.pinned(whole, np.round(x[whole])), Outcome())
        if found.values is not None:
            _keep(best, program, found.values)
