"""Interval arithmetic on Pyomo expressions, for many nodes at once."""

from collections.abc import Mapping

import numpy as np
from pyomo.core import expr
from pyomo.core.expr.numvalue import is_fixed

from adtopt.solvers.interface.expressions import Expr, evaluate

_RISING = {name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt")}


class NoInterval(Exception):
    """An expression has an operation for which no interval is known here."""


def interval(node: Expr, ranges: Mapping[int, np.ndarray]) -> np.ndarray:
    """The (low, high) of an expression along the last axis, given those of its variables by their `id`."""
    if is_fixed(node):  # Pyomo counts 0 · x as fixed, even if x has no value
        return np.full(2, np.nan_to_num(evaluate(node)))
    if id(node) in ranges:
        return ranges[id(node)]
    args = [interval(arg, ranges) for arg in node.args]
    if node.is_named_expression_type() or isinstance(node, expr.SumExpression):
        return sum(args[1:], args[0])
    if isinstance(node, expr.NegationExpression):
        return -args[0][..., ::-1]
    if isinstance(node, expr.ProductExpression):
        return _product(*args)
    if isinstance(node, expr.DivisionExpression):
        return _product(args[0], _power(args[1], -1))
    if isinstance(node, expr.PowExpression) and is_fixed(node.args[1]):
        return _power(args[0], args[1][0])
    if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in _RISING:
        return _RISING[node.getname()](args[0])
    raise NoInterval


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    left, right = np.broadcast_arrays(left, right)
    corners = np.array([np.where((a == 0) | (b == 0), 0, a * b) for a in left.T for b in right.T])
    return np.stack([corners.min(axis=0), corners.max(axis=0)], axis=-1)


def _power(base: np.ndarray, exponent: float) -> np.ndarray:
    is_defined = base[..., :1] > 0 if exponent < 0 else base[..., :1] >= 0
    return np.where(is_defined, np.sort(base**exponent), np.nan)
