"""Once a schedule has given the names their values, a solver finds those of the analyst's own variables."""

import math
from dataclasses import replace

import numpy as np

from adtopt.campaign.data.exact import BookedSchedule
from adtopt.campaign.rules.rulebook import Rules
from adtopt.search.driver import solve_program
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics import recheck

GAP_SHARE = 1 / 8
TIME_SHARE, FEWEST_SECONDS = 0.2, 1.0  # of the time that is left; a first schedule is always tried


def completed(rules: Rules, x: np.ndarray, request: Request, cutoff: float = math.inf) -> Outcome:
    """The best solution with the names as in `x`. There is none if it would be no better than the cutoff."""
    held = rules.program.pinned(rules.is_name, x[rules.is_name])
    box = np.array([held.lower, held.upper])
    if not rules.propagator.narrow(box, cutoff):
        return Outcome()
    if (held.lower == held.upper).all():
        solution = recheck.accepted(held, held.lower)
        return Outcome() if solution is None else Outcome(held.value(solution), values=solution)
    if not rules.is_linear:
        relaxed = rules.linear.pinned(rules.is_name, x[rules.is_name]).relaxed()
        if HIGHS.solve(relaxed, Request()).bound >= cutoff:
            return Outcome()
    clock = Clock(parent=request.clock)
    clock.deadline = clock.started + max(FEWEST_SECONDS, TIME_SHARE * request.clock.remaining)
    brief = replace(request.inner(GAP_SHARE * request.gap), clock=clock, log=False)
    return solve_program(held, brief, rules.structure).outcome


def rechecked(rules: Rules, schedule: BookedSchedule, x: np.ndarray | None, request: Request) -> Outcome:
    """A solution of the model as it was stated, with the names from the schedule's data alone.

    The analyst's variables keep their values in `x`, if those will do.
    """
    stated = rules.stated
    point = rules.stated_columns.at(schedule, len(stated.cost))
    is_name = np.isin(np.arange(len(point)), list(rules.stated_columns.values()))
    held = stated.pinned(is_name, point[is_name])
    merged = rules.columns.at(schedule, len(rules.is_name))
    solutions = []
    for candidate in (x, completed(rules, merged, request).values if x is None or rules.is_linear else None):
        if candidate is not None:
            point[~is_name] = candidate[~rules.is_name]
            solutions.append(recheck.accepted(held, point))
    best = Outcome(remark=f'it breaks "{recheck.violation(held, point)}"')
    for solution in (solution for solution in solutions if solution is not None):
        best.consider(held.value(solution), solution)
    return best
