"""Choose the units in which a solver sees a program.

Solvers have absolute tolerances, near 1e-7. Their bounds are true only in units in which the variables, the
rows and the objective are far larger than that. The first units are a guess from the program's numbers. Each
answer then shows whether they were good enough, and gives better ones if not.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from pyomo.core.base import VarData

from adtopt.solvers.interface.expressions import (
    evaluate,
    is_variable,
    limits,
    size_of,
    terms_of,
    variables_in,
)
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import ROUNDING

COMFORT = (1e-2, 1e4)  # sizes that every solver handles, and that are therefore left alone
_NEAR_ONE = (0.1, 10)  # the same for a first guess, which must not depend on the user's units
NEGLIGIBLE = 1e-9  # a value this far below its unit is a solver's zero, and says nothing about the unit
_WIDEST_ROW = 1e6  # a term this far below the largest of its row does not set a variable's unit
_WIDEST_OBJECTIVE = 1e7
_CANCELLATION = 1e-2  # an objective is resolved down to this share of its terms, even if they cancel further
_COARSEST = 10  # the objective's unit may be this many times its size at the answer, and no more
_TARGET = 100  # the size of the objective in new units; the margin saves a further change
_SWEEPS = 20


def comfortable(size: np.ndarray | float, zone: tuple[float, float] = COMFORT) -> np.ndarray:
    """The unit for a size: 1 if that will do, and else the nearest power of 2, which divides exactly."""
    size = np.where(np.isfinite(size) & (size > 0), size, 1.0)
    return np.where((size < zone[0]) | (size > zone[1]), 2 ** np.round(np.log2(size)), 1.0)


def guessed(
    program: Program, well_scaled: Iterable[VarData] = (), sizes: np.ndarray | float = np.nan
) -> Program:
    """The program with first units, which follow from its own numbers and so change along with them.

    `sizes` has NaN for each column whose size is not known.
    """
    trusted = np.zeros_like(program.integer)
    trusted[[program.index[id(v)] for v in well_scaled if id(v) in program.index]] = True
    size = np.where(trusted | program.integer, 1.0, sizes)
    if np.isnan(size).any():
        size = _from_linear_rows(program, size)
    if program.nonlinear and np.isnan(size).any():
        with program.restoring_values():
            size = _from_nonlinear_rows(program, size)
    nearest = np.abs(np.clip(0, program.lower, program.upper))
    farthest = np.maximum(np.abs(program.lower), np.abs(program.upper))
    # A far bound may be the variable's size, or may stand for no limit. Halfway, an answer can show which.
    size = np.where(np.isnan(size), np.sqrt(np.nan_to_num(farthest, posinf=1.0)), size)
    size = size.clip(nearest, farthest)
    unit = np.where(trusted, comfortable(size), comfortable(size, _NEAR_ONE))
    return with_objective_unit(replace(program, unit=np.where(program.integer, 1.0, unit), trusted=trusted))


def with_objective_unit(program: Program) -> Program:
    """The program with a first unit for its objective."""
    return replace(program, objective_unit=_first_objective_unit(program))


def plain(program: Program) -> Program:
    """The program with its variables in the user's own units."""
    return with_objective_unit(replace(program, unit=np.ones_like(program.unit), reference=None))


def refitted(program: Program, x: np.ndarray) -> Program:
    """The program in the units of an answer."""
    program = replace(program, unit=_units_at(program, x), reference=x)
    needed = _needed_objective_unit(program, x)
    return replace(program, objective_unit=needed / _TARGET if needed else program.objective_unit)


def resolves(program: Program, x: np.ndarray) -> bool:
    """Whether the program's units are fine enough for a solver's bound to be believed at this answer."""
    curved = _guessed_curved_columns(program)
    if (_units_at(program, x)[curved] != program.unit[curved]).any():
        return False
    return not 0 < _COARSEST * _needed_objective_unit(program, x) < program.objective_unit


def strains(program: Program, x: np.ndarray) -> bool:
    """Whether a nonlinear objective is so large in its unit that its tangents are too steep to use."""
    return not program.is_linear and _needed_objective_unit(program, x) > _WIDEST_ROW * program.objective_unit


def noise(program: Program, x: np.ndarray) -> float:
    """How much of the objective at a point is rounding. Near zero, a gap this small counts as closed."""
    return ROUNDING * (_terms(program, x) or program.objective_unit)


def typical_point(program: Program) -> np.ndarray:
    """The earlier answer, or else a point of the variables' usual size within their bounds."""
    usual = np.where(program.upper > 0, program.unit, -program.unit).clip(program.lower, program.upper)
    if program.reference is None:
        return usual
    answer = program.reference.clip(program.lower, program.upper)
    return np.where(np.isfinite(answer), answer, usual)


