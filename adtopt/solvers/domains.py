"""Domains with gaps, such as RangeSet(0, 24, 8) or {1, 2, 5}, which no solver takes as they are."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData, VarData

from adtopt.errors import InputError
from adtopt.solvers.interface.expressions import Expr


def has_gaps(variable: VarData) -> bool:
    """Whether a variable's domain says more than its bounds and its integrality do."""
    return not (variable.is_integer() or variable.is_continuous() or variable.domain is pyo.Any)


def pieces_of(variable: VarData) -> list[tuple[float, float, float]]:
    """A domain as the union of (first, last, step), where a step of 0 means an interval."""
    try:
        ranges = [(r.start, r.end, r.step) for r in variable.domain.ranges()]
        pieces = [(float(min(a, b)), float(max(a, b)), float(abs(step))) for a, b, step in ranges]
    except (AttributeError, TypeError, ValueError):
        pieces = []
    unlimited = np.isinf(pieces).any()
    if not pieces or (unlimited and (len(pieces) > 1 or np.isinf(pieces[0][:2]).all())):
        raise InputError(
            f'variable "{variable.name}" has the domain {variable.domain}, which no solver takes; '
            "use numbers: a RangeSet, a list, or a union of bounded ranges"
        )
    return pieces


def nearest_member(variable: VarData, value: float) -> float:
    """The member of a domain with gaps that a solver's value stands for."""
    members = []
    for first, last, step in pieces_of(variable):
        origin, inside = first if first > -np.inf else last, min(max(value, first), last)
        members.append(origin + step * round((inside - origin) / step) if step else inside)
    return min(members, key=lambda member: abs(member - value))


def add_domains(block: BlockData, variables: list[VarData]) -> None:
    """State each domain by linear rows: the variable lies in one piece, at whole steps from its start.

    variable = Σ first_k · picks_k + step_k · steps_k,   Σ picks_k = 1,   steps_k ≤ most steps · picks_k
    """
    block.picks, block.steps = pyo.VarList(within=pyo.Binary), pyo.VarList()
    for variable in variables:
        rows, pieces = pyo.ConstraintList(), pieces_of(variable)
        block.add_component(f"domain of {variable.name}", rows)
        picks = [block.picks.add() for _ in pieces] if len(pieces) > 1 else [1]
        value: Expr = 0
        for pick, (first, last, step) in zip(picks, pieces, strict=True):
            origin, direction = (first, 1) if first > -np.inf else (last, -1)
            value += origin * pick
            if first < last:
                steps = block.steps.add()
                steps.domain = pyo.NonNegativeIntegers if step else pyo.NonNegativeReals
                value += direction * (step or 1) * steps
                if last - first < np.inf:
                    rows.add(steps <= (round((last - first) / step) if step else last - first) * pick)
        rows.add(variable == value)
        if len(pieces) > 1:
            rows.add(sum(picks) == 1)
