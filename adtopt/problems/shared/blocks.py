"""Small tools for writing blocks and their relaxations."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.solvers.expressions import defined_by, evaluate, put

_LIMITS = ("within_budget", "within_duration", "precise_enough", "enough_levels")


def indexed(rows: Mapping[Any, Any]) -> Any:
    """A Constraint with a row for each key. It holds no function, as a rule would, and so it pickles."""
    return pyo.Constraint(list(rows), rule=dict(rows))


def define(block: Any, name: str, expression: Any, bounds: Any = None) -> Any:
    """Add a variable, and the constraint `<name>_definition` that it equals an expression.

    A dictionary of expressions gives an indexed variable.
    """
    if isinstance(expression, dict):
        variable = pyo.Var(list(expression), bounds=bounds)
        block.add_component(name, variable)
        rows = {key: variable[key] == value for key, value in expression.items()}
        block.add_component(f"{name}_definition", indexed(rows))
    else:
        variable = pyo.Var(bounds=bounds)
        block.add_component(name, variable)
        block.add_component(f"{name}_definition", pyo.Constraint(expr=variable == expression))
    return variable


def settle(block: Any) -> None:
    """Give every defined variable its value, once the decisions have theirs."""
    for constraint in constraints_of(block):
        if constraint.active and (variable := defined_by(constraint)) is not None:
            value = evaluate(constraint.expr.args[1])
            if np.isfinite(value):
                put(variable, value)
            else:
                variable.value = None


def put_all(variables: Any, values: Iterable[float]) -> None:
    for variable, value in zip(variables.values(), values, strict=True):
        put(variable, value)


def values(variables: Any) -> np.ndarray:
    return np.array([variable.value for variable in variables.values()], dtype=float)


def whole_values(variables: Any) -> list[int]:
    return [round(variable.value) for variable in variables.values()]


def _component(block: Any, name: str) -> Any:
    """Pyomo's `find_component` has one parser for all threads, and so it fails in several at once."""
    return reduce(getattr, name.split("."), block)


def variables_of(block: Any) -> list[Any]:
    """The variables of the formulation, without any that a user has hung on the block."""
    return [variable for name in block.adtopt_variables for variable in _component(block, name).values()]


def seal(block: Any) -> None:
    """Note which components belong to the finished formulation."""
    block.adtopt_variables, block.adtopt_constraints = (
        [part.getname(fully_qualified=True, relative_to=block) for part in block.component_objects(kind)]
        for kind in (pyo.Var, pyo.Constraint)
    )
    block.adtopt_integers = sum(variable.is_integer() for variable in variables_of(block))


def is_intact(block: Any) -> bool:
    """Whether its integers are still integers, and no constraint is off but a limit of the instance."""
    limits = {id(block.component(name)) for name in _LIMITS}
    whole = sum(variable.is_integer() for variable in variables_of(block))
    return whole >= block.adtopt_integers and all(c.active or id(c) in limits for c in constraints_of(block))


def constraints_of(block: Any, prefix: str = "") -> list[Any]:
    """The constraints of the formulation whose names start so, active or not."""
    names = [name for name in block.adtopt_constraints if name.startswith(prefix)]
    return [constraint for name in names for constraint in _component(block, name).values()]


def whole_shares(shares: Any, total: int) -> list[int]:
    """Split a total by the largest remainders."""
    exact = np.asarray(shares, dtype=float) / np.sum(shares) * total
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: total - counts.sum()]] += 1
    return counts.tolist()
