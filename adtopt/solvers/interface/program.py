"""A Pyomo model as the solvers need it: columns, linear rows, and the nonlinear rest."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData, ConstraintData, VarData
from pyomo.core.base.sos import SOSConstraintData
from pyomo.repn import StandardRepn, generate_standard_repn
from scipy import sparse

from adtopt.errors import InputError
from adtopt.solvers.interface.curvature import curvature
from adtopt.solvers.interface.expressions import (
    Expr,
    dot,
    evaluate,
    functions_in,
    limits,
    plain_terms,
    variables_in,
)


def active(model: BlockData, kind: type) -> list[Any]:
    return list(model.component_data_objects(kind, active=True, descend_into=True))


@cache
def _nameless() -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.anything = pyo.Var()
    model.added_row = pyo.Constraint(expr=model.anything >= 0)
    return model


def added_row() -> ConstraintData:
    """It stands for a row of a program that no constraint of the model is behind."""
    return _nameless().added_row


class Row(NamedTuple):
    """weights · x[columns] ≤ side."""

    columns: np.ndarray
    weights: np.ndarray
    side: float


def appended(
    matrix: sparse.csr_array, rows: Sequence[tuple[np.ndarray, np.ndarray, float]], width: int
) -> sparse.csr_array:
    """The matrix with the weights of `rows` below it, `width` columns wide."""
    columns, weights = [row[0] for row in rows], [row[1] for row in rows]
    ends = matrix.nnz + np.cumsum([len(used) for used in columns], dtype=int)
    entries = (
        np.concatenate([matrix.data, *weights]),
        np.concatenate([matrix.indices, *columns]),
        np.concatenate([matrix.indptr, ends]),
    )
    return sparse.csr_array(entries, shape=(matrix.shape[0] + len(rows), width))


@dataclass(frozen=True)
class Program:
    """minimise cost·x + offset + nonlinear_cost, over linear rows and `nonlinear` constraints.

    Its numbers are the user's. `unit`, `objective_unit` and `reference` say how to scale them for a solver.
    """

    variables: list[VarData]
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    cost: np.ndarray
    offset: float
    nonlinear_cost: Expr | None
    nonlinear: list[ConstraintData]
    linear: list[ConstraintData]  # the constraint behind each row of the matrix
    objective: Expr
    sos: list[SOSConstraintData]
    unit: np.ndarray  # the order of magnitude of each variable
    trusted: np.ndarray  # the columns that are known to be well scaled
    objective_unit: float = 1.0
    reference: np.ndarray | None = None  # an earlier answer, at which the rows are to be measured
    starts: Sequence[np.ndarray] = ()  # NaN stands for no value
    roundable: bool = False  # its whole numbers are counts that a local solver may branch on
    owner: BlockData | None = None  # keeps alive any components that were made for this program

    @cached_property
    def index(self) -> dict[int, int]:
        """The column of each variable, by its `id`."""
        return {id(variable): column for column, variable in enumerate(self.variables)}

    def columns_of(self, *expressions: Expr) -> list[int]:
        return [self.index[id(v)] for v in variables_in(*expressions) if id(v) in self.index]

    @property
    def curved(self) -> list[Expr]:
        """The nonlinear expressions: those of the constraints, and then any of the objective."""
        bodies = [constraint.body for constraint in self.nonlinear]
        return bodies if self.nonlinear_cost is None else [*bodies, self.nonlinear_cost]

    @property
    def entangled(self) -> list[int]:
        """The columns of nonlinear terms and of SOS constraints."""
        members = [member for constraint in self.sos for member in constraint.get_variables()]
        return self.columns_of(*self.curved, *members)

    @property
    def is_linear(self) -> bool:
        return self.nonlinear_cost is None and not self.nonlinear

    @property
    def is_quadratic(self) -> bool:
        return all(expression.polynomial_degree() == 2 for expression in self.curved)

    @cached_property
    def functions(self) -> set[str]:
        return functions_in(self.curved)

    def is_convex(self, constraint: ConstraintData) -> bool:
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
        return f"{whole}{shape} program"

    def relaxed(self) -> "Program":
        """The continuous relaxation, less whatever is not convex."""
        convex = [constraint for constraint in self.nonlinear if self.is_convex(constraint)]
        return replace(self, integer=np.zeros_like(self.integer), nonlinear=convex, sos=[], starts=())

    def linear_part(self) -> "Program":
        return replace(self, nonlinear_cost=None, nonlinear=[], sos=[], starts=())

    def pinned(self, columns: np.ndarray | int, values: np.ndarray | float) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def with_only(self, rows: np.ndarray) -> "Program":
        """The program with the linear rows that a mask keeps."""
        return replace(
            self,
            matrix=self.matrix if rows.all() else self.matrix[rows],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            linear=list(compress(self.linear, rows)),
        )

    def with_columns(self, columns: np.ndarray) -> "Program":
        """The program in some of its columns, which must be all that its rows use."""
        by_column = ("lower", "upper", "integer", "cost", "unit", "trusted")
        return replace(
            self,
            **{name: getattr(self, name)[columns] for name in by_column},
            variables=[self.variables[column] for column in columns],
            matrix=self.matrix[:, columns],
            reference=None if self.reference is None else self.reference[columns],
            starts=[start[columns] for start in self.starts],
        )

    def widened(self, entries: sparse.sparray, upper: float, are_whole: bool) -> "Program":
        """With a further column from 0 up, at no cost, for each column of the entries."""
        ones, matrix = np.ones(entries.shape[1]), sparse.hstack([self.matrix, entries], format="csr")
        matrix.eliminate_zeros()
        return replace(
            self,
            variables=self.variables + [_nameless().anything] * len(ones),
            matrix=matrix,
            lower=np.append(self.lower, 0 * ones),
            upper=np.append(self.upper, upper * ones),
            integer=np.append(self.integer, are_whole * ones > 0),
            cost=np.append(self.cost, 0 * ones),
            unit=np.append(self.unit, ones),
            trusted=np.append(self.trusted, ones > 0),
            reference=None,
            starts=(),
        )

    def with_cost(self, cost: np.ndarray, offset: float = 0.0) -> "Program":
        """The program with a linear objective in place of its own."""
        objective = dot(cost, self.variables) + offset
        return replace(self, cost=cost, offset=offset, nonlinear_cost=None, objective=objective)

    def without_objective(self) -> "Program":
        """The search for any solution at all."""
        free = np.zeros_like(self.cost)
        return replace(self, cost=free, offset=0.0, nonlinear_cost=None, objective=0.0, objective_unit=1.0)

    def restated(self, constraints: Iterable[ConstraintData], objective: Expr) -> "Program":
        """Its linear rows, with further constraints and another objective. New columns come last."""
        other, count = flatten(constraints, objective, self.sos, keep=self.variables), len(self.variables)
        for name in ("lower", "upper", "integer", "unit", "trusted"):
            getattr(other, name)[:count] = getattr(self, name)
        entries = self.matrix.data, self.matrix.indices, self.matrix.indptr
        widened = sparse.csr_array(entries, shape=(len(self.linear), len(other.variables)))
        unknown = np.full(len(other.variables) - count, np.nan)
        return replace(
            other,
            matrix=sparse.vstack([widened, other.matrix], format="csr"),
            row_lower=np.append(self.row_lower, other.row_lower),
            row_upper=np.append(self.row_upper, other.row_upper),
            linear=self.linear + other.linear,
            objective_unit=self.objective_unit,
            reference=None if self.reference is None else np.append(self.reference, unknown),
            owner=self.owner,
        )

    def point(self) -> np.ndarray:
        """The variables' present values, with NaN for none."""
        return np.array([variable.value for variable in self.variables], dtype=float)

    def load(self, values: np.ndarray) -> None:
        whole = self.integer.tolist()
        for variable, value, is_whole in zip(self.variables, values.tolist(), whole, strict=True):
            known = None if not math.isfinite(value) else round(value) if is_whole else value
            variable.set_value(known, skip_validation=True)

    @contextmanager
    def restoring_values(self) -> Iterator[None]:
        """Leave the variables with the values that they have now, whatever is loaded meanwhile."""
        before = [variable.value for variable in self.variables]
        try:
            yield
        finally:
            for variable, value in zip(self.variables, before, strict=True):
                variable.set_value(value, skip_validation=True)

    def value(self, x: np.ndarray) -> float:
        """The objective at a point, or NaN where it has none."""
        if self.nonlinear_cost is None:
            return float(self.cost @ x + self.offset)
        self.load(x)
        return evaluate(self.nonlinear_cost)


