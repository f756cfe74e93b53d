"""The search for a schedule before any solver: which ones a block may take, and which can win alone."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from adtopt.problems.single.inspections import screening
from adtopt.problems.single.inspections.budget import Budget
from adtopt.problems.single.inspections.feasible import ScheduleSet
from adtopt.problems.single.inspections.screening import FirstPlan, LossBounds
from adtopt.search.relaxations.nodes import HIGH, as_ranges, contains
from adtopt.solvers.interface.request import Request

HEADROOM = 100  # with no budget given, a block may cost this many times the cheapest precise plan
BUDGET_GROWTH = 4  # until a budget buys the precision; then bisection takes over
BUDGET_PRECISION = 1.002  # where it stops; a cheaper incumbent prunes more, and each step costs a search
MAX_BISECTIONS = 200
REFERENCE_NODES = 30  # behind the typical loss, which only has to be of the right order
REFUTING_NODES = 2000  # behind a bound on the precision that any cost could buy

Losses = TypeVar("Losses", bound=LossBounds)


@dataclass(frozen=True)
class Screened(Generic[Losses]):
    """What is left of a problem on its own, once an incumbent has pruned it."""

    feasible: ScheduleSet
    losses: Losses
    survivors: np.ndarray
    incumbent: FirstPlan | None
    beyond: float  # a bound on the objective of the schedules that were left out


@dataclass(frozen=True)
class ScheduleSearch(Generic[Losses]):
    budget: Budget
    losses: Losses

    @cached_property
    def feasible(self) -> ScheduleSet:
        """The schedules that a block may take."""
        widest = self.budget.widest
        if self.budget.cost.budget is None and (cheap := self.cheap_incumbent):
            return replace(widest, budget=HEADROOM * widest.cost_of(cheap.schedule))
        return widest

    def reference_loss(self, feasible: ScheduleSet) -> float:
        """A typical loss, so that the solver's variable `relative_loss` is of order 1."""
        if self.budget.relative_error:
            return self.budget.most_loss
        return self._least_loss(feasible, REFERENCE_NODES)

    def least_error(self) -> float:
        """A bound on the relative error that any schedule could reach."""
        return math.sqrt(self._least_loss(self.budget.widest, REFUTING_NODES))

    def _least_loss(self, feasible: ScheduleSet, nodes: int) -> float:
        return float(self.losses.lower_bounds(feasible, feasible.cover(feasible.root, nodes)).min())

    @cached_property
    def cheap_incumbent(self) -> FirstPlan | None:
        """A cheap plan that is precise enough, by bisection on the budget."""
        if self.budget.relative_error is None:
            return None
        widest, found = self.budget.widest, None
        low = budget = widest.cost_of(widest.smallest()[0])
        high = min(widest.budget, widest.cost_of(widest.root[0, :, HIGH]))
        for _ in range(MAX_BISECTIONS):
            trial = screening.first_incumbent(replace(widest, budget=budget), self.losses)
            if trial.loss <= self.budget.most_loss:
                found, high = trial, widest.cost_of(trial.schedule)
            else:
                low = budget
            if high <= low * (BUDGET_PRECISION if found else 1):
                break
            budget = math.sqrt(low * high) if found else min(BUDGET_GROWTH * low, high)
        return found

    def screened(self, request: Request, known: FirstPlan | None = None) -> Screened[Losses]:
        """Prune the schedules against a good plan, or one that is `known`, for the problem on its own."""
        feasible, incumbent, most_loss = self.feasible, self.cheap_incumbent, self.budget.most_loss
        by_loss = self.budget.relative_error is None
        if by_loss:
            incumbent = screening.first_incumbent(feasible, self.losses)
        if known:
            plans = filter(None, (known, incumbent))
            incumbent = min(
                plans, key=lambda entry: entry.loss if by_loss else feasible.cost_of(entry.schedule)
            )
        if incumbent and not by_loss:
            feasible = replace(feasible, budget=feasible.cost_of(incumbent.schedule))
        losses = self.losses.near(incumbent) if incumbent else self.losses
        left = screening.survivors(feasible, losses, incumbent, request, most_loss)
        if incumbent and by_loss and len(left.ranges) and not request.clock.stopped:
            better = losses.best_of(feasible, left.shortlist(feasible))
            if better.loss < incumbent.loss * (1 - 1e-9):
                incumbent, left = better, screening.survivors(feasible, losses, better, request, most_loss)
        ranges = left.ranges
        if incumbent and incumbent.loss < math.inf and not contains(ranges, incumbent.schedule).any():
            ranges = np.concatenate([ranges, as_ranges(incumbent.schedule[None])])
        narrowed = feasible.around(ranges) if len(ranges) else feasible
        return Screened(narrowed, losses, ranges, incumbent, left.beyond)
