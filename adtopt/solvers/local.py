"""Seeded multistart, and branching on whole numbers, around any local method."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adtopt.solvers.base import Clock, Outcome, Request
from adtopt.solvers.program import TOLERANCE, Program
from adtopt.solvers.smooth import Smooth

_RANDOM_STARTS = 12
_MAX_BRANCHES = 60
_SAME = 1e-6  # relative difference within which two optima count as one


@dataclass(frozen=True)
class Descent:
    """One run of a local method: from `start`, within bounds, with the objective divided by `scale`."""

    smooth: Smooth
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scale: float
    clock: Clock


@dataclass(frozen=True)
class _Point:
    objective: float
    x: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    converged: bool


def solve(
    descend: Callable[[Descent], tuple[np.ndarray, bool]], program: Program, request: Request
) -> Outcome:
    """Find the best local optimum. `descend` returns its last point, and whether it converged."""
    smooth = Smooth(program)
    lower, upper, whole = (array[smooth.free] for array in (program.lower, program.upper, program.integer))

    def attempt(start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[_Point]:
        x, converged = np.clip(start, lower, upper), True
        size = abs(smooth.values(x)[0])
        if (lower < upper).any() and not request.clock.stopped:
            scale = size if 0 < size < math.inf and (program.starts or size < 1) else 1.0
            with np.errstate(all="ignore"):
                x, converged = descend(Descent(smooth, x, lower, upper, scale, request.clock))
        x = np.clip(x, lower, upper)
        objective, rows = smooth.values(x)[0], smooth.values(x)[1:]
        slack = TOLERANCE * np.maximum(1, np.abs(rows))
        fits = ((rows >= smooth.row_lower - slack) & (rows <= smooth.row_upper + slack)).all()
        converged = converged and not request.clock.stopped
        return [_Point(objective, x, lower, upper, converged)] if fits and np.isfinite(objective) else []

    optima: list[_Point] = []
    held: list[_Point] = []
    switches = whole & (lower == 0) & (upper == 1)
    for start in _starts(program):
        x = start[smooth.free]
        optima += attempt(x, lower, upper)
        if (
            program.starts and switches.any()
        ):  # branching on many binaries finds little, so try those of the start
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
    if best is None:
        return Outcome(
            remark="the local solver found no feasible point, which does not prove that there is none"
        )
    x = np.where(whole, np.round(best.x), best.x)
    outcome = Outcome(float(smooth.values(x)[0]), values=smooth.expand(x))
    outcome.local = any(p.converged and not _better(best.objective, p.objective) for p in [best, *optima])
    outcome.local &= best.converged or not whole.any()
    outcome.relaxed_values = smooth.expand(
        min([*(held or optima), best], key=lambda point: point.objective).x
    )
    if outcome.local and not whole.any() and program.convex:  # there, a local optimum is the optimum
        outcome.bound = outcome.objective
    return outcome


def _better(objective: float, than: float) -> bool:
    return objective < than - _SAME * abs(than)


def _starts(program: Program) -> list[np.ndarray]:
    """The program's own starts, or else its present point and seeded random ones."""
    boxed = np.isfinite(program.lower) & np.isfinite(program.upper)
    low, high = np.where(boxed, program.lower, 0), np.where(boxed, program.upper, 0)
    default = np.where(boxed, (low + high) / 2, np.clip(0, program.lower + 1, program.upper - 1))
    given = [np.where(np.isnan(start), default, start) for start in program.starts or [program.point()]]
    if program.starts or program.convex:
        return given
    rng = np.random.default_rng(0)
    spread = np.maximum(1, np.abs(given[0]))
    return given + [
        np.where(boxed, rng.uniform(low, high), rng.normal(given[0], spread)) for _ in range(_RANDOM_STARTS)
    ]
