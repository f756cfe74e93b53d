"""Once a schedule has given the names their values, a solver finds those of the analyst's own variables."""

import math
from dataclasses import replace

import numpy as np

from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.rules.rulebook import Rules
from adtopt.search.driver import solve_program
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics import recheck

GAP_SHARE = 1 / 8
TIME_SHARE, FEWEST_SECONDS = 0.2, 1.0  # of the time that is left; a first schedule is always tried


def completed(rules: Rules, x: np.ndarray, request: Request, cutoff: float = math.inf) -> Outcome:
    """The best solution with the names as in `x`, and with listed plans for other blocks.

    There is none if it would be no better than the cutoff.
    """
    held = rules.program.pinned(rules.is_name, x[rules.is_name])
    if not rules.propagator.narrow(np.array([held.lower, held.upper]), cutoff):
        return Outcome()
    if (held.lower == held.upper).all():
        return _accepted(held, held.lower)
    if rules.lists is None:
        return solve_program(held, _brief(request), rules.structure).outcome
    if not rules.lists.are_filled:
        return Outcome()
    listed = rules.lists.restriction(rules.linear.pinned(rules.is_name, x[rules.is_name]))
    found = HIGHS.solve(listed.program, _brief(request).helper())
    return found if found.unbounded else _accepted(held, listed.solution(found))


def _accepted(program: Program, x: np.ndarray | None) -> Outcome:
    solution = None if x is None else recheck.accepted(program, x)
    return Outcome() if solution is None else Outcome(program.value(solution), values=solution)


def _brief(request: Request) -> Request:
    clock = Clock(parent=request.clock)
    clock.deadline = clock.started + max(FEWEST_SECONDS, TIME_SHARE * request.clock.remaining)
    return replace(request.inner(GAP_SHARE * request.gap), clock=clock, log=False)


def completed_exactly(rules: Rules, x: np.ndarray, request: Request) -> Outcome:
    """From a solution, with any plan for the other blocks. Their lists get the best."""
    rules.program.load(x)
    held = rules.program.pinned(rules.is_name, x[rules.is_name])
    found = solve_program(held, _brief(request), rules.structure).outcome
    if rules.lists is not None and found.values is not None:
        rules.lists.keep(found.values)
    return found


def rechecked(rules: Rules, schedule: BookedSchedule, x: np.ndarray | None, request: Request) -> Outcome:
    """A solution of the model as it was stated, with the names from the schedule's data alone.

    The analyst's variables keep their values in `x`, if those will do.
    """
    stated = rules.stated
    point = rules.stated_columns.at(schedule, len(stated.cost))
    is_name = np.isin(np.arange(len(point)), list(rules.stated_columns.values()))
    held = stated.pinned(is_name, point[is_name])
    merged = rules.columns.at(schedule, len(rules.is_name))

    def with_own_values(found: np.ndarray | None) -> Outcome:
        if found is None:
            return Outcome()
        point[~is_name] = found[~rules.is_name]
        return _accepted(held, point)

    best = with_own_values(x)
    if rules.is_linear or not best.found:
        anew = with_own_values(completed(rules, merged, request).values)
        best.consider(anew.objective, anew.values)
    return best if best.found else Outcome(remark=f'it breaks "{recheck.violation(held, point)}"')
