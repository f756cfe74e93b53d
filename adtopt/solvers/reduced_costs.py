"""Solve a MILP with many whole variables on a core of them, chosen by reduced cost.

A variable with reduced cost r cannot leave its lower bound in any solution better than LP bound + r. So the
optimum is at least min(the core's bound, LP bound + the least r left out), and the core grows until that is
enough.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome, Request

_FIRST_CORE = 400
_GROWTH = 4


Solver = Callable[[Program, Request], Outcome]


def solve(inner: Solver, relax: Solver, program: Program, request: Request) -> Outcome:
    """`inner` solves each core, and `relax` the continuous relaxation, with its reduced costs."""
    width = np.where(program.integer, program.upper - program.lower, 0)
    many_binaries = np.count_nonzero(width == 1) >= 2 * _FIRST_CORE
    # HiGHS spends time on each value of a wide integer, so there a far smaller core pays.
    if not (many_binaries or np.count_nonzero(width > 100) > 20) or not program.has_convex_cost:
        return inner(program, request)
    lp = relax(program.relaxed(), request.helper())
    if lp.reduced_costs is None:
        return Outcome(bound=lp.bound) if lp.infeasible or request.clock.stopped else inner(program, request)
    prices = lp.reduced_costs[: len(width)]
    optional = (width > 0) & (prices > 1e-12 * abs(lp.bound))
    for start in program.starts:
        optional &= ~(start > program.lower + 0.5)
    ranked = np.flatnonzero(optional)
    ranked = ranked[np.argsort(prices[ranked], kind="stable")]
    best, size = Outcome(bound=lp.bound), _FIRST_CORE if many_binaries else 0
    while True:
        left_out = ranked[size:]
        beyond = lp.bound + prices[left_out[0]] if left_out.size else math.inf
        starts = program.starts if best.values is None else [best.values]
        core = replace(program.pinned(left_out, program.lower[left_out]), starts=starts)
        found = inner(core, request.reporting(partial(_overall, best, beyond)))
        if found.unbounded:
            return found
        best.bound, best.remark = max(best.bound, min(found.bound, beyond)), found.remark
        best.consider(found.objective, found.values)
        if best.within(request.gap) or not left_out.size or request.clock.stopped:
            return best
        needed = np.searchsorted(prices[ranked], best.objective - lp.bound, side="right")
        size = max(size + 1, min(_GROWTH * (size + 1), int(needed)))


def _overall(best: Outcome, beyond: float, objective: float, bound: float) -> tuple[float, float]:
    return min(best.objective, objective), max(best.bound, min(bound, beyond))
