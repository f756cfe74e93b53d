"""Choose the solver for a model, and how to use it: on the model itself, or on masters of its relaxations."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from adtopt.errors import SolverError
from adtopt.search.branch_and_cut.tuning import FEW_FOREIGN
from adtopt.search.branch_and_price.branching import BranchAndPrice, can_take
from adtopt.search.branch_and_price.tuning import MOST_INTEGERS
from adtopt.search.complete_masters import CompleteMasters
from adtopt.search.independent import components_of, solved_apart
from adtopt.search.master_loop import run_master_loop
from adtopt.search.plan_lists.fix_and_optimise import FixAndOptimise
from adtopt.search.relaxations.decomposed import Decomposed, without_parts
from adtopt.search.relaxations.relaxation import Relaxation, Structure
from adtopt.solvers import registry
from adtopt.solvers.backend import Backend
from adtopt.solvers.interface.expressions import variables_in
from adtopt.solvers.interface.program import Program, flatten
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
        is_over = found.unbounded or self.request.clock.stopped
        if is_over or not self.structure.relaxations or not registry.SCIP.fits(task):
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
        if components := components_of(program, self.structure.relaxations, known):
            return solved_apart(program, components, partial(self._connected, backend), request)
        return self._connected(backend, program, self.structure.relaxations, known, request)

    def _connected(
        self,
        backend: Backend,
        program: Program,
        parts: Sequence[Relaxation],
        known: Outcome,
        request: Request,
    ) -> Outcome:
        if not parts:
            return backend.solve(program, replace(request, gap=request.gap * _ROOM))
        decomposed = Decomposed(program, parts, backend, request, known)
        if not decomposed.prepare():
            return replace(decomposed.best.outcome, bound=math.inf)
        if _has_many_integers(decomposed):
            decomposed = _after_listed_plans(decomposed)
        _search(decomposed, self.structure.tie_rounds)
        if (outcome := decomposed.best.outcome).unbounded:
            return outcome
        if not any(part.needs_polish for part in parts):
            return self._globally(program, parts, outcome, request) if decomposed.stalled else outcome
        # No global solver would close such a part's gap.
        return polished(program, parts, outcome, request) if outcome.objective < known.objective else outcome

    def _globally(
        self, program: Program, parts: Sequence[Relaxation], outcome: Outcome, request: Request
    ) -> Outcome:
        """The relaxations bound each part from one side, and this model pushes on the other."""
        if not all(part.holds_loss_exactly for part in parts):
            return replace(outcome, remark=outcome.remark or _ONE_SIDED)
        backend, request = self.backend, replace(request, gap=request.gap * _ROOM)
        if request.solver is None and backend != registry.SCIP:
            backend, request = registry.SCIP, replace(request, options={})
        if not backend.fits(program):
            remark = f'the cuts cannot close the gap of this model; solver "{registry.SCIP.name}" may'
            return replace(outcome, remark=remark)
        self.backend = backend
        request.note(backend.name, "takes the exact model, since the relaxations cannot close the gap")
        starts = [] if outcome.values is None else [outcome.values]
        exact = backend.solve(replace(program, starts=starts), request)
        if exact.unbounded:
            return exact
        better = exact if exact.objective < outcome.objective else outcome
        return replace(better, bound=max(exact.bound, outcome.bound), remark=exact.remark)


def _search(decomposed: Decomposed, tie_rounds: int = 0) -> None:
    """docs/architecture.md has a chart of which engine runs when."""
    if decomposed.best.is_proved and not tie_rounds:
        return
    if not decomposed.pools:
        run_master_loop(decomposed, tie_rounds)
        return
    has_choices = decomposed.has_own_integers or any(pool.switches for pool in decomposed.pools)
    master = decomposed.master()
    if (has_choices or len(decomposed.parts) > 1) and can_take(decomposed, master):
        if decomposed.request.solver is not None and decomposed.backend != registry.HIGHS:
            CompleteMasters(decomposed, master).run(rounds=_OWN_ROUNDS)
            decomposed.stalled = False
        if BranchAndPrice(decomposed, master).run():
            return
    CompleteMasters(decomposed, master).run()


def solve_parts(program: Program, parts: Sequence[Relaxation], known: Outcome, request: Request) -> Outcome:
    """By their relaxations alone, on the default solver."""
    backend = registry.default_for(without_parts(program, parts))
    decomposed = Decomposed(program, parts, backend, request, known)
    if not decomposed.prepare():
        return Outcome(bound=math.inf)
    _search(decomposed)
    return decomposed.best.outcome


def _has_many_integers(decomposed: Decomposed) -> bool:
    """Whether it is linear around its parts, and has more integers than a tree of LPs can take."""
    most = MOST_INTEGERS if len(decomposed.pools) == len(decomposed.parts) else FEW_FOREIGN
    return decomposed.free_integers > most and decomposed.rest.is_linear and not decomposed.rest.sos


def _after_listed_plans(decomposed: Decomposed) -> Decomposed:
    """The model anew, with the incumbent, the bound and the price rows that listed plans have given."""
    engine, best = FixAndOptimise(decomposed, solve_parts), decomposed.best
    engine.run()
    if best.is_proved or decomposed.must_stop:
        return decomposed
    whole = engine.lists.relaxation(decomposed.whole)
    anew = Decomposed(whole, decomposed.parts, decomposed.backend, decomposed.request, best.outcome)
    anew.best.raise_bound(best.bound if anew.prepare() else math.inf)
    return anew


# Let a local solver improve the parts whose nodes give only nearly the best values.


def polished(program: Program, parts: Sequence[Relaxation], outcome: Outcome, request: Request) -> Outcome:
    """The other parts, and the model's own integers and binaries, keep their values."""
    if (x := outcome.values) is None or request.clock.stopped:
        return outcome
    loose = {id(v) for part in parts if part.needs_polish for v in part.variables if not v.is_binary()}
    held = {id(v) for part in parts if not part.needs_polish for v in part.variables}
    held |= {id(member) for constraint in program.sos for member in constraint.get_variables()}
    held |= {id(variable) for variable in compress(program.variables, program.integer)} - loose
    pins = [variable for variable in program.variables if id(variable) in held]
    program.load(x)
    try:
        for variable in pins:
            variable.fix(skip_validation=True)
        constraints = [c for c in (*program.linear, *program.nonlinear) if variables_in(c.body)]
        rest = flatten(constraints, program.objective)
        rest = replace(rest, starts=[rest.point()], roundable=True)
        local = registry.local_default()
        found = local.solve(rest, request.helper()) if local.fits(rest) else Outcome()
    finally:
        for variable in pins:
            variable.unfix()
    if found.values is None:
        return outcome
    x, fractional, columns = x.copy(), x.copy(), program.columns_of(*rest.variables)
    x[columns] = found.values
    fractional[columns] = found.values if found.relaxed_values is None else found.relaxed_values
    solution = recheck.accepted(program, x)
    if solution is None or program.value(solution) > outcome.objective + 1e-7 * abs(outcome.objective):
        return outcome
    value = program.value(solution)
    return replace(outcome, objective=value, values=solution, local=found.local, relaxed_values=fractional)
