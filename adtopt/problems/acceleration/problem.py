"""The acceleration problem: the best accelerated plan of a given size, against the same test at use."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Annotated, Any, Literal

import numpy as np
import pyomo.environ as pyo

from adtopt.document import Chart, Notes, Part, Series, percent
from adtopt.errors import InputError
from adtopt.problems.acceleration.data import FixedTest, TweedieDegradation
from adtopt.problems.constant_stress.block import add_design, assign_design
from adtopt.problems.constant_stress.common import ConstantStressTest
from adtopt.problems.constant_stress.designs import Designs, effective_interval
from adtopt.problems.constant_stress.inequalities import add_ceiling
from adtopt.problems.plan import Draft, Plan
from adtopt.problems.result import Result
from adtopt.problems.shared.blocks import seal, settle
from adtopt.problems.shared.fields import Choice
from adtopt.problems.shared.goal import LifeGoal
from adtopt.problems.shared.menu import MenuRequest, Option
from adtopt.problems.shared.schedules import Schedules, add_schedule
from adtopt.problems.shared.screening import Start
from adtopt.problems.shared.stress import Stress
from adtopt.solvers.base import Request
from adtopt.solvers.driver import Solved
from adtopt.solvers.strategy import Hints
from adtopt.theory.precision import Precision


class Acceleration(ConstantStressTest):
    """The schedule is given. Choose the stresses and the units, and compare with no acceleration."""

    problem: Annotated[Literal["acceleration"], Choice] = "acceleration"
    stress: Stress
    degradation: TweedieDegradation
    test: FixedTest
    goal: LifeGoal

    @cached_property
    def space(self) -> Schedules:
        schedule = (1, self.test.inspections, self.test.units)
        return Schedules(self.test.duration / self.test.inspections, 0, 0, 0, math.inf, schedule, schedule)

    @cached_property
    def _start(self) -> Start:
        return self.designs_for(self.space).best_of(self.space, self.space.hull[..., 0])

    @cached_property
    def _designs(self) -> Designs:
        return self.designs_for(self.space).near(self._start)

    @cached_property
    def _least_loss(self) -> float:
        """The ceiling's bound, which holds for any shares at any number of levels."""
        return float(self._designs.floors(self.space, self.space.hull)[0])

    def conflict(self) -> str | None:
        fewest = self.layout.unit_range[0]
        if self.test.units < fewest:
            floor = " (test.min_units_per_level)" * (self.test.min_units_per_level > 1)
            return f"test.units is {self.test.units}, but this plan needs at least {fewest}{floor}"
        return self.too_few(self.test.units * self.test.inspections, "test.units and test.inspections")

    def formulate(self, block: Any) -> None:
        add_schedule(block, self.space)
        block.reference_loss = pyo.Param(initialize=self._least_loss)
        add_design(block, self._designs, self.stress.scale, self.space)
        block.loss = pyo.Expression(expr=block.reference_loss * block.relative_loss)
        seal(block)

    def strengthen(self, block: Any) -> None:
        add_ceiling(block, self._designs, self.space)

    def hints(self, block: Any, alone: bool) -> Hints:
        def start(units: np.ndarray, s: np.ndarray) -> None:
            assign_design(block, self.layout, units, self.layout.tidy(units, s))
            settle(block)

        even = self.layout.spread(np.array(float(self.test.units)), self._designs.units)
        known = (self.space.hull, self._start) if alone else (None, None)
        return replace(
            self.hints_for(block, self.space, self._designs, *known),
            roundable=[*block.units.values(), *getattr(block, "used", {}).values()],
            starts=[
                partial(start, *self._start.design),
                *(partial(start, even, s) for s in self._designs.grid(3)[:2]),
            ],
            prefer_local=alone,
        )

    def solve_alone(self, request: Request) -> tuple[Any, Solved]:
        model, solved = super().solve_alone(request)
        solved.outcome.bound = max(solved.outcome.bound, self._least_loss)
        return model, solved

    def conclude(self, model: Any, solved: Solved, request: Request) -> Result:
        result = super().conclude(model, solved, request)
        return (
            result
            if result.status == "feasible"
            else replace(result, reason=result.reason or result.details.get("verdict"))
        )

    def menu(self, wanted: MenuRequest) -> list[Option]:
        if wanted.windows is None:
            return self.best_as_menu(wanted, solver="highs")
        return self.menu_for(wanted, wanted.narrowed(self.space), wanted.cap("relative_error") ** 2)

    def plan_for(self, interval: float, inspections: int, units: Any, stress: Any = None) -> Plan:
        return Plan(stress, units, inspections, interval, float(f"{interval * inspections:.14g}"))

    def complete(self, draft: Draft) -> Plan:
        inspections = draft.one("inspections", self.test.inspections)
        interval = draft.spacing(inspections, self.test.duration / inspections)
        return self.plan_for(interval, inspections, *self.levels_of(draft))

    def violations(self, plan: Plan) -> list[str]:
        given = {"units": plan.total_units, "inspections": plan.inspections, "duration": plan.duration}
        thin = self.too_thin(plan, self.test.min_units_per_level)
        return self.mismatches(self.test, given) + thin + self.level_violations(plan)

    def warnings(self, plan: Plan) -> list[str]:
        return super().warnings(plan) + self.level_doubts(plan, "test.inspections", "raise test.duration")

    def resized(self, plan: Plan | None) -> dict[str, Any]:
        return {
            "units": (self.test.units, lambda units: {"test.units": round(units)}),
            "duration": (self.test.duration, lambda duration: {"test.duration": duration}),
        }

    def break_even(self, index: float | None = None) -> float | None:
        """δ2* at the instance's volatility index, or at another with δ1 and a held."""
        model = self.degradation.model if index is None else replace(self.degradation.model, index=index)
        interval = effective_interval(
            self.space.time_step, self.test.inspections, self.degradation.time_power
        )
        with np.errstate(all="ignore"):
            return Precision.of(model, self.target).break_even(interval)

    def details(self, plan: Plan) -> dict[str, Any]:
        model, needed = self.degradation.model, self.break_even()
        ratio = self.variance(plan) / self.unaccelerated_variance(plan)
        if ratio < 1:
            verdict = (
                f"Accelerate: this plan has {percent(1 - ratio)} less variance than the same test "
                "at use stress"
            )
        else:
            verdict = (
                f"Do not accelerate: this plan has {percent(ratio - 1)} more variance than the same test "
                "at use stress"
            )
        if needed is None:
            cause = (
                f"with a volatility index of {model.index:g}, stress adds as much noise as signal, so "
                "acceleration never pays"
            )
        elif model.acceleration <= needed:
            cause = (
                f"the acceleration, {model.acceleration:.4g}, is below the break-even value of {needed:.4g}"
            )
        else:
            cause = (
                f"the acceleration, {model.acceleration:.4g}, is above the break-even value of {needed:.4g}"
            )
            cause += "" if ratio < 1 else ", but these whole units at these levels lose the gain"
        verdicts = {
            "accelerate": ratio < 1,
            "break_even_acceleration": needed,
            "verdict": f"{verdict}; {cause}.",
        }
        return super().details(plan) | self.life_details(plan) | verdicts

    def instructions(self, plan: Plan) -> list[Part]:
        return [
            Notes("Verdict", [self.details(plan)["verdict"]]),
            *self.level_tables(plan, "Accelerated plan"),
        ]

    def facts(self, details: dict[str, Any]) -> list[tuple[str, Any]]:
        needed = details["break_even_acceleration"]
        return [
            ("Variance, accelerated", details["variance"]),
            ("Variance, unaccelerated", details["unaccelerated_objective"]),
            ("Break-even acceleration", "never" if needed is None else needed),
        ]

    def assumptions(self) -> list[str]:
        approximate = ["Information for this Tweedie power rests on the saddlepoint approximation."]
        return super().assumptions() + approximate * (self.degradation.model.process is None)

    def pictures(self, plan: Plan) -> list[Chart]:
        model, indices = self.degradation.model, np.linspace(0, 0.9, 31)
        marks = [
            Series("line", indices, np.array(break_even_curve(self, indices), dtype=float), "Break-even"),
            Series("points", [model.index], [model.acceleration], "This product", colour=1),
        ]
        caption = "Acceleration pays above the curve. At a volatility index of 1 or more it never does."
        chart = Chart(
            "break_even", "When acceleration pays", "Volatility index", "Acceleration", marks, caption
        )
        return [*super().pictures(plan), chart]


def break_even_curve(problem: Acceleration, indices: Iterable[float]) -> list[float | None]:
    """The break-even acceleration δ2* at each volatility index b, or None where acceleration never pays."""
    if not isinstance(problem, Acceleration):
        raise InputError('break_even_curve needs an instance with problem = "acceleration"')
    return [problem.break_even(float(index)) for index in indices]
