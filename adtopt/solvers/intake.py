"""Take in a user's model. Whatever it holds is honoured or refused by name, and never ignored."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData, ConstraintData, ObjectiveData, VarData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.sos import SOSConstraintData

from adtopt.errors import InputError
from adtopt.solvers.domains import add_domains, has_gaps, nearest_member, pieces_of
from adtopt.solvers.interface.clock import Clock, Step
from adtopt.solvers.interface.expressions import Expr, is_variable, walk
from adtopt.solvers.interface.program import Program, active, flatten
from adtopt.solvers.numerics import scaling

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


def program_of(
    model: BlockData, well_scaled: Iterable[VarData] = (), clock: Clock | None = None
) -> tuple[Program, int]:
    """The model as a program to minimise, and its sense: 1 to minimise and -1 to maximise.

    `well_scaled` lists the variables that are known to be in sensible units. A large model raises OutOfTime
    once the clock has stopped.
    """
    step = Step(clock)
    _refuse_untransformed(model)
    objective = objective_of(model)
    sense = 1 if objective.sense == pyo.minimize else -1
    goal = objective.expr if sense == 1 else -objective.expr
    constraints, sos = active(model, pyo.Constraint), active(model, pyo.SOSConstraint)
    step.check()
    _check_variables(model, constraints, goal, sos)
    _check_sos(sos)
    program = flatten(step.over(constraints), goal, sos)
    step.check()
    if gapped := [variable for variable in program.variables if has_gaps(variable)]:
        owner = pyo.ConcreteModel()
        add_domains(owner, gapped)
        program = flatten(step.over([*constraints, *active(owner, pyo.Constraint)]), goal, sos)
        program = replace(program, owner=owner)
    _check_finite(program)
    step.check()
    return scaling.guessed(program, well_scaled), sense


def objective_of(model: BlockData) -> ObjectiveData:
    objectives = active(model, pyo.Objective)
    if len(objectives) != 1:
        raise InputError(
            f"the model has {len(objectives)} active objectives; give it one, "
            "such as pyo.Objective(expr=block.loss)"
        )
    if objectives[0].expr is None:
        raise InputError(f'objective "{objectives[0].name}" has no expression; give it one')
    return objectives[0]


def _refuse_untransformed(model: BlockData) -> None:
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


def _check_variables(
    model: BlockData, constraints: list[ConstraintData], goal: Expr, sos: list[SOSConstraintData]
) -> None:
    """Check each domain with gaps, and each fixed value, whose domain no solver would see."""
    variables = list(model.component_data_objects(pyo.Var, descend_into=True))
    for variable in filter(has_gaps, variables):
        pieces_of(variable)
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


def _allows(variable: VarData, value: float) -> bool:
    """Whether a value is in a variable's bounds and domain, as nearly as a solver would leave it."""
    lower, upper = variable.bounds
    slack = 1e-6 * (abs(value) or 1)
    if (lower is not None and value < lower - slack) or (upper is not None and value > upper + slack):
        return False
    if variable.is_integer():
        return abs(value - round(value)) <= 1e-6
    return not has_gaps(variable) or abs(nearest_member(variable, value) - value) <= slack


def _check_sos(sos: list[SOSConstraintData]) -> None:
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
