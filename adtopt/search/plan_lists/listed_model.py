"""A model in which each part has only the plans of its list:

    Σ choose_p = 1,      each column that the model takes of the part = Σ its value in plan p · choose_p

It is a MILP, whose solutions are the model's. Its LP gives the prices for further plans.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from adtopt.search.plan_lists.alone import PartAlone
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.program import Program, added_row
from adtopt.solvers.interface.request import Outcome, Request


class ListedModel:
    """`outer` has the model's columns first, and its linear rows without those of the parts."""

    def __init__(self, outer: Program, parts: Sequence[PartAlone]) -> None:
        self.outer, self.parts, self.size = outer, parts, len(outer.cost)
        self.counts = [len(part.plans) for part in parts]
        self.is_of_a_part = np.isin(np.arange(self.size), np.concatenate([part.columns for part in parts]))
        is_used = (np.bincount(outer.matrix.indices, minlength=self.size) > 0) | (outer.cost != 0)
        is_used |= np.bincount(np.concatenate([part.columns for part in parts]), minlength=self.size) > 1

        taken, by_plan = np.empty(0, dtype=int), []  # a row for each column that is used, and −1 for Σ = 1
        for part in parts:
            is_taken = is_used[part.columns]
            taken = np.concatenate([taken, part.columns[is_taken], [-1]])
            by_plan.append(np.vstack([-np.transpose(part.plans)[is_taken], np.ones(len(part.plans))]))

        rows = np.flatnonzero(taken >= 0)
        links = sparse.csr_array((np.ones(len(rows)), (rows, taken[rows])), (len(taken), self.size))
        free = np.where(is_used, np.inf, 0.0)  # their plans bound them, so that only the rows have prices
        program = replace(
            outer,
            matrix=sparse.vstack([outer.matrix, links], format="csr"),
            row_lower=np.append(outer.row_lower, taken < 0),
            row_upper=np.append(outer.row_upper, taken < 0),
            linear=outer.linear + [added_row()] * len(taken),
            lower=np.where(self.is_of_a_part, -free, outer.lower),
            upper=np.where(self.is_of_a_part, free, outer.upper),
            integer=outer.integer & ~self.is_of_a_part,
        )
        above = sparse.csr_array((len(outer.row_lower), sum(self.counts)))
        of_plans = sparse.vstack([above, sparse.block_diag(by_plan)])
        self.program = program.widened(of_plans, np.inf, are_whole=True)
        self.choices = np.arange(self.size, self.size + sum(self.counts))

    def relaxation(self, request: Request) -> tuple[float, np.ndarray | None]:
        """The LP's value, and the duals of the outer rows.

        If the lists cannot keep to those, the value is infinite, and the duals are of breaking them least.
        """
        lp, count = self.program.relaxed(), len(self.outer.row_lower)
        found = HIGHS.solve(lp, request)
        if found.infeasible:
            sizes = abs(self.outer.matrix) @ self._sizes()
            broken = sparse.eye_array(len(lp.row_lower), count, format="csc").multiply(sizes)
            lp = lp.widened(sparse.hstack([broken, -broken]), np.inf, are_whole=False)
            breaking = 1.0 * (np.arange(len(lp.cost)) >= len(self.program.cost))
            duals = HIGHS.solve(replace(lp, cost=breaking, offset=0.0, objective_unit=1.0), request).duals
            return np.inf, None if duals is None else duals[:count]
        return found.objective, None if found.duals is None else found.duals[:count]

    def _sizes(self) -> np.ndarray:
        sizes = self.outer.unit.copy()
        for part in self.parts:
            sizes[part.columns] = np.abs(part.plans).mean(axis=0)
        return sizes

    def chosen(self, x: np.ndarray) -> list[int]:
        return [int(weights.argmax()) for weights in np.split(x[self.choices], np.cumsum(self.counts)[:-1])]

    def solution(self, found: Outcome) -> np.ndarray | None:
        """With all the columns of the chosen plans, and without the choices."""
        if found.values is None:
            return None
        x = found.values[: self.size].copy()
        for part, plan in zip(self.parts, self.chosen(found.values), strict=True):
            x[part.columns] = part.plans[plan]
        return x

    def start(self, x: np.ndarray) -> np.ndarray:
        """For a solution of the model whose plans are in the lists."""
        start = np.full(len(self.program.cost), np.nan)
        start[: len(x)] = np.where(self.program.lower == self.program.upper, 0, 1)[: len(x)] * x
        distances = (np.abs(np.array(part.plans) - x[part.columns]).sum(axis=1) for part in self.parts)
        start[self.choices] = np.concatenate([np.arange(len(d)) == d.argmin() for d in distances])
        return start
