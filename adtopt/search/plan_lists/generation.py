"""The lists of all the parts of a model, which grow at the prices of an LP over them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adtopt.search.plan_lists import tuning
from adtopt.search.plan_lists.alone import PartAlone
from adtopt.search.plan_lists.listed_model import ListedModel
from adtopt.search.relaxations.allocations import with_rows
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.search.relaxations.relaxation import Relaxation, Solver
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.program import Program, Row, added_row
from adtopt.solvers.interface.request import Request


class PlanLists:
    """For a model that is linear around its parts. `outer` is that model without the parts' own rows."""

    def __init__(
        self, whole: Program, parts: Sequence[Relaxation], bounds: ImpliedBounds, solve: Solver
    ) -> None:
        self.parts = [PartAlone(whole, part, bounds, solve) for part in parts]
        is_outer = ~np.any([part.is_own_row for part in self.parts], axis=0)
        self.outer = whole.linear_part().with_only(is_outer)
        self.price_rows: list[Row] = []
        self.rng = np.random.default_rng(0)

    @property
    def count(self) -> int:
        return sum(len(part.plans) for part in self.parts)

    @property
    def are_filled(self) -> bool:
        return all(part.plans for part in self.parts)

    @property
    def is_impossible(self) -> bool:
        return any(part.has_no_plan for part in self.parts)

    def keep(self, x: np.ndarray) -> None:
        """The plans in a solution of the model."""
        for part in self.parts:
            part.keep(x[part.columns])

    def restriction(self, outer: Program) -> ListedModel:
        return ListedModel(outer, self.parts)

    def relaxation(self, outer: Program) -> Program:
        return with_rows(outer, self.price_rows, added_row())

    def time_for_one(self, request: Request, gap: float) -> Request:
        share = tuning.PART_TIME * request.clock.remaining / len(self.parts)
        clock = Clock(max(share, tuning.PART_SECONDS), request.clock)
        return replace(request.helper(max(gap, tuning.FINEST)), solver=None, clock=clock)

    def price(self, prices: np.ndarray, request: Request, gap: float = tuning.ROUGHEST) -> None:
        """Solve each part alone. `prices` are by column."""
        for part in self.parts:
            if row := part.price(prices, self.time_for_one(request, gap)):
                self.price_rows.append(row)

    def vary(self, outer: Program, duals: np.ndarray, request: Request, gap: float) -> None:
        """Add the plans that are best at some duals near these."""
        nearby = duals * self.rng.lognormal(0, tuning.SPREAD, len(duals))
        self.price(outer.cost - nearby @ outer.matrix, request, gap)

    def solved_lp(self, outer: Program, request: Request) -> tuple[float, np.ndarray | None]:
        """The value and the duals of the LP over the lists, which first grow until they keep to its rows."""
        if not self.are_filled:
            self.price(outer.cost, request)
        while self.are_filled and not request.clock.stopped:
            count = self.count
            value, duals = self.restriction(outer).relaxation(request.helper())
            if value < math.inf or duals is None:
                return value, duals
            self.price(-duals @ outer.matrix, request)
            if self.count == count:
                break
        return math.inf, None
