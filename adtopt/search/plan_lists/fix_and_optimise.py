"""Price and branch, and then fix and optimise (Helber and Sahling 2010), for a model with many integers.

1. Each part is solved alone, at the prices of an LP over the plans so far. That gives plans and price rows,
   and the LP over the price rows gives a bound.
2. A MILP chooses among the plans. Where jobs take turns, it has their load rows in place of their big Ms,
   and a second MILP then puts them in order.
3. A few parts at a time are freed, with the integers that belong to them, and the rest keeps its values.
"""

import math
from dataclasses import replace

import numpy as np

from adtopt.search.independent import Solver
from adtopt.search.plan_lists import tuning
from adtopt.search.plan_lists.alone import PartAlone
from adtopt.search.plan_lists.listed_model import ListedModel
from adtopt.search.relaxations.allocations import with_rows
from adtopt.search.relaxations.decomposed import Decomposed, without_parts
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.program import Program, Row, added_row
from adtopt.solvers.interface.request import Outcome, relative_gap
from adtopt.solvers.numerics import recheck


class FixAndOptimise:
    """For a prepared model whose rest is linear. It prepares the parts anew, for `solve`."""

    def __init__(self, decomposed: Decomposed, solve: Solver) -> None:
        self.decomposed, self.best, self.whole, self.solve = (
            decomposed,
            decomposed.best,
            decomposed.whole,
            solve,
        )
        self.clock = Clock(tuning.TIME_SHARE * decomposed.request.clock.remaining, decomposed.request.clock)
        self.request = replace(decomposed.request.helper(), solver=None, clock=self.clock)
        self.parts = [PartAlone(self.whole, part, decomposed.bounds, solve) for part in decomposed.parts]
        self.rng = np.random.default_rng(0)
        self.price_rows: list[Row] = []
        self.duals: np.ndarray | None = None  # of the last LP that the lists could keep to

        is_outer = ~np.any([part.is_own_row for part in self.parts], axis=0)
        outer = self.whole.linear_part().with_only(is_outer)
        self.outer = outer.restated(decomposed.load_rows, self.whole.objective)
        self.turns = decomposed.turn_taking.turns if decomposed.load_rows else []
        big_ms = {id(decomposed.bounds.origins[turn.row]) for turn in self.turns}
        self.unordered = self.outer.with_only(np.array([id(row) not in big_ms for row in self.outer.linear]))

    @property
    def _is_over(self) -> bool:
        return self.best.is_proved or bool(self.clock.stopped)

    def run(self) -> None:
        self._generate_plans()
        failures = 0
        while failures < tuning.PATIENCE and not self._is_over and all(part.plans for part in self.parts):
            before = self.best.cutoff
            self._choose_plans()
            self._improve()
            self._vary_the_lists()
            failures = 0 if self.best.objective < before else failures + 1
        plans = sum(len(part.plans) for part in self.parts)
        self.decomposed.request.note("fix and optimise", f"{plans} plans, {len(self.price_rows)} price rows")

    # Plans and the bound.

    def _price(self, prices: np.ndarray, gap: float) -> None:
        for part in self.parts:
            clock = Clock(tuning.PART_TIME * self.clock.remaining / len(self.parts), self.clock)
            if row := part.price(prices, replace(self.request, gap=gap, clock=clock)):
                self.price_rows.append(row)
        lp = with_rows(self.unordered, self.price_rows, added_row()).relaxed()
        self.best.raise_bound(min(HIGHS.solve(lp, self.request).bound, self.best.objective))

    def _generate_plans(self) -> None:
        clock, finest = Clock(tuning.PRICING_TIME * self.clock.remaining, self.clock), self._finest
        self._price(self.outer.cost, tuning.ROUGHEST)
        if self.best.values is not None:
            for part in self.parts:
                part.keep(self.best.values[part.columns])
        smoothed, last = None, (math.inf, -math.inf)
        for _ in range(tuning.MOST_ROUNDS):
            if self._is_over or clock.stopped or not all(part.plans for part in self.parts):
                return
            listed = ListedModel(self.unordered, self.parts)
            value, duals = listed.relaxation(self.request)
            if duals is None:
                return
            if value == math.inf:
                count = sum(listed.counts)
                self._price(listed.prices(duals, with_cost=False), tuning.ROUGHEST)
                if count == sum(len(part.plans) for part in self.parts):
                    return
                continue
            self.duals, left = duals, relative_gap(value, self.best.bound)
            if relative_gap(self.best.objective, value) > tuning.FAR_BEHIND or not self.best.found:
                self._choose_plans()
            if left <= 2 * finest:
                return
            has_moved, last = (value, self.best.bound) != last, (value, self.best.bound)
            weight = tuning.SMOOTHING * has_moved
            smoothed = duals if smoothed is None else weight * smoothed + (1 - weight) * duals
            self._price(listed.prices(smoothed), float(np.clip(left / 8, finest, tuning.ROUGHEST)))

    @property
    def _finest(self) -> float:
        return max(tuning.FINEST, tuning.MILP_SHARE * self.request.gap / 2)

    def _vary_the_lists(self) -> None:
        if self.duals is not None and not self._is_over:
            for _ in range(2):
                duals = self.duals * self.rng.lognormal(0, tuning.SPREAD, len(self.duals))
                self._price(self.unordered.cost - duals @ self.unordered.matrix, 4 * self._finest)

    # Solutions.

    def _solved(self, milp: Program, cutoff: float = math.inf) -> Outcome:
        gap = (
            tuning.MILP_SHARE * self.request.gap
            if self.best.found
            else max(self.request.gap, tuning.FIRST_GAP)
        )
        clock = Clock(max(tuning.MILP_SECONDS, tuning.MILP_TIME * self.clock.remaining), self.clock)
        options = {"mip_max_nodes": tuning.MILP_NODES, "objective_bound": cutoff / milp.objective_unit}
        found = HIGHS.solve(milp, replace(self.request, gap=gap, clock=clock, options=options, lean=True))
        return found if found.objective < cutoff else Outcome()

    def _offer(self, x: np.ndarray | None, step: str) -> bool:
        """Returns whether it is a solution."""
        solution = None if x is None else recheck.accepted(self.whole, x[: len(self.whole.cost)])
        if solution is not None and (value := self.whole.value(solution)) < self.best.objective - 1e-9 * abs(
            value
        ):
            self.best.consider(value, solution)
            self.decomposed.request.note("fix and optimise", f"{value:.6g} by {step}")
        return solution is not None

    def _choose_plans(self) -> None:
        listed = ListedModel(self.unordered, self.parts)
        found = self._solved(listed.program, self.best.objective)
        if found.values is None or self._offer(listed.solution(found), "a choice of plans"):
            return
        listed = ListedModel(self.outer, self.parts)
        with_plans = listed.program.pinned(listed.choices, found.values[listed.choices].round())
        for milp in (self._in_order(with_plans, found.values), with_plans):
            if self._offer(listed.solution(self._solved(milp)), "an order of the jobs"):
                return

    def _in_order(self, milp: Program, x: np.ndarray) -> Program:
        """With each job on its machine in `x`, and never after one that is longer or starts later there."""
        jobs = {job for turn in self.turns for job in (turn.first, turn.then)}
        ranks = {
            job: (x[job.start], sum(weight * x[k] for k, weight in job.length), job.start) for job in jobs
        }
        held = {job.machine[0]: round(x[job.machine[0]]) for job in jobs if job.machine}
        held |= {
            turn.order[0]: 1 - turn.order[1] for turn in self.turns if ranks[turn.first] > ranks[turn.then]
        }
        return milp.pinned(np.array(list(held), dtype=int), np.array(list(held.values()), dtype=float))

    def _improve(self) -> None:
        count = len(self.parts)
        for number in self.rng.permutation(count).tolist():
            if self.best.values is None or self._is_over:
                return
            others = self.rng.permutation(count)[: self.rng.integers(tuning.MOST_FREED)]
            self._among_the_lists({number, *others.tolist()})
            self._exactly(self.parts[number])

    def _among_the_lists(self, freed: set[int]) -> None:
        """Every part may change its plan, but only the integers that belong to some may change."""
        assert self.best.values is not None
        listed, pattern = ListedModel(self.outer, self.parts), self.outer.matrix != 0
        of_freed = np.isin(np.arange(listed.size), np.concatenate([self.parts[k].columns for k in freed]))
        with_freed, with_any = (
            (pattern @ columns > 0) @ pattern.astype(int) for columns in (of_freed, listed.is_of_a_part)
        )
        held = np.flatnonzero(
            listed.program.integer[: listed.size] & (with_freed < tuning.AFFINITY * with_any)
        )
        milp = replace(
            listed.program.pinned(held, self.best.values[held]), starts=[listed.start(self.best.values)]
        )
        self._offer(listed.solution(self._solved(milp, self.best.objective)), f"freeing {len(freed)} blocks")

    def _exactly(self, part: PartAlone) -> None:
        """One part may have any plan, while all other parts and integers keep their values."""
        x, others = self.best.values, [other.part for other in self.parts if other is not part]
        assert x is not None
        held = self.decomposed.owned | self.whole.integer
        held[part.columns] = False
        program = without_parts(self.whole, others).pinned(held, x[held])
        program = replace(program, integer=program.integer & ~held).with_only(abs(program.matrix) @ ~held > 0)
        clock = Clock(tuning.PART_TIME * self.clock.remaining / len(self.parts), self.clock)
        request = replace(self.request, gap=self._finest / len(self.parts), clock=clock)
        found = self.solve(program, [part.part], Outcome(self.best.objective, values=x), request)
        if found.values is not None:
            part.keep(found.values[part.columns])
            self._offer(found.values, "a new plan for one block")
