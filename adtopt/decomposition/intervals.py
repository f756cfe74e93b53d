"""Nonconvex terms that depend on one pool alone, such as √loss.

Each node of the pool bounds them, by interval arithmetic.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr
from pyomo.core.expr.numvalue import is_fixed

from adtopt.decomposition.pricing import NodePool
from adtopt.solvers.expressions import Expr, variables_in

_RISING: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
}


class NoInterval(Exception):
    """An expression has an operation for which no interval is known here."""


def interval(node: Expr, ranges: Mapping[int, np.ndarray]) -> np.ndarray:
    """The (low, high) of an expression along the last axis, given those of its variables by their `id`."""
    if is_fixed(node):
        return np.full(2, float(pyo.value(node)))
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
    corners = np.array([np.where((a == 0) | (b == 0), 0, a * b) for a in left.T for b in right.T])
    return np.stack([corners.min(axis=0), corners.max(axis=0)], axis=-1)


def _power(base: np.ndarray, exponent: float) -> np.ndarray:
    return np.where(
        base[..., :1] > 0 if exponent < 0 else base[..., :1] >= 0, np.sort(base**exponent), np.nan
    )


def lifted(node: Expr, pools: Sequence[NodePool], stand_ins: pyo.VarList) -> Expr:
    """The expression, with each largest such term replaced by a new variable that its pool bounds."""
    if is_fixed(node) or node.polynomial_degree() == 1:
        return node
    used = {id(variable) for variable in variables_in(node)}
    for pool in pools:
        if used <= set(map(id, pool.variables)):

            def bounds(spans: np.ndarray, pool: NodePool = pool) -> np.ndarray:
                with np.errstate(all="ignore"):
                    found = interval(
                        node, {id(v): spans[:, k] for k, v in enumerate(pool.variables[: spans.shape[1]])}
                    )
                return np.where(np.isnan(found), [-np.inf, np.inf], found)

            try:
                if np.isfinite(bounds(pool.nodes.spans)).all(axis=0).any():
                    return pool.add_term(stand_ins.add(), bounds)
            except NoInterval:
                pass
    if node.is_named_expression_type():
        return lifted(node.expr, pools, stand_ins)
    return node.create_node_with_local_data(tuple(lifted(arg, pools, stand_ins) for arg in node.args))
