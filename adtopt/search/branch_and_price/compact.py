"""The model as branch and price takes it, in which each pool has only the sums that are used.

Where every row takes a test's length, readings and units in the same sum, its cost, that sum is one column.
Branching on it is far stronger than branching on its terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from adtopt.search.relaxations.pool import LeafBounds, LinearForm, NodePool
from adtopt.solvers.interface import curvature
from adtopt.solvers.interface.program import Program, Row, appended
from adtopt.solvers.numerics.scaling import comfortable

_NEAR_ONE = (0.1, 10)


@dataclass(frozen=True, eq=False)
class PoolRows:
    """Where a pool lies in the LP. Each of its forms is a column times a sign, and has a row."""

    leaf_bounds: LeafBounds
    columns: np.ndarray
    signs: np.ndarray
    rows: np.ndarray  # those of the forms, and then the one that has it choose a leaf
    no_leaf: int  # a column that lets it choose none, which keeps the LP feasible

    def limits(self, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most of each form, given those of the columns."""
        ends = box[:, self.columns] * self.signs
        return ends.min(axis=0), ends.max(axis=0)

    def narrow(self, box: np.ndarray, form: np.ndarray | int, least: np.ndarray | float) -> None:
        """Raise the least of some forms, in place."""
        rises, column = self.signs[form] > 0, self.columns[form]
        np.maximum.at(box[0], column, np.where(rises, least, -np.inf))
        np.minimum.at(box[1], column, np.where(rises, np.inf, -least))


@dataclass(frozen=True, eq=False)
class Compact:
    """`program` has the columns `kept` of the `model` first. Its first `own_rows` are the model's.

    Its last column stands for a nonlinear objective, in an LP that has its tangents.
    """

    model: Program
    program: Program
    kept: np.ndarray
    own_rows: int
    pools: list[PoolRows]

    @property
    def is_linked(self) -> np.ndarray:
        """Whether any pool bounds each column."""
        linked = np.concatenate([rows.columns for rows in self.pools])
        return np.isin(np.arange(len(self.program.cost)), linked)

    def with_choices(self, lower_bounds: Sequence[np.ndarray]) -> Program:
        """The MILP that gives each pool a binary for each row of its lower bounds, by (choice, form)."""
        program, blocks = self.program.pinned(-1, 0.0), []
        for rows, bounds in zip(self.pools, lower_bounds, strict=True):
            blocks.append(block := np.zeros((len(program.row_lower), len(bounds))))
            block[rows.rows[:-1]] = -bounds.T
            block[rows.rows[-1]] = 1
        return program.widened(sparse.csr_array(np.hstack(blocks)), 1.0, are_whole=True)

    def choices_at(self, x: np.ndarray, counts: Sequence[int]) -> list[int]:
        """Which choice each pool has taken in a solution of that MILP."""
        ends = len(self.program.cost) + np.cumsum([0, *counts])
        return [int(weights.argmax()) for weights in np.split(x, ends)[1:-1]]


def compacted(whole: Program, pools: Sequence[NodePool]) -> Compact:
    model = whole.with_only(~_kept_by_the_nodes(whole, pools))
    priced = np.flatnonzero(model.cost)  # the objective is the last row
    matrix = appended(model.matrix, [Row(priced, model.cost[priced], 0.0)], len(model.cost)).tocsc()
    entangled = set(model.entangled)
    is_kept = np.diff(matrix.indptr) > 0
    is_kept[list(entangled)] = True
    sums: list[tuple[NodePool, LinearForm, np.ndarray]] = []
    singles = []  # for each pool, the columns that it bounds one by one
    for pool in pools:
        columns = model.columns_of(*pool.variables, *pool.terms)
        switches = model.columns_of(*pool.switches, *pool.neighbours)
        singles.append([*switches, *entangled.intersection(columns)])
        columns = [column for column in columns if column not in entangled]
        is_kept[columns] = False
        is_kept[singles[-1]] = True
        for weights, multiples in _distinct_sums(matrix[:, columns].toarray()):
            used = np.flatnonzero(weights)
            form = LinearForm([model.variables[columns[k]] for k in used], weights[used].tolist())
            sums.append((pool, form, multiples))
    kept = np.flatnonzero(is_kept)
    of_sums = sparse.csc_array(np.reshape([multiples for *_, multiples in sums], (-1, matrix.shape[0])).T)
    rows = sparse.hstack([matrix[:, kept], of_sums]).tocsr()
    builder = _Builder(model, kept, rows)
    for pool, columns in zip(pools, singles, strict=True):
        forms = {len(kept) + k: form for k, (owner, form, _) in enumerate(sums) if owner is pool}
        forms |= {int(kept.searchsorted(k)): LinearForm([model.variables[k]], [1.0]) for k in columns}
        both_ways = {*map(id, pool.switches), *(id(model.variables[k]) for k in entangled)}
        builder.place(pool, forms, both_ways)
    return Compact(whole, builder.program(), kept, len(model.linear), builder.placed)


