"""One part of a model on its own, at prices for what the model takes of it."""

import math
from dataclasses import replace

import numpy as np

from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.search.relaxations.relaxation import Relaxation, Solver
from adtopt.solvers.interface.program import Program, Row
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics import scaling
from adtopt.solvers.numerics.verification import verified

NOISE = 1e-9  # of the largest priced term


class PartAlone:
    """Each solve gives a plan for its list, and a *price row* that holds for every plan:

    prices · its columns ≥ the bound of that solve
    """

    def __init__(self, whole: Program, part: Relaxation, bounds: ImpliedBounds, solve: Solver) -> None:
        self.part, self._solve = part, solve
        self.columns = np.unique(whole.columns_of(*part.variables))
        is_inside = np.isin(np.arange(len(whole.cost)), self.columns)
        self.is_own_row = abs(whole.matrix) @ ~is_inside == 0
        self.is_own_row &= np.diff(whole.matrix.indptr) > 0
        replaced = set(map(id, part.replaces))
        nonlinear = [row for row in whole.nonlinear if id(row) in replaced]
        alone = replace(whole.with_only(self.is_own_row), lower=bounds.lower, upper=bounds.upper)
        self.program = replace(alone.with_columns(self.columns), nonlinear=nonlinear, sos=[], starts=())
        self.plans: list[np.ndarray] = []  # each has the values of its columns
        self.has_no_plan = False  # whether that is proved

    def keep(self, plan: np.ndarray) -> bool:
        """Returns whether it is new."""
        is_new = not any(np.allclose(plan, old, rtol=1e-9, atol=0) for old in self.plans)
        self.plans += [plan] * is_new
        return is_new

    def price(self, prices: np.ndarray, request: Request) -> Row | None:
        """`prices` are by the columns of the whole."""
        cost = prices[self.columns]
        sizes = np.abs(cost) * self.program.unit
        cost = np.where(sizes > NOISE * sizes.max(), cost, 0.0)
        program = scaling.with_objective_unit(self.program.with_cost(cost))

        def solve(in_units: Program, known: Outcome) -> Outcome:
            return self._solve(in_units, [self.part], known, request)

        with program.restoring_values():
            found = verified(solve, program, None, request)
        self.has_no_plan |= found.infeasible
        if found.values is not None:
            self.keep(found.values)
        if not (cost.any() and math.isfinite(found.bound)):
            return None
        priced, unit = np.flatnonzero(cost), abs(found.objective) if found.found and found.objective else 1.0
        return Row(self.columns[priced], -cost[priced] / unit, -found.bound / unit)
