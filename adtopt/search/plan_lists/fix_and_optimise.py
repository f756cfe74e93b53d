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

from adtopt.search.plan_lists import tuning
from adtopt.search.plan_lists.alone import PartAlone
from adtopt.search.plan_lists.generation import PlanLists
from adtopt.search.relaxations.decomposed import Decomposed, without_parts
from adtopt.search.relaxations.relaxation import Solver
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import ROUNDING, Outcome, relative_gap
from adtopt.solvers.numerics import recheck
from adtopt.theory.numbers import raised


class FixAndOptimise:
    """For a prepared model whose rest is linear. It prepares the parts anew, for `solve`."""

    def __init__(self, decomposed: Decomposed, solve: Solver) -> None:
        self.decomposed, self.solve = decomposed, solve
        self.best, self.whole = decomposed.best, decomposed.whole
        self.clock = decomposed.request.clock.portion(tuning.TIME_SHARE)
        self.request = replace(decomposed.request.helper(), solver=None, clock=self.clock)
        self.lists = PlanLists(self.whole, decomposed.parts, decomposed.bounds, solve)
        self.parts = self.lists.parts
        self.duals: np.ndarray | None = None  # of the last LP over the lists
        self.finest_gap = max(tuning.MILP_SHARE * self.request.gap / 2, tuning.FINEST)  # of a part alone

        self.outer = self.lists.outer.restated(decomposed.load_rows, self.whole.objective)
        self.turns = decomposed.turn_taking.turns if decomposed.load_rows else []
        big_ms = {id(decomposed.bounds.origins[turn.row]) for turn in self.turns}
        self.unordered = self.outer.with_only(np.array([id(row) not in big_ms for row in self.outer.linear]))

    @property
    def _is_over(self) -> bool:
        return self.best.is_proved or bool(self.clock.stopped)

    def _note(self, work: str) -> None:
        self.decomposed.request.note("fix and optimise", work)

    def run(self) -> None:
        lists, failures = self.lists, 0
        self._generate_plans()
        while failures < tuning.PATIENCE and lists.are_filled and not self._is_over:
            before = self.best.cutoff
            self._choose_plans()
            self._improve()
            for _ in range(tuning.VARIATIONS):
                if self.duals is not None and not self._is_over:
                    lists.vary(self.unordered, self.duals, self.request, 4 * self.finest_gap)
            self._raise_the_bound()
            failures = 0 if self.best.objective < before else failures + 1
        self._note(f"{lists.count} plans, {len(lists.price_rows)} price rows")

    # Plans and the bound.

    def _raise_the_bound(self) -> None:
        lp = self.lists.relaxation(self.unordered).relaxed()
        self.best.raise_bound(min(HIGHS.solve(lp, self.request).bound, self.best.objective))

    def _generate_plans(self) -> None:
        best, outer = self.best, self.unordered
        clock = self.clock.portion(tuning.PRICING_TIME)
        if best.values is not None:
            self.lists.keep(best.values)
        smoothed, last = None, (math.inf, -math.inf)
        for _ in range(tuning.MOST_ROUNDS):
            value, duals = self.lists.solved_lp(outer, self.request)
            self._raise_the_bound()
            if duals is None or self._is_over:
                return
            self.duals, left = duals, relative_gap(value, best.bound)
            if not best.found or relative_gap(best.objective, value) > tuning.FAR_BEHIND:
                self._choose_plans()
            if left <= 2 * self.finest_gap or clock.stopped:
                return
            weight = tuning.SMOOTHING * ((value, best.bound) != last)
            smoothed = duals if smoothed is None else weight * smoothed + (1 - weight) * duals
            last = value, best.bound
            gap = float(np.clip(left / 8, self.finest_gap, tuning.ROUGHEST))
            self.lists.price(outer.cost - smoothed @ outer.matrix, self.request, gap)

    # Solutions.

    def _solved(self, milp: Program, cutoff: float = math.inf) -> Outcome:
        gap = self.request.gap
        gap = tuning.MILP_SHARE * gap if self.best.found else max(gap, tuning.FIRST_GAP)
        clock = Clock(max(tuning.MILP_SECONDS, tuning.MILP_TIME * self.clock.remaining), self.clock)
        options = {"mip_max_nodes": tuning.MILP_NODES, "objective_bound": cutoff / milp.objective_unit}
        found = HIGHS.solve(milp, replace(self.request, gap=gap, clock=clock, options=options, lean=True))
        return found if found.objective < cutoff else Outcome()

    def _offer(self, x: np.ndarray | None, step: str) -> bool:
        """Returns whether it is a solution."""
        solution = None if x is None else recheck.accepted(self.whole, x[: len(self.whole.cost)])
        value = math.inf if solution is None else self.whole.value(solution)
        if value < raised(self.best.objective, -ROUNDING):
            self.best.consider(value, solution)
            self._note(f"{value:.6g} by {step}")
        return solution is not None

    def _choose_plans(self) -> None:
        listed = self.lists.restriction(self.unordered)
        found = self._solved(listed.program, self.best.objective)
        if found.values is None or self._offer(listed.solution(found), "a choice of plans"):
            return
        listed = self.lists.restriction(self.outer)
        with_plans = listed.program.pinned(listed.choices, found.values[listed.choices].round())
        for milp in (self._in_order(with_plans, found.values), with_plans):
            if self._offer(listed.solution(self._solved(milp)), "an order of the jobs"):
                return

    def _in_order(self, milp: Program, x: np.ndarray) -> Program:
        """With each job on its machine in `x`, and never after one that is longer or starts later there."""
        jobs = {job for turn in self.turns for job in (turn.first, turn.then)}
        lengths = {job: sum(weight * x[k] for k, weight in job.length) for job in jobs}
        ranks = {job: (x[job.start], lengths[job], job.start) for job in jobs}
        held = {job.machine[0]: round(x[job.machine[0]]) for job in jobs if job.machine}
        ruled_out = (turn.order for turn in self.turns if ranks[turn.first] > ranks[turn.then])
        held |= {binary: 1 - value for binary, value in ruled_out}
        return milp.pinned(np.array(list(held), dtype=int), np.array(list(held.values()), dtype=float))

    def _improve(self) -> None:
        count = len(self.parts)
        for number in self.lists.rng.permutation(count).tolist():
            if self.best.values is None or self._is_over:
                return
            others = self.lists.rng.permutation(count)[: self.lists.rng.integers(tuning.MOST_FREED)]
            self._among_the_lists({number, *others.tolist()})
            self._exactly(self.parts[number])

    def _among_the_lists(self, freed: set[int]) -> None:
        """Every part may change its plan, but only the integers that belong to some may change."""
        assert self.best.values is not None
        listed, pattern = self.lists.restriction(self.outer), self.outer.matrix != 0
        of_freed = np.isin(np.arange(listed.size), np.concatenate([self.parts[k].columns for k in freed]))
        with_freed = (pattern @ of_freed > 0) @ pattern.astype(int)  # by column: its rows that have them
        with_any = (pattern @ listed.is_of_a_part > 0) @ pattern.astype(int)
        is_held = listed.program.integer[: listed.size] & (with_freed < tuning.AFFINITY * with_any)
        held = np.flatnonzero(is_held)
        milp = listed.program.pinned(held, self.best.values[held])
        milp = replace(milp, starts=[listed.start(self.best.values)])
        self._offer(listed.solution(self._solved(milp, self.best.objective)), f"freeing {len(freed)} blocks")

    def _exactly(self, part: PartAlone) -> None:
        """One part may have any plan, while all other parts and integers keep their values."""
        x, others = self.best.values, [other.part for other in self.parts if other is not part]
        assert x is not None
        held = self.decomposed.owned | self.whole.integer
        held[part.columns] = False
        program = without_parts(self.whole, others).pinned(held, x[held])
        program = replace(program, integer=program.integer & ~held).with_only(abs(program.matrix) @ ~held > 0)
        request = self.lists.time_for_one(self.request, self.finest_gap)
        found = self.solve(program, [part.part], Outcome(self.best.objective, values=x), request)
        if found.values is not None:
            part.keep(found.values[part.columns])
            self._offer(found.values, "a new plan for one block")
