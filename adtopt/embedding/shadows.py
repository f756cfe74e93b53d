"""Let a block that is bounded by cuts lie in a Disjunct.

Its cuts hold only for a plan, and while the Disjunct is off the block need not be one. So a *shadow*, a copy
outside that always holds a plan, takes its place for the search. What the model takes of the block equals the
shadow's while it is on. That relaxes the model, and the answer is rechecked in the model itself.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import cast

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base import BlockData, VarData

from adtopt.blocks.linear import is_linear
from adtopt.blocks.optional import IDLE_LOSS
from adtopt.blocks.plan_block import constraints_of, is_intact, variables_of
from adtopt.embedding.discovery import Embedded
from adtopt.problems.single.front import SingleTest
from adtopt.search.driver import solve_model
from adtopt.solvers.intake import objective_of, program_of
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.expressions import put, variables_in
from adtopt.solvers.interface.program import active
from adtopt.solvers.interface.request import Request
from adtopt.solvers.numerics import recheck

IDLE_GAP, IDLE_SECONDS = 0.2, 2.0  # for the plan whose values a block keeps while it is off


def needs_a_shadow(each: Embedded) -> bool:
    if (
        not each.disjuncts
        or is_linear(each.block)
        or each.parts.solving.has_nodes
        or each.optional is not None
    ):
        return False
    return is_intact(each.block, lambda constraint: bool(each.as_solved([constraint])))


@contextmanager
def shadowed(model: BlockData, embedded: Sequence[Embedded]) -> Iterator[list[Embedded]]:
    """Gives the blocks with shadows in the places of those that need one, which then get their values."""
    hidden = list(filter(needs_a_shadow, embedded))
    shadows = {id(each): _shadow_of(each) for each in hidden}
    rows = [row for each in hidden for row in each.as_solved(constraints_of(each.block))]
    holder = pyo.Block(range(len(hidden)))
    try:
        for row in rows:
            row.deactivate()
        expressions = [objective_of(model).expr, *(row.body for row in active(model, pyo.Constraint))]
        members = (member for sos in active(model, pyo.SOSConstraint) for member in sos.get_variables())
        used = set(map(id, [*variables_in(*expressions), *members]))
        model.add_component(unique_component_name(model, "shadows"), holder)
        for place, each in zip(holder.values(), hidden, strict=True):
            _tie(place, each, shadows[id(each)], used)
        yield [shadows.get(id(each), each) for each in embedded]
        for each in hidden:
            _hand_over(each, shadows[id(each)], used)
    finally:
        model.del_component(holder)
        for row in rows:
            row.activate()


def _shadow_of(each: Embedded) -> Embedded:
    block = cast(SingleTest, each.block.adtopt_problem).block()
    for row, copy in zip(constraints_of(each.block), constraints_of(block), strict=True):
        if not each.as_solved([row]):  # a limit that the user has switched off
            copy.deactivate()
    return Embedded(block, shadow_of=each)


def _pairs(each: Embedded, shadow: Embedded) -> Iterator[tuple[VarData, VarData]]:
    return zip(variables_of(each.block), variables_of(shadow.block), strict=True)


def _tie(place: BlockData, each: Embedded, shadow: Embedded, used: set[int]) -> None:
    """A loss has no bound to give a big M. While it is off, the shadow's is taken to be not absurd."""
    place.test, place.ties = shadow.block, pyo.ConstraintList()
    is_off = sum(1 - disjunct.binary_indicator_var for disjunct in each.disjuncts)
    for variable, copy in _pairs(each, shadow):
        if id(variable) in used or variable.fixed or variable.bounds != copy.bounds:
            (low, high), (least, most) = _range(variable), _range(copy)
            is_a_loss = "loss" in copy.parent_component().local_name
            for excess, big_m in (
                (variable - copy, high - least),
                (copy - variable, (IDLE_LOSS if is_a_loss else most) - low),
            ):
                if big_m < math.inf:
                    place.ties.add(excess <= max(big_m, 0) * is_off)


def _range(variable: VarData) -> tuple[float, float]:
    lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _hand_over(each: Embedded, shadow: Embedded, used: set[int]) -> None:
    """While it is off, what the model does not use comes from a good plan, which its big Ms should allow."""
    if shadow.block.relative_loss.value is None:  # there is no solution
        return
    if not each.is_chosen:
        solving, block = each.parts.solving, cast(SingleTest, each.block.adtopt_problem).block()
        structure = replace(solving.structure(block), well_scaled=variables_of(block))
        request = Request(gap=IDLE_GAP, clock=Clock(IDLE_SECONDS))
        if solve_model(solving.model_around(block), request, structure).outcome.found:
            shadow = Embedded(block)
    for variable, copy in _pairs(each, shadow):
        if copy.value is not None and (each.is_chosen or id(variable) not in used):
            put(variable, copy.value)


def holds_a_solution(model: BlockData, objective: float) -> bool:
    """Whether its present values keep to all its constraints, and have that objective."""
    program, sense = program_of(model)
    solution = recheck.accepted(program, program.point())
    return solution is not None and math.isclose(
        sense * program.value(solution), objective, rel_tol=recheck.TOLERANCE
    )
