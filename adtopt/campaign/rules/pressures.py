"""Which way a program would have each of its columns go.

A column is *pressed* if something may gain by its being lower, and *pushed* if by its being higher.
"""

from typing import NamedTuple

import numpy as np

from adtopt.solvers.interface.program import Program


class Pressures(NamedTuple):
    pressed: np.ndarray
    pushed: np.ndarray

    @property
    def either(self) -> np.ndarray:
        return self.pressed | self.pushed


def pressures(program: Program, cost: np.ndarray, is_own: np.ndarray) -> Pressures:
    """By the rows, and by this objective.

    An equation that only defines one of the analyst's own variables passes on the pressure on that one.
    """
    entries = program.matrix.tocoo()
    row, column, rises = entries.row, entries.col, entries.data > 0
    has_cap, has_floor = np.isfinite(program.row_upper), np.isfinite(program.row_lower)
    is_equation = program.row_lower == program.row_upper
    is_continuous = is_own & ~program.integer
    is_continuous[program.entangled] = False
    can_fall, can_rise = _bounds_are_implied(program)
    while True:
        presses = np.where(rises, has_cap[row], has_floor[row])
        pushes = np.where(rises, has_floor[row], has_cap[row])
        pressing = np.bincount(column, presses, len(cost)) + (cost > 0)
        pushing = np.bincount(column, pushes, len(cost)) + (cost < 0)
        defines = (is_equation & has_cap & has_floor)[row] & is_continuous[column]
        may_be_higher = defines & (pushing[column] == 1) & can_fall  # since nothing gains by that
        may_be_lower = defines & (pressing[column] == 1) & can_rise
        idle = np.flatnonzero(may_be_higher | may_be_lower)
        if not idle.size:
            return Pressures(pressing > 0, pushing > 0)
        idle = idle[np.unique(row[idle], return_index=True)[1]]
        is_floor = may_be_higher[idle] != rises[idle]
        has_floor[row[idle[is_floor]]] = False
        has_cap[row[idle[~is_floor]]] = False


def _bounds_are_implied(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """By entry: whether its row, as an equation, keeps its column within its lower and its upper bound."""
    entries = program.matrix.tocoo()
    row, column, weight = entries.row, entries.col, entries.data
    ends = np.sort(weight * np.array([program.lower[column], program.upper[column]]), axis=0)
    others = []
    for terms, unbounded in zip(ends, (-np.inf, np.inf), strict=True):
        is_open = np.isinf(terms)
        finite = np.where(is_open, 0, terms)
        has_open_others = np.bincount(row, is_open)[row] > is_open
        others.append(np.where(has_open_others, unbounded, np.bincount(row, finite)[row] - finite))
    with np.errstate(invalid="ignore"):
        least, most = np.sort((program.row_upper[row] - np.array(others)) / weight, axis=0)
    return least >= program.lower[column], most <= program.upper[column]
