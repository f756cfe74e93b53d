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

# The good plan that a shadow keeps to while its block is off.
IDLE_GAP, IDLE_SECONDS, IDLE_TIME = 0.2, 2.0, 0.1  # the last is a share of the time that is left
IDLE_ROOM = 4  # times its loss: a big M


def needs_a_shadow(each: Embedded) -> bool:
    has_cuts = not (is_linear(each.block) or each.parts.solving.has_nodes)
    if not (has_cuts and each.disjuncts) or each.optional is not None:
        return False
    return is_intact(each.block, lambda constraint: bool(each.as_solved([constraint])))


@contextmanager
def shadowed(model: BlockData, embedded: Sequence[Embedded], clock: Clock) -> Iterator[list[Embedded]]:
    """Gives the blocks with shadows in the places of those that need one, which then get their values."""
    shadows = {id(each): Shadow(each, clock) for each in embedded if needs_a_shadow(each)}
    hidden = [shadow.of for shadow in shadows.values()]
    rows = [row for each in hidden for row in each.as_solved(constraints_of(each.block))]
    holder = pyo.Block(range(len(shadows)))
    try:
        for row in rows:
            row.deactivate()
        expressions = [objective_of(model).expr, *(row.body for row in active(model, pyo.Constraint))]
        members = (member for sos in active(model, pyo.SOSConstraint) for member in sos.get_variables())
        used = set(map(id, [*variables_in(*expressions), *members]))
        model.add_component(unique_component_name(model, "shadows"), holder)
        for place, shadow in zip(holder.values(), shadows.values(), strict=True):
            shadow.tie(place, used)
        yield [Embedded(shadows[id(e)].block, shadow_of=e) if id(e) in shadows else e for e in embedded]
        for shadow in shadows.values():
            shadow.hand_over(used)
    finally:
        model.del_component(holder)
        for row in rows:
            row.activate()


class Shadow:
    """While its block is off, it stays near one good plan, so that the search does not try all the others."""

    def __init__(self, of: Embedded, clock: Clock) -> None:
        self.of, self.solving = of, of.parts.solving
        self.block = cast(SingleTest, of.block.adtopt_problem).block()
        for row, copy in zip(constraints_of(of.block), constraints_of(self.block), strict=True):
            if not of.as_solved([row]):  # a limit that the user has switched off
                copy.deactivate()
        self.pairs = list(zip(variables_of(of.block), variables_of(self.block), strict=True))
        self.idle = self._good_plan(clock)  # by the id of the shadow's variables

    def _good_plan(self, clock: Clock) -> dict[int, float]:
        block = self.block.clone()
        structure = replace(self.solving.structure(block), well_scaled=variables_of(block))
        request = Request(gap=IDLE_GAP, clock=Clock(min(IDLE_SECONDS, IDLE_TIME * clock.remaining), clock))
        if not solve_model(self.solving.model_around(block), request, structure).outcome.found:
            return {}
        pairs = zip(variables_of(self.block), variables_of(block), strict=True)
        return {id(copy): solved.value for copy, solved in pairs if solved.value is not None}

    def tie(self, place: BlockData, used: set[int]) -> None:
        """`used` has the ids of the variables that the rest of the model takes."""
        place.test, place.ties = self.block, pyo.ConstraintList()
        switches = [disjunct.binary_indicator_var for disjunct in self.of.disjuncts]
        is_off = sum(1 - switch for switch in switches)
        for variable, copy in self.pairs:
            if id(variable) in used or variable.fixed or variable.bounds != copy.bounds:
                (low, high), (least, most) = _range(variable), _range(copy)
                if most == math.inf and "loss" in copy.parent_component().local_name:
                    most = IDLE_ROOM * self.idle[id(copy)] if id(copy) in self.idle else IDLE_LOSS
                for excess, big_m in ((variable - copy, high - least), (copy - variable, most - low)):
                    if big_m < math.inf:
                        place.ties.add(excess <= max(big_m, 0) * is_off)
        for binary in self.solving.switches(self.block) if self.idle else ():
            for switch in switches:
                place.ties.add((1 - binary if self.idle[id(binary)] else binary) <= switch)

    def hand_over(self, used: set[int]) -> None:
        """While it is off, what the model does not use comes from the good plan, to suit its big Ms."""
        if self.block.relative_loss.value is None:  # there is no solution
            return
        is_on = self.of.is_chosen
        for variable, copy in self.pairs:
            value = copy.value if is_on else self.idle.get(id(copy), copy.value)
            if value is not None and (is_on or id(variable) not in used):
                put(variable, value)


def _range(variable: VarData) -> tuple[float, float]:
    lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def holds_a_solution(model: BlockData, objective: float) -> bool:
    """Whether its present values keep to all its constraints, and have that objective."""
    program, sense = program_of(model)
    if (solution := recheck.accepted(program, program.point())) is None:
        return False
    return math.isclose(sense * program.value(solution), objective, rel_tol=recheck.TOLERANCE)
