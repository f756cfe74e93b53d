"""What branch and price bounds by cuts and not by nodes: allocations, and convex rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adtopt.search.branch_and_cut.guide import AllocationGuide, rounded_up
from adtopt.search.common.tree import Disjunction
from adtopt.search.relaxations.allocations import Allocation, AllocationColumns
from adtopt.solvers.interface.program import Program, Row
from adtopt.solvers.numerics.scaled import Scaled
from adtopt.solvers.outer import FEASIBLE, Tangents

TANGENT_SHARE = 0.1  # of the tolerance; a scaled row may be that much smaller than the objective


class Separation:
    """For a compact program. Its first rows hold for good, and later cuts may be dropped."""

    def __init__(self, program: Program, allocations: Sequence[Allocation]) -> None:
        self.size = len(program.cost)
        self.allocations = [AllocationColumns.of(allocation, program) for allocation in allocations]
        self.first_rows = [row for view in self.allocations for row in view.rows(view.source.cuts)]

        self.is_allocated = np.zeros(self.size, dtype=bool)  # the integers that its disjunctions make whole
        for allocation in allocations:
            columns = [program.index[id(v)] for v in allocation.variables if id(v) in program.index]
            self.is_allocated[columns] = True
        self.is_allocated &= program.integer
        free_losses = [view.free_loss(program) for view in self.allocations]
        guided = replace(program, integer=self.is_allocated)
        self.guide = AllocationGuide(guided, self.allocations, free_losses, foreign=np.empty(0, dtype=int))

        self.tangents = None
        if not program.is_linear and not (convex := program.relaxed()).is_linear:
            self.tangents = Tangents(Scaled.of(convex.pinned(-1, 0.0)))
            self.centre = self.tangents.first_point()
            self.tangents.first_cuts(self.centre)
            self.tangent_columns = np.append(self.tangents.scaled.columns, self.size - 1)
            self.tangent_unit = program.unit[self.tangent_columns]
            self.first_rows += self._new_tangents(self.tangents)

    def __bool__(self) -> bool:
        return bool(self.allocations or self.tangents)

    def cuts(self, x: np.ndarray, tolerance: float) -> list[Row]:
        """Rows that hold for every solution, and that a point breaks by more than a relative tolerance."""
        rows = self.guide.cuts(x, tolerance)
        if tangents := self.tangents:
            scaled = x[self.tangent_columns] / self.tangent_unit
            excess = tangents.excess(scaled[:-1], scaled)
            for row in np.flatnonzero(~(excess <= max(FEASIBLE, TANGENT_SHARE * tolerance))).tolist():
                tangents.cut_off(scaled, row, self.centre)
            rows += self._new_tangents(tangents)
        return rows

    def _new_tangents(self, tangents: Tangents) -> list[Row]:
        rows = [Row(self.tangent_columns[k], a / self.tangent_unit[k], b) for k, a, b in tangents.cuts]
        tangents.cuts.clear()
        return rows

    def disjunctions(self, x: np.ndarray) -> list[Disjunction]:
        """Some that a point breaks. There are none once every allocation is a plan."""
        return self.guide.disjunctions(x[: self.size]) if self.allocations else []

    def plans_at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The allocations' columns and their exact values, at a point that breaks no disjunction."""
        is_held, x = self.is_allocated.copy(), rounded_up(x[: self.size], self.is_allocated)
        for view in self.allocations:
            if (loss := view.information.loss(x[view.units])) < np.inf:
                is_held[view.loss] = True
                x[view.loss] = max(loss, x[view.loss])
        return np.flatnonzero(is_held), x[is_held]