# From an answer.


def _units_at(program: Program, x: np.ndarray) -> np.ndarray:
    ratio = np.abs(x) / program.unit
    return program.unit * np.where(program.integer | (ratio < NEGLIGIBLE), 1.0, comfortable(ratio))


def _guessed_curved_columns(program: Program) -> list[int]:
    """The columns that may be in the wrong unit for the slope of a nonlinear term to show."""
    guess = ~program.trusted
    return [k for k in program.columns_of(*program.curved) if guess[k]] if guess.any() else []


def _terms(program: Program, x: np.ndarray) -> float:
    if program.nonlinear_cost is None:
        return float(np.abs(program.cost) @ np.abs(x) + abs(program.offset))
    program.load(x)
    return size_of(program.nonlinear_cost)


def _needed_objective_unit(program: Program, x: np.ndarray) -> float:
    """The objective's size at a point, or less where its slope along a long range would be too faint."""
    size = max(np.nan_to_num(abs(program.value(x))), _CANCELLATION * _terms(program, x))
    width = np.nan_to_num(program.upper - program.lower, posinf=0.0)
    counts = [k for k in _guessed_curved_columns(program) if program.integer[k]]
    longest = np.maximum(np.abs(x), width)[counts].max(initial=0)
    return size / float(np.clip(longest / COMFORT[1], 1, _WIDEST_OBJECTIVE / _TARGET))


# From the program's numbers.


def _first_objective_unit(program: Program) -> float:
    """Its smallest term, so that every cost is felt."""
    if program.nonlinear_cost is not None:
        with program.restoring_values():
            return _terms(program, typical_point(program)) / _TARGET or 1.0
    terms = np.abs(program.cost * program.unit)[program.cost != 0]
    return float(max(terms.min(), terms.max() / _WIDEST_OBJECTIVE)) if terms.size else 1.0


def _from_linear_rows(program: Program, size: np.ndarray) -> np.ndarray:
    """Let sizes spread: in each row, a variable's term is about as large as the smallest known one."""
    entries = program.matrix.tocoo()
    row, column, weight = entries.row, entries.col, np.abs(entries.data)
    sides = np.abs(np.nan_to_num([program.row_lower, program.row_upper], posinf=0, neginf=0)).max(axis=0)
    value = np.abs(program.point())
    given = np.flatnonzero(value > NEGLIGIBLE)
    for _ in range(_SWEEPS):
        known = ~np.isnan(size[column])
        least, most = np.where(sides > 0, sides, np.inf), sides.copy()
        np.minimum.at(least, row[known], (weight * size[column])[known])
        np.maximum.at(most, row[known], (weight * size[column])[known])
        evidence = (np.maximum(least, most / _WIDEST_ROW)[row] / weight)[~known]
        columns, sizes = np.append(column[~known], given), np.append(evidence, value[given])
        useful = np.isfinite(sizes) & np.isnan(size[columns])
        if not useful.any():
            break
        guess = _with_medians(size, columns[useful], sizes[useful])
        # A large size may come from a big M, so it waits for the evidence that the modest ones bring.
        modest = np.isnan(size) & (guess <= COMFORT[1])
        size = np.where(modest, guess, size) if modest.any() else guess
    return size


def _with_medians(size: np.ndarray, columns: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """The lower median of each column's evidence, since big Ms mislead only upwards."""
    order = np.lexsort((evidence, columns))
    distinct, first, count = np.unique(columns[order], return_index=True, return_counts=True)
    size = size.copy()
    size[distinct] = evidence[order][first + (count - 1) // 2]
    return size


def _from_nonlinear_rows(program: Program, size: np.ndarray) -> np.ndarray:
    """A variable with no size yet, which stands alone in a term, is as large as the rest of that row."""
    size = size.copy()
    program.load(typical_point(replace(program, unit=np.nan_to_num(size, nan=1.0))))
    for constraint in program.nonlinear:
        side = max((abs(limit) for limit in limits(constraint) if math.isfinite(limit)), default=0.0)
        for term in terms_of(constraint.body):
            inside = variables_in(term)
            if len(inside) != 1 or not (is_variable(term) or term.polynomial_degree() == 1):
                continue
            if np.isnan(size[column := program.index[id(inside[0])]]) and (of_term := abs(evaluate(term))):
                rest = side + sum(size_of(other) for other in terms_of(constraint.body) if other is not term)
                size[column] = rest / of_term * abs(inside[0].value) or np.nan
    return size
