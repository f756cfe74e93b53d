"""The one way in: solve a Pyomo model, load its values, and say honestly what is proved."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyomo.core.base import BlockData

from adtopt.search.relaxations.relaxation import Structure
from adtopt.search.strategy import Strategy
from adtopt.solvers import registry
from adtopt.solvers.backend import Backend
from adtopt.solvers.domains import has_gaps, nearest_member
from adtopt.solvers.intake import program_of
from adtopt.solvers.interface.clock import OutOfTime
from adtopt.solvers.interface.program import Program, flatten
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics.verification import verified


@dataclass(frozen=True)
class Solved:
    """An outcome, with the program that it belongs to and the solver that found it."""

    outcome: Outcome
    program: Program
    backend: Backend

    @classmethod
    def not_started(cls, request: Request) -> "Solved":
        """For a model that could not be built or taken in within the time limit."""
        return cls(Outcome(), flatten([], 0.0), registry.installed(request.solver or "highs"))


ProgramSolver = Callable[[Program, Request, Structure], Solved]


def solve_model(
    model: BlockData, request: Request, structure: Structure | None = None, solve: ProgramSolver | None = None
) -> Solved:
    """Solve a model. Its variables get the solution, or keep their values if there is none."""
    structure = structure or Structure()
    try:
        program, _ = program_of(model, structure.well_scaled, request.clock)
    except OutOfTime:
        return Solved.not_started(request)
    return (solve or solve_program)(program, request, structure)


def solve_program(program: Program, request: Request, structure: Structure) -> Solved:
    """The same for a model that has been taken in, which may be solved many times."""
    with program.restoring_values(), request.clock.catching_interrupts():
        strategy = Strategy(program, request, structure)
        outcome = verified(strategy.run, program, _warm_start(program, structure), request)
    if outcome.values is not None:
        load_solution(program, outcome.values)
    return Solved(outcome, program, strategy.backend)


def _warm_start(program: Program, structure: Structure) -> np.ndarray | None:
    """The values already in the model, with NaN for those that are missing."""
    if np.isnan(program.point()).all():
        return None
    for complete in structure.completions:
        complete()
    return program.point()


def load_solution(program: Program, x: np.ndarray) -> None:
    program.load(x)
    if program.owner is not None:  # it holds the rows for domains with gaps
        for variable in filter(has_gaps, program.variables):
            member = nearest_member(variable, variable.value)
            variable.set_value(int(member) if member.is_integer() else member, skip_validation=True)
