"""What an instance's prices and limits allow, and whether a plan keeps to them. It needs no solver."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adtopt.core.document import Table, counted
from adtopt.core.plans import checks, worth
from adtopt.core.plans.frontier_axes import Resource, budget_duration_and_units
from adtopt.core.plans.limits import Usage
from adtopt.core.plans.lists import ListRequest
from adtopt.core.plans.plan import Plan, rounded_off
from adtopt.core.tables.costs import Cost, Limits, cost_table
from adtopt.core.tables.fields import MAX_COUNT
from adtopt.errors import InputError
from adtopt.problems.single.inspections.feasible import INSPECTIONS, SLACK, UNITS, ScheduleSet
from adtopt.search.relaxations.nodes import HIGH

MAX_STEPS = 1e9
_SIZE_LIMITS = (
    (MAX_STEPS, "time steps", "raise test.time_step or set test.max_duration"),
    (MAX_COUNT, "inspections", "set test.max_inspections"),
    (MAX_COUNT, "units", "set test.max_units"),
)


class ScheduledPlan(Plan):
    """A plan that inspects every unit at equal intervals."""

    __slots__ = ()
    inspections: int
    interval: float
    duration: float


@dataclass(frozen=True)
class Budget:
    """The most precise schedule within a budget is wanted or, given a `relative_error`, the cheapest."""

    cost: Cost
    test: Limits
    relative_error: float | None
    unit_range: tuple[int, float]  # the fewest and the most units that the design can take
    fewest_inspections: int

    @property
    def most_loss(self) -> float:
        return math.inf if self.relative_error is None else self.relative_error**2

    @cached_property
    def stated(self) -> ScheduleSet:
        """The schedules within the instance's own limits, which may be without end."""
        cost, test, (fewest, most) = self.cost, self.test, self.unit_range
        return ScheduleSet(
            time_step=test.time_step,
            per_step=cost.per_time * test.time_step,
            per_reading=cost.per_measurement,
            per_unit=cost.per_unit,
            budget=math.inf if cost.budget is None else cost.budget,
            least=(1, self.fewest_inspections, fewest),
            most=(math.inf, test.max_inspections or math.inf, min(most, test.max_units or math.inf)),
            max_length=math.floor(test.max_duration / test.time_step * SLACK)
            if test.max_duration
            else math.inf,
            min_readings=checks.PARAMETERS,
        )

    @cached_property
    def widest(self) -> ScheduleSet:
        """The same, within the package's limits on size."""
        stated = self.stated
        most = tuple(map(min, stated.most, (limit for limit, _, _ in _SIZE_LIMITS)))
        max_length = stated.max_length if self.cost.budget else min(stated.max_length, MAX_STEPS)
        return replace(stated, most=most, max_length=max_length)

    def for_list(self, wanted: ListRequest) -> tuple[ScheduleSet, float]:
        """The schedules and the most loss that a list of efficient plans may have."""
        if self.cost.budget is None and self.relative_error and "cost" not in wanted.caps:
            raise InputError("the linear formulation lists plans up to a budget; set cost.budget")
        return self.widest.within_caps(wanted), min(self.most_loss, wanted.cap("relative_error") ** 2)

    # The instance.

    def check(self) -> None:
        """Raise an InputError unless the limits agree, and bound the test."""
        cost, test = self.cost, self.test
        priced = cost.budget is not None or self.relative_error is not None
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
        if cost.per_measurement == cost.per_unit == 0 and self.stated.most[UNITS] == math.inf:
            raise InputError(
                "cost.per_unit and cost.per_measurement are 0, so units are free; set test.max_units"
            )
        if (cost.budget is not None or not priced) and len(root := self.stated.root):
            for size, (limit, name, cure) in zip(root[0, :, HIGH], _SIZE_LIMITS, strict=True):
                if size > limit:
                    raise InputError(
                        f"cost.budget allows {size:.3g} {name}, past the limit of {limit:.0e}; {cure}"
                    )

    def conflict(self) -> str | None:
        """Why there can be no plan, where that is plain from the data."""
        stated = self.stated
        _, inspections, units = stated.least
        smallest = f"the smallest test {_in_words(inspections, units)}"
        if units > stated.most[UNITS]:
            allowed = stated.most[UNITS]
            return (
                f"test.max_units and test.max_units_per_level allow {allowed:g} units, too few for {smallest}"
            )
        if inspections > stated.most[INSPECTIONS]:
            return f"test.max_inspections is {stated.most[INSPECTIONS]}, too few for {smallest}"
        if inspections > stated.max_length:
            shortest = inspections * stated.time_step
            return f"test.max_duration is {self.test.max_duration:g}, but {smallest} takes {shortest:g}"
        if not len(fitting := stated.smallest()):
            return (
                f"the limits on units, inspections and duration allow only {inspections * units} readings, "
                f"too few to fit {checks.PARAMETERS} parameters; raise test.max_units, test.max_inspections "
                "or test.max_duration"
            )
        if (enough := stated.cost_of(fitting[0])) <= stated.budget * SLACK:
            return None
        least = checks.rounded_up(stated.cost_of(stated.least))
        reason = f"cost.budget is {stated.budget:.10g}, but {smallest} costs {least}"
        if tuple(fitting[0]) != stated.least:
            reason += f", and the smallest that can be fitted {_in_words(*fitting[0, 1:])} "
            reason += f"costs {checks.rounded_up(enough)}"
        return reason

    @property
    def larger_test(self) -> str:
        """How to get a larger test, by the instance's keys."""
        return "lower goal.relative_error" if self.relative_error else "raise cost.budget"

    def resources(self, optimum: Plan | None) -> dict[str, Resource]:
        return budget_duration_and_units(self.cost.budget, optimum)

    # Plans.

    def price(self, interval: float, inspections: int, units: int) -> float:
        cost = self.cost
        of_one_unit = cost.per_measurement * inspections + cost.per_unit
        return rounded_off(cost.per_time * interval * inspections + of_one_unit * units)

    def cost_by_part(self, plan: ScheduledPlan) -> dict[str, float]:
        return {
            "time": self.cost.per_time * plan.duration,
            "measurements": self.cost.per_measurement * plan.inspections * plan.total_units,
            "units": self.cost.per_unit * plan.total_units,
        }

    def cost_table(self, plan: ScheduledPlan) -> Table:
        return cost_table(self.cost_by_part(plan))

    def usages(self, plan: ScheduledPlan, loss: float) -> list[tuple[Usage, str | None]]:
        """Its caps, each with the way of growing that it blocks."""
        error = Usage(worth.PRECISION, math.sqrt(loss), self.relative_error, math.inf)
        return [*self._caps(plan), (error, None)]

    def _caps(self, plan: ScheduledPlan) -> list[tuple[Usage, str | None]]:
        test, cost = self.test, sum(self.cost_by_part(plan).values())
        of_a_unit = self.price(0, plan.inspections, 1)
        next_length = min(plan.interval, test.time_step * plan.inspections)
        fullest = int(np.max(plan.units or 0))
        return [
            (
                Usage(worth.BUDGET, cost, self.cost.budget, max(of_a_unit, self.cost.per_time * next_length)),
                None,
            ),
            (Usage("test.max_units", plan.total_units, test.max_units, 1), worth.MORE_UNITS),
            (Usage("test.max_units_per_level", fullest, test.max_units_per_level, 1), worth.MORE_UNITS),
            (Usage("test.max_duration", plan.duration, test.max_duration, next_length), worth.LONGER),
            (Usage("test.max_inspections", plan.inspections, test.max_inspections, 1), worth.MORE_OFTEN),
        ]

    def violations(self, plan: ScheduledPlan, loss: float) -> list[str]:
        test, steps = self.test, plan.interval / self.test.time_step
        broken = checks.over_caps({usage.limit: (usage.used, usage.allowed) for usage, _ in self._caps(plan)})
        broken += checks.unfittable(plan.total_units * plan.inspections)
        broken += checks.below_floor(plan, test.min_units_per_level)
        if plan.inspections < test.min_inspections:
            fewest = test.min_inspections
            broken.append(
                f"the plan has {plan.inspections} inspections, and test.min_inspections is {fewest}"
            )
        if abs(steps - round(steps)) > 1e-9 * steps:
            broken.append(
                f"the interval {plan.interval:g} is not a multiple of test.time_step, {test.time_step:g}"
            )
        return broken + checks.too_imprecise(loss, self.relative_error)


def _in_words(inspections: float, units: float) -> str:
    return f"({counted(int(units), 'unit')}, {counted(int(inspections), 'inspection')})"
