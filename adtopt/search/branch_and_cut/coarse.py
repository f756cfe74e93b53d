"""The coarse relaxation of a master: its switches stay whole, and its units may be fractions."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adtopt.search.relaxations.allocations import Allocation, AllocationColumns, columns_of
from adtopt.solvers.interface.program import Program


def without_idle_columns(program: Program) -> Program:
    """Pin each column that nothing depends on."""
    idle = (np.bincount(program.matrix.indices, minlength=len(program.cost)) == 0) & (program.cost == 0)
    idle[program.entangled] = False
    return program.pinned(idle, np.clip(0, program.lower, program.upper)[idle])


def coarsened(master: Program, allocations: Sequence[AllocationColumns]) -> Program:
    """The master with fractional units, and without the choices of groups unless the model uses them."""
    integer, kept = master.integer.copy(), np.ones(len(master.linear), dtype=bool)
    is_used = master.cost != 0
    is_used[master.entangled] = True
    for allocation in allocations:
        choices = columns_of(master, allocation.source.choices)
        rows = set(map(id, allocation.source.choice_rows))
        integer[choices] = integer[allocation.units] = False
        integer[columns_of(master, allocation.source.totals[:1])] = True
        others = np.array([id(row) not in rows for row in master.linear])
        are_all_there = len(choices) == len(allocation.source.choices)
        is_free = are_all_there and (master.lower < master.upper)[choices].all()
        if is_free and not (is_used[choices].any() or master.matrix[others][:, choices].nnz):
            kept &= others
            master = master.pinned(choices, 0.0)
    return replace(master.with_only(kept), integer=integer)


def with_whole_units(coarse: Program, master: Program, allocations: Sequence[Allocation]) -> Program:
    """For a tree, which keeps to the rules of the groups by branching, and so needs no choices."""
    integer = master.integer.copy()
    for allocation in allocations:
        integer[columns_of(master, allocation.totals)] = True
    return replace(coarse, integer=integer)


def merged(
    coarse: Program, allocations: Sequence[AllocationColumns]
) -> tuple[Program, list[AllocationColumns]]:
    """Let one column stand for all the groups that differ in nothing but their information.

    The allocations' own first cuts, in which they do differ, must have been left out.
    """
    rng = np.random.default_rng(0)
    in_rows = coarse.matrix.T @ rng.random((len(coarse.linear), 2))
    signature = np.column_stack([in_rows, coarse.cost, coarse.upper])
    alone = coarse.lower != 0
    alone[coarse.entangled] = True
    signature = np.column_stack([signature, np.where(alone, np.arange(len(alone)), -1)])

    upper, views = coarse.upper.copy(), []
    for allocation in allocations:
        signatures = signature[allocation.units]
        _, kind, sizes = np.unique(signatures, axis=0, return_inverse=True, return_counts=True)
        order, runs = np.argsort(kind.ravel(), kind="stable"), np.cumsum(sizes) - sizes
        first = allocation.units[order[runs]]
        upper[allocation.units] = 0
        upper[first] = coarse.upper[first] * sizes
        views.append(replace(allocation, groups=allocation.groups[order], units=first, runs=runs))
    return replace(coarse, upper=upper), views


def forced_to_their_floors(program: Program) -> np.ndarray:
    """The columns that cannot rise, because a row is full even when each of its terms is at its least."""
    rising, falling = program.matrix.maximum(0), program.matrix.minimum(0)
    with np.errstate(invalid="ignore"):
        full = rising @ program.lower + falling @ program.upper >= program.row_upper
    return (full & (program.row_upper < math.inf)) @ rising > 0
