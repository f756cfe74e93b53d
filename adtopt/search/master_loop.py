"""The master loop: solve a model whose hard parts bring linear relaxations.

Each round, a solver finds the best point of the master: the model with every hard part replaced by its
relaxation. That gives a bound. Putting each part's exact values in gives an incumbent. Where the two differ,
the part branches or cuts at the point. All of it is valid against the whole model, so nothing here depends on
which constraints or objective surround the parts. docs/architecture.md has the proof.
"""

import math
from dataclasses import replace

import pyomo.environ as pyo

from adtopt.search.branch_and_cut.stages import solve_in_stages
from adtopt.search.pricing import PricedPool
from adtopt.search.relaxations.allocations import Allocation, with_known_cuts
from adtopt.search.relaxations.decomposed import Decomposed
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.program import Program, active
from adtopt.solvers.interface.request import ROUNDING, Outcome, Request

MAX_ROUNDS = 400
PRICING_ROUNDS = 8  # LPs between two MILP masters; more give better columns, and fewer an earlier incumbent

# How the gap is shared out. A smaller share costs that step time, and saves rounds of the loop.
MASTER_SHARE = 1 / 4  # for a MILP master
PRICING_SHARE = 1 / 8  # duals count as settled when no reduced cost is lower than this
BRANCHING_SHARE = 1 / 2  # nodes this close to the cheapest closed one are branched on
LP_SHARE = 1 / 10  # for a pricing LP that has convex terms
TIE_SHARE = 1 / 1000  # what is left of the gap when a near-tie is settled


