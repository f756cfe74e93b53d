"""Solve a model whose hard parts bring linear relaxations that can be tightened on demand.

Each round, a solver finds the best point of the master: the model with every hard part replaced by its
relaxation. That gives a bound. Putting each part's exact values in gives a solution. Where the two differ,
the part tightens its relaxation around the point. All of it is valid against the whole model, so nothing
here depends on which constraints or objective surround the parts.

A part that chooses among very many regions keeps them in a `Pool`, and shows the master only a few.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.solvers import recheck
from adtopt.solvers.backend import HIGHS, Backend
from adtopt.solvers.base import ROUNDING, Outcome, Request, relative_gap
from adtopt.solvers.pool import Pool
from adtopt.solvers.program import Program, active
from adtopt.solvers.propagation import ImpliedBounds
from adtopt.solvers.terms import lifted

_PRICING_ROUNDS = 8  # between two solves of the master


class Relaxation(ABC):
    """A stand-in for the nonlinear constraints of one part of a model."""

    replaces: Sequence[Any]  # the constraints left out of the master
    variables: Sequence[Any]  # the variables that `propose` sets
    proposals = 1  # how many points `propose` can offer
    pool: Pool | None = None
    exact = True  # False if it may cut off solutions, so that the master proves nothing

    def prepare(self, bounds: ImpliedBounds, gap: float) -> bool:
        """Get ready. Return True after giving the variables a starting point."""
        return False

    @abstractmethod
    def build(self, master: Any) -> None:
        """Add the relaxation's variables and constraints to an empty block."""

    @abstractmethod
    def observe(self) -> None:
        """Take note of the master's solution."""

    @abstractmethod
    def propose(self, attempt: int) -> None:
        """Give the variables exact values, at or near the observed solution."""

    def refine(self) -> bool:
        """Tighten the relaxation at the observed solution. Return whether anything changed."""
        return False


def without_parts(whole: Program, parts: Sequence[Relaxation]) -> Program:
    """A model without the constraints that the relaxations stand in for."""
    replaced = {id(constraint) for part in parts for constraint in part.replaces}
    kept = np.array([id(constraint) not in replaced for constraint in whole.linear], dtype=bool)
    return replace(
        whole,
        matrix=whole.matrix[kept],
        row_lower=whole.row_lower[kept],
        row_upper=whole.row_upper[kept],
        linear=list(compress(whole.linear, kept)),
        nonlinear=[constraint for constraint in whole.nonlinear if id(constraint) not in replaced],
        starts=(),
        roundable=False,
    )


