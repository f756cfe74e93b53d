"""Let each pool bound what the rest of a model ties to it, so that the master's LP is tight.

A nonlinear term of one pool, such as √loss or run · cost, gets a stand-in that each leaf bounds. A row that
switches a part by a big M, or counts its units in whole trays, is applied to each leaf, where it is exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr
from pyomo.core.base import ConstraintData, VarData
from pyomo.core.expr.numvalue import is_fixed

from adtopt.search.relaxations.intervals import NoInterval, interval
from adtopt.search.relaxations.nodes import HIGH, LOW, make_whole
from adtopt.search.relaxations.pool import LinearForm, NodePool, Spans
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.solvers.interface.expressions import Expr, variables_in
from adtopt.solvers.interface.program import Program

ROW_ERROR = 1e-14  # what rounding may do, as a share of the terms of a row


@dataclass(frozen=True)
class Lifted:
    """What stands in for the objective and the nonlinear constraints."""

    goal: Expr
    rows: list[ConstraintData]
    owner: pyo.ConcreteModel  # Pyomo components live only as long as their model


def link(rest: Program, pools: Sequence[NodePool], bounds: ImpliedBounds) -> Lifted:
    model = pyo.ConcreteModel()
    model.stand_ins, model.rows = pyo.VarList(), pyo.ConstraintList()
    if not pools:
        return Lifted(rest.objective, list(rest.nonlinear), model)

    def lifted(expression: Expr, is_convex: bool) -> Expr:
        """A convex expression stays, unless nothing nonlinear would be left of it."""
        if is_convex and not _is_sum_of_terms(expression, pools):
            return expression
        return _lifted(expression, pools, model.stand_ins)

    goal, rows = lifted(rest.objective, rest.has_convex_cost), []
    for row in rest.nonlinear:
        rows.append(model.rows.add((row.lb, lifted(row.body, rest.is_convex(row)), row.ub)))
    in_pools = [variable for pool in pools for variable in (*pool.variables, *pool.terms)]
    for pool in pools:
        _absorb_rows(pool, bounds, _mask(rest, in_pools))
    return Lifted(goal, rows, model)


# Nonlinear terms.


def _is_linear(node: Expr) -> bool:
    return is_fixed(node) or node.polynomial_degree() == 1


def _is_sum_of_terms(node: Expr, pools: Sequence[NodePool]) -> bool:
    if _is_linear(node) or any(_foreign_to(pool, node) == [] for pool in pools):
        return True
    opens = node.is_named_expression_type() or isinstance(node, expr.SumExpression)
    return opens and all(_is_sum_of_terms(arg, pools) for arg in node.args)


def _foreign_to(pool: NodePool, node: Expr) -> list[VarData] | None:
    """The other variables of an expression that has some of the pool's."""
    of_pool, used = set(map(id, [*pool.variables, *pool.terms])), variables_in(node)
    foreign = [variable for variable in used if id(variable) not in of_pool]
    return foreign if len(foreign) < len(used) else None


def _lifted(node: Expr, pools: Sequence[NodePool], stand_ins: pyo.VarList) -> Expr:
    """The expression, with each largest term of one pool and a few binaries replaced by a stand-in."""
    if _is_linear(node):
        return node
    for pool in pools:
        foreign = _foreign_to(pool, node)
        if foreign is None or not all(variable.is_binary() for variable in foreign):
            continue
        if _is_bounded(node, pool, foreign) and pool.attach(foreign):
            pool.terms.append(stand_in := stand_ins.add())
            pool.rules.append(partial(bound_term, stand_in, node))
            return stand_in
    if node.is_named_expression_type():
        return _lifted(node.expr, pools, stand_ins)
    if (terms := _multiplied_out(node)) is not None:
        return sum(_lifted(term, pools, stand_ins) for term in terms)
    return node.create_node_with_local_data(tuple(_lifted(arg, pools, stand_ins) for arg in node.args))


