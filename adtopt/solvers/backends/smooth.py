"""A program as the smooth functions that a local solver needs.

In a small program, variables that are defined by `variable == expression` are eliminated. A model can
then name its intermediate quantities, and the solver still moves only the real decisions.
"""

import math
from itertools import compress
from typing import Any

import numpy as np
from pyomo.core.base import ConstraintData
from scipy.linalg.lapack import dtrtrs

from adtopt.solvers.interface.derivatives import Functions
from adtopt.solvers.interface.expressions import defined_by, limits, variables_in
from adtopt.solvers.interface.program import Program

_MAX_ELIMINATION = 800  # variables; elimination uses dense matrices


class Smooth:
    """Row 0 is the objective, and the other rows lie between `row_lower` and `row_upper`."""

    def __init__(self, program: Program) -> None:
        varying = np.diff(program.matrix.indptr) > 0  # a constant row has been checked already
        constraints = [*compress(program.linear, varying), *program.nonlinear]
        definitions = _definitions(program, constraints) if len(program.variables) <= _MAX_ELIMINATION else {}
        used = set(map(id, definitions.values()))
        kept = [constraint for constraint in constraints if id(constraint) not in used]
        bounded = [k for k in definitions if program.lower[k] > -math.inf or program.upper[k] < math.inf]
        self.defined = np.array(list(definitions), dtype=int)
        self.free = np.setdiff1d(np.arange(len(program.variables)), self.defined)
        sides = [*map(limits, kept), *((program.lower[k], program.upper[k]) for k in bounded)]
        self.row_lower, self.row_upper = np.array(sides, dtype=float).reshape(-1, 2).T
        self._size = len(program.variables)
        defining = [definition.expr.args[1] for definition in definitions.values()]
        bodies = [*(constraint.body for constraint in kept), *(program.variables[k] for k in bounded)]
        expressions = [*defining, program.objective, *bodies]
        self._functions = functions = Functions(expressions, program.variables, dict(enumerate(definitions)))
        if definitions:
            rows, columns = np.indices((1 + len(sides), len(self.free)))
            self.jacobian_entries = rows.ravel(), columns.ravel()
            self.hessian_entries: Any = np.tril_indices(len(self.free))
        else:
            self.jacobian_entries = functions.jacobian_rows, functions.jacobian_columns
            self.hessian_entries = functions.hessian_rows, functions.hessian_columns
        self._linearised: tuple[Any, ...] = (None,)

    def _padded(self, x: np.ndarray) -> np.ndarray:
        full = np.zeros(self._size)
        full[self.free] = x
        return full

    def expand(self, x: np.ndarray) -> np.ndarray:
        """The value of every variable of the program."""
        full = self._padded(x)
        full[self.defined] = self._functions.values(full)[: len(self.defined)]
        return full

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._functions.values(self._padded(x))[len(self.defined) :]

    def _linearise(self, x: np.ndarray) -> tuple[Any, ...]:
        """The rows' partial derivatives, the definitions' triangle, and ∂(all variables)/∂(free ones)."""
        if self._linearised[0] != x.tobytes():
            functions, count = self._functions, len(self.defined)
            partial = np.zeros((functions.size, self._size))
            partial[functions.jacobian_rows, functions.jacobian_columns] = functions.jacobian(self._padded(x))
            triangle = np.eye(count) - partial[:count, self.defined]
            total = np.zeros((self._size, len(self.free)))
            total[self.free] = np.eye(len(self.free))
            total[self.defined] = dtrtrs(triangle, partial[:count, self.free], lower=True)[0]
            self._linearised = x.tobytes(), partial[count:], triangle, total
        return self._linearised[1:]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        if not self.defined.size:
            return self._functions.jacobian(x)
        partial, _, total = self._linearise(x)
        return (partial @ total).ravel()

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        functions = self._functions
        if not self.defined.size:
            return functions.hessian(x, weights)
        partial, triangle, total = self._linearise(x)
        adjoint = dtrtrs(triangle, weights @ partial[:, self.defined], lower=True, trans=1)[0]
        bends = functions.hessian(self._padded(x), np.concatenate([adjoint, weights]))
        bends = np.where(functions.hessian_rows == functions.hessian_columns, bends / 2, bends)
        half = (total[functions.hessian_rows].T * bends) @ total[functions.hessian_columns]
        return (half + half.T)[self.hessian_entries]


def _definitions(program: Program, constraints: list[ConstraintData]) -> dict[int, ConstraintData]:
    """Defining constraints by column, each after those of the variables that it uses."""
    waiting: dict[int, tuple[ConstraintData, set[int]]] = {}
    for constraint in constraints:
        column = program.index.get(id(defined_by(constraint)))
        if column is not None and not program.integer[column] and column not in waiting:
            uses = variables_in(constraint.expr.args[1])
            waiting[column] = constraint, {program.index.get(id(variable), -1) for variable in uses}
    ordered: dict[int, ConstraintData] = {}
    while ready := [column for column, (_, uses) in waiting.items() if uses.isdisjoint(waiting)]:
        ordered |= {column: waiting.pop(column)[0] for column in ready}
    return ordered if len(ordered) < len(program.variables) else {}