class Refinement:
    """The loop for one model. `whole` is the model as it stands, and `rest` is it without the parts."""

    def __init__(
        self,
        whole: Program,
        parts: Sequence[Relaxation],
        request: Request,
        known: Outcome,
        persistence: int = 0,
    ) -> None:
        """Start from what is `known`.

        `persistence` allows that many more rounds once the gap is met, to settle near-ties.
        """
        self.whole, self.parts, self.request, self.persistence = whole, parts, request, persistence
        self.rest = without_parts(whole, parts)
        self.owned = np.zeros(len(whole.variables), dtype=bool)
        self.owned[[whole.index[id(v)] for part in parts for v in part.variables if id(v) in whole.index]] = (
            True
        )
        self.best = known
        self.stalled = False
        if not all(part.exact for part in parts):  # the master's bound steers the loop, and proves nothing
            self.request = request.reporting(lambda objective, _: (objective, -math.inf))
        self.pools: list[Pool] = []
        self.dropped = math.inf  # a bound on all that the pools have discarded

    def run(self, backend: Backend, rounds: int = 400) -> Outcome:
        best, gap, clock = self.best, self.request.gap, self.request.clock
        bounds = ImpliedBounds(self.rest)
        if (bounds.lower > bounds.upper + 1e-6 * np.maximum(self.whole.unit, np.abs(bounds.upper))).any():
            return replace(best, bound=math.inf)
        if self.whole.starts and not best.found:  # the parts' decisions may be there, if not the rest
            self.whole.load(self.whole.starts[0])
            self._complete(backend)
        easy = not (self.rest.integer & ~self.owned).any()  # completing a point needs no search
        if all([part.prepare(bounds, gap) for part in self.parts]) and easy:  # noqa: C419 - each must run
            self._complete(backend)
        self.pools = [part.pool for part in self.parts if part.pool is not None]
        self._lift()
        target, extra = -math.inf, self.persistence
        for _ in range(rounds):
            unseen = self._price(target)
            if clock.stopped or best.bound == math.inf or best.unbounded:
                break
            master = self._master()
            close = gap / (1000 if self.persistence else 4)
            found = backend.solve(master, replace(self.request.inner(close), heuristics=not easy))
            self._raise_bound(min(found.bound, unseen))
            best.remark = None if found.unbounded else found.remark  # the model may not be
            if (
                point := found.relaxed_values
                if found.values is None and not found.infeasible
                else found.values
            ) is not None:
                master.load(point)
                for part in self.parts:
                    part.observe()
                self._offer(backend)
                target = found.objective if found.found else target
            if best.unbounded or best.objective - best.bound <= ROUNDING * self.whole.objective_unit:
                break
            if best.within(gap):
                if best.within(gap / 1000) or extra == 0:
                    break
                extra -= 1
            changed = [part.refine() for part in self.parts if point is not None]
            changed += [not pool.rested for pool in self.pools]
            if unseen < found.bound and all(pool.rested for pool in self.pools):
                changed += [pool.widen() for pool in self.pools]
            if not any(changed):
                unproved = not best.found or relative_gap(best.objective, best.bound) > max(gap, 1e-4)
                self.stalled = unproved and not found.infeasible and not clock.stopped
                break
        else:
            best.remark = f"the gap was not closed in {rounds} rounds"
        return best

    def _lift(self) -> None:
        """Let the pools bound the nonconvex terms that belong to them, so that the master has
        useful duals.
        """
        self._lifted = model = pyo.ConcreteModel()
        model.stand_ins, model.rows = pyo.VarList(), pyo.ConstraintList()
        self.goal, self.rows = self.whole.objective, [*self.rest.linear, *self.rest.nonlinear]
        if self.pools and not self.rest.has_convex_cost:
            self.goal = lifted(self.goal, self.pools, model.stand_ins)
        for constraint in self.rest.nonlinear if self.pools else ():
            if not self.rest.is_convex(constraint):
                self.rows.append(
                    model.rows.add(
                        (constraint.lb, lifted(constraint.body, self.pools, model.stand_ins), constraint.ub)
                    )
                )

    def _raise_bound(self, bound: float) -> None:
        self.best.bound = max(self.best.bound, min(bound, self.dropped))
        self.request.report(self.best.objective, self.best.bound)

    def _master(self) -> Program:
        model = pyo.ConcreteModel()
        model.parts = pyo.Block(range(len(self.parts)))
        for number, part in enumerate(self.parts):
            part.build(model.parts[number])
        self._model = model  # Pyomo components live only as long as their model
        constraints = [*self.rows, *active(model, pyo.Constraint)]
        return self.whole.restated(constraints, self.goal)

    def _price(self, target: float) -> float:
        """Let the duals of the master's LP split, drop and rank the pools' regions.

        Regions that might give less than `target` are split. Returns a bound on the regions not shown.
        """
        best, gap, clock = self.best, self.request.gap, self.request.clock
        floor = -math.inf
        for _ in range(_PRICING_ROUNDS if self.pools else 0):
            if clock.stopped or (best.within(gap) and floor > -math.inf):
                break
            master = self._master()
            lp = (
                HIGHS.solve(master.relaxed(), self.request.helper(gap / 10))
                if master.has_convex_cost
                else Outcome()
            )
            if lp.duals is None or not math.isfinite(lp.bound):
                floor = -math.inf
                if any([pool.widen() for pool in self.pools]):  # noqa: C419 - each must run
                    continue
                self._raise_bound(lp.bound)
                break
            duals = dict(zip(map(id, master.linear), lp.duals.tolist(), strict=False))
            # The Lagrangian bound: it holds over all regions, shown or not.
            floor = lp.bound + sum(pool.price(duals) for pool in self.pools)
            tolerance = gap / 8 * abs(lp.bound) + 1e-9 * abs(lp.bound)
            settled = floor >= lp.bound - tolerance
            cutoff = best.objective - gap / 2 * abs(best.objective) if best.found else math.inf
            for pool in self.pools:
                floor += pool.deepen(max(target - floor, 4 * tolerance), cutoff - floor, clock)
            for pool in self.pools:
                self.dropped = min(self.dropped, floor + pool.drop(cutoff - floor))
            self._raise_bound(floor)
            if settled and all(pool.rested for pool in self.pools):
                break
        unseen = min((pool.least_unseen for pool in self.pools), default=math.inf)
        return floor + unseen if unseen < math.inf else math.inf

    def _offer(self, backend: Backend) -> None:
        for attempt in range(max(part.proposals for part in self.parts)):
            for part in self.parts:
                part.propose(min(attempt, part.proposals - 1))
            if self._complete(backend):
                return

    def _complete(self, backend: Backend) -> bool:
        """Find the model's other variables for the parts' present values, and keep the best solution."""
        x = self.whole.point()
        if np.isnan(x[self.owned]).any():
            return False
        if not self.owned.all():
            rest = replace(self.rest.pinned(self.owned, x[self.owned]), starts=[x])
            found = backend.solve(rest, self.request.inner(self.request.gap / 4))
            point = found.relaxed_values if found.unbounded else found.values
            x = x if point is None else point
        if (solution := recheck.accepted(self.whole, x)) is None:
            return False
        if not self.owned.all() and found.unbounded:
            self.best.unbounded, self.best.remark = True, found.remark
        objective = self.whole.value(solution)
        if objective < self.best.objective - 1e-12 * abs(objective):
            self.best.consider(objective, solution)
            self.request.report(objective, self.best.bound)
        return True
