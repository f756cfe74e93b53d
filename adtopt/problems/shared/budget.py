"""Problems that buy a schedule: the most precise one within a budget, or the cheapest that is
precise enough.
"""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import model_validator

from adtopt.document import Table, counted, percent
from adtopt.errors import InputError
from adtopt.problems.plan import Plan
from adtopt.problems.result import Result
from adtopt.problems.shared import screening
from adtopt.problems.shared.blocks import seal
from adtopt.problems.shared.costs import Cost, Limits, PrecisionGoal
from adtopt.problems.shared.fields import MAX_COUNT
from adtopt.problems.shared.menu import MenuRequest
from adtopt.problems.shared.schedules import SLACK, Schedules, add_budget, add_schedule, as_boxes, holds
from adtopt.problems.shared.screening import LossModel, Start
from adtopt.problems.single import SingleTest
from adtopt.solvers.base import Request
from adtopt.solvers.driver import Solved
from adtopt.solvers.strategy import Hints

MAX_STEPS = 1e9
_HEADROOM = 100  # with no budget given, a block may cost this many times the cheapest precise plan


class BudgetedTest(SingleTest):
    """Subclasses declare `cost`, `test` and `goal`, and supply a `LossModel` and the block's precision."""

    if TYPE_CHECKING:
        cost: Cost
        test: Limits
        goal: PrecisionGoal

    @property
    @abstractmethod
    def loss_model(self) -> LossModel: ...

    @property
    @abstractmethod
    def unit_range(self) -> tuple[int, float]:
        """The fewest and the most units that the design can take."""

    @property
    def fewest_inspections(self) -> int:
        return self.test.min_inspections

    @abstractmethod
    def add_precision(self, block: Any, space: Schedules) -> None:
        """Add the other decisions, `relative_loss`, and a sub-block `precision` with the nonlinear part."""

    @abstractmethod
    def hints_for(self, block: Any, space: Schedules, model: Any, boxes: Any, start: Start | None) -> Hints:
        """The relaxation of a block: over all of `space`, or over the `boxes` that `start` has left."""

    @model_validator(mode="after")
    def _check_bounded(self) -> Self:
        cost, test = self.cost, self.test
        priced = cost.budget is not None or self.goal.relative_error is not None
        if not priced and not (test.max_duration and (test.max_units or test.max_units_per_level)):
            raise InputError(
                'missing key "cost.budget"; add it, or ask for a precision with goal.relative_error'
            )
        if test.min_units_per_level > (test.max_units_per_level or math.inf):
            raise InputError(
                f"test.min_units_per_level is {test.min_units_per_level}, above test.max_units_per_level, "
                f"{test.max_units_per_level}; lower the one or raise the other"
            )
        if cost.per_time == 0 and test.max_duration is None:
            raise InputError("cost.per_time is 0, so the test could run for ever; set test.max_duration")
        if cost.per_measurement == cost.per_unit == 0 and self._limits.most[2] == math.inf:
            raise InputError(
                "cost.per_unit and cost.per_measurement are 0, so units are free; set test.max_units"
            )
        if cost.budget is not None or not priced:
            names = ("time steps", "inspections", "units")
            cures = (
                "raise test.time_step or set test.max_duration",
                "set test.max_inspections",
                "set test.max_units",
            )
            for box in self._limits.hull:
                for name, cure, size, limit in zip(names, cures, box[:, 1], self._size_limits, strict=True):
                    if size > limit:
                        raise InputError(
                            f"cost.budget allows {size:.3g} {name}, past the limit of {limit:.0e}; {cure}"
                        )
        return self

    @property
    def _size_limits(self) -> tuple[float, ...]:
        return MAX_STEPS, MAX_COUNT, MAX_COUNT

    @property
    def _limits(self) -> Schedules:
        cost, test = self.cost, self.test
        fewest, most = self.unit_range
        return Schedules(
            test.time_step,
            cost.per_time * test.time_step,
            cost.per_measurement,
            cost.per_unit,
            budget=math.inf if cost.budget is None else cost.budget,
            least=(1, self.fewest_inspections, fewest),
            most=(math.inf, test.max_inspections or math.inf, min(most, test.max_units or math.inf)),
            max_length=math.floor(test.max_duration / test.time_step * SLACK)
            if test.max_duration
            else math.inf,
            min_readings=self.parameters,
        )

    @cached_property
    def widest_space(self) -> Schedules:
        space = self._limits
        most = tuple(map(min, space.most, self._size_limits))
        return replace(
            space,
            most=most,
            max_length=space.max_length if self.cost.budget else min(space.max_length, MAX_STEPS),
        )

    @cached_property
    def space(self) -> Schedules:
        """The schedules that a block may take."""
        if self.cost.budget is None and (start := self._cheap_start):
            return replace(self.widest_space, budget=_HEADROOM * self.widest_space.cost(*start.schedule))
        return self.widest_space

    def menu_limits(self, wanted: MenuRequest) -> tuple[Schedules, float]:
        """The schedules and the most loss that a linear formulation may have."""
        if self.cost.budget is None and self.goal.relative_error and "cost" not in wanted.caps:
            raise self.error("the linear formulation lists plans up to a budget; set cost.budget")
        return wanted.narrowed(self.space), min(self.loss_cap, wanted.cap("relative_error") ** 2)

    @property
    def loss_cap(self) -> float:
        return math.inf if self.goal.relative_error is None else self.goal.relative_error**2

    @cached_property
    def _cheap_start(self) -> Start | None:
        """A cheap plan that is precise enough, by bisection on the budget."""
        if self.goal.relative_error is None:
            return None
        space, found = self.widest_space, None
        low, high = space.cost(*space.smallest()[0]), min(space.budget, space.cost(*space.hull[0, :, 1]))
        budget = low
        for _ in range(200):
            start = screening.starting_plan(replace(space, budget=budget), self.loss_model)
            if start.loss <= self.loss_cap:
                found, high = start, space.cost(*start.schedule)
            else:
                low = budget
            if high <= low * (1.002 if found else 1):
                break
            budget = math.sqrt(low * high) if found else min(4 * low, high)
        return found

    def conflict(self) -> str | None:
        space = self._limits
        _, inspections, units = space.least
        smallest = f"the smallest test {_in_words(space.least)}"
        if units > space.most[2]:
            return (
                f"test.max_units and test.max_units_per_level allow {space.most[2]:g} units, too few "
                f"for {smallest}"
            )
        if inspections > space.most[1]:
            return f"test.max_inspections is {space.most[1]}, too few for {smallest}"
        if inspections > space.max_length:
            return (
                f"test.max_duration is {self.test.max_duration:g}, but {smallest} takes "
                f"{inspections * space.time_step:g}"
            )
        if not len(fitting := space.smallest()):
            return (
                f"the limits on units, inspections and duration allow only {inspections * units} readings, "
                f"too few to fit {self.parameters} parameters; raise test.max_units, test.max_inspections "
                "or test.max_duration"
            )
        if (enough := space.cost(*fitting[0])) <= space.budget * SLACK:
            return None
        least = _rounded_up(space.cost(*space.least))
        reason = f"cost.budget is {space.budget:.10g}, but {smallest} costs {least}"
        if tuple(fitting[0]) != space.least:
            reason += f", and the smallest that can be fitted {_in_words(fitting[0])} "
            reason += f"costs {_rounded_up(enough)}"
        return reason

    # The model.

    def formulate(self, block: Any, space: Schedules | None = None) -> None:
        space = space or self.space
        add_schedule(block, space)
        add_budget(block, space)
        # A typical loss, so that the solver's variable `relative_loss` is of order 1.
        least = self.loss_model.floors(space, space.cover(space.hull, 30)).min()
        block.reference_loss = pyo.Param(
            initialize=self.loss_cap if self.goal.relative_error else float(least)
        )
        self.add_precision(block, space)
        block.loss = pyo.Expression(expr=block.reference_loss * block.relative_loss)
        if self.goal.relative_error:
            block.precise_enough = pyo.Constraint(expr=block.loss <= self.loss_cap)
        seal(block)

    def minimised(self, block: Any) -> Any:
        return block.cost if self.goal.relative_error else block.loss

    def hints(self, block: Any, alone: bool) -> Hints:
        return self.hints_for(block, self.space, self.loss_model, None, None)

    def optimise(self, request: Request) -> Result:
        if self.goal.relative_error and not self.conflict() and self._cheap_start is None:
            reached, bound = self._best_error(request)
            if bound > self.goal.relative_error:
                return self.infeasible(
                    f"goal.relative_error is {self.goal.relative_error:g}, but the best within the "
                    "budget and the "
                    f"limits is {reached:.4g}; ask for less precision, or widen them",
                    request,
                )
        return super().optimise(request)

    def _best_error(self, request: Request) -> tuple[float, float]:
        """The least relative error that any cost allowed can buy, and a bound on it."""
        try:
            best = self.replace({"goal.relative_error": None}).optimise(request.inner())
        except InputError:  # only the limits on size bound the test
            space = self.widest_space
            bound = math.sqrt(self.loss_model.floors(space, space.cover(space.hull, 2000)).min())
            return bound, bound
        return (best.relative_error, math.sqrt(best.bound) / self.estimate) if best.bound else (0.0, 0.0)

    def solve_alone(self, request: Request) -> tuple[Any, Solved]:
        space, model, start = self.space, self.loss_model, self._cheap_start
        if not self.goal.relative_error:
            start = screening.starting_plan(space, model)
        elif start:
            space = replace(space, budget=space.cost(*start.schedule))
        model = model.near(start) if start else model
        left = screening.survivors(space, model, start, request.gap, self.loss_cap)
        if start and not self.goal.relative_error and len(left.boxes):
            better = model.best_of(space, screening.shortlist(space, left.boxes, left.floors))
            if better.loss < start.loss * (1 - 1e-9):
                start, left = better, screening.survivors(space, model, better, request.gap, self.loss_cap)
        boxes = left.boxes
        if start and start.loss < math.inf and not holds(boxes, start.schedule).any():
            boxes = np.concatenate([boxes, as_boxes(start.schedule[None])])
        space = space.within(boxes) if len(boxes) else space
        whole = pyo.ConcreteModel()
        whole.test = self._empty_block()
        self.formulate(whole.test, space)
        whole.goal = pyo.Objective(expr=self.minimised(whole.test))
        solved = self.solve_block(whole, request, self.hints_for(whole.test, space, model, boxes, start))
        solved.outcome.bound = min(solved.outcome.bound, left.beyond)
        return whole, solved

    def objective(self, plan: Plan) -> float:
        return plan.cost if self.goal.relative_error else super().objective(plan)

    def shown(self, value: float) -> float:
        return value if self.goal.relative_error else super().shown(value)

    @property
    def objective_name(self) -> str:
        return "cost" if self.goal.relative_error else super().objective_name

    # Plans.

    def plan_for(self, interval: float, inspections: int, units: Any, stress: Any = None) -> Plan:
        prices, total = self.cost, sum(units) if isinstance(units, list) else units
        cost = (
            prices.per_time * interval * inspections
            + (prices.per_measurement * inspections + prices.per_unit) * total
        )
        return Plan(
            stress,
            units,
            inspections,
            *(float(f"{value:.14g}") for value in (interval, interval * inspections, cost)),
        )

    def _cost_parts(self, plan: Plan) -> dict[str, float]:
        return {
            "time": self.cost.per_time * plan.duration,
            "measurements": self.cost.per_measurement * plan.inspections * plan.total_units,
            "units": self.cost.per_unit * plan.total_units,
        }

    def violations(self, plan: Plan) -> list[str]:
        test, steps = self.test, plan.interval / self.test.time_step
        caps = {
            "cost.budget": (sum(self._cost_parts(plan).values()), self.cost.budget),
            "test.max_duration": (plan.duration, test.max_duration),
            "test.max_units": (plan.total_units, test.max_units),
            "test.max_units_per_level": (np.max(plan.units), test.max_units_per_level),
            "test.max_inspections": (plan.inspections, test.max_inspections),
        }
        broken = [
            f"the plan needs {need:.10g}, and {key} is {cap:.10g}"
            for key, (need, cap) in caps.items()
            if cap is not None and need > cap * (1 + 1e-9)
        ]
        broken += self.too_thin(plan, test.min_units_per_level)
        if plan.inspections < test.min_inspections:
            broken.append(
                f"the plan has {plan.inspections} inspections, and test.min_inspections is "
                f"{test.min_inspections}"
            )
        if abs(steps - round(steps)) > 1e-9 * steps:
            broken.append(
                f"the interval {plan.interval:g} is not a multiple of test.time_step, {test.time_step:g}"
            )
        if self.goal.relative_error and self.loss(plan) > self.loss_cap * (1 + 2e-6):
            error = math.sqrt(self.loss(plan))
            broken.append(
                f"the relative error is {error:.4g}, and goal.relative_error is {self.goal.relative_error:g}"
            )
        return broken

    @property
    def larger_test(self) -> str:
        return "lower goal.relative_error" if self.goal.relative_error else "raise cost.budget"

    def details(self, plan: Plan) -> dict[str, Any]:
        return super().details(plan) | {"cost_by_part": self._cost_parts(plan)}

    def resized(self, plan: Plan | None) -> dict[str, Any]:
        precise = {"goal.relative_error": None, "cost.budget": self.cost.budget or (plan and plan.cost)}
        return {
            "budget": (precise["cost.budget"], lambda budget: precise | {"cost.budget": budget}),
            "duration": (
                plan and plan.duration / 2,
                lambda duration: precise | {"test.max_duration": duration},
            ),
            "units": (
                plan and plan.total_units / 2,
                lambda units: precise | {"test.max_units": round(units)},
            ),
        }

    def at_cost_of(self, plan: Plan) -> SingleTest:
        return (
            self.replace({"goal.relative_error": None, "cost.budget": plan.cost})
            if self.goal.relative_error
            else self
        )

    def cost_table(self, plan: Plan) -> Table:
        parts = self._cost_parts(plan) | {"total": plan.cost}
        rows = [(part.capitalize(), cost, percent(cost / (plan.cost or 1))) for part, cost in parts.items()]
        return Table("Cost", rows, ["Part", "Cost", "Share"])


def _in_words(schedule: Any) -> str:
    _, inspections, units = schedule
    return f"({counted(int(units), 'unit')}, {counted(int(inspections), 'inspection')})"


def _rounded_up(cost: float) -> str:
    return f"{math.ceil(cost * 100 / SLACK) / 100:.2f}" if cost >= 1 else f"{cost:.6g}"