def _multiplied_out(node: Expr) -> list[Expr] | None:
    """The terms of a binary's product with a sum, which may belong to several pools."""
    if isinstance(node, expr.ProductExpression):
        for factor, other in (node.args, node.args[::-1]):
            while not is_fixed(other) and other.is_named_expression_type():
                other = other.expr
            is_switch = [variable.is_binary() for variable in variables_in(factor)] == [True]
            if is_switch and isinstance(other, expr.SumExpression):
                return [factor * term for term in other.args]
    return None


def _is_bounded(node: Expr, pool: NodePool, binaries: list[VarData]) -> bool:
    """Whether the pool's leaves bound an expression from at least one side."""
    spans = {id(binary): np.array([[0.0, 1.0]]) for binary in binaries} | pool.spans(pool.roots)
    try:
        return bool(np.isfinite(_span_of(node, spans)).all(axis=0).any())
    except NoInterval:
        return False


def _span_of(node: Expr, spans: Spans) -> np.ndarray:
    with np.errstate(all="ignore"):
        found = interval(node, spans)
    return np.where(np.isnan(found), [-np.inf, np.inf], found)


def bound_term(variable: VarData, node: Expr, spans: Spans) -> None:
    """The rule for a variable that equals an expression."""
    spans[id(variable)] = _span_of(node, spans) + np.zeros_like(next(iter(spans.values())))


# Rows with whole numbers.


def _mask(program: Program, variables: Sequence[VarData]) -> np.ndarray:
    mask = np.zeros(len(program.variables), dtype=bool)
    mask[program.columns_of(*variables)] = True
    return mask


def _absorb_rows(pool: NodePool, bounds: ImpliedBounds, in_pools: np.ndarray) -> None:
    """Take on the rows that hold, beside the pool's variables, one integer, or a binary and one other."""
    program, own_rows = bounds.program, set(map(id, pool.links.own_rows))
    is_own, pattern = _mask(program, [*pool.variables, *pool.terms]), bounds.rows != 0
    is_binary = program.integer & (bounds.lower == 0) & (bounds.upper == 1) & ~in_pools

    def count(mask: np.ndarray) -> np.ndarray:
        return pattern @ mask.astype(int)

    fits = (count(is_own) > 0) & (count(in_pools & ~is_own) == 0) & (count(program.integer & ~in_pools) > 0)
    fits &= (count(is_binary) <= 1) & (count(~in_pools & ~is_binary) <= 1)
    absorbed = []
    for row in np.flatnonzero(fits).tolist():
        entries = bounds.rows[[row]]
        variables = [program.variables[k] for k in entries.indices]
        if id(bounds.origins[row]) in own_rows:
            continue
        if pool.attach(list(compress(variables, is_binary[entries.indices]))):
            absorbed.append((LinearForm(variables, entries.data.tolist()), float(bounds.sides[row])))
            known = set(map(id, [*pool.variables, *pool.terms, *pool.switches, *pool.neighbours]))
            pool.neighbours += [variable for variable in variables if id(variable) not in known]
    if absorbed:
        limits = {id(variable): np.array(bounds.of(variable)) for variable in pool.neighbours}
        pool.rules.append(partial(_keep_to, absorbed, limits, set(map(id, pool.switches))))


def _keep_to(rows: list[tuple[LinearForm, float]], limits: Spans, switches: set[int], spans: Spans) -> None:
    """The rule for rows  form ≤ side.  Each narrows its neighbour or, with none, its switch."""
    count = len(next(iter(spans.values())))
    spans |= {key: np.tile(span, (count, 1)) for key, span in limits.items()}
    for form, side in rows:
        terms = {id(v): (v, weight) for v, weight in zip(form.variables, form.weights, strict=True)}
        narrowed, weight = terms.pop(next(iter(terms.keys() & limits.keys() or terms.keys() & switches)))
        others = LinearForm(*zip(*terms.values(), strict=True)).least(spans)
        limit, span = (side - others + ROW_ERROR * (abs(side) + np.abs(others))) / weight, spans[id(narrowed)]
        if weight > 0:
            span[:, HIGH] = np.fmin(span[:, HIGH], limit)
        else:
            span[:, LOW] = np.fmax(span[:, LOW], limit)
        if narrowed.is_integer():
            make_whole(span)
