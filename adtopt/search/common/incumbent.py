"""The best solution and the best bound of a search, and what they leave to look for."""

import math

import numpy as np

from adtopt.solvers.interface.request import ROUNDING, Outcome, Request


class Incumbent(Outcome):
    """It reports each improvement to the request.

    What cannot beat it by the `pruning_share` of the gap is pruned. Near zero, objectives count as equal if
    they differ by rounding in the objective's `unit`.
    """

    def __init__(self, request: Request, pruning_share: float, unit: float = 0.0) -> None:
        super().__init__()
        self.request, self.pruning_share, self.unit = request, pruning_share, unit

    @property
    def outcome(self) -> Outcome:
        return Outcome(self.objective, self.bound, self.values, unbounded=self.unbounded, remark=self.remark)

    def consider(self, objective: float, values: np.ndarray | None) -> None:
        if objective < self.objective - 1e-12 * abs(objective):
            super().consider(objective, values)
            self.request.report(self.objective, self.bound)

    def raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, float(bound))
        self.request.report(self.objective, self.bound)

    @property
    def cutoff(self) -> float:
        """Only what is better than this is worth looking for."""
        if not self.found:
            return math.inf
        share = max(self.request.gap * self.pruning_share, ROUNDING / 2)
        return self.objective - max(share * abs(self.objective), ROUNDING / 2 * self.unit)

    @property
    def is_proved(self) -> bool:
        """Whether it is within the gap, or the model is proved to have no optimum."""
        is_closed = self.objective - self.bound <= ROUNDING * self.unit
        return self.unbounded or self.infeasible or is_closed or self.within(self.request.gap)
