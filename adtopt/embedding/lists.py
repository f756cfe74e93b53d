"""The bound of a model with linear blocks, whose listed plans stand for all others."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from pyomo.core.base import BlockData
from pyomo.repn import generate_standard_repn

from adtopt.blocks.base import constraints_of, variables_of
from adtopt.blocks.linear import LinearBlockData, is_linear
from adtopt.decomposition.driver import Solved, solve_model
from adtopt.embedding.blocks import Embedded, structure_of
from adtopt.solvers.base import Request
from adtopt.solvers.expressions import limits, variables_in
from adtopt.solvers.program import Program

LIST_SHARE, BOUND_SHARE = 1 / 2, 1 / 10  # of the gap, for the solve of the lists and for that of the bound


def bound_beyond_the_lists(
    model: BlockData, embedded: list[Embedded], solved: Solved, request: Request, warnings: list[str]
) -> float:
    """A bound for the exact model: solve again, with each plan at the least loss that it stands for."""
    if solved.outcome.unbounded:
        return -math.inf
    linear = [each for each in embedded if is_linear(each.block)]
    with solved.program.restoring_values(), _optimistic([each.block for each in linear]):
        if notes := [note for each in linear if (note := _outside_guarantee(each, solved.program))]:
            warnings += notes
            return -math.inf
        request = request.reporting(lambda _, bound: (solved.outcome.objective, bound))
        return solve_model(
            model, replace(request, gap=request.gap * BOUND_SHARE), structure_of(embedded)
        ).outcome.bound


@contextmanager
def _optimistic(linear: list[LinearBlockData]) -> Iterator[None]:
    losses = [block.loss.expr for block in linear]
    try:
        for block in linear:
            block.loss.set_value(block.loss_bound.expr)
        yield
    finally:
        for block, loss in zip(linear, losses, strict=True):
            block.loss.set_value(loss)


def _outside_guarantee(each: Embedded, program: Program) -> str | None:
    """A list stands for all plans only while less loss, and less of what it is efficient in, never hurts."""
    block = each.block
    own = {id(variable) for variable in variables_of(block)}
    safe = {id(block.component(name)) for name in block.efficient_in} | {id(block.relative_loss_bound)}
    rows = set(map(id, each.as_solved(constraints_of(block))))
    uses = [(program.objective, -math.inf, 0.0)]
    uses += [(c.body, *limits(c)) for c in (*program.linear, *program.nonlinear) if id(c) not in rows]
    touched = [member for sos in program.sos for member in sos.get_variables() if id(member) in own]
    for variable, (lower, upper) in zip(variables_of(block), block.adtopt_bounds, strict=True):
        if variable.fixed or variable.lb != lower or (variable.ub != upper and id(variable) not in safe):
            touched.append(variable)
    for expression, lower, upper in uses:
        if own.isdisjoint(map(id, variables_in(expression))):
            continue
        form = generate_standard_repn(expression, quadratic=False)
        touched += [variable for variable in variables_in(form.nonlinear_expr) if id(variable) in own]
        for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
            pushed_up = np.isfinite(lower if weight > 0 else upper)
            if id(variable) in own and (pushed_up or id(variable) not in safe):
                touched.append(variable)
    if not touched:
        return None
    return (
        "No bound is reported: "
        f"the model does more with {touched[0].name} than the linear formulation's guarantee "
        f"covers, which is to cap or minimise {', '.join(block.efficient_in)} and loss."
    ) + " In a Disjunct, only gdp.bigm keeps to that." * bool(each.disjuncts)
