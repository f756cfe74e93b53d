"""Take in a user's model. Whatever it holds is honoured or refused by name, and never ignored."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent

from adtopt.errors import InputError
from adtopt.solvers import scaling
from adtopt.solvers.expressions import is_variable, walk
from adtopt.solvers.program import Program, active, flatten

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix)
_TRANSFORMATIONS = {
    "Disjunct": "gdp.bigm",
    "Disjunction": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "Complementarity": "mpec.simple_disjunction",
    "Arc": "network.expand_arcs",
    "DerivativeVar": "dae.finite_difference",
    "Integral": "dae.finite_difference",
}


def program_of(model: Any, well_scaled: Iterable[Any] = ()) -> tuple[Program, int]:
    """The model as a program to minimise, and its sense: 1 to minimise and -1 to maximise.

    `well_scaled` lists the variables that are known to be in sensible units.
    """
    _refuse_untransformed(model)
    objective = objective_of(model)
    sense = 1 if objective.sense == pyo.minimize else -1
    goal = objective.expr if sense == 1 else -objective.expr
    constraints, sos = active(model, pyo.Constraint), active(model, pyo.SOSConstraint)
    _check_variables(model, constraints, goal, sos)
    _check_sos(sos)
    program = flatten(constraints, goal, sos)
    if gapped := [variable for variable in program.variables if has_gaps(variable)]:
        owner = pyo.ConcreteModel()
        add_domains(owner, gapped)
        program = flatten([*constraints, *active(owner, pyo.Constraint)], goal, sos)
        program = replace(program, owner=owner)
    _check_finite(program)
    return scaling.guessed(program, well_scaled), sense


def objective_of(model: Any) -> Any:
    objectives = active(model, pyo.Objective)
    if len(objectives) != 1:
        raise InputError(
            f"the model has {len(objectives)} active objectives; give it one, "
            "such as pyo.Objective(expr=block.loss)"
        )
    if objectives[0].expr is None:
        raise InputError(f'objective "{objectives[0].name}" has no expression; give it one')
    return objectives[0]


def _refuse_untransformed(model: Any) -> None:
    if not model.parent_component().is_constructed():
        raise InputError("the model is abstract; pass what its create_instance() returns")
    for kind in sorted(model.collect_ctypes(active=True), key=lambda kind: kind.__name__):
        name = kind.__name__
        if kind in _UNDERSTOOD or not (issubclass(kind, ActiveComponent) or name in _TRANSFORMATIONS):
            continue
        if found := active(model, kind):
            such_as = f", such as {_TRANSFORMATIONS[name]}" if name in _TRANSFORMATIONS else ""
            raise InputError(
                f'the model holds a {name}, "{found[0].parent_component().name}"; '
                f"apply its Pyomo transformation first{such_as}"
            )


def _check_variables(model: Any, constraints: list[Any], goal: Any, sos: list[Any]) -> None:
    """Check each domain with gaps, and each fixed value, whose domain no solver would see."""
    variables = list(model.component_data_objects(pyo.Var, descend_into=True))
    for variable in filter(has_gaps, variables):
        _pieces(variable)
    faulty = [v for v in variables if v.fixed and (v.value is None or not _allows(v, v.value))]
    if not faulty:
        return
    members = [member for constraint in sos for member in constraint.get_variables()]
    used = {id(node) for node in walk([goal, *members, *(c.expr for c in constraints)]) if is_variable(node)}
    for variable in faulty:
        if id(variable) in used and variable.value is None:
            raise InputError(f'variable "{variable.name}" is fixed, but has no value; give it one')
        if id(variable) in used:
            raise InputError(
                f'variable "{variable.name}" is fixed at {variable.value:g}, outside its domain or its '
                f"bounds {variable.bounds}; change the value, or widen them"
            )


def _allows(variable: Any, value: float) -> bool:
    """Whether a value is in a variable's bounds and domain, as nearly as a solver would leave it."""
    lower, upper = variable.bounds
    slack = 1e-6 * (abs(value) or 1)
    if (lower is not None and value < lower - slack) or (upper is not None and value > upper + slack):
        return False
    if variable.is_integer():
        return abs(value - round(value)) <= 1e-6
    return not has_gaps(variable) or abs(nearest_member(variable, value) - value) <= slack


def _check_sos(sos: list[Any]) -> None:
    for constraint in sos:
        if constraint.level > 2:
            raise InputError(f'SOS constraint "{constraint.name}" has level {constraint.level}; use 1 or 2')


def _check_finite(program: Program) -> None:
    sound = np.isfinite(program.matrix @ np.ones(len(program.variables)))
    sound &= (program.row_lower < np.inf) & (program.row_upper > -np.inf)
    if not sound.all():
        where = f'constraint "{program.linear[int(sound.argmin())].name}"'
    elif not np.isfinite(program.cost.sum() + program.offset):
        where = "the objective"
    else:
        return
    raise InputError(f"{where} holds a number that is infinite or NaN; check the data behind it")


# Domains with gaps, such as RangeSet(0, 24, 8) or {1, 2, 5}.


def has_gaps(variable: Any) -> bool:
    """Whether a variable's domain says more than its bounds and its integrality do."""
    return not (variable.is_integer() or variable.is_continuous() or variable.domain is pyo.Any)


def _pieces(variable: Any) -> list[tuple[float, float, float]]:
    """A domain as the union of (first, last, step), where a step of 0 means an interval."""
    try:
        ranges = [(r.start, r.end, r.step) for r in variable.domain.ranges()]
        pieces = [(float(min(a, b)), float(max(a, b)), float(abs(step))) for a, b, step in ranges]
    except (AttributeError, TypeError, ValueError):
        pieces = []
    unlimited = np.isinf(pieces).any()
    if not pieces or (unlimited and (len(pieces) > 1 or np.isinf(pieces[0][:2]).all())):
        raise InputError(
            f'variable "{variable.name}" has the domain {variable.domain}, which no solver takes; '
            "use numbers: a RangeSet, a list, or a union of bounded ranges"
        )
    return pieces


def nearest_member(variable: Any, value: float) -> float:
    """The member of a domain with gaps that a solver's value stands for."""
    members = []
    for first, last, step in _pieces(variable):
        origin, inside = first if first > -np.inf else last, min(max(value, first), last)
        members.append(origin + step * round((inside - origin) / step) if step else inside)
    return min(members, key=lambda member: abs(member - value))


def add_domains(block: Any, variables: list[Any]) -> None:
    """State each domain by linear rows: the variable lies in one piece, at whole steps from its start.

    variable = Σ first_k · picks_k + step_k · steps_k,   Σ picks_k = 1,   steps_k ≤ most steps · picks_k
    """
    block.picks, block.steps = pyo.VarList(within=pyo.Binary), pyo.VarList()
    for variable in variables:
        rows, pieces = pyo.ConstraintList(), _pieces(variable)
        block.add_component(f"domain of {variable.name}", rows)
        picks = [block.picks.add() for _ in pieces] if len(pieces) > 1 else [1]
        value: Any = 0
        for pick, (first, last, step) in zip(picks, pieces, strict=True):
            origin, direction = (first, 1) if first > -np.inf else (last, -1)
            value += origin * pick
            if first < last:
                steps = block.steps.add()
                steps.domain = pyo.NonNegativeIntegers if step else pyo.NonNegativeReals
                value += direction * (step or 1) * steps
                if last - first < np.inf:
                    rows.add(steps <= (round((last - first) / step) if step else last - first) * pick)
        rows.add(variable == value)
        if len(pieces) > 1:
            rows.add(sum(picks) == 1)
