"""Seeded multistart, and branching on whole numbers, around any local method."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adtopt.solvers.backends.descent import Descent
from adtopt.solvers.backends.smooth import Smooth
from adtopt.solvers.backends.turns import Turn
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome, Request

Method = Callable[[Descent], tuple[np.ndarray, bool]]  # returns its last point, and whether it converged

_TURN = Turn()  # the methods' Fortran, and Python's filter of warnings, keep global state
_RANDOM_STARTS = 12
_MAX_BRANCHES = 60
_RESCALINGS = 6  # of one descent, whose end may be in other units than its start
_SAME = 1e-6  # relative difference within which two optima count as one


@dataclass(frozen=True)
class _Point:
    objective: float
    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    converged: bool


def solve(method: Method, program: Program, request: Request) -> Outcome:
    """Find the best local optimum."""
    with request.clock.taking_turn(_TURN), np.errstate(all="ignore"):
        return _search(method, program, request)


def _descend(method: Method, first: Descent) -> list[_Point]:
    """Descend, and go on in new units for as long as the old ones no longer suit the point reached."""
    run = first
    reached: list[_Point] = []
    for _ in range(_RESCALINGS):
        y, converged = run.start, True
        if (run.lower < run.upper).any() and not run.request.clock.stopped:
            y, converged = method(run)
        if not np.isfinite(y).all():
            break
        following = run.continued_from(y)
        objective = following.objective_at_start
        if following.starts_feasible and not (reached and objective > reached[0].objective):
            converged = converged and not run.request.clock.stopped
            converged |= (
                bool(reached) and reached[0].converged and not _better(objective, reached[0].objective)
            )
            reached = [_Point(objective, following.x, *first.box, converged)]
        if run.request.clock.stopped or following.has_units_like(run):
            break
        run = following
    return reached


def _search(method: Method, program: Program, request: Request) -> Outcome:
    smooth = Smooth(program)
    lower, upper, whole = (array[smooth.free] for array in (program.lower, program.upper, program.integer))
    unit, least = program.unit[smooth.free], math.inf

    def attempt(start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[_Point]:
        nonlocal least
        reached = _descend(method, Descent(smooth, start, (lower, upper), unit, request))
        for point in reached:
            if point.objective < least and np.allclose(point.x[whole], point.x[whole].round(), 0, 1e-5):
                least = point.objective
                request.report(least, -math.inf)
        return reached

    optima: list[_Point] = []
    held: list[_Point] = []
    switches = whole & (lower == 0) & (upper == 1)
    for start in _starts(program):
        x = start[smooth.free]
        optima += attempt(x, lower, upper)
        if program.starts and switches.any():  # branching on many binaries finds little: try the start's
            held += attempt(x, np.where(switches, np.round(x), lower), np.where(switches, np.round(x), upper))
        if optima and request.clock.stopped:
            break
    optima.sort(key=lambda point: (point.objective, not point.converged))
    distinct = [p for k, p in enumerate(optima) if k == 0 or _better(optima[k - 1].objective, p.objective)]

    best, stack, branches = None, (held + distinct)[::-1], 0
    while stack and (best is None or branches < _MAX_BRANCHES) and branches < 20 * _MAX_BRANCHES:
        point = stack.pop()
        if best and not _better(point.objective, best.objective):
            continue
        distance = np.where(whole, np.abs(point.x - np.round(point.x)), 0)
        if distance.max(initial=0) <= 1e-5:
            best = point
            continue
        branches += 1
        column = int(distance.argmax())
        below, above = point.upper.copy(), point.lower.copy()
        below[column], above[column] = math.floor(point.x[column]), math.ceil(point.x[column])
        children = attempt(point.x, point.lower, below) + attempt(point.x, above, point.upper)
        stack += sorted(children, key=lambda child: -child.objective)
    # The descents were cut off, but a start may be a solution as it is.
    if best is None and request.clock.stopped:
        starts = _starts(program)
        standing = (point for start in starts for point in attempt(start[smooth.free], lower, upper))
        solutions = [point for point in standing if (point.x[whole] == point.x[whole].round()).all()]
        best = min(solutions, key=lambda point: point.objective, default=None)
    if best is None:
        return Outcome(
            remark="the local solver found no feasible point, which does not prove that there is none"
        )
    x = np.where(whole, np.round(best.x), best.x)
    outcome = Outcome(float(smooth.values(x)[0]), values=smooth.expand(x))
    outcome.local = any(p.converged and not _better(best.objective, p.objective) for p in [best, *optima])
    outcome.local &= best.converged or not whole.any()
    best_relaxed = min([*(held or optima), best], key=lambda point: point.objective)
    outcome.relaxed_values = smooth.expand(best_relaxed.x)
    return outcome


def _better(objective: float, than: float) -> bool:
    return objective < than - _SAME * abs(than)


def _starts(program: Program) -> list[np.ndarray]:
    """The program's own starts, or else its present point and seeded random ones."""
    boxed = np.isfinite(program.lower) & np.isfinite(program.upper)
    unit = program.unit
    low, high = np.where(boxed, program.lower, 0), np.where(boxed, program.upper, 0)
    default = np.where(boxed, (low + high) / 2, np.clip(0, program.lower + unit, program.upper - unit))
    given = [np.where(np.isnan(start), default, start) for start in program.starts or [program.point()]]
    if program.starts or program.convex:
        return given
    rng = np.random.default_rng(0)
    spread = np.maximum(unit, np.abs(given[0]))
    return given + [
        np.where(boxed, rng.uniform(low, high), rng.normal(given[0], spread)) for _ in range(_RANDOM_STARTS)
    ]
