"""Recognise convex and concave Pyomo expressions. What is not recognised counts as neither."""

import math

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import expr as nodes
from pyomo.core.expr.numvalue import is_fixed
from pyomo.repn import generate_standard_repn

from adtopt.solvers.interface.expressions import Expr, functions_in

Curvature = tuple[bool, bool]  # (convex, concave)
_AFFINE, _NEITHER = (True, True), (False, False)


def curvature(node: Expr) -> Curvature:
    """Whether an expression is (convex, concave) within its variables' bounds."""
    degree = node.polynomial_degree() if hasattr(node, "polynomial_degree") else 0
    if degree in (0, 1):
        return _AFFINE
    if degree == 2 and not functions_in([node]):
        return _quadratic(node)
    if node.is_named_expression_type():
        return curvature(node.expr)
    first, last = node.args[0], node.args[-1]
    if isinstance(node, nodes.SumExpression):
        convex, concave = zip(*map(curvature, node.args), strict=True)
        return all(convex), all(concave)
    if isinstance(node, nodes.NegationExpression):
        return _times(-1, curvature(first))
    if isinstance(node, nodes.ProductExpression) and (is_fixed(first) or is_fixed(last)):
        factor, rest = (first, last) if is_fixed(first) else (last, first)
        return _times(pyo.value(factor), curvature(rest))
    if isinstance(node, nodes.DivisionExpression):
        return _quotient(first, last)
    if isinstance(node, nodes.PowExpression) and is_fixed(last):
        return _power(first, pyo.value(last))
    if isinstance(node, nodes.UnaryFunctionExpression):
        convex_inside, concave_inside = curvature(first)
        if node.getname() == "exp":
            return convex_inside, False
        if node.getname() in ("log", "log10", "sqrt"):
            return False, concave_inside and least(first) > 0
    return _NEITHER


def _times(factor: float, shape: Curvature) -> Curvature:
    return shape if factor >= 0 else (shape[1], shape[0])


def least(node: Expr) -> float:
    """A lower bound on an expression within its variables' bounds, by interval arithmetic."""
    try:
        lower = compute_bounds_on_expr(node)[0]
    except Exception:  # it has no value within them, or holds something that Pyomo cannot bound
        lower = None
    return -math.inf if lower is None else lower


def _quadratic(node: Expr) -> Curvature:
    form = generate_standard_repn(node)
    keys = dict.fromkeys(id(variable) for pair in form.quadratic_vars for variable in pair)
    index = {key: position for position, key in enumerate(keys)}
    hessian = np.zeros((len(index), len(index)))
    for (left, right), weight in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
        hessian[index[id(left)], index[id(right)]] += weight
    # With a unit diagonal, a faint negative direction does not hide behind another variable's large unit.
    diagonal = np.sqrt(np.abs(np.diag(hessian)))
    if ((diagonal == 0) & (hessian + hessian.T).any(axis=0)).any():
        return _NEITHER
    diagonal[diagonal == 0] = 1
    spectrum = np.linalg.eigvalsh((hessian + hessian.T) / np.outer(diagonal, diagonal))
    noise = 1e-12 * np.abs(spectrum).max(initial=0)
    return bool((spectrum >= -noise).all()), bool((spectrum <= noise).all())


def _quotient(top: Expr, bottom: Expr) -> Curvature:
    if is_fixed(bottom):
        return _times(pyo.value(bottom), curvature(top))
    if is_fixed(top):
        return _times(pyo.value(top), _power(bottom, -1))
    is_square = isinstance(top, nodes.PowExpression) and top.polynomial_degree() == 2
    return is_square and curvature(top)[0] and curvature(bottom)[1] and least(bottom) > 0, False


def _power(base: Expr, exponent: float) -> Curvature:
    convex, concave = curvature(base)
    if exponent > 1:
        even = exponent % 2 == 0
        return convex and ((concave and even) or least(base) >= 0), False
    # Tangents must exist everywhere, so the base has to stay clear of zero.
    fit = concave and least(base) > 0
    return (fit, False) if exponent < 0 else (False, fit)
