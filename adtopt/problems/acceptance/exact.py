"""The loss and the limits of an acceptance test's plan."""

import math
from typing import Any

import numpy as np

from adtopt.core.plans import checks, doubts
from adtopt.core.plans.drafts import Draft
from adtopt.core.plans.limits import Usage
from adtopt.core.plans.plan import rounded_off
from adtopt.core.plans.runs import Ages, Run
from adtopt.errors import InputError
from adtopt.problems.acceptance.instance import AcceptanceInstance
from adtopt.problems.single.exact import Exact
from adtopt.problems.single.inspections.budget import ScheduledPlan
from adtopt.theory.acceptance import pass_probability
from adtopt.theory.numbers import Z95


class AcceptancePlan(ScheduledPlan):
    """One group of units, at the accelerated stress."""

    __slots__ = ()
    units: int


def reading_times(plan: AcceptancePlan) -> np.ndarray:
    return plan.interval * np.arange(1, plan.inspections + 1)


class AcceptanceExact(Exact[AcceptancePlan]):
    instance: AcceptanceInstance
    estimand = "acceptance time"

    def __init__(self, instance: AcceptanceInstance) -> None:
        self.instance, self.budget, self.estimate = instance, instance.budget, instance.match.time
        self.minimises_cost = instance.goal.relative_error is not None

    def plan(self, interval: float, inspections: int, units: int) -> AcceptancePlan:
        duration, cost = rounded_off(interval * inspections), self.budget.price(interval, inspections, units)
        return AcceptancePlan(None, units, inspections, rounded_off(interval), duration, cost)

    def complete(self, draft: Draft) -> AcceptancePlan:
        if (inspections := draft.one("inspections")) < 2:
            raise InputError("plan.inspections is 1, but the time power needs two readings; give at least 2")
        return self.plan(draft.spacing(inspections), inspections, draft.one("units"))

    def loss(self, plan: AcceptancePlan) -> float:
        return self._loss(reading_times(plan), plan.units)

    def precision_at(self, plan: AcceptancePlan, ages: Ages) -> tuple[float, float]:
        times = np.unique(list(ages[0].values()))
        loss = self._loss(times[times > 0], plan.units)
        return loss, math.sqrt(loss)

    def _loss(self, times: np.ndarray, units: int) -> float:
        instance = self.instance
        accelerated = instance.accelerated.variance_along(instance.match.by_accelerated, times, units)
        return instance.standard_loss + accelerated

    def details(self, plan: AcceptancePlan) -> dict[str, Any]:
        details, time, instance = super().details(plan), self.estimate, self.instance
        parameters = instance.accelerated.parameters
        passes = pass_probability(parameters, time, instance.limits.lower, instance.limits.upper)
        batch, margin = instance.limits.batch_size or plan.units, Z95 * details["standard_error"]
        return details | {
            "cost_by_part": self.budget.cost_by_part(plan),
            "acceptance_time": time,
            "confidence_interval": [max(0.0, time - margin), time + margin],
            "time_saved": instance.standard.end - time,
            "acceptance_probability": passes**batch,
            "unit_probability": passes,
            "batch_size": batch,
        }

    def usages(self, plan: AcceptancePlan) -> list[tuple[Usage, str | None]]:
        return self.budget.usages(plan, self.loss(plan))

    def cost_of(self, plan: AcceptancePlan) -> float:
        return sum(self.budget.cost_by_part(plan).values())

    def conflict(self) -> str | None:
        return self.budget.conflict()

    def violations(self, plan: AcceptancePlan) -> list[str]:
        return self.budget.violations(plan, self.loss(plan))

    def warnings(self, plan: AcceptancePlan) -> list[str]:
        standard, larger, notes = self.instance.standard, self.budget.larger_test, []
        if self.estimate >= standard.end * (1 - 1e-9):
            notes.append(
                f"The accelerated test is no faster than the standard one: it needs {self.estimate:.5g} "
                f"to match {standard.end:g}."
            )
        standard_readings = standard.units * len(standard.readings)
        longer = "raise test.min_inspections or test.time_step"
        return [
            *notes,
            *doubts.about_sample(plan.units * plan.inspections, checks.PARAMETERS, larger),
            *doubts.about_error(self.relative_error(plan), larger),
            *doubts.about_sample(
                standard_readings, checks.PARAMETERS, "raise standard.units", "standard test"
            ),
            *doubts.about_lone_unit(plan.units, "test.min_units_per_level"),
            *doubts.about_reach(self.estimate, plan.duration, 1.0, longer, self.estimand),
        ]

    def runs(self, plan: AcceptancePlan) -> list[Run]:
        return [Run(plan.units, plan.duration)]