def _kept_by_the_nodes(model: Program, pools: Sequence[NodePool]) -> np.ndarray:
    """The rows that the LP can do without: bounds on a pool's variables, and the rows of its own part.

    Those must stay if the model uses a variable of theirs for which the nodes have no span.
    """
    in_nodes = np.zeros(len(model.variables))
    in_nodes[model.columns_of(*(variable for pool in pools for variable in pool.variables))] = 1
    pattern = model.matrix != 0
    sizes = np.diff(pattern.indptr)
    needless = (sizes == 1) & (pattern @ in_nodes == 1)
    row_ids = np.array([id(row) for row in model.linear], dtype=np.int64)
    for pool in pools:
        is_own = np.isin(row_ids, [id(row) for row in pool.links.own_rows])
        spanned = set(map(id, [*pool.variables, *pool.terms, *pool.switches]))
        theirs = {id(model.variables[k]) for k in pattern.indices[np.repeat(is_own, sizes)].tolist()}
        if not (theirs - spanned) & pool.links.linked:
            needless |= is_own
    return needless


def _distinct_sums(rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The distinct rows up to a factor, each with the multiple of it that every row holds."""
    found: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
    for row in np.flatnonzero(rows.any(axis=1)).tolist():
        factor = rows[row, np.abs(rows[row]).argmax()]
        weights = rows[row] / factor
        mantissas, exponents = np.frexp(weights + 0.0)
        key = mantissas.round(13).tobytes() + exponents.tobytes()
        found.setdefault(key, (weights, np.zeros(len(rows))))[1][row] = factor
    return list(found.values())


class _Builder:
    """Adds the rows and the columns of each pool. `rows` ends with the objective."""

    def __init__(self, model: Program, kept: np.ndarray, rows: sparse.csr_array) -> None:
        self.model, self.kept, self.rows = model, kept, rows
        sums = rows.shape[1] - len(kept)
        self.lower = np.append(model.lower[kept], np.full(sums, -np.inf))
        self.upper = np.append(model.upper[kept], np.full(sums, np.inf))
        self.unit = np.append(model.unit[kept], np.ones(sums))
        self.placed: list[PoolRows] = []
        self.new_rows: list[Row] = []  # each side is a lower one
        self.new_upper: list[float] = []

        row_of = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))  # by entry
        has_cap = np.append(np.isfinite(model.row_upper), True)[row_of]
        has_floor = np.append(np.isfinite(model.row_lower), False)[row_of]
        self.pressed = {  # the columns that something would have lower, times a sign
            sign: set(
                rows.indices[(sign * rows.data > 0) & has_cap | (sign * rows.data < 0) & has_floor].tolist()
            )
            for sign in (1, -1)
        }

    def place(self, pool: NodePool, forms: dict[int, LinearForm], both_ways: set[int]) -> None:
        """A form gets a bound where the model presses on it, or if its variable's id is in `both_ways`."""
        wanted = [
            (column, sign)
            for column, form in forms.items()
            for sign in (1, -1)
            if column in self.pressed[sign] or id(form.variables[0]) in both_ways
        ]
        bounds = LeafBounds(pool, [forms[column] if sign > 0 else -forms[column] for column, sign in wanted])
        columns, signs = np.array(wanted, dtype=int).reshape(-1, 2)[bounds.kept].T
        at_roots = bounds.of(pool.roots)[1]
        first_row = len(self.new_rows)
        no_leaf = len(self.unit) + len(self.placed)
        for column, sign, least in zip(columns, signs, at_roots.T, strict=True):
            self.new_rows.append(
                Row(np.array([column, no_leaf]), np.array([sign, -min(least, default=0.0)]), 0)
            )
            if column >= len(self.kept) and least.any():
                self.unit[column] = comfortable(np.quantile(np.abs(least[least != 0]), 0.25), _NEAR_ONE)
        self.new_rows.append(Row(np.array([no_leaf]), np.ones(1), 1))
        self.new_upper += [np.inf] * len(columns) + [1.0]
        rows = len(self.model.linear) + np.arange(first_row, len(self.new_rows))
        self.placed.append(PoolRows(bounds, columns, signs, rows, no_leaf))

    def program(self) -> Program:
        model, zeros = self.model, np.zeros(len(self.placed) + 1)
        width = self.rows.shape[1] + len(zeros)
        matrix = appended(self.rows[:-1], self.new_rows, width)
        matrix.eliminate_zeros()
        goal = slice(self.rows.indptr[-2], None)  # the entries of the objective
        is_new = np.ones(width - len(self.kept), dtype=bool)
        names = pyo.ConcreteModel()  # one variable stands for all the new columns, and one row for the rows
        names.leaf = pyo.Var()
        names.leaves = pyo.Constraint(expr=names.leaf >= 0)
        program = replace(
            model,
            variables=[model.variables[k] for k in self.kept] + [names.leaf] * len(is_new),
            lower=np.append(self.lower, zeros),
            upper=np.append(self.upper, zeros),
            integer=np.append(model.integer[self.kept], ~is_new),
            matrix=matrix,
            row_lower=np.append(model.row_lower, [row.side for row in self.new_rows]),
            row_upper=np.append(model.row_upper, self.new_upper),
            linear=model.linear + [names.leaves] * len(self.new_rows),
            cost=np.bincount(self.rows.indices[goal], self.rows.data[goal], width).astype(float),
            unit=np.append(self.unit, zeros + 1),
            trusted=np.append(model.trusted[self.kept], is_new),
            reference=None,
            starts=(),
            owner=names,
        )
        if model.nonlinear_cost is not None:
            program.lower[-1], program.upper[-1] = curvature.least(model.nonlinear_cost), np.inf
            program.cost[-1], program.unit[-1] = 1, model.objective_unit
        return program
