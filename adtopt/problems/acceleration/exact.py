"""The loss of an accelerated plan of a given size, and the verdict against the same test at use."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from adtopt.core.document import percent
from adtopt.core.plans import checks, worth
from adtopt.core.plans.drafts import Draft
from adtopt.core.plans.limits import Usage, fixed
from adtopt.errors import InputError
from adtopt.problems.acceleration.instance import AccelerationInstance, FixedTest
from adtopt.problems.constant_stress.design import LevelPlan
from adtopt.problems.constant_stress.exact import LevelExact
from adtopt.theory.precision import Precision, effective_interval


def break_even_curve(problem: AccelerationInstance, indices: Iterable[float]) -> list[float | None]:
    """The break-even acceleration δ2* at each volatility index b, or None where acceleration never pays.

    Examples
    --------
    >>> adtopt.break_even_curve(adtopt.example("connector-acceleration"), indices=[0.5, 1])
    [0.084..., None]
    """
    if not isinstance(problem, AccelerationInstance):
        raise InputError('break_even_curve needs an instance with problem = "acceleration"')
    design = problem.design
    interval = effective_interval(problem.schedule.time_step, problem.test.inspections, design.time_power)
    models = [replace(design.model, index=float(index)) for index in indices]  # with δ1 and a held
    with np.errstate(all="ignore"):
        return [Precision.of(model, design.target).break_even(float(interval)) for model in models]


class AccelerationExact(LevelExact):
    instance: AccelerationInstance

    @property
    def test(self) -> FixedTest:
        return self.instance.test

    def complete(self, draft: Draft) -> LevelPlan:
        inspections = draft.one("inspections", self.test.inspections)
        interval = draft.spacing(inspections, self.test.duration / inspections)
        return self.plan(interval, inspections, *self.design.levels_of(draft))

    def details(self, plan: LevelPlan) -> dict[str, Any]:
        return super().details(plan) | self.design.details(plan) | self.verdict(plan)

    def verdict(self, plan: LevelPlan) -> dict[str, Any]:
        model = self.design.model
        (needed,) = break_even_curve(self.instance, [model.index])
        ratio = self.variance(plan) / self.design.unaccelerated_variance(plan)
        advice, amount = ("Accelerate", "less") if ratio < 1 else ("Do not accelerate", "more")
        finding = (
            f"this plan has {percent(abs(1 - ratio))} {amount} variance than the same test at use stress"
        )
        if needed is None:
            cause = (
                f"with a volatility index of {model.index:g}, stress adds as much noise as signal, so "
                "acceleration never pays"
            )
        else:
            side = "below" if model.acceleration <= needed else "above"
            cause = (
                f"the acceleration, {model.acceleration:.4g}, is {side} the break-even value of {needed:.4g}"
            )
            if side == "above" and ratio >= 1:
                cause += ", but these whole units at these levels lose the gain"
        verdict = f"{advice}: {finding}; {cause}."
        return {"accelerate": ratio < 1, "break_even_acceleration": needed, "verdict": verdict}

    def conflict(self) -> str | None:
        test, (fewest, _) = self.test, self.design.rules.unit_range
        if test.units < fewest:
            floor = " (test.min_units_per_level)" if test.min_units_per_level > 1 else ""
            return f"test.units is {test.units}, but this plan needs at least {fewest}{floor}"
        return checks.unfittable_size(test.units * test.inspections, "test.units and test.inspections")

    def usages(self, plan: LevelPlan) -> list[tuple[Usage, str | None]]:
        return [
            (fixed("test.units", plan.total_units), worth.MORE_UNITS),
            (fixed("test.duration", plan.duration), worth.LONGER),
        ]

    def violations(self, plan: LevelPlan) -> list[str]:
        given = {"units": plan.total_units, "inspections": plan.inspections, "duration": plan.duration}
        return [
            *checks.mismatches(self.test, given),
            *checks.unfittable(plan.total_units * plan.inspections),
            *checks.below_floor(plan, self.test.min_units_per_level),
            *self.design.violations(plan),
        ]

    def warnings(self, plan: LevelPlan) -> list[str]:
        return self.design.warnings(plan, "raise test.units", "raise test.duration", "test.inspections")
