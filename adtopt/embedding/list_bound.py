"""The bound of a model with linear blocks, whose listed plans stand for all others."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from pyomo.core.base import BlockData, VarData
from pyomo.repn import generate_standard_repn

from adtopt.blocks.linear import LinearBlockData, is_linear
from adtopt.blocks.plan_block import constraints_of, variables_of
from adtopt.embedding.discovery import Embedded, structure_of
from adtopt.search.driver import ProgramSolver, Solved
from adtopt.solvers.intake import program_of
from adtopt.solvers.interface.clock import OutOfTime
from adtopt.solvers.interface.expressions import limits, variables_in
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Request

LIST_SHARE, BOUND_SHARE = 1 / 2, 1 / 10  # of the gap, for the solve of the lists and for that of the bound


def bound_beyond_the_lists(
    model: BlockData,
    embedded: list[Embedded],
    solved: Solved,
    request: Request,
    warnings: list[str],
    solve: ProgramSolver,
) -> float:
    """A bound for the exact model: solve again, with each plan at the least loss that it stands for."""
    if solved.outcome.unbounded or request.clock.stopped:
        return -math.inf
    linear = [each for each in embedded if is_linear(each.block)]
    structure = structure_of(embedded)
    with solved.program.restoring_values(), _optimistic([each.block for each in linear]):
        request = request.reporting(lambda _, bound: (solved.outcome.objective, bound))
        try:
            optimistic, _ = program_of(model, structure.well_scaled, request.clock)
        except OutOfTime:
            return -math.inf
        if notes := _outside_guarantee(linear, optimistic):
            warnings += notes
            return -math.inf
        closer = replace(request, gap=request.gap * BOUND_SHARE)
        return solve(optimistic, closer, structure).outcome.bound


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


def _outside_guarantee(linear: list[Embedded], program: Program) -> list[str]:
    """A list stands for all plans only while less loss, and less of what it is efficient in, never hurts."""
    uses = _Uses(program)
    return [_no_bound(each, variable) for each in linear if (variable := uses.first_beyond(each)) is not None]


def _no_bound(each: Embedded, variable: VarData) -> str:
    return (
        f"No bound is reported: the model does more with {variable.name} than the linear formulation's "
        f"guarantee covers, which is to cap or minimise {', '.join(each.block.efficient_in)} and loss."
    ) + " In a Disjunct, only gdp.bigm keeps to that." * bool(each.disjuncts)


class _Uses:
    """How a model uses its variables. It is read once, for all the blocks."""

    def __init__(self, program: Program) -> None:
        self.program, self.by_column = program, program.matrix.tocsc()
        self.row_numbers = {id(row): number for number, row in enumerate(program.linear)}
        # By id: those in an SOS or in a nonlinear term, and those in a linear term outside the matrix.
        self.curved = {id(member) for sos in program.sos for member in sos.get_variables()}
        self.used: set[int] = set()
        self.pushed_up: set[int] = set()
        nonlinear_rows = [(row.body, *limits(row)) for row in program.nonlinear]
        for expression, lower, upper in [(program.objective, -math.inf, 0.0), *nonlinear_rows]:
            form = generate_standard_repn(expression, quadratic=False)
            self.curved.update(map(id, variables_in(form.nonlinear_expr)))
            for variable, weight in zip(form.linear_vars, form.linear_coefs, strict=True):
                self.used.add(id(variable))
                if math.isfinite(lower if weight > 0 else upper):
                    self.pushed_up.add(id(variable))

    def first_beyond(self, each: Embedded) -> VarData | None:
        """A variable of the block that the model does more with than to cap or to minimise it."""
        block, variables = each.block, variables_of(each.block)
        safe = {id(block.component(name)) for name in block.efficient_in} | {id(block.relative_loss_bound)}
        is_used, is_pushed_up = self._in_other_rows(each, variables)
        for place, (variable, (lower, upper)) in enumerate(zip(variables, block.adtopt_bounds, strict=True)):
            key = id(variable)
            is_capped = variable.ub != upper or is_used[place] or key in self.used
            is_raised = variable.lb != lower or is_pushed_up[place] or key in self.pushed_up
            if variable.fixed or key in self.curved or is_raised or (is_capped and key not in safe):
                return variable
        return None

    def _in_other_rows(self, each: Embedded, variables: list[VarData]) -> tuple[np.ndarray, np.ndarray]:
        """Whether each variable is in a linear row that is not the block's, and whether one pushes it up."""
        program = self.program
        columns = np.array([program.index.get(id(variable), -1) for variable in variables])
        places = np.flatnonzero(columns >= 0)
        entries = self.by_column[:, columns[places]].tocoo()
        own_rows = [self.row_numbers.get(id(row), -1) for row in each.as_solved(constraints_of(each.block))]
        is_other = ~np.isin(entries.row, own_rows)
        side = np.where(entries.data > 0, program.row_lower[entries.row], program.row_upper[entries.row])
        is_used, is_pushed_up = np.zeros((2, len(variables)), dtype=bool)
        is_used[places[entries.col[is_other]]] = True
        is_pushed_up[places[entries.col[is_other & np.isfinite(side)]]] = True
        return is_used, is_pushed_up
