"""Outer approximation (Duran and Grossmann 1986), in which a solver does the branching.

Each round, a solver finds the best point of a *master*: the model with every hard part replaced by its
relaxation. That gives a bound. Putting each part's exact values in gives an incumbent. Where the two differ,
the part is tightened at the point. All of it is valid whatever constraints or objective surround the parts.
"""

import math
from dataclasses import replace

from adtopt.search.branch_and_cut.stages import solve_in_stages
from adtopt.search.relaxations.decomposed import Decomposed
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome

MAX_ROUNDS = 400
MASTER_SHARE = 1 / 4  # of the gap, for a master; a smaller share costs it time, and saves rounds
TIE_SHARE = 1 / 1000  # what is left of the gap when a near-tie is settled
NOT_CLOSED = f"the gap was not closed in {MAX_ROUNDS} rounds"


def solve_master(decomposed: Decomposed, master: Program, gap: float, known: float = math.inf) -> Outcome:
    """It need not find a solution that is no better than a `known` objective."""
    best = decomposed.best
    request = replace(decomposed.request, gap=gap, heuristics=decomposed.has_own_integers)
    if all(part.allocations for part in decomposed.parts):  # then its solutions are the model's
        request = request.reporting(lambda value, bound: (min(best.objective, value), max(best.bound, bound)))
    else:
        request = request.inner()
    if allocations := decomposed.allocations:
        found = solve_in_stages(master, allocations, decomposed.backend, request, known)
    else:
        found = decomposed.backend.solve(master, request)
    best.remark = None if found.unbounded else found.remark  # the model itself may be bounded
    if not (found.found or found.infeasible):
        found.values = found.relaxed_values
    return found


def run_master_loop(decomposed: Decomposed, tie_rounds: int = 0) -> None:
    """For parts that have no nodes. Once the gap is met, there are `tie_rounds` more to settle near-ties."""
    best, request = decomposed.best, decomposed.request
    master_gap = request.gap * (TIE_SHARE if tie_rounds else MASTER_SHARE)
    for number in range(1, MAX_ROUNDS + 1):
        if decomposed.must_stop or best.infeasible or best.unbounded:
            return
        master = decomposed.master()
        found = solve_master(decomposed, master, master_gap, math.inf if tie_rounds else best.objective)
        request.note("master loop", f"master {number} on {decomposed.backend.name}")
        if found.values is not None:
            master.load(found.values)
            decomposed.try_proposals()
        best.raise_bound(found.bound)
        if best.is_proved:
            if tie_rounds == 0 or not best.within(request.gap) or best.within(request.gap * TIE_SHARE):
                return
            tie_rounds -= 1
        if found.values is None or not decomposed.refine():
            is_open = decomposed.is_far_from(best.bound)
            decomposed.stalled = is_open and not found.infeasible and not request.clock.stopped
            return
    best.remark = NOT_CLOSED
