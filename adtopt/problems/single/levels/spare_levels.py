"""What follows for the nodes of a design with three or more free levels, whose inner ones may be empty.

An empty level sits at the stress of the one before it. Arrays have the axes (node, level, end).
"""

from dataclasses import dataclass

import numpy as np

from adtopt.problems.single.levels.rules import LevelRules
from adtopt.search.relaxations.nodes import HIGH, LOW


@dataclass(frozen=True)
class SpareLevels:
    rules: LevelRules
    empties_last: bool  # whether the plans in which an empty level comes before a used inner one are left out

    def narrow(self, units: np.ndarray, stress: np.ndarray) -> None:
        """A level with no room for a stress of its own is empty, and one above the level before it is not."""
        fewest, most = units[:, 1:-1, LOW], units[:, 1:-1, HIGH]
        if_used = self.stress_if_used(units, stress)[:, 1:-1]
        most[if_used[..., LOW] > if_used[..., HIGH] + 1e-9] = 0
        is_used = (fewest > 0) | (stress[:, 1:-1, LOW] > stress[:, :-2, HIGH] + 1e-9)
        if self.empties_last:
            is_used = np.maximum.accumulate(is_used[:, ::-1], axis=1)[:, ::-1]
            most[np.maximum.accumulate(most == 0, axis=1)] = 0
        np.maximum(fewest, self.rules.floor * is_used, out=fewest)

    def stress_if_used(self, units: np.ndarray, stress: np.ndarray) -> np.ndarray:
        """The range of each level's stress, should it have units. It is crossed if the level cannot."""
        rules, is_used, ranges = self.rules, units[..., LOW] > 0, stress.copy()
        low, high, top = ranges[..., LOW], ranges[..., HIGH], rules.count - 1
        for level in range(1, rules.count):
            comes_before = is_used[:, :level] | (self.empties_last and level < top)
            before = np.where(comes_before, low[:, :level], stress[:, :level, LOW]).max(axis=1)
            low[:, level] = np.maximum(low[:, level], rules.above(before))
        for level in range(top - 1, -1, -1):
            after = np.where(is_used[:, level + 1 :], high[:, level + 1 :], np.inf).min(axis=1)
            high[:, level] = np.minimum(high[:, level], rules.below(after))
        return ranges


def are_alike(limits: np.ndarray) -> bool:
    """Whether the inner levels have the same limits, which also allow all that the first level's do."""
    first, inner = limits[0], limits[1:-1]
    holds_first = (inner[..., LOW] <= first[..., LOW]) & (inner[..., HIGH] >= first[..., HIGH])
    return bool(holds_first.all() and (inner == inner[0]).all())
