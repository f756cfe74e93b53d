"""Solve a MILP with very many binaries on a core of them, chosen by reduced cost.

A binary with reduced cost r cannot be 1 in any solution better than LP bound + r. So the optimum is at
least min(the core's bound, LP bound + the least r left out), and the core grows until that is enough.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adtopt.solvers import highs
from adtopt.solvers.base import Outcome, Request
from adtopt.solvers.program import Program

_FIRST_CORE = 400
_GROWTH = 4


def solve(inner: Callable[[Program, Request], Outcome], program: Program, request: Request) -> Outcome:
    binary = program.integer & (program.lower == 0) & (program.upper == 1)
    if binary.sum() < 2 * _FIRST_CORE or not program.has_convex_cost:
        return inner(program, request)
    lp = highs.solve(program.relaxed(), request)
    if lp.reduced_costs is None:
        return Outcome(bound=lp.bound) if lp.infeasible or request.clock.stopped else inner(program, request)
    prices = lp.reduced_costs[: len(binary)]
    optional = binary & (prices > 1e-9 * abs(lp.bound))
    for start in program.starts:
        optional &= ~(start > 0.5)
    ranked = np.flatnonzero(optional)
    ranked = ranked[np.argsort(prices[ranked], kind="stable")]
    best, size = Outcome(bound=lp.bound), _FIRST_CORE
    while True:
        left_out = ranked[size:]
        beyond = lp.bound + prices[left_out[0]] if left_out.size else math.inf
        starts = program.starts if best.values is None else [best.values]
        found = inner(replace(program.pinned(left_out, 0), starts=starts), request)
        best.bound, best.remark = max(best.bound, min(found.bound, beyond)), found.remark
        if found.objective < best.objective:
            best.objective, best.values = found.objective, found.values
        if best.within(request.gap) or not left_out.size or request.clock.stopped:
            return best
        needed = np.searchsorted(prices[ranked], best.objective - lp.bound, side="right")
        size = max(size + 1, min(_GROWTH * size, int(needed)))
