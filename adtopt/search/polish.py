"""Let a local solver improve the parts whose nodes give only nearly the best values."""

from collections.abc import Sequence
from dataclasses import replace

from adtopt.search.relaxations.relaxation import Relaxation
from adtopt.solvers import registry
from adtopt.solvers.interface.expressions import variables_in
from adtopt.solvers.interface.program import Program, flatten
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics import recheck


def polished(program: Program, parts: Sequence[Relaxation], outcome: Outcome, request: Request) -> Outcome:
    """The other parts, and the model's own integers and binaries, keep their values."""
    if (x := outcome.values) is None or request.clock.stopped:
        return outcome
    loose = {id(v) for part in parts if part.needs_polish for v in part.variables if not v.is_binary()}
    held = {id(v) for part in parts if not part.needs_polish for v in part.variables}
    held |= {id(member) for constraint in program.sos for member in constraint.get_variables()}
    pins = [
        variable
        for variable, is_whole in zip(program.variables, program.integer, strict=True)
        if id(variable) in held or (is_whole and id(variable) not in loose)
    ]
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
    x[columns], fractional[columns] = (
        found.values,
        found.values if found.relaxed_values is None else found.relaxed_values,
    )
    solution = recheck.accepted(program, x)
    if solution is None or program.value(solution) > outcome.objective + 1e-7 * abs(outcome.objective):
        return outcome
    return replace(
        outcome,
        objective=program.value(solution),
        values=solution,
        local=found.local,
        relaxed_values=fractional,
    )
