"""A program as a back end gets it: in the units of `scaling`, and without the columns that are pinned."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from adtopt.solvers.interface.expressions import Expr, limits, size_of
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics import scaling
from adtopt.solvers.numerics.recheck import ordered_members

FAINTEST = 1e-8  # solvers take a coefficient much below this for zero
STRONGEST = 1e7  # no row is scaled up so far that a coefficient passes this
_ORDINARY_ROW = (0.1, 100)  # the sizes of a nonlinear row that need no scaling
_TIGHTEST = 1e-4  # how far an earlier answer with small terms may scale a row up


@dataclass(frozen=True)
class Scaled:
    """minimise cost·y + offset + nonlinear_cost, where y = x / unit over the `columns` of `program`.

    The nonlinear expressions are still in the user's variables, for which `substitutes` gives stand-ins.
    """

    program: Program
    columns: np.ndarray
    rows: np.ndarray
    row_unit: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    cost: np.ndarray
    offset: float
    nonlinear_cost: Expr | None
    nonlinear: list[tuple[float, Expr, float]]  # lower ≤ expression ≤ upper
    start: np.ndarray | None  # NaN stands for no value

    @classmethod
    def of(cls, program: Program) -> "Scaled":
        free = program.lower < program.upper
        columns, pinned = np.flatnonzero(free), np.where(free, 0, program.lower)
        unit, integer = program.unit[columns], program.integer[columns]
        lower, upper = program.lower[columns] / unit, program.upper[columns] / unit

        matrix = program.matrix if free.all() else program.matrix[:, columns]
        binding = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        rows = np.flatnonzero(binding & (np.diff(matrix.indptr) > 0))
        matrix = matrix.copy() if len(rows) == matrix.shape[0] else matrix[rows]
        matrix.data *= unit[matrix.indices]
        answer = None if program.reference is None else program.reference[columns] / unit
        row_unit = row_units(matrix, integer, upper - lower, answer)
        matrix.data /= np.repeat(row_unit, np.diff(matrix.indptr))
        shift = (program.matrix @ pinned)[rows]

        goal, goal_unit = program.nonlinear_cost, program.objective_unit
        return cls(
            program=program,
            columns=columns,
            rows=rows,
            row_unit=row_unit,
            lower=lower,
            upper=upper,
            integer=integer,
            matrix=matrix,
            row_lower=(program.row_lower[rows] - shift) / row_unit,
            row_upper=(program.row_upper[rows] - shift) / row_unit,
            cost=program.cost[columns] * unit / goal_unit,
            offset=float(program.offset + program.cost @ pinned) / goal_unit,
            nonlinear_cost=None if goal is None else goal / goal_unit,
            nonlinear=_nonlinear_rows(program),
            start=program.starts[0][columns] / unit if program.starts else None,
        )

    @property
    def unit(self) -> np.ndarray:
        return self.program.unit[self.columns]

    def row_entries(self) -> Iterator[tuple[float, list[int], list[float], float]]:
        """Each linear row as (lower, columns, coefficients, upper)."""
        arrays = (self.matrix.indptr, self.matrix.indices, self.matrix.data)
        ends, columns, weights = (a.tolist() for a in arrays)
        sides = zip(self.row_lower.tolist(), self.row_upper.tolist(), strict=True)
        for row, (lower, upper) in enumerate(sides):
            span = slice(ends[row], ends[row + 1])
            yield lower, columns[span], weights[span], upper

    def substitutes(self, variables: Sequence[Any]) -> dict[int, Any]:
        """What each of the user's variables is, by its `id`, given a solver's variable for each column."""
        values: list[Any] = self.program.lower.tolist()
        for column, unit, variable in zip(self.columns.tolist(), self.unit.tolist(), variables, strict=False):
            values[column] = variable if unit == 1 else unit * variable
        return dict(zip(map(id, self.program.variables), values, strict=True))

    def sos(
        self, variables: Sequence[Any], constant: Callable[[int], Any]
    ) -> Iterator[tuple[int, list[Any]]]:
        """The level and the members of each SOS. A fixed one keeps its place as a `constant` 0 or 1."""
        program = self.program
        pairs = zip(self.columns.tolist(), variables, strict=False)
        standing_for = {id(program.variables[k]): v for k, v in pairs}

        def stand_in(member: Any) -> Any:
            if id(member) in standing_for:
                return standing_for[id(member)]
            value = member.value if member.fixed else program.lower[program.index[id(member)]]
            return constant(int(value != 0))

        for constraint in program.sos:
            yield constraint.level, [stand_in(member) for member in ordered_members(constraint)]

    # Back to the user's units.

    def point(self, y: np.ndarray) -> np.ndarray:
        x = self.program.lower.copy()
        x[self.columns] = y[: len(self.columns)] * self.unit
        return x

    def request(self, request: Request) -> Request:
        unit = self.program.objective_unit
        return request.reporting(lambda objective, bound: (objective * unit, bound * unit))

    def outcome(self, found: Outcome) -> Outcome:
        program, unit = self.program, self.program.objective_unit
        outcome = replace(found, objective=found.objective * unit, bound=found.bound * unit)
        if found.values is not None:
            outcome.values = self.point(found.values)
        if found.relaxed_values is not None:
            outcome.relaxed_values = self.point(found.relaxed_values)
        if found.duals is not None and found.reduced_costs is not None:
            outcome.duals = np.zeros(len(program.row_lower))
            outcome.reduced_costs = np.zeros(len(program.lower))
            outcome.duals[self.rows] = found.duals[: len(self.rows)] * unit / self.row_unit
            outcome.reduced_costs[self.columns] = found.reduced_costs[: len(self.columns)] * unit / self.unit
        return outcome


def row_units(
    matrix: sparse.csr_array, integer: np.ndarray, width: np.ndarray, answer: np.ndarray | None = None
) -> np.ndarray:
    """A divisor for each row, none of which is empty.

    It brings a coefficient to 1 when all are small, or all large. Only the continuous columns count, if there
    are any, because a solver's tolerance falls on them.
    """
    if not matrix.shape[0]:
        return np.ones(0)
    sizes, firsts, counts = np.abs(matrix.data), matrix.indptr[:-1], np.diff(matrix.indptr)

    def least(entries: np.ndarray) -> np.ndarray:
        return np.minimum.reduceat(np.where(entries, sizes, np.inf), firsts)

    def most(entries: np.ndarray | bool) -> np.ndarray:
        return np.maximum.reduceat(np.where(entries, sizes, 0), firsts)

    continuous = ~integer[matrix.indices]
    counted = continuous | np.repeat(most(continuous) == 0, counts)
    unit = np.clip(1, least(counted), most(counted))
    if answer is not None:
        terms = np.add.reduceat(np.where(counted, sizes * np.abs(answer[matrix.indices]), 0), firsts)
        unit = np.where(terms > 0, terms.clip(_TIGHTEST * unit, unit), unit)
    # A faint coefficient must stay in sight if its column's range is long enough for it to matter.
    matters = sizes * width[matrix.indices] > scaling.NEGLIGIBLE * np.repeat(unit, counts)
    return np.minimum(unit, np.maximum(least(matters) / FAINTEST, most(True) / STRONGEST))


def _nonlinear_rows(program: Program) -> list[tuple[float, Expr, float]]:
    """Each nonlinear constraint, divided by the size of its terms at a typical point if that is extreme."""
    if not program.nonlinear:
        return []
    with program.restoring_values():
        program.load(scaling.typical_point(program))
        sizes = [size_of(constraint.body) for constraint in program.nonlinear]
    rows = []
    for constraint, size in zip(program.nonlinear, sizes, strict=True):
        lower, upper = limits(constraint)
        sides = [abs(side) for side in (lower, upper) if np.isfinite(side)]
        unit = float(scaling.comfortable(max([size, *sides]), _ORDINARY_ROW))
        rows.append((lower / unit, constraint.body / unit, upper / unit))
    return rows
