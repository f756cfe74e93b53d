"""Solve the independent parts of a model apart. In one tree, their branches would multiply."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pyomo.core.expr import SumExpression
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from adtopt.search.relaxations.relaxation import Relaxation, Solver
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.expressions import Expr, dot
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome, Request

PASSES = 3  # a later one has the time that is left, and a smaller gap where objectives cancel


@dataclass
class Component:
    """Some columns of a model that share no row, term or part with the others."""

    columns: np.ndarray
    program: Program
    parts: list[Relaxation]
    outcome: Outcome


def components_of(program: Program, parts: Sequence[Relaxation], known: Outcome) -> list[Component]:
    """The smallest first, or none if there is only one. Those that hold no part are taken together."""
    terms = _terms(program.nonlinear_cost)
    ties = [program.columns_of(*part.variables) for part in parts]
    if not all(ties) or len(ties[0]) == len(program.cost):
        return []
    ties += [program.columns_of(term) for term in terms]
    ties += [program.columns_of(row.body) for row in program.nonlinear]
    ties += [program.columns_of(*sos.get_variables()) for sos in program.sos]
    entries = np.ones(sum(map(len, ties))), np.concatenate(ties), np.cumsum([0, *map(len, ties)])
    rows = sparse.vstack([sparse.csr_array(entries, (len(ties), len(program.cost))), abs(program.matrix)])
    labels = connected_components(sparse.block_array([[None, rows], [rows.T, None]]), directed=False)[1]
    labels[~np.isin(labels, labels[: len(parts)])] = -1
    of_row, of_column = np.split(labels, [rows.shape[0]])
    if len(distinct := np.unique(of_column)) == 1:
        return []
    of_row[~np.isin(of_row, distinct)] = distinct[0]  # what is constant
    sizes = np.cumsum([len(parts), len(terms), len(program.nonlinear), len(program.sos)])
    of_part, of_term, of_nonlinear, of_sos, of_linear = np.split(of_row, sizes)

    components = []
    for label in distinct.tolist():
        columns = np.flatnonzero(of_column == label)
        linear = program.with_only(of_linear == label).with_columns(columns)
        objective = dot(linear.cost, linear.variables) + sum(_those(terms, of_term, label))
        linear = replace(linear, sos=_those(program.sos, of_sos, label))
        nonlinear = _those(program.nonlinear, of_nonlinear, label)
        apart = replace(linear.restated(nonlinear, objective), starts=linear.starts)
        outcome = Outcome()
        if known.values is not None:
            outcome.consider(apart.value(known.values[columns]), known.values[columns])
        components.append(Component(columns, apart, _those(parts, of_part, label), outcome))
    return sorted(components, key=lambda component: (len(component.parts), len(component.columns)))


def _terms(expression: Expr | None) -> list[Expr]:
    if expression is None:
        return []
    if isinstance(expression, SumExpression) or getattr(expression, "is_named_expression_type", bool)():
        return [term for argument in expression.args for term in _terms(argument)]
    return [expression]


def _those(things: Sequence, labels: np.ndarray, label: int) -> list:
    return [things[place] for place in np.flatnonzero(labels == label).tolist()]


def solved_apart(program: Program, components: list[Component], solve: Solver, request: Request) -> Outcome:
    """Each gets an equal share of the time that is left."""
    request.note("independent parts", f"{len(components)}, with {[len(c.parts) for c in components]} blocks")
    gap, total = request.gap, Outcome()
    unfinished = components
    for _ in range(PASSES):
        was_cut_short = False
        for done, component in enumerate(unfinished):
            others = _summed(program, [other for other in components if other is not component])
            share = request.reporting(partial(_beside, others))
            clock = Clock(request.clock.remaining / (len(unfinished) - done), request.clock)
            before = component.outcome
            found = solve(component.program, component.parts, before, replace(share, gap=gap, clock=clock))
            found.consider(before.objective, before.values)
            component.outcome = replace(found, bound=max(found.bound, before.bound))
            if found.infeasible:
                return found
            was_cut_short |= bool(clock.stopped)
        total = _summed(program, components)
        if total.unbounded or total.within(request.gap) or request.clock.stopped:
            break
        size = sum(abs(component.outcome.objective) for component in components)
        needed = request.gap * min(1, abs(total.objective) / size) if 0 < size < math.inf else gap
        if needed >= gap and not was_cut_short:
            break
        gap = needed / 2 if needed < gap else gap
        unfinished = [component for component in components if not component.outcome.within(gap)]
    return total


def _beside(others: Outcome, objective: float, bound: float) -> tuple[float, float]:
    return others.objective + objective, others.bound + bound


def _summed(program: Program, components: Sequence[Component]) -> Outcome:
    outcomes = [component.outcome for component in components]
    total = Outcome(
        objective=program.offset + sum(outcome.objective for outcome in outcomes),
        bound=program.offset + sum(outcome.bound for outcome in outcomes),
        remark=next(filter(None, (outcome.remark for outcome in outcomes)), None),
    )
    total.unbounded = any(o.unbounded for o in outcomes) and all(o.found or o.unbounded for o in outcomes)
    if total.found:
        total.values = np.zeros(len(program.cost))
        for component in components:
            total.values[component.columns] = component.outcome.values
    return total
