"""The common interface: what a solver can take, and the steps that every solve shares."""

import importlib
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Protocol, cast

from adtopt.solvers import outer, reduced_costs, unbounded
from adtopt.solvers.backends import external, highs
from adtopt.solvers.interface.derivatives import FUNCTIONS
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Options, Outcome, Request
from adtopt.solvers.numerics import recheck, scaling
from adtopt.solvers.numerics.scaled import Scaled

_PROOF_ROUNDS = 60  # of cuts around a local optimum; at a true one, the first few close the gap


class Interface(Protocol):
    """What the module of a solver has. Ipopt and SciPy take a `Program`, and all others a `Scaled` one."""

    def version(self) -> str | None: ...
    def check(self, options: Options) -> None: ...
    def solve(self, task: Scaled | Program, request: Request, /) -> Outcome: ...


@dataclass(frozen=True)
class Backend:
    """A solver, with what it can do as data.

    A "linear" one takes convex programs through cuts. So does a "quadratic" one, unless it can take them as
    they are. A "global" one proves nonlinear programs itself, and a "local" one proves nothing.
    """

    name: str
    kind: Literal["linear", "quadratic", "global", "local"]
    takes: str
    module: str | None = None  # None: through Pyomo, by its name
    integers: bool = True
    sos: bool = True
    install: str = "install it and its Python interface"

    @property
    def interface(self) -> Interface:
        if self.module is None:
            return cast(Interface, external.PyomoInterface(self.name))
        return cast(Interface, importlib.import_module(f"adtopt.solvers.backends.{self.module}"))

    def objection(self, program: Program) -> str | None:
        """What it cannot take of a program, in words that follow "cannot take"."""
        if program.sos and not self.sos:
            return f'the SOS constraint "{program.sos[0].name}"'
        branches = self.integers or (program.roundable and self.module is not None)
        if program.integer.any() and not branches:
            return f"this {program.description}"
        if program.is_linear:
            return None
        known = FUNCTIONS if self._needs_cuts(program) else getattr(self.interface, "FUNCTIONS", None)
        if known is not None and (strange := sorted(program.functions - known)):
            return f"the function {strange[0]}"
        if self._needs_cuts(program) and not program.convex:
            return f"this {program.description}, which is not known to be convex"
        return None

    def fits(self, program: Program) -> bool:
        return self.objection(program) is None

    def _needs_cuts(self, program: Program) -> bool:
        native = self.kind in ("global", "local") or (self.kind == "quadratic" and program.is_quadratic)
        return not (native or program.is_linear)

    def check(self, options: Options) -> None:
        """Raise an InputError that names any option which the solver does not know."""
        if options:
            self.interface.check(options)

    def solve(self, program: Program, request: Request) -> Outcome:
        """The solver's answer in the user's units. `driver` rechecks it."""
        run = self._locally if self.kind == "local" else partial(reduced_costs.solve, self._run, HIGHS._run)
        return unbounded.settled(run, program, run(program, request), request)

    def _run(self, program: Program, request: Request) -> Outcome:
        if recheck.conflict(program):
            return Outcome(bound=math.inf)
        if (program.lower == program.upper).all():  # nothing is left to decide
            only = recheck.accepted(program, program.lower)
            value = math.inf if only is None else program.value(only)
            return Outcome(value, value, only)
        if self.kind == "local" and self.module:  # these scale each descent by its own start
            return self.interface.solve(program, request)
        scaled, solver = Scaled.of(program), self._run_scaled
        if self._needs_cuts(program):
            solver = partial(outer.solve, self._run_scaled)
        return scaled.outcome(solver(scaled, scaled.request(request)))

    def _run_scaled(self, scaled: Scaled, request: Request) -> Outcome:
        outcome = self.interface.solve(scaled, request)
        if self.kind == "local":
            return replace(outcome, bound=-math.inf, unbounded=False)
        # A solver that is cut short may report the nodes that it has not looked at as empty.
        if outcome.infeasible and request.clock.stopped:
            return Outcome()
        return replace(outcome, local=False)

    def _locally(self, program: Program, request: Request) -> Outcome:
        """Convergence proves nothing. But if the program is convex, tangents at the point give a bound."""
        outcome = self._run(program, request)
        if outcome.bound > -math.inf or not program.convex or program.sos or request.clock.stopped:
            return outcome
        proof = _tangent_proof(program, outcome, request)
        if proof.unbounded or (proof.infeasible and not outcome.found):
            return proof
        if proof.values is not None and not replace(outcome, bound=proof.objective).within(request.gap):
            second = self._run(replace(program, starts=[proof.values]), request)  # it had stopped short
            outcome = second if second.objective < outcome.objective else replace(outcome, local=False)
            proof = _tangent_proof(program, outcome, request)
        return replace(outcome, bound=proof.bound)


def _tangent_proof(program: Program, outcome: Outcome, request: Request) -> Outcome:
    if outcome.values is not None:
        x = recheck.snapped_to_zero(program, outcome.values, slice(None))
        program = replace(scaling.refitted(program, x), starts=[x])
    scaled = Scaled.of(program)
    solver = highs.solve if program.is_linear else partial(outer.solve, highs.solve, rounds=_PROOF_ROUNDS)
    return scaled.outcome(solver(scaled, request.helper()))


HIGHS = Backend("highs", "linear", "linear and convex, with integers", "highs", sos=False)