class MasterLoop:
    pool_type = PricedPool

    def __init__(self, decomposed: Decomposed) -> None:
        self.decomposed, self.parts, self.best = decomposed, decomposed.parts, decomposed.best
        self.request = decomposed.request
        self.choices = [self.pool_type(pool) for pool in decomposed.pools]
        self.pools = [choice for choice in self.choices if choice.pool.is_priced]
        self.pruned = math.inf  # a bound on all the leaves that the pools have discarded
        self.stalled = False  # whether the gap is open, and nothing is left to tighten

    def run(self, tie_rounds: int = 0, rounds: int = MAX_ROUNDS) -> None:
        """`tie_rounds` allows that many more rounds once the gap is met, to settle near-ties."""
        best, gap, clock = self.best, self.request.gap, self.request.clock
        master_gap, target = gap * (TIE_SHARE if tie_rounds else MASTER_SHARE), -math.inf
        for _ in range(rounds):
            outside = self._price(target)
            if self.decomposed.must_stop or best.bound == math.inf or best.unbounded:
                return
            found, has_point = self._solve_master(master_gap, outside)
            target = found.objective if found.found else target
            if self.decomposed.is_solved:
                if tie_rounds == 0 or not best.within(gap) or best.within(gap * TIE_SHARE):
                    return
                tie_rounds -= 1
            if not self._tighten(has_point, outside_is_lower=outside < found.bound):
                is_open = self.decomposed.is_far_from(best.bound)
                self.stalled = is_open and not found.infeasible and not clock.stopped
                return
        if rounds == MAX_ROUNDS:
            best.remark = f"the gap was not closed in {MAX_ROUNDS} rounds"

    # Bounds.

    def _master(self) -> Program:
        self._model = model = pyo.ConcreteModel()  # Pyomo components live only as long as their model
        model.parts, model.choices = pyo.Block(range(len(self.parts))), pyo.Block(range(len(self.choices)))
        for number, part in enumerate(self.parts):
            part.build(model.parts[number])
        for number, choice in enumerate(self.choices):
            choice.build(model.choices[number])
        lifted = self.decomposed.lifted
        return self.decomposed.rest.restated([*lifted.rows, *active(model, pyo.Constraint)], lifted.goal)

    @property
    def _allocations(self) -> list[Allocation]:
        """Those of the latest master."""
        return [allocation for part in self.parts for allocation in part.allocations]

    def _raise_bound(self, bound: float) -> None:
        self.decomposed.raise_bound(min(bound, self.pruned))

    def _solve_master(self, gap: float, outside: float) -> tuple[Outcome, bool]:
        """Solve the MILP over the columns, and try its point. `outside` bounds the other leaves."""
        master = self._master()
        found = self._solve(master, gap, outside)
        self._raise_bound(min(found.bound, outside))
        point = found.values if found.found or found.infeasible else found.relaxed_values
        if point is not None:
            master.load(point)
            self._try_the_point()
        return found, point is not None

    def _solve(self, master: Program, gap: float, outside: float) -> Outcome:
        backend = self.decomposed.backend
        request = replace(self.request.inner(gap), heuristics=self.decomposed.has_own_integers)
        if allocations := self._allocations:
            found = solve_in_stages(master, allocations, backend, self._reporting(request, outside))
        else:
            found = backend.solve(master, request)
        self.best.remark = None if found.unbounded else found.remark  # the model itself may be bounded
        return found

    def _try_the_point(self) -> None:
        for choice in self.choices:
            choice.observe()
        self.decomposed.try_proposals()

    def _reporting(self, request: Request, outside: float) -> Request:
        """Pass on a long master's progress. Its solutions are the model's if all parts are allocations."""
        best, is_exact = self.best, all(part.allocations for part in self.parts)

        def report(objective: float, bound: float) -> None:
            incumbent = min(best.objective, objective) if is_exact else best.objective
            self.request.report(incumbent, max(best.bound, min(bound, outside, self.pruned)))

        return replace(request, report=report)

    def _tighten(self, has_point: bool, outside_is_lower: bool) -> bool:
        """Branch, cut or add columns. Returns whether the next master will differ."""
        changed = has_point and self._refine()
        if not all(pool.idle for pool in self.pools):
            return True
        return (outside_is_lower and self._add_columns()) or changed

    def _refine(self) -> bool:
        changed = self.decomposed.refine()
        for choice in self.choices:
            choice.follow_refinement()
        return changed

    def _add_columns(self) -> bool:
        added = [pool.add_columns() for pool in self.pools]
        return any(added)

    def _price(self, target: float) -> float:
        """Let the duals of the master's LP branch, prune and rank the pools' leaves.

        Leaves that might give less than `target` are branched on. Returns a bound on the non-columns.
        """
        best, gap = self.best, self.request.gap
        lagrangian = -math.inf
        for _ in range(PRICING_ROUNDS if self.pools else 0):
            if self.decomposed.must_stop or (best.within(gap) and lagrangian > -math.inf):
                break
            master, lp = self._master(), Outcome()
            if master.has_convex_cost:
                relaxed = self._holding(with_known_cuts(master, self._allocations)).relaxed()
                lp = HIGHS.solve(relaxed, self.request.helper(gap * LP_SHARE))
            if lp.duals is None or not math.isfinite(lp.bound):
                lagrangian = -math.inf
                if self._add_columns():
                    continue
                if self._prices_hold_everywhere:
                    self._raise_bound(lp.bound)
                break
            duals = dict(zip(map(id, master.linear), lp.duals.tolist(), strict=False))
            lagrangian = lp.bound + sum(pool.price(duals) for pool in self.pools)  # holds over all leaves
            settled = lagrangian >= lp.bound - (gap * PRICING_SHARE + ROUNDING) * abs(lp.bound)
            lagrangian = self._branch_and_prune(lagrangian, target, scale=abs(lp.bound))
            if settled and all(pool.idle for pool in self.pools):
                break
        if not self._prices_hold_everywhere:
            return -math.inf
        least = min((pool.least_outside for pool in self.pools), default=math.inf)
        return lagrangian + least if least < math.inf else math.inf

    def _branch_and_prune(self, lagrangian: float, target: float, scale: float) -> float:
        """Returns the Lagrangian bound at the same duals, which branching has raised."""
        cutoff = self.decomposed.cutoff
        least_reach = (self.request.gap * BRANCHING_SHARE + 4 * ROUNDING) * scale
        for pool in self.pools:
            lagrangian += pool.branch(
                max(target - lagrangian, least_reach), cutoff - lagrangian, self.request.clock
            )
        if self._prices_hold_everywhere:
            for pool in self.pools:
                self.pruned = min(self.pruned, lagrangian + pool.prune(cutoff - lagrangian))
            self._raise_bound(lagrangian)
        return lagrangian

    def _holding(self, master: Program) -> Program:
        """The master whose LP gives the prices."""
        return master

    @property
    def _prices_hold_everywhere(self) -> bool:
        return True
