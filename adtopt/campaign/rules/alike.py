"""What an analyst's rows do not tell apart. The search takes that together, as it does without them."""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from adtopt.campaign.rules.names import RUN_HOURS, USES, NameColumns
from adtopt.solvers.interface.program import Program


def with_hours_merged(program: Program, columns: NameColumns) -> tuple[Program, NameColumns]:
    """One column stands for the sum of the run hours that every row weighs alike, such as a week's."""
    by_column, upper = program.matrix.tocsc(), program.upper.copy()
    stand_in = np.arange(len(upper))
    first: dict[Hashable, int] = {}
    for column in columns.of_kinds(RUN_HOURS):
        entries = slice(*by_column.indptr[column : column + 2])
        key = by_column.indices[entries].tobytes(), by_column.data[entries].tobytes(), program.cost[column]
        if (other := first.setdefault(key, column)) != column:
            stand_in[column] = other
            upper[other] += upper[column]
    kept, place = np.unique(stand_in, return_inverse=True)
    merged = NameColumns({name: int(place[column]) for name, column in columns.items()})
    return replace(program, upper=upper).with_columns(kept), merged


def chamber_roles(program: Program, columns: NameColumns, is_pushed: np.ndarray) -> dict[str, frozenset]:
    """For each chamber that is named, what the rows say of it. Those with the same may share a work centre.

    Which of them a run takes is then settled last, so the rows may only keep runs out of them.
    """
    by_column = program.matrix.tocsc()
    is_own = ~np.isin(np.arange(len(program.cost)), list(columns.values()))
    has_own = abs(program.matrix) @ is_own > 0
    roles: dict[str, set[Hashable]] = defaultdict(set)
    for name, column in columns.items():
        if name.chamber is None:
            continue
        entries = slice(*by_column.indptr[column : column + 2])
        rows, weights = by_column.indices[entries], by_column.data[entries]
        if name.kind != USES:
            roles[name.chamber].add((name.day, column))
        elif is_pushed[column] or program.cost[column] or has_own[rows].any():
            roles[name.chamber].add(name.chamber)
        else:
            sides = program.row_lower[rows].tolist(), program.row_upper[rows].tolist()
            roles[name.chamber].add((name.test, *sorted(zip(weights.tolist(), *sides, strict=True))))
    return {chamber: frozenset(role) for chamber, role in roles.items()}
