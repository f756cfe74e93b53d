"""Solve a user's Pyomo model that holds blocks, and return a checked plan for each."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData, ConstraintData
from pyomo.gdp import Disjunct, GDP_Error
from pyomo.gdp.disjunct import DisjunctData
from pyomo.gdp.util import get_transformed_constraints
from pyomo.repn import generate_standard_repn

from adtopt.blocks.base import PlanBlockData, constraints_of, is_intact, variables_of
from adtopt.blocks.linear import LinearBlockData, chosen_plan, is_linear
from adtopt.decomposition.driver import Solved, solve_model
from adtopt.decomposition.relaxation import Structure
from adtopt.plans.plan import Plan
from adtopt.problems.result import Result, SolverInfo, failure, verdict
from adtopt.problems.single.front import Parts, SingleTest
from adtopt.solvers.base import Request
from adtopt.solvers.duals import fill_suffixes
from adtopt.solvers.expressions import evaluate, limits, put, variables_in
from adtopt.solvers.logs import muted
from adtopt.solvers.program import Program

LIST_SHARE, BOUND_SHARE = 1 / 2, 1 / 10  # of the gap, for the two solves of a model with linear blocks


@dataclass(frozen=True)
class Embedded:
    """A block that came from `problem.block()`, with the transformed Disjuncts that it lies in."""

    block: PlanBlockData
    disjuncts: tuple[DisjunctData, ...] = ()

    @property
    def parts(self) -> Parts:
        return cast(SingleTest, self.block.adtopt_problem).parts

    @property
    def is_chosen(self) -> bool:
        return all(evaluate(disjunct.binary_indicator_var) > 0.5 for disjunct in self.disjuncts)


def blocks_in(block: BlockData, disjuncts: tuple[DisjunctData, ...] = ()) -> Iterator[Embedded]:
    """The blocks that take part in a model, however deep. A transformation leaves a Disjunct inactive."""
    if hasattr(block, "adtopt_problem"):
        yield Embedded(block, disjuncts)
    for child in block.component_data_objects((pyo.Block, Disjunct), descend_into=False):
        if child.ctype is Disjunct and child.transformation_block is not None:
            yield from blocks_in(child, (*disjuncts, child))
        elif child.active:
            yield from blocks_in(child, disjuncts)


def solve_embedded(model: BlockData, request: Request) -> Result:
    embedded = list(blocks_in(model))
    linear = [each for each in embedded if is_linear(each.block)]
    sense = next((int(goal.sense) for goal in model.component_data_objects(pyo.Objective, active=True)), 1)
    request = request.reporting(lambda objective, bound: (sense * objective, sense * bound))
    warnings: list[str] = []
    with request.clock.catching_interrupts():
        if linear:
            listed = replace(request, gap=request.gap * LIST_SHARE).reporting(
                lambda objective, _: (objective, -math.inf)
            )
            solved = solve_model(model, listed, _structure(embedded))
            bound = _bound_beyond_the_lists(model, embedded, solved, request, warnings)
        else:
            solved = solve_model(model, request, _structure(embedded))
            bound = solved.outcome.bound
    outcome, solver = solved.outcome, partial(SolverInfo.of, solved.backend, request)
    warnings += fill_suffixes(model, solved.program, sense, outcome.found)
    if not outcome.found:
        conflict, remark = "no solution meets all of the model's constraints", outcome.remark
        if outcome.infeasible and bound < math.inf:
            remark = "no listed plan fits; try a smaller epsilon, or the exact formulation"
        elif outcome.infeasible and remark:
            conflict += f": {remark}"
        return Result(
            **failure(bound == math.inf, request, remark, conflict), warnings=warnings, solver=solver()
        )
    plans = {each.block.name: _checked_plan(each, warnings) for each in embedded if each.is_chosen}
    remark = outcome.remark or (
        "the linear formulation proves no closer than its epsilon" if linear else None
    )
    return Result(
        **verdict(sense * outcome.objective, sense * bound, sense, outcome.local, request, remark),
        plans=plans,
        warnings=warnings,
        solver=solver(),
    )


def _structure(embedded: list[Embedded]) -> Structure:
    """What the exact blocks know, together. The relaxation of a block that was loosened would be wrong."""
    exact = [each for each in embedded if not is_linear(each.block)]
    structures = []
    for each in exact:
        own = each.parts.solving.structure(each.block)
        structures.append(own if is_intact(each.block) else replace(own, relaxations=()))

    def start(number: int) -> None:
        for own in structures:
            if own.starts:
                own.starts[number % len(own.starts)]()

    relaxations = [relaxation for own in structures for relaxation in own.relaxations]
    most_starts = max((len(own.starts) for own in structures), default=0)
    return Structure(
        relaxations=relaxations,
        roundable=[variable for own in structures for variable in own.roundable],
        starts=[partial(start, number) for number in range(most_starts)],
        prefer_local=not all(relaxation.valid for relaxation in relaxations),
        well_scaled=[variable for each in embedded for variable in variables_of(each.block)],
        completions=[partial(each.parts.solving.fill_in, each.block) for each in exact],
    )


def _checked_plan(each: Embedded, warnings: list[str]) -> Plan:
    """Read a block's plan, give its loss the exact value, and recheck the instance's own limits."""
    block, exact = each.block, each.parts.exact
    if is_linear(block):
        plan = chosen_plan(block)
    else:
        plan = each.parts.solving.read_plan(block)
        if (loss := evaluate(block.loss)) > 0:
            put(block.relative_loss, block.relative_loss.value * exact.loss(plan) / loss)
    warnings += [f"{block.name}: {note}" for note in (*exact.violations(plan), *exact.warnings(plan))]
    return plan


def _bound_beyond_the_lists(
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
            model, replace(request, gap=request.gap * BOUND_SHARE), _structure(embedded)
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
    rows = {id(row) for constraint in constraints_of(block) for row in _as_solved(constraint, each.disjuncts)}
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


def _as_solved(constraint: ConstraintData, disjuncts: tuple[DisjunctData, ...]) -> list[ConstraintData]:
    """The rows that a constraint has become, through the transformation of each Disjunct around it."""
    if constraint.active or not disjuncts:
        return [constraint]
    with muted("pyomo"):
        try:
            rows = get_transformed_constraints(constraint)
        except (GDP_Error, KeyError):  # the user had switched it off
            return []
    return [final for row in rows for final in _as_solved(row, disjuncts[:-1])]
