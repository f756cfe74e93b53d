"""A Pyomo model as the back ends need it: scaled linear rows, and the nonlinear rest."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import EqualityExpression, LinearExpression, identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from adtopt.errors import InputError
from adtopt.solvers.curvature import curvature

TOLERANCE = 1e-6  # relative slack allowed when a constraint is rechecked
_UNDERSTOOD = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.SOSConstraint, pyo.Suffix}


def dot(coefficients: Any, variables: Any) -> Any:
    """Σ coefficient · variable, built much faster than by `sum`."""
    weights = np.asarray(coefficients, dtype=float).ravel()
    used = np.flatnonzero(weights).tolist()
    return LinearExpression(linear_coefs=weights[used].tolist(), linear_vars=[variables[k] for k in used])


def put(variable: Any, value: float) -> None:
    """Give a variable a value, unless the user has fixed it."""
    if not variable.fixed:
        variable.set_value(
            round(float(value)) if variable.is_integer() else float(value), skip_validation=True
        )


def defined_by(constraint: Any) -> Any:
    """The variable that a constraint of the form `variable == expression` defines, or None."""
    if not isinstance(constraint.expr, EqualityExpression):
        return None
    left = constraint.expr.args[0]
    return left if getattr(left, "is_variable_type", bool)() and not left.fixed else None


def active(model: Any, kind: Any) -> list[Any]:
    return list(model.component_data_objects(kind, active=True, descend_into=True))


def objective_of(model: Any) -> Any:
    """The one active objective of a model that holds nothing the solvers would ignore."""
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        if issubclass(kind, ActiveComponent):
            raise InputError(f"the model holds a {kind.__name__}; apply its Pyomo transformation first")
    objectives = active(model, pyo.Objective)
    if len(objectives) != 1:
        raise InputError(
            f"the model has {len(objectives)} active objectives; give it one, "
            "such as pyo.Objective(expr=block.loss)"
        )
    return objectives[0]


def limits(constraint: Any) -> tuple[float, float]:
    lower, upper = constraint.lb, constraint.ub
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


@dataclass(frozen=True)
class Program:
    """minimise cost·x + offset + nonlinear_cost, over linear rows and `nonlinear` constraints."""

    variables: list[Any]
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    row_scale: np.ndarray  # what each constraint was divided by
    cost: np.ndarray
    offset: float
    nonlinear_cost: Any
    nonlinear: list[Any]
    linear: list[Any]  # the constraint behind each row of the matrix
    objective: Any
    sos: list[Any] = field(default_factory=list)
    starts: Sequence[np.ndarray] = ()
    roundable: bool = False  # its whole numbers are counts that a local solver may branch on

    @cached_property
    def index(self) -> dict[int, int]:
        """The column of each variable, by its `id`."""
        return {id(variable): column for column, variable in enumerate(self.variables)}

    @property
    def is_linear(self) -> bool:
        return self.nonlinear_cost is None and not self.nonlinear

    def is_convex(self, constraint: Any) -> bool:
        lower, upper = limits(constraint)
        convex, concave = curvature(constraint.body)
        return (convex or upper == math.inf) and (concave or lower == -math.inf)

    @property
    def has_convex_cost(self) -> bool:
        return self.nonlinear_cost is None or curvature(self.nonlinear_cost)[0]

    @cached_property
    def convex(self) -> bool:
        """Whether the continuous relaxation is certainly convex."""
        return self.has_convex_cost and all(map(self.is_convex, self.nonlinear))

    @property
    def description(self) -> str:
        whole = "mixed-integer " if self.integer.any() else ""
        shape = "linear" if self.is_linear else "convex nonlinear" if self.convex else "nonlinear"
        return f"{whole}{shape} program" + (" with SOS constraints" if self.sos else "")

    @cached_property
    def cost_scale(self) -> float:
        """A divisor that keeps the objective clear of the solvers' absolute tolerances."""
        sizes = np.abs(self.cost[self.cost != 0])
        if self.nonlinear_cost is not None:
            size = abs(evaluate(self.objective))
            return size if 0 < size < 1 else 1.0
        return float(np.clip(1, sizes.min(), sizes.max())) if sizes.size else 1.0

    def relaxed(self) -> "Program":
        """The continuous relaxation, less whatever is not convex."""
        convex = [constraint for constraint in self.nonlinear if self.is_convex(constraint)]
        return replace(self, integer=np.zeros_like(self.integer), nonlinear=convex, sos=[], starts=())

    def pinned(self, columns: np.ndarray, values: Any) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def point(self) -> np.ndarray:
        """The variables' present values, with NaN for none."""
        return np.array([variable.value for variable in self.variables], dtype=float)

    def load(self, values: np.ndarray) -> None:
        whole = self.integer.tolist()
        for variable, value, is_whole in zip(self.variables, values.tolist(), whole, strict=True):
            known = None if math.isnan(value) else round(value) if is_whole else value
            variable.set_value(known, skip_validation=True)

    def violation(self) -> str | None:
        """Recheck the present values outside any solver, and name the first thing broken."""
        x = self.point()
        slack = TOLERANCE * np.maximum(1, np.abs(x))
        fits = (x >= self.lower - slack) & (x <= self.upper + slack)
        fits &= ~self.integer | (np.abs(x - np.round(x)) <= TOLERANCE)
        if not fits.all():
            return self.variables[int(np.argmin(fits))].name
        rows = self.matrix @ x
        slack = TOLERANCE * np.maximum(1, abs(self.matrix) @ np.abs(x))
        fits = (rows >= self.row_lower - slack) & (rows <= self.row_upper + slack)
        if not fits.all():
            return self.linear[int(np.argmin(fits))].name
        for constraint in self.nonlinear:
            lower, upper = limits(constraint)
            body = evaluate(constraint.body)
            if not lower <= body <= upper:
                sides = [abs(evaluate(side)) for side in constraint.expr.args if side is not None]
                allowed = TOLERANCE * max([1, *(side for side in sides if side < math.inf)])
                if not lower - allowed <= body <= upper + allowed:
                    return constraint.name
        return None


