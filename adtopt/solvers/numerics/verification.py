"""Solve until the answer stands up: it is a solution, its bound agrees with it, and the units resolve both.

An answer that does not is solved again in its own units. If that fails too, its claim is dropped.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import CONTRADICTED, Outcome, Request, contradicts
from adtopt.solvers.numerics import recheck, scaling

Solver = Callable[[Program, Outcome], Outcome]  # takes the program, and the best solution so far

_ATTEMPTS = 6  # each change of units can gain about seven orders of magnitude
_TOLERATED = 100  # a solver's tolerance, in multiples of rounding
_UNRESOLVED = (
    "the objective is too small beside the model's other numbers for the solver's bound to be trusted, so it "
    "was dropped; bring them closer to 1"
)


def verified(solver: Solver, program: Program, start: np.ndarray | None, request: Request) -> Outcome:
    """The best rechecked solution, with a bound only if it can be believed. `start` may hold NaN."""
    if name := recheck.conflict(program):
        return Outcome(bound=math.inf, remark=f'"{name}" cannot hold, whatever the other variables are')
    return _Verification(solver, program, request).run(start)


class _Verification:
    def __init__(self, solver: Solver, program: Program, request: Request) -> None:
        self.solver, self.program, self.request = solver, program, request
        self.best = Outcome()
        self.doubts: list[str | None] = []  # why the bound of each attempt cannot be believed
        self.tried_plain = False

    def run(self, start: np.ndarray | None) -> Outcome:
        if start is not None:
            self.program = replace(self.program, starts=[start])
            self._keep(start)
        for _ in range(_ATTEMPTS):
            found = self.solver(self.program, self.best)
            if found.unbounded:
                return Outcome(unbounded=True, remark=found.remark)
            # Cuts in poor units may end with no solution, but near one.
            point = found.relaxed_values if found.values is None else found.values
            broken = None if point is None or self._keep(point) else point
            self.best = replace(found, objective=self.best.objective, values=self.best.values)
            self.best.local = found.local and self._is_as_good(found.objective)
            self.doubts.append(self._doubt())
            if self.request.clock.stopped or (following := self._next_program(broken)) is None:
                break
            self.program = following

        best = self.best
        if doubt := self.doubts[-1]:
            return replace(best, bound=-math.inf, remark=doubt)
        gap = best.objective - best.bound
        if best.values is not None and gap <= scaling.noise(self.program, best.values):
            best.bound = best.objective
        return best

    def _keep(self, x: np.ndarray, program: Program | None = None) -> bool:
        """Recheck a point, and keep it if it is the best so far. Returns whether it is a solution."""
        program = program or self.program
        if (solution := recheck.accepted(program, x)) is None:
            return False
        value = program.value(solution)
        # An objective of round-off would look like a tiny one that needs finer units.
        if not scaling.resolves(program, solution):
            snapped = recheck.snapped_to_zero(program, solution, slice(None), recheck.TOLERANCE)
            if not recheck.violation(program, snapped) and program.value(snapped) <= value:
                solution, value = snapped, program.value(snapped)
        self.best.consider(value, solution)
        return True

    def _slack(self, x: np.ndarray) -> float:
        """How far a solver's tolerances can move an objective that is near zero."""
        return _TOLERATED * scaling.noise(self.program, x)

    def _is_as_good(self, objective: float) -> bool:
        best = self.best
        return best.values is not None and math.isclose(
            best.objective, objective, rel_tol=recheck.TOLERANCE, abs_tol=self._slack(best.values)
        )

    def _doubt(self) -> str | None:
        best = self.best
        if best.values is None or best.bound == -math.inf:
            return None
        if contradicts(best.bound, best.objective, self._slack(best.values)):
            return CONTRADICTED
        return None if scaling.resolves(self.program, best.values) else _UNRESOLVED

    def _next_program(self, broken: np.ndarray | None) -> Program | None:
        """The program in better units, or None if another attempt would add nothing."""
        best, program, is_open = self.best, self.program, not self.best.within(self.request.gap)
        if best.infeasible and (program.unit != 1).any() and not self.tried_plain:
            self.tried_plain = True
            return scaling.plain(program)  # in case the guessed units were to blame
        if broken is not None and is_open:
            return self._after_broken_answer(broken)
        if best.values is None or self.doubts[-2:] == [CONTRADICTED] * 2:
            return None
        if self.doubts[-1] or (is_open and best.bound > -math.inf and scaling.strains(program, best.values)):
            return replace(scaling.refitted(program, best.values), starts=[best.values])
        return None

    def _after_broken_answer(self, x: np.ndarray) -> Program | None:
        program, whole = self.program, self.program.integer
        name = recheck.violation(program, np.where(whole, x.round(), x).clip(program.lower, program.upper))
        self.best.remark = (
            f'the solver\'s answer breaks "{name}"; a smaller big M or better units may cure it'
        )
        refitted = scaling.refitted(program, x)
        # With its whole numbers pinned, a big M no longer leaks. If need be, round-off is pinned to zero.
        round_off = recheck.is_round_off(program, x) & ~whole
        attempts = [whole, whole | round_off] if round_off.any() else [whole]
        for held in attempts if whole.any() else ():
            pins = np.where(whole, x.round(), 0)[held]
            repaired = None if held.all() else self.solver(refitted.pinned(held, pins), Outcome()).values
            if repaired is not None and self._keep(repaired, refitted):
                self.doubts[-1] = self._doubt()
                if self.best.within(self.request.gap) and not self.doubts[-1]:
                    return None
                break
        return None if program.reference is not None and np.array_equal(program.reference, x) else refitted
