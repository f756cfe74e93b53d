"""Outer approximation: a convex program on any solver of linear ones.

Each round solves a linear master, and cuts its point off with tangents of the constraints that the point
breaks. A tangent of a convex function cuts no solution off, so the master's bound is the program's.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from adtopt.solvers.interface.curvature import least
from adtopt.solvers.interface.derivatives import Functions
from adtopt.solvers.interface.program import appended
from adtopt.solvers.interface.request import ROUNDING, Outcome, Request
from adtopt.solvers.numerics import recheck, scaling
from adtopt.solvers.numerics.scaled import FAINTEST, STRONGEST, Scaled

Solver = Callable[[Scaled, Request], Outcome]

MAX_ROUNDS = 500
FEASIBLE = 1e-7  # violation of a scaled constraint that needs no further cut
_FIRST_RADIUS, _GROWTH, _LAST_RADIUS = 1e2, 1e2, 1e8  # of the box in which an unbounded master is solved
_BISECTIONS = 50  # of the way to a point at which a tangent can be taken


def solve(solver: Solver, scaled: Scaled, request: Request, rounds: int = MAX_ROUNDS) -> Outcome:
    tangents, best = Tangents(scaled), Outcome()
    centre = tangents.first_point()
    tangents.first_cuts(centre)
    if not scaled.nonlinear or scaled.start is not None:
        best.consider(*tangents.judged(centre))
    previous, radius = np.empty(0), _FIRST_RADIUS
    for _ in range(rounds):
        found = solver(tangents.linear(best.values), request.inner(request.gap / 2))
        if found.unbounded:  # so far: look for the missing cuts within a box, which proves nothing
            found = solver(tangents.linear(best.values, box=(centre, radius)), request.inner(request.gap / 2))
            found = replace(found, bound=-math.inf, duals=None)
            if found.values is None or np.array_equal(found.values, previous):
                if (radius := radius * _GROWTH) > _LAST_RADIUS or request.clock.stopped:
                    break
                continue
        elif found.bound >= best.bound:  # prices are valid only with the bound that they came with
            best.bound, best.reduced_costs, best.duals = found.bound, found.reduced_costs, found.duals
        best.remark = found.remark
        if found.values is None:
            break
        best.relaxed_values = y = found.values[: tangents.size].clip(scaled.lower, scaled.upper)
        excess = tangents.excess(y, found.values)
        stuck = np.array_equal(found.values, previous)
        if stuck or (excess[: len(scaled.nonlinear)] <= FEASIBLE).all():
            best.consider(*tangents.judged(y))
        request.report(best.objective, best.bound)
        closed = best.within(request.gap) or best.objective - best.bound <= ROUNDING
        if stuck or closed or request.clock.stopped:
            break
        previous = found.values
        for row in np.flatnonzero(~(excess <= 0)).tolist():
            tangents.cut_off(found.values, row, centre if best.values is None else best.values, centre)
    else:
        best.remark = f"the gap was not closed in {rounds} rounds of cuts"
    return best


class Tangents:
    """The linear part of a program and its cuts. A nonlinear objective gets a column of its own above it."""

    def __init__(self, scaled: Scaled) -> None:
        self.scaled, self.size = scaled, len(scaled.columns)
        rows, self.curved = list(scaled.nonlinear), scaled.nonlinear_cost is not None
        self.lower, self.upper = scaled.lower, scaled.upper
        self.integer = scaled.integer
        self.cost = scaled.cost
        if self.curved:
            rows.append((-math.inf, scaled.nonlinear_cost, 0.0))
            self.lower = np.append(self.lower, least(scaled.nonlinear_cost))
            self.upper = np.append(self.upper, math.inf)
            self.integer, self.cost = np.append(self.integer, False), np.append(self.cost, 1.0)
        self.functions = Functions([body for _, body, _ in rows], scaled.program.variables)
        self.row_lower, self.row_upper = np.array([(lower, upper) for lower, _, upper in rows]).T
        self.cuts: list[tuple[np.ndarray, np.ndarray, float]] = []  # (columns, a, b) of a·y ≤ b

    def first_point(self) -> np.ndarray:
        scaled = self.scaled
        y = scaling.typical_point(scaled.program)[scaled.columns] / scaled.unit
        for given in (scaled.program.point()[scaled.columns] / scaled.unit, scaled.start):
            if given is not None:
                trial = np.where(np.isfinite(given), given, y).clip(scaled.lower, scaled.upper)
                y = trial if np.isfinite(self._values(trial)).all() else y
        return y

    def _values(self, y: np.ndarray) -> np.ndarray:
        return self.functions.values(self.scaled.point(y))

    def excess(self, y: np.ndarray, solution: np.ndarray) -> np.ndarray:
        """How far the master's solution breaks each nonlinear row, or NaN where the row has no value."""
        values = self._values(y).copy()
        if self.curved:
            values[-1] -= solution[self.size]
        return np.maximum(self.row_lower - values, values - self.row_upper)

    def judged(self, y: np.ndarray) -> tuple[float, np.ndarray | None]:
        """The objective and the values of a point, if it is a solution."""
        scaled, program = self.scaled, self.scaled.program
        if (x := recheck.accepted(program, scaled.point(y))) is None:
            return math.inf, None
        return program.value(x) / program.objective_unit, x[scaled.columns] / scaled.unit

    def first_cuts(self, y: np.ndarray) -> None:
        self.cuts += filter(None, (self._tangent(y, row) for row in range(self.functions.size)))

    def cut_off(self, solution: np.ndarray, row: int, *anchors: np.ndarray) -> None:
        """Add a row's tangent at the master's solution.

        Where that is too steep, or the row has no value, bisect towards an anchor for one that still cuts.
        """
        y = solution[: self.size].clip(self.scaled.lower, self.scaled.upper)
        if tangent := self._tangent(y, row):
            self.cuts.append(tangent)
            return
        too_far, too_near = y, next((point for point in anchors if self._tangent(point, row)), anchors[0])
        for _ in range(_BISECTIONS):
            middle = (too_far + too_near) / 2
            if (nearer := self._tangent(middle, row)) is None:
                too_far = middle
                continue
            columns, slopes, side = tangent = nearer
            if slopes @ solution[columns] > side + FEASIBLE:
                break
            too_near = middle
        if tangent:
            self.cuts.append(tangent)

    def _tangent(self, y: np.ndarray, row: int) -> tuple[np.ndarray, np.ndarray, float] | None:
        scaled, functions, x = self.scaled, self.functions, self.scaled.point(y)
        in_row = functions.jacobian_rows == row
        gradient = np.zeros(len(x))
        gradient[functions.jacobian_columns[in_row]] = functions.jacobian(x)[in_row]
        slopes = gradient[scaled.columns] * scaled.unit
        if not (np.abs(slopes) <= STRONGEST).all():
            return None
        # A convex row has an upper limit and a concave one a lower limit.
        sign, limit = (
            (1, self.row_upper[row]) if self.row_upper[row] < math.inf else (-1, self.row_lower[row])
        )
        slopes, side = sign * slopes, sign * (limit - functions.values(x)[row] + slopes @ y)
        # A solver would drop a faint slope, and so cut solutions off. Give that term its least value instead.
        faint = (slopes != 0) & (np.abs(slopes) < FAINTEST / 100)
        reach = scaling.COMFORT[1] * np.maximum(1, np.abs(y))
        far_end = np.where(slopes > 0, scaled.lower, scaled.upper)
        far_end = np.where(np.isfinite(far_end), far_end, y - np.sign(slopes) * reach)
        side -= slopes[faint] @ far_end[faint]
        slopes = np.where(faint, 0, slopes)
        if self.curved:
            slopes = np.append(slopes, -float(row == functions.size - 1))
        columns = np.flatnonzero(slopes)
        if not (columns.size and math.isfinite(side)):
            return None
        return columns, slopes[columns], float(side)

    def linear(self, start: np.ndarray | None, box: tuple[np.ndarray, float] | None = None) -> Scaled:
        scaled, lower, upper = self.scaled, self.lower.copy(), self.upper.copy()
        if box:
            centre, radius = box
            reach = np.ceil(radius * np.maximum(1, np.abs(centre)))
            lower[: self.size] = np.maximum(scaled.lower, np.round(centre) - reach)
            upper[: self.size] = np.minimum(scaled.upper, np.round(centre) + reach)
            lower[self.size :] = np.maximum(lower[self.size :], -STRONGEST * radius)
        sides = [side for _, _, side in self.cuts]
        if start is not None and self.curved:
            start = np.append(start, self._values(start)[-1])
        return replace(
            scaled,
            lower=lower,
            upper=upper,
            integer=self.integer,
            cost=self.cost,
            matrix=appended(scaled.matrix, self.cuts, len(lower)),
            row_lower=np.append(scaled.row_lower, np.full(len(sides), -math.inf)),
            row_upper=np.append(scaled.row_upper, sides),
            nonlinear=[],
            nonlinear_cost=None,
            start=start,
        )
