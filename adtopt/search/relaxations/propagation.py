"""Bounds that the linear rows of a program imply for its variables."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from pyomo.core.base import ConstraintData, VarData
from pyomo.repn import generate_standard_repn
from scipy import sparse

from adtopt.search.relaxations.pool import Links
from adtopt.solvers.interface.expressions import Expr, variables_in
from adtopt.solvers.interface.program import Program

_SWEEPS = 6  # a bound travels one row further in each; more seldom tighten any
_SLACK = 1e-9
_ROUNDING = 1e-13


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
            narrower = np.where(kind_end[:, None], np.maximum(far, limit), np.minimum(far, limit))
            ends[1 - kind_end, columns] = narrower
        spans[:] = ends.T


class Propagator:
    """Narrows bounds by the first `count` rows of a program, and by a cutoff on its linear objective."""

    def __init__(self, program: Program, count: int, slack: float = _ROUNDING) -> None:
        """Each limit is widened by the `slack`, as a share of the terms of its row."""
        self.program, self.slack, matrix = program, slack, program.matrix[:count]
        # Every row as  a·x ≤ b.
        sides = np.concatenate([program.row_upper[:count], -program.row_lower[:count]])
        self.finite = np.flatnonzero(np.isfinite(sides))
        self.rows = sparse.vstack([matrix, -matrix], format="csr")[self.finite]
        self.sides = sides[self.finite]
        # Their leaves, and then those of the objective.
        entries, priced = self.rows.tocoo(), np.flatnonzero(program.cost)
        self.row = np.append(entries.row, np.full(len(priced), len(self.sides)))
        self.column = np.append(entries.col, priced)
        self.weight = np.append(entries.data, program.cost[priced])

    def narrow(self, box: np.ndarray, cutoff: float = np.inf) -> bool:
        """Narrow (lower, upper) in place. Returns False if they leave no solution."""
        lower, upper = box
        column, rising, whole = self.column, self.weight > 0, self.program.integer
        sides = np.append(self.sides, cutoff - self.program.offset)[self.row]
        for _ in range(_SWEEPS):
            before = box.copy()
            kindest = np.where(rising, lower[column], upper[column])
            limit = (sides - self._least_of_others(kindest)) / self.weight
            np.minimum.at(upper, column[rising], limit[rising])
            np.maximum.at(lower, column[~rising], limit[~rising])
            lower[whole], upper[whole] = np.ceil(lower[whole] - 1e-6), np.floor(upper[whole] + 1e-6)
            if (lower > upper + 1e-6 * np.maximum(self.program.unit, np.abs(upper))).any():
                return False
            if (box == before).all():
                break
        np.minimum(lower, upper, out=lower)
        return True

    def _least_of_others(self, kindest: np.ndarray) -> np.ndarray:
        row, least = self.row, self.weight * kindest
        unbounded = np.isinf(least)
        least[unbounded] = 0
        others = (np.bincount(row, least) - self.slack * np.bincount(row, np.abs(least)))[row] - least
        return np.where(np.bincount(row, unbounded)[row] > unbounded, -np.inf, others)


class ImpliedBounds:
    """Valid for every solution of the program, whatever its objective."""

    def __init__(self, program: Program) -> None:
        self.program, self.index = program, program.index
        propagator = Propagator(program, len(program.linear), slack=0.0)
        self.rows, self.sides = propagator.rows, propagator.sides
        self.origins = [program.linear[k % len(program.linear)] for k in propagator.finite]  # of each row
        self.lower, self.upper = box = np.array([program.lower, program.upper])
        self.further: set[int] = set()  # the ids of variables that are used in ways that the rows do not show
        self.are_crossed = not propagator.narrow(box)  # whether the rows leave no solution at all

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
        of_others = np.where(np.isin(entries.col, columns), 0, least)
        sides = self.sides[joining] - np.bincount(entries.row, of_others, len(joining))
        rows = zip(matrix, sides.tolist(), strict=True)
        return Rows([(np.flatnonzero(row), row[row != 0], side) for row, side in rows if np.isfinite(side)])

    def also_linking(self, variables: Sequence[VarData]) -> "ImpliedBounds":
        other = copy(self)
        other.further = self.further | set(map(id, variables))
        return other

    def links(self, own_rows: Sequence[ConstraintData]) -> Links:
        """How the objective, and all rows but these, use the variables."""
        program, skip = self.program, set(map(id, own_rows))
        has_several = np.diff(program.matrix.indptr) > 1
        rows = np.array([id(c) not in skip for c in program.linear], dtype=bool) & has_several
        curved = [c.body for c in program.nonlinear if id(c) not in skip]
        curved += [] if program.nonlinear_cost is None else [program.nonlinear_cost]
        members = [member for constraint in program.sos for member in constraint.get_variables()]
        either_way = set(map(id, [*variables_in(*curved), *members]))

        entries = program.matrix[np.flatnonzero(rows)].tocoo()
        lower, upper = program.row_lower[rows][entries.row], program.row_upper[rows][entries.row]
        pushes_up = np.isfinite(np.where(entries.data > 0, lower, upper))
        linked = np.union1d(entries.col, np.flatnonzero(program.cost))
        raised = np.union1d(entries.col[pushes_up], np.flatnonzero(program.cost < 0))
        linked_ids, raised_ids = ({id(program.variables[k]) for k in columns} for columns in (linked, raised))
        return Links(own_rows, either_way | self.further | linked_ids, either_way | raised_ids)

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
