"""A model as parts and a rest, with the best solution that any search has found for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from adtopt.search.common.incumbent import Incumbent
from adtopt.search.relaxations.allocations import Allocation
from adtopt.search.relaxations.cliques import LoadRows
from adtopt.search.relaxations.linking import link
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.search.relaxations.relaxation import Relaxation
from adtopt.search.relaxations.turn_taking import TurnTaking
from adtopt.solvers.backend import Backend
from adtopt.solvers.interface.program import Program, active
from adtopt.solvers.interface.request import Outcome, Request, relative_gap
from adtopt.solvers.numerics import recheck

COMPLETION_SHARE = 1 / 4  # of the gap, for the rest of a model whose parts have their values
PRUNING_SHARE = 1 / 2  # what cannot improve the incumbent by this share of the gap is pruned
STALLED_GAP = 1e-4  # with more left and nothing to tighten, the relaxations are on the wrong side


def without_parts(whole: Program, parts: Sequence[Relaxation]) -> Program:
    """A model without the constraints that the relaxations stand in for."""
    replaced = {id(constraint) for part in parts for constraint in part.replaces}
    kept = np.array([id(constraint) not in replaced for constraint in whole.linear], dtype=bool)
    nonlinear = [constraint for constraint in whole.nonlinear if id(constraint) not in replaced]
    return replace(whole.with_only(kept), nonlinear=nonlinear, starts=(), roundable=False)


class Decomposed:
    """`whole` is the model as it stands, and `rest` is it without the parts."""

    def __init__(
        self, whole: Program, parts: Sequence[Relaxation], backend: Backend, request: Request, known: Outcome
    ) -> None:
        self.whole, self.parts, self.backend, self.request = whole, parts, backend, request
        self.rest = without_parts(whole, parts)
        self.owned = np.zeros(len(whole.variables), dtype=bool)  # the columns that the parts set
        own_ids = [id(variable) for part in parts for variable in part.variables]
        self.owned[[whole.index[key] for key in own_ids if key in whole.index]] = True
        self.has_own_integers = bool((self.rest.integer & ~self.owned).any())
        self.best = Incumbent(request, PRUNING_SHARE, whole.objective_unit)
        self.best.consider(known.objective, known.values)
        self.stalled = False  # whether the gap is open, and nothing is left to tighten

    def prepare(self) -> bool:
        """Set the parts up, and try any starting points. Returns False if the linear rows rule all out."""
        self.bounds = bounds = ImpliedBounds(self.rest)
        if bounds.are_crossed:
            return False
        if self.whole.starts and not self.best.found:  # the parts' decisions may be there, if not the rest
            self.whole.load(self.whole.starts[0])
            self._complete(self.owned)
        if self.best.values is not None:  # a part may make its bounds sharpest near the incumbent
            self.whole.load(self.best.values)
        for part in self.parts:
            part.clock = self.request.clock
        started = [part.prepare(bounds, self.request.gap) for part in self.parts]
        if all(started) and not self.has_own_integers:  # then completing the point needs no search
            self._complete(self.owned)
        self.pools = [part.pool for part in self.parts if part.pool is not None]
        self.lifted = link(self.rest, self.pools, bounds)
        if self.has_own_integers:
            self.turn_taking, owner = TurnTaking(bounds, ~self.owned), self.lifted.owner
            self.load_rows = [
                owner.rows.add(row) for row in LoadRows(bounds, self.turn_taking, owner.stand_ins)
            ]
            self.lifted.rows.extend(self.load_rows)
            self.request.note("clique rows", f"{len(self.load_rows)} for jobs that take turns")
        return True

    @property
    def free_integers(self) -> int:
        """How many of the model's own no pool takes on."""
        rest = self.rest
        is_free = rest.integer & ~self.owned & (rest.lower < rest.upper)
        for pool in self.pools:
            is_free[rest.columns_of(*pool.switches, *pool.neighbours)] = False
        return int(is_free.sum())

    def master(self) -> Program:
        """The model with each part's rows in its place, and no leaf chosen yet."""
        self._rows = rows = pyo.ConcreteModel()  # Pyomo components live only as long as their model
        rows.parts = pyo.Block(range(len(self.parts)))
        for number, part in enumerate(self.parts):
            part.build(rows.parts[number])
        return self.rest.restated([*self.lifted.rows, *active(rows, pyo.Constraint)], self.lifted.goal)

    @property
    def allocations(self) -> list[Allocation]:
        """Those of the latest master."""
        return [allocation for part in self.parts for allocation in part.allocations]

    # Bounds.

    @property
    def node_count(self) -> int:
        return sum(len(pool.nodes) for pool in self.pools)

    @property
    def must_stop(self) -> bool:
        """At the time limit, or once the pools together are full and there is a plan to show for it."""
        if self.best.found and sum(len(pool.nodes) / pool.most_nodes for pool in self.pools) > 1:
            self.best.remark = f"the gap was not closed with {self.node_count:,} nodes"
            return True
        return bool(self.request.clock.stopped)

    def is_far_from(self, bound: float) -> bool:
        """Whether more lies between a bound and the incumbent than tolerances could explain."""
        best = self.best
        return not best.found or relative_gap(best.objective, bound) > max(self.request.gap, STALLED_GAP)

    def refine(self) -> bool:
        """Let every part branch or cut at the point that it has observed. Returns whether any did."""
        changed = [part.refine() for part in self.parts]
        return any(changed)

    # Incumbents.

    def try_proposals(self, hold_integers: bool = False) -> None:
        """Give the parts exact values near the point that is loaded, and find the model's other variables."""
        held = self.owned | self.whole.integer if hold_integers else self.owned
        for part in self.parts:
            part.observe()
        for attempt in range(max(part.proposals for part in self.parts)):
            for part in self.parts:
                part.propose(min(attempt, part.proposals - 1))
            if self._complete(held):
                return

    def _complete(self, held: np.ndarray) -> bool:
        """Solve for the columns that are not held at their present values, and keep the best solution."""
        x, found = self.whole.point(), Outcome()
        if np.isnan(x[held]).any():
            return False
        if not held.all():
            rest = replace(self.rest.pinned(held, x[held]), starts=[x])
            found = self.backend.solve(rest, self.request.inner(self.request.gap * COMPLETION_SHARE))
            point = found.relaxed_values if found.unbounded else found.values
            x = x if point is None else point
        if (solution := recheck.accepted(self.whole, x)) is None:
            return False
        if found.unbounded:
            self.best.unbounded, self.best.remark = True, found.remark
        self.best.consider(self.whole.value(solution), solution)
        return True