def flatten(
    constraints: Iterable[ConstraintData],
    objective: Expr,
    sos: Sequence[SOSConstraintData] = (),
    keep: Iterable[VarData] = (),
) -> Program:
    """Collect constraints and an expression to minimise. `keep` lists variables that need a column."""
    index: dict[int, int] = {}
    variables: list[VarData] = []

    def column(variable: VarData) -> int:
        if id(variable) not in index:
            index[id(variable)] = len(variables)
            variables.append(variable)
        return index[id(variable)]

    def split(expression: Expr) -> StandardRepn | None:
        """The linear form of an expression, or None if it has none."""
        if terms := plain_terms(expression):  # the long rows of a master, which need no walk
            form = StandardRepn()
            form.linear_coefs, form.linear_vars = terms
            return form
        if not hasattr(expression, "polynomial_degree") or expression.polynomial_degree() in (0, 1):
            form = generate_standard_repn(expression, quadratic=False)
            if form.is_linear():
                return form
        for variable in variables_in(expression):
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
        try:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            if (form := split(body)) is None:
                nonlinear.append(constraint)
                continue
            constant = float(form.constant)
        except _NO_VALUE as error:
            raise _without_value(f'constraint "{constraint.name}"', error) from None
        linear.append(constraint)
        columns += map(column, form.linear_vars)
        weights += form.linear_coefs
        starts.append(len(columns))
        sides.append((-math.inf if lower is None else lower, math.inf if upper is None else upper, constant))
    try:
        goal = split(objective)
        offset = float(goal.constant) if goal else 0.0
    except _NO_VALUE as error:
        raise _without_value("the objective", error) from None
    priced = [column(variable) for variable in goal.linear_vars] if goal else []
    cost = np.zeros(len(variables))
    cost[priced] = goal.linear_coefs if goal else []

    shape = len(linear), len(variables)
    matrix = sparse.csr_array((np.array(weights, float), columns, starts), shape=shape)
    matrix.eliminate_zeros()
    low, high, shift = np.array(sides, dtype=float).reshape(-1, 3).T
    row_lower, row_upper = low - shift, high - shift
    # Constants that cancel, as in 0.1 + 0.2 ≤ 0.3, leave rounding behind.
    for side in (row_lower, row_upper):
        side[np.abs(side) <= 1e-12 * np.abs(shift)] = 0
    integer = np.array([variable.is_integer() for variable in variables], dtype=bool)
    lower, upper = _bounds(variables, integer)
    return Program(
        variables=variables,
        lower=lower,
        upper=upper,
        integer=integer,
        matrix=matrix,
        row_lower=row_lower,
        row_upper=row_upper,
        cost=cost,
        offset=offset,
        nonlinear_cost=None if goal else objective,
        nonlinear=nonlinear,
        linear=linear,
        objective=objective,
        sos=list(sos),
        unit=np.ones(len(variables)),
        trusted=np.ones(len(variables), dtype=bool),
    )


_NO_VALUE = (ArithmeticError, TypeError, ValueError)


def _without_value(where: str, error: Exception) -> InputError:
    cause = " ".join(str(error).split())
    return InputError(f"{where} cannot be read ({cause}); check its parameters and fixed variables")


def _bounds(variables: list[VarData], integer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = np.array([variable.bounds for variable in variables], dtype=float).reshape(-1, 2).T
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    return np.where(integer, np.ceil(lower - 1e-9), lower), np.where(integer, np.floor(upper + 1e-9), upper)
