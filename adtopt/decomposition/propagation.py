"""Bounds that the linear rows of a program imply for its variables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from pyomo.core.base import ConstraintData, VarData
from pyomo.repn import generate_standard_repn
from scipy import sparse

from adtopt.solvers.expressions import Expr, variables_in
from adtopt.solvers.program import Program

_SWEEPS = 6  # a bound travels one row further in each; more seldom tighten any
_SLACK = 1e-9


@dataclass(frozen=True)
class Rows:
    """Rows a·x ≤ b over a few variables."""

    rows: list[tuple[np.ndarray, np.ndarray, float]]  # the variables with a coefficient, a and b

    def tighten(self, spans: np.ndarray) -> None:
        """Narrow many nodes in place, each a (low, high) for every variable.

        An impossible one ends up crossed.
        """
        ends = np.ascontiguousarray(spans.T)  # (end, variable, node), which is far quicker to index
        for columns, weights, side in self.rows:
            kind_end = (weights < 0).astype(int)  # of each range: the one that adds least to the row
            kindest, far = ends[kind_end, columns], ends[1 - kind_end, columns]
            room = side - weights @ kindest
            if (short := room < 0).any():
                rounding = _SLACK * (abs(side) + np.abs(weights) @ np.abs(kindest))
                room[short & (room > -rounding)] = 0
            limit = kindest + room / weights[:, None]  # if that variable took up all the room
            ends[1 - kind_end, columns] = np.where(
                kind_end[:, None], np.maximum(far, limit), np.minimum(far, limit)
            )
        spans[:] = ends.T


class ImpliedBounds:
    """Valid for every solution of the program, whatever its objective."""

    def __init__(self, program: Program) -> None:
        self.program, self.index = program, program.index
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

    @property
    def are_crossed(self) -> bool:
        """Whether the rows leave no solution at all."""
        return bool(
            (self.lower > self.upper + 1e-6 * np.maximum(self.program.unit, np.abs(self.upper))).any()
        )

    def of(self, variable: VarData) -> tuple[float, float]:
        if variable.fixed:
            return variable.value, variable.value
        column = self.index[id(variable)]
        return float(self.lower[column]), float(self.upper[column])

    def rows_over(self, variables: Sequence[VarData]) -> Rows:
        """The rows that join two or more of `variables`, with every other variable at its most lenient."""
        places = [number for number, variable in enumerate(variables) if not variable.fixed]
        columns = [self.index[id(variables[number])] for number in places]
        joining = np.flatnonzero(np.diff(self.rows[:, columns].indptr) > 1)
        matrix, entries = np.zeros((len(joining), len(variables))), self.rows[joining].tocoo()
        matrix[:, places] = self.rows[joining][:, columns].toarray()
        least = entries.data * np.where(entries.data > 0, self.lower[entries.col], self.upper[entries.col])
        sides = self.sides[joining] - np.bincount(
            entries.row, np.where(np.isin(entries.col, columns), 0, least), len(joining)
        )
        rows = zip(matrix, sides.tolist(), strict=True)
        return Rows([(np.flatnonzero(row), row[row != 0], side) for row, side in rows if np.isfinite(side)])

    def links(self, ignored: Iterable[ConstraintData]) -> tuple[set[int], set[int]]:
        """The ids of the variables that the objective, or a row not `ignored`, does more than bound.

        Then those of them that it may push up.
        """
        program, skip = self.program, set(map(id, ignored))
        rows = np.array([id(c) not in skip for c in program.linear], dtype=bool) & (
            np.diff(program.matrix.indptr) > 1
        )
        curved = [c.body for c in program.nonlinear if id(c) not in skip]
        curved += [] if program.nonlinear_cost is None else [program.nonlinear_cost]
        members = [member for constraint in program.sos for member in constraint.get_variables()]
        either_way = set(map(id, [*variables_in(*curved), *members]))

        entries = program.matrix[np.flatnonzero(rows)].tocoo()
        lower, upper = program.row_lower[rows][entries.row], program.row_upper[rows][entries.row]
        pushes_up = np.isfinite(np.where(entries.data > 0, lower, upper))
        linked = np.union1d(entries.col, np.flatnonzero(program.cost))
        raised = np.union1d(entries.col[pushes_up], np.flatnonzero(program.cost < 0))
        return (
            either_way | {id(program.variables[k]) for k in linked},
            either_way | {id(program.variables[k]) for k in raised},
        )

    def cap(self, expression: Expr) -> float:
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
