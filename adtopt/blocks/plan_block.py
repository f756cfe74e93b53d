"""The block of one test, and the record of which components make up its formulation.

Pyomo moves a block's components into a plain Block when a rule returns it. So a block has only components and
attributes, and whatever works on it is a function.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import TypeVar

import pyomo.environ as pyo
from pyomo.core.base import BlockData, Component, ConstraintData, VarData
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.base.var import ScalarVar

from adtopt.blocks.components import evaluate_definition
from adtopt.core.tables.instance import Instance

_LIMITS = ("within_budget", "within_duration", "precise_enough", "enough_levels", "within_conditions")


@dataclass(frozen=True)
class Formulation:
    """The names of a block's own components, as against any that a user has hung on it."""

    variables: tuple[str, ...]
    constraints: tuple[str, ...]
    integers: int


class PlanBlockData(BlockData):
    """What the block of every kind has."""

    loss: ScalarExpression  # what to minimise
    relative_loss: ScalarVar  # the loss over a typical one, so that solvers see a number near 1
    adtopt_problem: Instance
    adtopt_formulation: Formulation


BlockT = TypeVar("BlockT", bound=PlanBlockData)


def empty_block(kind: type[BlockT]) -> BlockT:
    """A new block of a class `XData`, beside which `declare_custom_block` has put the component `X`."""
    component = getattr(sys.modules[kind.__module__], kind.__name__.removesuffix("Data"))
    return component(concrete=True)


def record_formulation(block: PlanBlockData, problem: Instance) -> None:
    """Mark a finished block as a problem's, so that `adtopt.solve` finds it in any model."""

    def names(kind: type) -> tuple[str, ...]:
        parts = block.component_objects(kind)
        return tuple(part.getname(fully_qualified=True, relative_to=block) for part in parts)

    integers = sum(variable.is_integer() for variable in block.component_data_objects(pyo.Var))
    block.adtopt_problem = problem
    block.adtopt_formulation = Formulation(names(pyo.Var), names(pyo.Constraint), integers)


def _component(block: PlanBlockData, name: str) -> Component:
    """Pyomo's `find_component` has one parser for all threads, and so it fails in several at once."""
    return reduce(getattr, name.split("."), block)


def variables_of(block: PlanBlockData) -> list[VarData]:
    names = block.adtopt_formulation.variables
    return [variable for name in names for variable in _component(block, name).values()]


def constraints_of(block: PlanBlockData, prefix: str = "") -> list[ConstraintData]:
    """The constraints of the formulation whose names start so, active or not."""
    names = [name for name in block.adtopt_formulation.constraints if name.startswith(prefix)]
    return [constraint for name in names for constraint in _component(block, name).values()]


def is_intact(block: PlanBlockData, is_on: Callable[[ConstraintData], bool] = lambda row: row.active) -> bool:
    """Whether its integers are still integers, and no constraint is off but a limit of the instance."""
    limits = {id(block.component(name)) for name in _LIMITS}
    integers = sum(variable.is_integer() for variable in variables_of(block))
    all_on = all(is_on(constraint) or id(constraint) in limits for constraint in constraints_of(block))
    return integers >= block.adtopt_formulation.integers and all_on


def evaluate_definitions(block: PlanBlockData) -> None:
    """Give every defined variable its value, once the decisions have theirs."""
    constraints = constraints_of(block)
    is_transformed = not any(constraint.active for constraint in constraints)  # as in a Disjunct
    for constraint in constraints:
        if constraint.active or is_transformed:
            evaluate_definition(constraint)
