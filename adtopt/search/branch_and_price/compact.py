"""The LP of branch and price: a linear model in which each pool has only the sums that the model uses.

Where every row takes a test's length, readings and units in the same sum, its cost, that sum is one column.
Branching on it is far stronger than branching on its terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from adtopt.search.relaxations.pool import LeafBounds, LinearForm, NodePool
from adtopt.solvers.interface.program import Program
from adtopt.solvers.numerics.scaling import comfortable

_NEAR_ONE = (0.1, 10)


@dataclass(frozen=True, eq=False)
class PoolRows:
    """Where a pool lies in the LP. Each form of its `lower_bounds` is a column times a sign, and has a row."""

    lower_bounds: LeafBounds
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
    """`program` has the columns `kept` of the model first. Its first `own_rows` are the model's."""

    program: Program
    kept: np.ndarray
    own_rows: int
    pools: list[PoolRows]

    @property
    def is_linked(self) -> np.ndarray:
        """Whether any pool bounds each column."""
        return np.isin(np.arange(len(self.program.cost)), np.concatenate([own.columns for own in self.pools]))


def compacted(model: Program, pools: Sequence[NodePool]) -> Compact:
    model = model.with_only(~_kept_by_the_nodes(model, pools))
    matrix = sparse.vstack([model.matrix, model.cost[None]], format="csc")  # the objective is the last row
    is_kept = np.diff(matrix.indptr) > 0
    sums: list[tuple[NodePool, LinearForm, np.ndarray]] = []
    for pool in pools:
        columns = model.columns_of(*pool.variables, *pool.terms)
        is_kept[columns] = False
        is_kept[model.columns_of(*pool.switches, *pool.neighbours)] = True
        for weights, multiples in _distinct_sums(matrix[:, columns].toarray()):
            used = np.flatnonzero(weights)
            sums.append(
                (
                    pool,
                    LinearForm([model.variables[columns[k]] for k in used], weights[used].tolist()),
                    multiples,
                )
            )
    kept = np.flatnonzero(is_kept)
    rows = sparse.hstack([matrix[:, kept], *(multiples[:, None] for *_, multiples in sums)], format="csr")
    builder = _Builder(model, kept, rows)
    for pool in pools:
        forms = {len(kept) + k: form for k, (owner, form, _) in enumerate(sums) if owner is pool}
        for column in model.columns_of(*pool.switches, *pool.neighbours):
            forms[int(np.searchsorted(kept, column))] = LinearForm([model.variables[column]], [1.0])
        builder.place(pool, forms)
    return Compact(builder.program(), kept, len(model.linear), builder.placed)


def _kept_by_the_nodes(model: Program, pools: Sequence[NodePool]) -> np.ndarray:
    """The rows that the LP can do without: bounds on a pool's variables, and the rows of its own part.

    Those must stay if the model uses a variable of theirs for which the nodes have no span.
    """
    in_nodes = np.zeros(len(model.variables))
    in_nodes[model.columns_of(*(variable for pool in pools for variable in pool.variables))] = 1
    pattern = model.matrix != 0
    needless = (np.diff(pattern.indptr) == 1) & (pattern @ in_nodes == 1)
    row_ids = np.array([id(row) for row in model.linear], dtype=np.int64)
    for pool in pools:
        is_own = np.isin(row_ids, [id(row) for row in pool.links.own_rows])
        spanned = set(map(id, [*pool.variables, *pool.terms, *pool.switches]))
        theirs = {id(model.variables[k]) for k in pattern[is_own].indices}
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
        self.leaves: list[tuple[int, int, float]] = []  # (row, column, weight), of the new rows
        self.sides: list[tuple[float, float]] = []

        has_cap = np.append(np.isfinite(model.row_upper), True).astype(float)
        has_floor = np.append(np.isfinite(model.row_lower), False).astype(float)
        rising, falling = (rows > 0).T, (rows < 0).T
        self.is_pressed = {  # whether anything would have a column, times a sign, be lower
            1: rising @ has_cap + falling @ has_floor > 0,
            -1: rising @ has_floor + falling @ has_cap > 0,
        }

    def place(self, pool: NodePool, forms: dict[int, LinearForm]) -> None:
        switches = set(map(id, pool.switches))
        wanted = [
            (column, sign)
            for column, form in forms.items()
            for sign in (1, -1)
            if self.is_pressed[sign][column] or id(form.variables[0]) in switches
        ]
        lower_bounds = LeafBounds(
            pool, [forms[column] if sign > 0 else -forms[column] for column, sign in wanted]
        )
        columns, signs = np.array(wanted, dtype=int).reshape(-1, 2)[lower_bounds.kept].T
        at_roots = lower_bounds.of(pool.roots)[1]
        first_row, no_leaf = len(self.sides), len(self.unit) + len(self.placed)
        for row, (column, sign, own) in enumerate(zip(columns, signs, at_roots.T, strict=True), first_row):
            self.leaves += [(row, column, sign), (row, no_leaf, -min(own, default=0.0))]
            if column >= len(self.kept) and own.any():
                self.unit[column] = comfortable(np.quantile(np.abs(own[own != 0]), 0.25), _NEAR_ONE)
        self.leaves.append((first_row + len(columns), no_leaf, 1.0))
        self.sides += [(0.0, np.inf)] * len(columns) + [(1.0, 1.0)]
        rows = len(self.model.linear) + np.arange(first_row, len(self.sides))
        self.placed.append(PoolRows(lower_bounds, columns, signs, rows, no_leaf))

    def program(self) -> Program:
        model, count = self.model, len(self.placed)
        rows, columns, weights = zip(*self.leaves, strict=True)
        own = sparse.hstack([self.rows, sparse.csr_array((self.rows.shape[0], count))], format="csr")
        added = sparse.csr_array((weights, (rows, columns)), shape=(len(self.sides), own.shape[1]))
        added.eliminate_zeros()
        row_lower, row_upper = np.array(self.sides).T
        integer = np.zeros(own.shape[1], dtype=bool)
        integer[: len(self.kept)] = model.integer[self.kept]
        return replace(
            model,
            variables=[model.variables[k] for k in self.kept],  # the new columns have none
            lower=np.append(self.lower, np.zeros(count)),
            upper=np.append(self.upper, np.zeros(count)),
            integer=integer,
            matrix=sparse.vstack([own[:-1], added], format="csr"),
            row_lower=np.append(model.row_lower, row_lower),
            row_upper=np.append(model.row_upper, row_upper),
            cost=own[[-1]].toarray()[0],
            unit=np.append(self.unit, np.ones(count)),
            reference=None,
            starts=(),
        )
