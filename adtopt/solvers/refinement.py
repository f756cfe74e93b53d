"""Solve a model whose hard parts bring linear relaxations that can be tightened on demand.

Each round, a solver finds the best point of the master: the model with every hard part replaced by its
relaxation. That gives a bound. Putting each part's exact values in gives a solution. Where the two differ,
the part tightens its relaxation around the point. All of it is valid against the whole model, so nothing
here depends on which constraints or objective surround the parts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.solvers import highs
from adtopt.solvers.base import Outcome, Request, relative_gap
from adtopt.solvers.program import Program, active, evaluate, flatten
from adtopt.solvers.propagation import ImpliedBounds
from adtopt.solvers.registry import Backend

_MAX_ROUNDS = 400


@dataclass(frozen=True)
class Prices:
    """What the master's continuous relaxation says about switching a binary on."""

    of: Callable[[Iterable[Any]], np.ndarray]  # the least rise in the objective, for each binary
    room: float  # a rise above this cannot beat the best solution known
    reach: float  # a rise below this may be what the master chooses next


class Relaxation(ABC):
    """A stand-in for the nonlinear constraints of one part of a model."""

    replaces: Sequence[Any]  # the constraints left out of the master
    variables: Sequence[Any]  # the variables that `propose` sets
    proposals = 1  # how many points `propose` can offer
    priced = False  # whether it wants `sharpen` to be called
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

    def sharpen(self, prices: Prices) -> bool:
        """Drop or split regions by their price. Return whether that calls for new prices."""
        return False

    def refine(self) -> bool:
        """Tighten the relaxation at the observed solution. Return whether anything changed."""
        return False


class Refinement:
    """The loop for one model. `whole` is the model as it stands, and `rest` is it without the parts."""

    def __init__(self, whole: Program, parts: Sequence[Relaxation], request: Request, persistence: int = 0) -> None:
        """`persistence` allows that many more rounds once the gap is met, to settle near-ties."""
        self.whole, self.parts, self.request, self.persistence = whole, parts, request, persistence
        replaced = {id(constraint) for part in parts for constraint in part.replaces}
        self.kept = [c for c in (*whole.linear, *whole.nonlinear) if id(c) not in replaced]
        self.rest = flatten(self.kept, whole.objective, whole.sos, keep=whole.variables)
        self.owned = np.zeros(len(whole.variables), dtype=bool)
        self.owned[[whole.index[id(v)] for part in parts for v in part.variables if id(v) in whole.index]] = True
        self.best = Outcome()
        self.stalled = False

    def run(self, backend: Backend) -> Outcome:
        best, gap, clock = self.best, self.request.gap, self.request.clock
        bounds = ImpliedBounds(self.rest)
        if (bounds.lower > bounds.upper + 1e-6 * np.maximum(1, np.abs(bounds.upper))).any():
            return Outcome(bound=math.inf)
        easy = not (self.rest.integer & ~self.owned).any()  # completing a point needs no search
        if all([part.prepare(bounds, gap) for part in self.parts]) and easy:  # noqa: C419 - each must run
            self._complete(backend)
        reach, extra = 0.0, self.persistence
        for _ in range(_MAX_ROUNDS):
            if clock.stopped:
                break
            master = self._master()
            floor = -math.inf
            if any(part.priced for part in self.parts) and master.has_convex_cost:
                lp = highs.solve(master.relaxed(), replace(self.request, gap=gap / 10))
                best.bound, floor = max(best.bound, lp.bound), lp.bound
                if lp.infeasible:
                    break
                if lp.values is not None and lp.reduced_costs is not None:
                    self._observe(replace(master, integer=np.zeros_like(master.integer)), lp.values)
                    if easy:
                        self._offer(backend)
                    if self._sharpen(master, lp, reach):
                        continue
            found = backend.solve(master, replace(self.request, gap=gap / (1000 if self.persistence else 4)))
            best.bound, best.remark = max(best.bound, found.bound), found.remark
            if found.values is None:
                self.stalled = not found.infeasible and not clock.stopped
                break
            self._observe(master, found.values)
            self._offer(backend)
            if best.within(gap):
                if best.within(gap / 1000) or extra == 0:
                    break
                extra -= 1
            reach = max(reach, found.objective - floor) if floor > -math.inf else reach
            if not any([part.refine() for part in self.parts]):  # noqa: C419 - each must run
                self.stalled = not best.found or relative_gap(best.objective, best.bound) > max(gap, 1e-4)
                break
        else:
            best.remark = f"the gap was not closed in {_MAX_ROUNDS} rounds"
        best.bound = min(best.bound, best.objective) if all(part.exact for part in self.parts) else -math.inf
        return best

    def _master(self) -> Program:
        model = pyo.ConcreteModel()
        model.parts = pyo.Block(range(len(self.parts)))
        for number, part in enumerate(self.parts):
            part.build(model.parts[number])
        self._model = model  # Pyomo components live only as long as their model
        constraints = [*self.kept, *active(model, pyo.Constraint)]
        return flatten(constraints, self.whole.objective, self.whole.sos, keep=self.whole.variables)

    def _observe(self, master: Program, values: np.ndarray) -> None:
        master.load(values)
        for part in self.parts:
            part.observe()

    def _sharpen(self, master: Program, lp: Outcome, reach: float) -> bool:
        costs = lp.reduced_costs
        assert costs is not None
        prices = Prices(
            of=lambda variables: costs[[master.index[id(variable)] for variable in variables]],
            room=self.best.objective - lp.bound + 1e-6 * abs(lp.bound),
            reach=reach + self.request.gap * abs(lp.bound),
        )
        return any([part.sharpen(prices) for part in self.parts])  # noqa: C419 - each must run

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
            request = replace(self.request, gap=self.request.gap / 4)
            found = backend.solve(replace(self.rest.pinned(self.owned, x[self.owned]), starts=[x]), request)
            self.whole.load(x if found.values is None else np.where(self.owned, x, found.values))
        if self.whole.violation():
            return False
        objective = evaluate(self.whole.objective)
        if objective < self.best.objective - 1e-12 * abs(objective):
            self.best.objective, self.best.values = objective, self.whole.point()
        return True
