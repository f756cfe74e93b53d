"""Small tools for writing a block's components, and for setting and reading their values."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData, ConstraintData
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.base.var import IndexedVar

from adtopt.solvers.interface.expressions import Expr, defined_by, evaluate, put

Key = TypeVar("Key")
Bounds = tuple[float | None, float | None]


def indexed(rows: Mapping[Key, Expr]) -> IndexedConstraint:
    """A Constraint with a row for each key. It holds no function, as a rule would, and so it pickles."""
    return pyo.Constraint(list(rows), rule=dict(rows))


def add_rules(block: BlockData, *names: str) -> None:
    """Add a Constraint of each name, whose rows are then set one by one, each under any index."""
    for name in names:
        block.add_component(name, pyo.Constraint(pyo.Any))


def define(
    block: BlockData, name: str, expression: Expr | dict[Key, Expr], bounds: Bounds | None = None
) -> pyo.Var:
    """Add a variable, and the constraint `<name>_definition` that it equals an expression.

    A dictionary of expressions gives an indexed variable.
    """
    if isinstance(expression, dict):
        block.add_component(name, variable := pyo.Var(list(expression), bounds=bounds))
        definition = indexed({key: variable[key] == value for key, value in expression.items()})
    else:
        block.add_component(name, variable := pyo.Var(bounds=bounds))
        definition = pyo.Constraint(expr=variable == expression)
    block.add_component(f"{name}_definition", definition)
    return variable


def evaluate_definition(constraint: ConstraintData) -> None:
    """If a constraint has the form `variable == expression`, give the variable that value, or none."""
    if (variable := defined_by(constraint)) is None:
        return
    if np.isfinite(value := evaluate(constraint.expr.args[1])):
        put(variable, value)
    else:
        variable.value = None


def put_all(variables: IndexedVar, values: Iterable[float]) -> None:
    for variable, value in zip(variables.values(), values, strict=True):
        put(variable, value)


def values(variables: IndexedVar) -> np.ndarray:
    return np.array([variable.value for variable in variables.values()], dtype=float)


def whole_values(variables: IndexedVar) -> list[int]:
    return [round(variable.value) for variable in variables.values()]
