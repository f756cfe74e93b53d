"""An acceleration instance, and the tables that only it has."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adtopt.core.plans.frontier_axes import Resource, fixed_units
from adtopt.core.plans.plan import Plan
from adtopt.core.tables.fields import Choice, Count, Number, Positive
from adtopt.core.tables.goal import LifeGoal
from adtopt.core.tables.instance import Instance
from adtopt.core.tables.stress_table import Stress
from adtopt.errors import InputError
from adtopt.problems.constant_stress.design import StressDesign
from adtopt.problems.constant_stress.tables import Degradation, Levels
from adtopt.problems.single.inspections.feasible import ScheduleSet
from adtopt.theory.precision import Precision


class TweedieDegradation(Degradation):
    """Planning values for any process of the Tweedie class."""

    process: Annotated[Literal["wiener", "gamma", "inverse-gaussian", "tweedie"], Choice] = Field(  # type: ignore[assignment]
        description="The process"
    )
    tweedie_power: Annotated[Number, Field(ge=-10, le=10)] | None = Field(
        None, description="d: 0 is Wiener, 2 gamma and 3 inverse Gaussian; none lies between 0 and 1"
    )

    @property
    def power(self) -> float:
        if self.process != "tweedie":
            return super().power
        if self.tweedie_power is None:
            raise InputError('missing key "degradation.tweedie_power"; the tweedie process needs one')
        if 0 < self.tweedie_power < 1:
            raise InputError(
                f"degradation.tweedie_power is {self.tweedie_power:g}, and no Tweedie process has a power "
                "between 0 and 1; give at most 0, or at least 1"
            )
        return self.tweedie_power

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        if self.tweedie_power not in (None, self.power):
            raise InputError(
                f'degradation.tweedie_power does not go with {self.process}; set process = "tweedie"'
            )
        return self


class FixedTest(Levels):
    """The levels, and the size of the test."""

    units: Count = Field(description="Units in all")
    inspections: Count = Field(description="Inspections of each unit")
    duration: Positive = Field(description="Length of the test")


class AccelerationInstance(Instance):
    problem: Annotated[Literal["acceleration"], Choice] = "acceleration"
    stress: Stress
    degradation: TweedieDegradation
    test: FixedTest
    goal: LifeGoal

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.design.check()
        return self

    @cached_property
    def design(self) -> StressDesign:
        return StressDesign(self.stress, self.degradation, self.test, self.goal)

    @cached_property
    def schedule(self) -> ScheduleSet:
        """The one schedule, as a set of them. Its time step is the interval, and it costs nothing."""
        only = (1, self.test.inspections, self.test.units)
        interval = self.test.duration / self.test.inspections
        return ScheduleSet(interval, 0, 0, 0, math.inf, least=only, most=only)

    @property
    def precision(self) -> Precision:
        return self.design.precision

    @property
    def planning_values(self) -> tuple[str, ...]:
        return self.degradation.guesses

    def resources(self, optimum: Plan | None) -> dict[str, Resource]:
        duration = Resource(self.test.duration, lambda amount: {"test.duration": amount})
        return {"units": fixed_units(self.test.units), "duration": duration}
