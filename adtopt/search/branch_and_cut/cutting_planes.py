"""Kelley's cutting planes on a linear relaxation, which find the cuts that matter near its optimum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adtopt.search.branch_and_cut import tuning
from adtopt.search.relaxations.allocations import LEAST_PRECISION, AllocationColumns, Cuts, touching_point
from adtopt.solvers.backends.incremental import IncrementalLP
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Outcome, Request
from adtopt.solvers.numerics import recheck

EMPTY = 1e-6  # units


@dataclass(frozen=True)
class Relaxed:
    """An LP's last answer, and for each allocation the cuts that hold there.

    The first direction is the mean of the others by their duals. Its cut alone gives the same bound.
    """

    outcome: Outcome
    cuts: list[Cuts]


def cutting_planes(
    program: Program,
    allocations: Sequence[AllocationColumns],
    cuts: Sequence[Cuts],
    free_losses: Sequence[float],
    request: Request,
    cutoff: float,
) -> Relaxed:
    """Cut until each loss is true to within the gap, or the bound passes the `cutoff`.

    The program is linear and continuous.
    """
    separators = [_Separator(*parts) for parts in zip(allocations, cuts, free_losses, strict=True)]
    outcome = Outcome()
    if recheck.conflict(program):
        return Relaxed(Outcome(bound=math.inf), list(cuts))
    lp = IncrementalLP(program, request)
    pending = [(separator, separator.known) for separator in separators]
    for _ in range(tuning.KELLEY_ROUNDS):
        for separator, new in pending:
            separator.add(new, lp)
        outcome = lp.solve(request.clock)
        if outcome.values is None or outcome.bound >= cutoff or request.clock.stopped:
            break
        cuts_found = ((each, each.separate(outcome.values, request.gap)) for each in separators)
        pending = [(separator, found) for separator, found in cuts_found if found]
        if not pending:
            break
    duals = None
    if outcome.values is not None:
        duals = lp.duals()
        outcome.reduced_costs = lp.reduced_costs()
    return Relaxed(outcome, [separator.binding(duals) for separator in separators])


class _Separator:
    """Finds the rows of one allocation that a point breaks, and keeps track of where they are in the LP."""

    def __init__(self, columns: AllocationColumns, known: Cuts, free_loss: float) -> None:
        self.columns, self.known, self.free_loss = columns, known, free_loss
        self.added = Cuts([], [], [])
        self.direction_rows: list[int] = []
        self.tangent_rows: list[int] = []
        self.centre: np.ndarray | None = None

    def add(self, cuts: Cuts, lp: IncrementalLP) -> None:
        names, directions = lp.add_rows(self.columns.rows(cuts)), len(cuts.directions)
        self.direction_rows += names[:directions]
        self.tangent_rows += names[directions : directions + len(cuts.precisions)]
        self.added.directions += cuts.directions
        self.added.precisions += cuts.precisions
        self.added.covers += cuts.covers

    def separate(self, x: np.ndarray, gap: float) -> Cuts | None:
        columns, information = self.columns, self.columns.information
        units = np.where(x[columns.units] > EMPTY, x[columns.units], 0)
        loss, claimed = max(x[columns.loss], self.free_loss), x[columns.precision]
        direction, precision = information.steepest(units)
        if loss == math.inf or loss * max(precision, LEAST_PRECISION) * (1 + gap) >= 1:
            cover = columns.missing_cover(units)
            is_new = cover is not None and not any(np.array_equal(cover, old) for old in self.added.covers)
            return Cuts([], [], [cover]) if cover is not None and is_new else None

        new = Cuts([], [], [])
        if x[columns.loss] * claimed * (1 + gap / 2) < 1:
            new.precisions.append(touching_point(claimed, x[columns.loss]))
        if precision * (1 + gap / 2) < claimed:
            new.directions.append(direction)
            if self.centre is not None:
                self.centre = tuning.MEMORY * self.centre + (1 - tuning.MEMORY) * units
                new.directions.append(information.direction(self.centre))
            else:
                self.centre = units
        return new if new.directions or new.precisions else None

    def binding(self, duals: np.ndarray | None) -> Cuts:
        added = self.added
        if duals is None:
            return Cuts(added.directions[len(self.known.directions) :][-2:], [], added.covers)
        weights = np.abs(duals[self.direction_rows])
        directions = [added.directions[k] for k in np.flatnonzero(weights)]
        averaged = self.columns.information.mean_direction
        mean = [averaged(np.array(added.directions), weights / weights.sum())] if directions else []
        precisions = [added.precisions[k] for k in np.flatnonzero(duals[self.tangent_rows])]
        return Cuts([*mean, *directions], precisions, added.covers)