def evaluate(expression: Any) -> float:
    """An expression's value, or NaN where it has none."""
    try:
        return float(pyo.value(expression, exception=False))
    except (TypeError, ArithmeticError, ValueError):
        return math.nan


def flatten(
    constraints: Iterable[Any], objective: Any, sos: Sequence[Any] = (), keep: Iterable[Any] = ()
) -> Program:
    """Collect constraints and an expression to minimise. `keep` lists variables that need a column."""
    index: dict[int, int] = {}
    variables: list[Any] = []

    def column(variable: Any) -> int:
        if id(variable) not in index:
            index[id(variable)] = len(variables)
            variables.append(variable)
        return index[id(variable)]

    def split(expression: Any) -> Any:
        """The linear form of an expression, or None if it has none."""
        if not hasattr(expression, "polynomial_degree") or expression.polynomial_degree() in (0, 1):
            return generate_standard_repn(expression, quadratic=False)
        for variable in identify_variables(expression, include_fixed=False):
            column(variable)
        return None

    for variable in [*keep, *(member for constraint in sos for member in constraint.get_variables())]:
        if not variable.fixed:
            column(variable)
    linear, nonlinear, sides = [], [], []
    starts: list[int] = [0]
    columns: list[int] = []
    weights: list[float] = []
    for constraint in constraints:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        if (form := split(body)) is None:
            nonlinear.append(constraint)
            continue
        linear.append(constraint)
        columns += map(column, form.linear_vars)
        weights += form.linear_coefs
        starts.append(len(columns))
        sides.append(
            (-math.inf if lower is None else lower, math.inf if upper is None else upper, form.constant)
        )
    goal = split(objective)
    priced = [column(variable) for variable in goal.linear_vars] if goal else []
    cost = np.zeros(len(variables))
    cost[priced] = goal.linear_coefs if goal else []

    matrix = sparse.csr_array(
        (np.array(weights, float), columns, starts), shape=(len(linear), len(variables))
    )
    matrix.eliminate_zeros()
    scale = _row_scales(matrix)
    matrix.data /= np.repeat(scale, np.diff(matrix.indptr))
    low, high, constant = np.array(sides, dtype=float).reshape(-1, 3).T
    bounds = np.array([variable.bounds for variable in variables], dtype=float).reshape(-1, 2)
    return Program(
        variables=variables,
        lower=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
        upper=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
        integer=np.array([variable.is_integer() for variable in variables], dtype=bool),
        matrix=matrix,
        row_lower=(low - constant) / scale,
        row_upper=(high - constant) / scale,
        row_scale=scale,
        cost=cost,
        offset=float(goal.constant) if goal else 0.0,
        nonlinear_cost=None if goal else objective,
        nonlinear=nonlinear,
        linear=linear,
        objective=objective,
        sos=list(sos),
    )


def _row_scales(matrix: sparse.csr_array) -> np.ndarray:
    """Divisors that bring a coefficient of each row to 1 when all are small, or all large."""
    scale = np.ones(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        sizes, firsts = np.abs(matrix.data), matrix.indptr[:-1][filled]
        scale[filled] = np.clip(1, np.minimum.reduceat(sizes, firsts), np.maximum.reduceat(sizes, firsts))
    return scale
