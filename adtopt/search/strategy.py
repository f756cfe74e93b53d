"""Choose the solver for a model, and how to use it: on the model itself, or on masters of its relaxations."""

import math
from dataclasses import replace

import numpy as np

from adtopt.errors import SolverError
from adtopt.search.branch_and_price.branching import BranchAndPrice, linear_model
from adtopt.search.complete import CompleteLoop, other_integers
from adtopt.search.master_loop import MasterLoop
from adtopt.search.polish import polished
from adtopt.search.relaxations.decomposed import Decomposed, without_parts
from adtopt.search.relaxations.relaxation import Structure
from adtopt.solvers import registry
from adtopt.solvers.backend import Backend
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics import recheck

_ROOM = 0.9  # the share of the gap that a solver gets; the rest is for recomputing its answer
_OWN_ROUNDS = 3  # of a named solver's masters, before branch and price finishes the proof
_ONE_SIDED = (
    "the cuts cannot close the gap: the model rewards a larger loss, which a custom block bounds only from "
    "below, or it leaves only plans that hardly identify the life"
)


class Strategy:
    """The way to solve one model. It raises a SolverError at once if the solver cannot take it."""

    def __init__(self, whole: Program, request: Request, structure: Structure) -> None:
        self.request, self.structure = request, structure
        counts = set(map(id, structure.roundable))
        integers = (whole.variables[k] for k in np.flatnonzero(whole.integer))
        self.roundable = bool(counts) and all(id(variable) in counts for variable in integers)
        self.whole = replace(whole, roundable=self.roundable)
        self.backend = self._chosen()
        self.backend.check(request.options)

    # The choice.

    def _task(self, backend: Backend) -> Program:
        """The program that a solver would have to take."""
        if self._is_direct(backend):
            return self.whole
        rest = without_parts(self.whole, self.structure.relaxations)
        return replace(rest, integer=np.ones_like(rest.integer))  # the relaxations bring binaries

    def _is_direct(self, backend: Backend) -> bool:
        return not self.structure.relaxations or not backend.integers

    def _advice(self) -> str:
        # A global solver finds no point in a block whose author offers starting points and no relaxation.
        only_local = bool(self.structure.starts) and not self.structure.relaxations and self.roundable
        return registry.advice(lambda b: b.fits(self._task(b)) and (b.kind == "local" or not only_local))

    def _chosen(self) -> Backend:
        if (name := self.request.solver) is None:
            if self.structure.local_first and registry.local_default().fits(self.whole):
                return registry.local_default()
            return registry.default_for(self._task(registry.SCIP))
        backend = registry.installed(name, self._advice)
        if objection := backend.objection(self._task(backend)):
            raise SolverError(f'solver "{name}" cannot take {objection}. {self._advice()}')
        return backend

    # The solve.

    def run(self, program: Program, known: Outcome) -> Outcome:
        """Solve the model in the units of `program`. `known` holds the best solution so far, if any."""
        program = replace(program, roundable=self.roundable)
        try:
            if not self._is_direct(self.backend):
                return self._by_decomposition(program, known, self.backend, self.request)
            found = self._directly(program)
            return self._proved(program, found) if self.structure.local_first else found
        except SolverError as error:
            raise SolverError(f"{error}. {self._advice()}") from None

    def _directly(self, program: Program) -> Outcome:
        starts = list(program.starts)
        if self.backend.kind == "local":
            program.load(starts[0] if starts else np.full(len(program.variables), np.nan))
            # With no starts of its own, a local solver tries the present point and random ones.
            starts = [start for start in starts if self.structure.starts and np.isfinite(start).all()]
        for start in self.structure.starts:
            start()
            starts.append(program.point())
        request = replace(self.request, gap=self.request.gap * _ROOM)
        return self.backend.solve(replace(program, starts=starts), request)

    def _proved(self, program: Program, found: Outcome) -> Outcome:
        """Add the relaxations' bound to a local solver's answer, and any better plan that they come upon."""
        task = self._task(registry.SCIP)
        if (
            not self.structure.relaxations
            or found.unbounded
            or self.request.clock.stopped
            or not registry.SCIP.fits(task)
        ):
            return found
        solution = None if found.values is None else recheck.accepted(program, found.values)
        known = Outcome() if solution is None else Outcome(program.value(solution), values=solution)
        request = replace(self.request, solver=None, options={}, log=False)
        proof = self._by_decomposition(program, known, registry.default_for(task), request)
        is_better = proof.objective < known.objective - recheck.TOLERANCE * abs(proof.objective)
        return (
            proof if is_better or not known.found else replace(found, bound=proof.bound, remark=proof.remark)
        )

    def _by_decomposition(
        self, program: Program, known: Outcome, backend: Backend, request: Request
    ) -> Outcome:
        parts = self.structure.relaxations
        decomposed = Decomposed(program, parts, backend, request, known)
        if not decomposed.prepare():
            return replace(decomposed.best, bound=math.inf)
        stalled, outcome = self._search(decomposed), decomposed.best
        if outcome.unbounded:
            return outcome
        if not any(part.needs_polish for part in parts):
            return self._globally(program, outcome) if stalled else outcome
        # No global solver would close such a part's gap.
        return polished(program, parts, outcome, request) if outcome.objective < known.objective else outcome

    def _search(self, decomposed: Decomposed) -> bool:
        """Branch and price proves parts that compete. Returns whether the search has stalled."""
        has_choices = decomposed.has_own_integers or any(pool.switches for pool in decomposed.pools)
        is_coupled = has_choices or len(decomposed.parts) > 1
        if is_coupled and (model := linear_model(decomposed)) is not None:
            if decomposed.request.solver is not None and decomposed.backend != registry.HIGHS:
                MasterLoop(decomposed).run(rounds=_OWN_ROUNDS)
            tree = BranchAndPrice(decomposed, model)
            tree.run()
            if decomposed.is_solved or tree.given_up == math.inf or tree.stalled:
                return tree.stalled
        # Also where an LP of the tree has failed, or is unbounded.
        is_mixed = decomposed.pools and other_integers(decomposed).size and decomposed.has_prices
        loop = CompleteLoop(decomposed) if is_mixed else MasterLoop(decomposed)
        loop.run(self.structure.tie_rounds)
        return loop.stalled

    def _globally(self, program: Program, outcome: Outcome) -> Outcome:
        """The relaxations bound each part from one side, and this model pushes on the other."""
        if not all(part.holds_loss_exactly for part in self.structure.relaxations):
            return replace(outcome, remark=outcome.remark or _ONE_SIDED)
        backend, request = self.backend, replace(self.request, gap=self.request.gap * _ROOM)
        if request.solver is None and backend != registry.SCIP:
            backend, request = registry.SCIP, replace(request, options={})
        if not backend.fits(program):
            remark = f'the cuts cannot close the gap of this model; solver "{registry.SCIP.name}" may'
            return replace(outcome, remark=remark)
        self.backend = backend
        starts = [] if outcome.values is None else [outcome.values]
        exact = backend.solve(replace(program, starts=starts), request)
        if exact.unbounded:
            return exact
        better = exact if exact.objective < outcome.objective else outcome
        return replace(better, bound=max(exact.bound, outcome.bound), remark=exact.remark)
