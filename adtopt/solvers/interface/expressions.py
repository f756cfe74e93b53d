"""Read Pyomo expressions: their values, their variables, their operations and the size of their terms."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core import expr as nodes
from pyomo.core.base import ConstraintData, VarData

Expr: TypeAlias = nodes.NumericValue | Any  # a Pyomo expression, or a plain number in its place

_PRODUCTS = nodes.ProductExpression, nodes.DivisionExpression, nodes.PowExpression
ARITHMETIC = nodes.SumExpression, nodes.NegationExpression, *_PRODUCTS
_NUDGE = 1e-3  # relative change of a variable, by which the size of a term is felt


def dot(coefficients: ArrayLike, variables: Sequence[VarData]) -> Expr:
    """Σ coefficient · variable, built much faster than by `sum`."""
    weights = np.asarray(coefficients, dtype=float).ravel()
    used = np.flatnonzero(weights).tolist()
    in_use = [variables[k] for k in used]
    return nodes.LinearExpression(linear_coefs=weights[used].tolist(), linear_vars=in_use)


def put(variable: VarData, value: float) -> None:
    """Give a variable a value, unless the user has fixed it."""
    if not variable.fixed:
        number = round(float(value)) if variable.is_integer() else float(value)
        variable.set_value(number, skip_validation=True)


def evaluate(expression: Expr) -> float:
    """An expression's value, or NaN where it has none."""
    try:
        return float(pyo.value(expression, exception=False))
    except (TypeError, ArithmeticError, ValueError):
        return math.nan


def plain_terms(expression: Expr) -> tuple[list[float], list[VarData]] | None:
    """The coefficients and variables of a sum like those of `dot`: numbers, and distinct free variables."""
    if type(expression) is not nodes.LinearExpression:
        return None
    terms = [
        term.args if type(term) is nodes.MonomialTermExpression else (1, term) for term in expression.args
    ]
    weights = [weight for weight, _ in terms if type(weight) in (float, int) and weight]
    variables = {id(term): term for _, term in terms if isinstance(term, VarData) and not term.fixed}
    return (weights, list(variables.values())) if len(weights) == len(variables) == len(terms) else None


def limits(constraint: ConstraintData) -> tuple[float, float]:
    lower, upper = constraint.lb, constraint.ub
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def defined_by(constraint: ConstraintData) -> VarData | None:
    """The variable that a constraint of the form `variable == expression` defines, or None."""
    if not isinstance(constraint.expr, nodes.EqualityExpression):
        return None
    left = constraint.expr.args[0]
    return left if is_variable(left) and not left.fixed else None


def is_variable(node: Expr) -> bool:
    return getattr(node, "is_variable_type", bool)()


def is_operation(node: Expr) -> bool:
    return getattr(node, "is_expression_type", bool)()


def walk(expressions: Iterable[Expr]) -> Iterator[Expr]:
    """Each node once, from left to right. Pyomo's own walkers keep state that threads would share."""
    seen: dict[int, Expr] = {}  # holds the node, so that its id stays unique
    stack = list(expressions)[::-1]
    while stack:
        node = stack.pop()
        if type(node) in (float, int) or id(node) in seen:
            continue
        seen[id(node)] = node
        yield node
        if is_operation(node):
            stack.extend(reversed(node.args))


def variables_in(*expressions: Expr) -> list[VarData]:
    """The variables that are not fixed."""
    return [node for node in walk(expressions) if is_variable(node) and not node.fixed]


def functions_in(expressions: Iterable[Expr]) -> set[str]:
    """The names of all but plain arithmetic that is applied to a variable, such as exp or Expr_if."""
    unnamed = (
        node for node in walk(expressions) if is_operation(node) and not node.is_named_expression_type()
    )
    calls = (node for node in unnamed if not isinstance(node, (*ARITHMETIC, nodes.RelationalExpression)))
    return {node.getname() for node in calls if variables_in(node)}


def terms_of(expression: Expr) -> Iterator[Expr]:
    """The terms of the outermost sum, without their signs."""
    opens = isinstance(expression, nodes.SumExpression | nodes.NegationExpression)
    if opens or (is_operation(expression) and expression.is_named_expression_type()):
        for argument in expression.args:
            yield from terms_of(argument)
    else:
        yield expression


def size_of(expression: Expr) -> float:
    """The size of an expression's terms at the present values, which cancellation does not hide.

    A term counts by its value or, if that is more, by how much it answers to a relative change of its
    continuous variables. So log(x) at 1 has the size 1, and not 0.
    """
    total = 0.0
    for term in terms_of(expression):
        value, response = evaluate(term), 0.0
        for variable in variables_in(term):
            if (held := variable.value) and not variable.is_integer():
                variable.set_value(held * (1 + _NUDGE), skip_validation=True)
                change = abs(evaluate(term) - value) / _NUDGE
                variable.set_value(held, skip_validation=True)
                response += change if math.isfinite(change) else 0.0
        total += max(abs(value), response) if math.isfinite(value) else 0.0
    return total
