"""Split an analyst's objective into one that a campaign could state itself, and a rest."""

from dataclasses import dataclass

import numpy as np

from adtopt.campaign.rules.names import (
    COST,
    DAYS_LATE,
    LOSS,
    MAKESPAN,
    MOVES,
    SELECTED,
    WORST_LOSS,
    Name,
    NameColumns,
)
from adtopt.solvers.interface.program import Program

SAME = 1e-12  # relative


@dataclass(frozen=True, eq=False)
class SplitObjective:
    """The analyst's objective = factor · (a campaign's `goal`, penalties and charges + rest · x + offset)."""

    factor: float
    goal: str
    weights: np.ndarray  # by test
    penalties: np.ndarray
    late_costs: np.ndarray
    move_costs: np.ndarray
    rest: np.ndarray  # by column
    offset: float

    @property
    def has_rest(self) -> bool:
        return bool(self.rest.any() or self.offset)


def split_objective(program: Program, columns: NameColumns, weights: np.ndarray) -> SplitObjective:
    """`weights` are those of the file, which its worst loss has."""
    rest = np.append(program.cost, 0.0)  # the last stands for any name that has no column

    def of_tests(kind: str) -> list[int]:
        return [columns.get(Name(kind, test), -1) for test in range(len(weights))]

    penalties = np.maximum(0, -rest[of_tests(SELECTED)])
    rest[of_tests(SELECTED)] += penalties
    offset = program.offset - penalties.sum()
    offset *= abs(offset) > SAME * penalties.sum()
    charges = np.maximum(0, rest[[of_tests(DAYS_LATE), of_tests(MOVES)]])
    rest[[of_tests(DAYS_LATE), of_tests(MOVES)]] -= charges
    goals = {"cost": of_tests(COST)}
    if not offset:  # a bisection takes its level for the whole objective
        goals["makespan"] = [columns.get(Name(MAKESPAN), -1)]
        goals["worst-loss"] = [columns.get(Name(WORST_LOSS), -1)]
    for goal, priced in goals.items():
        factor = float(rest[priced[0]])
        if factor > 0 and (rest[priced] == factor).all() and np.count_nonzero(rest) == len(priced):
            late_costs, move_costs = charges / factor
            return SplitObjective(
                factor,
                goal,
                weights,
                penalties / factor,
                late_costs,
                move_costs,
                0 * rest[:-1],
                offset / factor,
            )
    weights = np.maximum(0, rest[of_tests(LOSS)])
    rest[of_tests(LOSS)] -= weights
    return SplitObjective(1.0, "weighted-loss", weights, penalties, charges[0], charges[1], rest[:-1], offset)


def all_as_rest(program: Program, columns: NameColumns, weights: np.ndarray) -> SplitObjective:
    none = 0 * weights
    return SplitObjective(1.0, "weighted-loss", none, none, none, none, program.cost, program.offset)
