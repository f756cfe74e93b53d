"""The master loop: solve a model whose hard parts bring linear relaxations.

Each round, a solver finds the best point of the master: the model with every hard part replaced by its
relaxation. That gives a bound. Putting each part's exact values in gives an incumbent. Where the two differ,
the part branches or cuts at the point. All of it is valid against the whole model, so nothing here depends on
which constraints or objective surround the parts. docs/architecture.md has the proof.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from adtopt.decomposition.allocations import Allocation, with_known_cuts
from adtopt.decomposition.intervals import lifted
from adtopt.decomposition.pricing import NodePool
from adtopt.decomposition.propagation import ImpliedBounds
from adtopt.decomposition.relaxation import Relaxation
from adtopt.decomposition.stages import solve_in_stages
from adtopt.solvers import recheck
from adtopt.solvers.backend import HIGHS, Backend
from adtopt.solvers.base import ROUNDING, Outcome, Request, relative_gap
from adtopt.solvers.program import Program, active

MAX_ROUNDS = 400
PRICING_ROUNDS = 8  # LPs between two MILP masters; more give better columns, and fewer an earlier incumbent
STALLED_GAP = 1e-4  # with more left and nothing to tighten, the relaxations are on the wrong side

# How the gap is shared out. A smaller share costs that step time, and saves rounds of the loop.
MASTER_SHARE = 1 / 4  # for a MILP master, and for completing a point
PRICING_SHARE = 1 / 8  # duals count as settled when no reduced cost is lower than this
BRANCHING_SHARE = 1 / 2  # nodes this close to the cheapest closed one are branched on
PRUNING_SHARE = 1 / 2  # nodes that cannot improve the incumbent by this are pruned
LP_SHARE = 1 / 10  # for a pricing LP that has convex terms
TIE_SHARE = 1 / 1000  # what is left of the gap when a near-tie is settled


def without_parts(whole: Program, parts: Sequence[Relaxation]) -> Program:
    """A model without the constraints that the relaxations stand in for."""
    replaced = {id(constraint) for part in parts for constraint in part.replaces}
    kept = np.array([id(constraint) not in replaced for constraint in whole.linear], dtype=bool)
    return replace(
        whole.with_only(kept),
        nonlinear=[constraint for constraint in whole.nonlinear if id(constraint) not in replaced],
        starts=(),
        roundable=False,
    )


class MasterLoop:
    """The loop for one model. `whole` is the model as it stands, and `rest` is it without the parts."""

    def __init__(
        self, whole: Program, parts: Sequence[Relaxation], backend: Backend, request: Request, known: Outcome
    ) -> None:
        self.whole, self.parts, self.backend, self.request = whole, parts, backend, request
        if not all(part.valid for part in parts):  # the master's bound steers the loop, and proves nothing
            self.request = request.reporting(lambda objective, _: (objective, -math.inf))
        self.rest = without_parts(whole, parts)
        self.owned = np.zeros(len(whole.variables), dtype=bool)  # the columns that the parts set
        own_ids = [id(variable) for part in parts for variable in part.variables]
        self.owned[[whole.index[key] for key in own_ids if key in whole.index]] = True
        self.has_own_integers = bool((self.rest.integer & ~self.owned).any())
        self.best = Outcome(known.objective, values=known.values)
        self.pools: list[NodePool] = []
        self.pruned = math.inf  # a bound on all the nodes that the pools have discarded
        self.stalled = False  # whether the gap is open, and nothing is left to tighten

    def run(self, tie_rounds: int = 0) -> Outcome:
        """`tie_rounds` allows that many more rounds once the gap is met, to settle near-ties."""
        best, gap, clock = self.best, self.request.gap, self.request.clock
        if not self._prepare():
            return replace(best, bound=math.inf)
        master_gap, target = gap * (TIE_SHARE if tie_rounds else MASTER_SHARE), -math.inf
        for _ in range(MAX_ROUNDS):
            outside = self._price(target)
            if clock.stopped or best.bound == math.inf or best.unbounded:
                break
            found, has_point = self._solve_master(master_gap, outside)
            target = found.objective if found.found else target
            if best.unbounded or best.objective - best.bound <= ROUNDING * self.whole.objective_unit:
                break
            if best.within(gap):
                if best.within(gap * TIE_SHARE) or tie_rounds == 0:
                    break
                tie_rounds -= 1
            if not self._tighten(has_point, outside_is_lower=outside < found.bound):
                unproved = not best.found or relative_gap(best.objective, best.bound) > max(gap, STALLED_GAP)
                self.stalled = unproved and not found.infeasible and not clock.stopped
                break
        else:
            best.remark = f"the gap was not closed in {MAX_ROUNDS} rounds"
        return best

    def _prepare(self) -> bool:
        """Set the parts up, and try any starting points. Returns False if the linear rows rule all out."""
        bounds = ImpliedBounds(self.rest)
        if bounds.are_crossed:
            return False
        if self.whole.starts and not self.best.found:  # the parts' decisions may be there, if not the rest
            self.whole.load(self.whole.starts[0])
            self._complete()
        started = [part.prepare(bounds, self.request.gap) for part in self.parts]
        if all(started) and not self.has_own_integers:  # then completing the point needs no search
            self._complete()
        self.pools = [part.pool for part in self.parts if part.pool is not None]
        self._lift()
        return True

    def _lift(self) -> None:
        """Let each pool bound the nonconvex terms that are its own, so that the master has useful duals."""
        self._lifted = model = pyo.ConcreteModel()
        model.stand_ins, model.rows = pyo.VarList(), pyo.ConstraintList()
        self.goal, self.rows = self.whole.objective, list(self.rest.nonlinear)
        if not self.pools:
            return
        if not self.rest.has_convex_cost:
            self.goal = lifted(self.goal, self.pools, model.stand_ins)
        for constraint in self.rest.nonlinear:
            if not self.rest.is_convex(constraint):
                body = lifted(constraint.body, self.pools, model.stand_ins)
                self.rows.append(model.rows.add((constraint.lb, body, constraint.ub)))

    # Bounds.

    def _master(self) -> Program:
        self._model = model = pyo.ConcreteModel()  # Pyomo components live only as long as their model
        model.parts = pyo.Block(range(len(self.parts)))
        for number, part in enumerate(self.parts):
            part.build(model.parts[number])
        return self.rest.restated([*self.rows, *active(model, pyo.Constraint)], self.goal)

    @property
    def _allocations(self) -> list[Allocation]:
        """Those of the latest master."""
        return [allocation for part in self.parts for allocation in part.allocations]

    def _raise_bound(self, bound: float) -> None:
        self.best.bound = max(self.best.bound, min(bound, self.pruned))
        self.request.report(self.best.objective, self.best.bound)

    def _solve_master(self, gap: float, outside: float) -> tuple[Outcome, bool]:
        """Solve the MILP over the columns, and try its point. `outside` bounds the other nodes."""
        master = self._master()
        request = replace(self.request.inner(gap), heuristics=self.has_own_integers)
        if allocations := self._allocations:
            found = solve_in_stages(master, allocations, self.backend, self._reporting(request, outside))
        else:
            found = self.backend.solve(master, request)
        self._raise_bound(min(found.bound, outside))
        self.best.remark = None if found.unbounded else found.remark  # the model itself may be bounded
        point = found.values if found.found or found.infeasible else found.relaxed_values
        if point is not None:
            master.load(point)
            for part in self.parts:
                part.observe()
            self._try_proposals()
        return found, point is not None

    def _reporting(self, request: Request, outside: float) -> Request:
        """Pass on a long master's progress. Its solutions are the model's if all parts are allocations."""
        best, is_exact = self.best, all(part.allocations for part in self.parts)

        def report(objective: float, bound: float) -> None:
            incumbent = min(best.objective, objective) if is_exact else best.objective
            self.request.report(incumbent, max(best.bound, min(bound, outside, self.pruned)))

        return replace(request, report=report)

    def _tighten(self, has_point: bool, outside_is_lower: bool) -> bool:
        """Branch, cut or add columns. Returns whether the next master will differ."""
        changed = [part.refine() for part in self.parts if has_point]
        if not all(pool.idle for pool in self.pools):
            return True
        return (outside_is_lower and self._add_columns()) or any(changed)

    def _add_columns(self) -> bool:
        added = [pool.add_columns() for pool in self.pools]
        return any(added)

    def _price(self, target: float) -> float:
        """Let the duals of the master's LP branch, prune and rank the pools' nodes.

        Nodes that might give less than `target` are branched on. Returns a bound on the non-columns.
        """
        best, gap, clock = self.best, self.request.gap, self.request.clock
        lagrangian = -math.inf
        for _ in range(PRICING_ROUNDS if self.pools else 0):
            if clock.stopped or (best.within(gap) and lagrangian > -math.inf):
                break
            master, lp = self._master(), Outcome()
            if master.has_convex_cost:
                lp = HIGHS.solve(
                    with_known_cuts(master, self._allocations).relaxed(), self.request.helper(gap * LP_SHARE)
                )
            if lp.duals is None or not math.isfinite(lp.bound):
                lagrangian = -math.inf
                if self._add_columns():
                    continue
                self._raise_bound(lp.bound)
                break
            duals = dict(zip(map(id, master.linear), lp.duals.tolist(), strict=False))
            lagrangian = lp.bound + sum(pool.price(duals) for pool in self.pools)  # holds over all nodes
            settled = lagrangian >= lp.bound - (gap * PRICING_SHARE + ROUNDING) * abs(lp.bound)
            lagrangian = self._branch_and_prune(lagrangian, target, scale=abs(lp.bound))
            if settled and all(pool.idle for pool in self.pools):
                break
        least = min((pool.least_outside for pool in self.pools), default=math.inf)
        return lagrangian + least if least < math.inf else math.inf

    def _branch_and_prune(self, lagrangian: float, target: float, scale: float) -> float:
        """Returns the Lagrangian bound at the same duals, which branching has raised."""
        best, gap = self.best, self.request.gap
        cutoff = best.objective - gap * PRUNING_SHARE * abs(best.objective) if best.found else math.inf
        least_reach = (gap * BRANCHING_SHARE + 4 * ROUNDING) * scale
        for pool in self.pools:
            lagrangian += pool.branch(
                max(target - lagrangian, least_reach), cutoff - lagrangian, self.request.clock
            )
        for pool in self.pools:
            self.pruned = min(self.pruned, lagrangian + pool.prune(cutoff - lagrangian))
        self._raise_bound(lagrangian)
        return lagrangian

    # Incumbents.

    def _try_proposals(self) -> None:
        for attempt in range(max(part.proposals for part in self.parts)):
            for part in self.parts:
                part.propose(min(attempt, part.proposals - 1))
            if self._complete():
                return

    def _complete(self) -> bool:
        """Find the model's other variables for the parts' present values, and keep the best solution."""
        x, found = self.whole.point(), Outcome()
        if np.isnan(x[self.owned]).any():
            return False
        if not self.owned.all():
            rest = replace(self.rest.pinned(self.owned, x[self.owned]), starts=[x])
            found = self.backend.solve(rest, self.request.inner(self.request.gap * MASTER_SHARE))
            point = found.relaxed_values if found.unbounded else found.values
            x = x if point is None else point
        if (solution := recheck.accepted(self.whole, x)) is None:
            return False
        if found.unbounded:
            self.best.unbounded, self.best.remark = True, found.remark
        objective = self.whole.value(solution)
        if objective < self.best.objective - 1e-12 * abs(objective):
            self.best.consider(objective, solution)
            self.request.report(objective, self.best.bound)
        return True
