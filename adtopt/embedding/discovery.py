"""Find the blocks in a user's model, and gather what they know for the search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import pyomo.environ as pyo
from pyomo.core.base import BlockData, ConstraintData, VarData
from pyomo.gdp import Disjunct, GDP_Error
from pyomo.gdp.disjunct import DisjunctData
from pyomo.gdp.util import get_transformed_constraints

from adtopt.blocks.components import evaluate_definition
from adtopt.blocks.linear import has_a_plan, is_linear
from adtopt.blocks.optional import OptionalBlockData, is_optional, products_of
from adtopt.blocks.plan_block import PlanBlockData, is_intact, variables_of
from adtopt.problems.single.front import Parts, SingleTest
from adtopt.search.relaxations.boxes import BoxRelaxation
from adtopt.search.relaxations.pool import MOST_SWITCHES
from adtopt.search.relaxations.relaxation import Relaxation, Structure
from adtopt.search.relaxations.switched import ConditionalPart, OptionalPart
from adtopt.solvers.interface.expressions import evaluate
from adtopt.solvers.interface.logs import muted


@dataclass(frozen=True)
class Embedded:
    """A block that came from `problem.block()`, with the transformed Disjuncts that it lies in."""

    block: PlanBlockData
    disjuncts: tuple[DisjunctData, ...] = ()
    optional: OptionalBlockData | None = None  # the block around it, which the user sees
    shadow_of: "Embedded | None" = None  # the block whose place it takes

    @property
    def name(self) -> str:
        if self.shadow_of is not None:
            return self.shadow_of.name
        return (self.block if self.optional is None else self.optional).name

    @property
    def parts(self) -> Parts:
        return cast(SingleTest, self.block.adtopt_problem).parts

    @property
    def is_chosen(self) -> bool:
        if self.shadow_of is not None:
            return self.shadow_of.is_chosen
        switches = [disjunct.binary_indicator_var for disjunct in self.disjuncts]
        switches += [] if self.optional is None else [self.optional.selected]
        is_on = all(evaluate(switch) > 0.5 for switch in switches)
        return is_on and (not is_linear(self.block) or has_a_plan(self.block))

    def as_solved(self, constraints: Sequence[ConstraintData]) -> list[ConstraintData]:
        """The rows that constraints have become, through the transformation of each Disjunct around them."""
        return [row for constraint in constraints for row in _as_solved(constraint, self.disjuncts)]


def _as_solved(constraint: ConstraintData, disjuncts: tuple[DisjunctData, ...]) -> list[ConstraintData]:
    if constraint.active or not disjuncts:
        return [constraint] * constraint.active
    with muted("pyomo"):
        try:
            rows = get_transformed_constraints(constraint)
        except (GDP_Error, KeyError):  # the user had switched it off
            return []
    return [final for row in rows for final in _as_solved(row, disjuncts[:-1])]


def blocks_in(block: BlockData, disjuncts: tuple[DisjunctData, ...] = ()) -> Iterator[Embedded]:
    """The blocks that take part in a model, however deep. A transformation leaves a Disjunct inactive."""
    if hasattr(block, "adtopt_problem"):
        around = block.parent_block()
        yield Embedded(block, disjuncts, around if is_optional(around) and around.test is block else None)
    for child in block.component_data_objects((pyo.Block, Disjunct), descend_into=False):
        if child.ctype is Disjunct and child.transformation_block is not None:
            yield from blocks_in(child, (*disjuncts, child))
        elif child.active:
            yield from blocks_in(child, disjuncts)


def structure_of(embedded: list[Embedded]) -> Structure:
    """What the exact blocks know, together."""
    exact = [each for each in embedded if not is_linear(each.block)]
    structures = [each.parts.solving.structure(each.block) for each in exact]

    def start(number: int) -> None:
        for structure in structures:
            if structure.starts:
                structure.starts[number % len(structure.starts)]()

    relaxations = [
        _in_place(each, relaxation)
        for each, structure in zip(exact, structures, strict=True)
        for relaxation in structure.relaxations
        if _holds(each, relaxation)
    ]
    most_starts = max((len(structure.starts) for structure in structures), default=0)
    return Structure(
        relaxations=relaxations,
        roundable=[variable for structure in structures for variable in structure.roundable],
        starts=[partial(start, number) for number in range(most_starts)],
        local_first=any(structure.local_first for structure in structures),
        well_scaled=[variable for each in embedded for variable in _well_scaled(each)],
        completions=[partial(_fill_in, each) for each in exact],
    )


def _holds(each: Embedded, relaxation: Relaxation) -> bool:
    """The relaxation of a block that was loosened would be wrong. In a Disjunct, it must have nodes."""
    can_be_switched = isinstance(relaxation, BoxRelaxation) and len(each.disjuncts) <= MOST_SWITCHES
    if each.disjuncts and not can_be_switched:
        return False
    products = [] if each.optional is None else products_of(each.optional)
    if not all(product.definition.active for product in products):
        return False
    return is_intact(each.block, lambda constraint: bool(each.as_solved([constraint])))


def _in_place(each: Embedded, relaxation: Relaxation) -> Relaxation:
    if each.optional is not None:
        return OptionalPart(relaxation, each.optional.selected, products_of(each.optional))
    if not each.disjuncts:
        return relaxation
    assert isinstance(relaxation, BoxRelaxation)
    relaxation.replaces, relaxation.own_rows = map(each.as_solved, (relaxation.replaces, relaxation.own_rows))
    return ConditionalPart(relaxation, [disjunct.binary_indicator_var for disjunct in each.disjuncts])


def _well_scaled(each: Embedded) -> list[VarData]:
    return variables_of(each.block) + ([] if each.optional is None else [each.optional.relative_loss])


def _fill_in(each: Embedded) -> None:
    each.parts.solving.fill_in(each.block)
    if each.optional is not None:
        follow_the_test(each.optional)


def follow_the_test(block: OptionalBlockData) -> None:
    for product in products_of(block):
        evaluate_definition(product.definition)
