"""Bounds that the linear rows of a program imply for its variables."""

from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn
from scipy import sparse

from adtopt.solvers.program import Program

_SWEEPS = 6
_SLACK = 1e-9


class ImpliedBounds:
    """Valid for every solution of the program, whatever its objective."""

    def __init__(self, program: Program) -> None:
        self.index = program.index
        # Every row as  a·x ≤ b.
        rows = sparse.vstack([program.matrix, -program.matrix], format="csr")
        sides = np.concatenate([program.row_upper, -program.row_lower])
        finite = np.flatnonzero(np.isfinite(sides))
        self.rows, self.sides = rows[finite], sides[finite]
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        entries = self.rows.tocoo()
        row, column, weight = entries.row, entries.col, entries.data
        rising = weight > 0
        for _ in range(_SWEEPS):
            limit = (self.sides[row] - self._least_of_others(row, column, weight)) / weight
            np.minimum.at(self.upper, column[rising], limit[rising])
            np.maximum.at(self.lower, column[~rising], limit[~rising])
            whole = program.integer
            self.lower[whole] = np.ceil(self.lower[whole] - 1e-6)
            self.upper[whole] = np.floor(self.upper[whole] + 1e-6)

    def _least_of_others(self, row: np.ndarray, column: np.ndarray, weight: np.ndarray) -> np.ndarray:
        least = weight * np.where(weight > 0, self.lower[column], self.upper[column])
        unbounded = np.isinf(least)
        least[unbounded] = 0
        others = np.bincount(row, least)[row] - least
        return np.where(np.bincount(row, unbounded)[row] > unbounded, -np.inf, others)

    def of(self, variable: Any) -> tuple[float, float]:
        if variable.fixed:
            return variable.value, variable.value
        column = self.index[id(variable)]
        return float(self.lower[column]), float(self.upper[column])

    def cap(self, expression: Any) -> float:
        """The tightest cap that one row puts on a linear expression, or on a multiple of it."""
        form = generate_standard_repn(expression)
        if not form.linear_vars:
            return float(form.constant)
        columns = [self.index[id(variable)] for variable in form.linear_vars]
        ratios = self.rows[:, columns].toarray() / np.array(form.linear_coefs)
        alike = (ratios[:, 0] > 0) & np.isclose(ratios, ratios[:, :1], rtol=_SLACK, atol=0).all(axis=1)
        best = np.inf
        for row in np.flatnonzero(alike):
            entries = self.rows[[row]].tocoo()
            others = ~np.isin(entries.col, columns)
            column, weight = entries.col[others], entries.data[others]
            least = np.sum(weight * np.where(weight > 0, self.lower[column], self.upper[column]))
            best = min(best, (self.sides[row] - least) / ratios[row, 0])
        return float(best + form.constant)
