"""A step-stress instance, and its tables."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from adtopt.core.plans.frontier_axes import Resource, fixed_units
from adtopt.core.plans.plan import Plan
from adtopt.core.tables.fields import (
    Choice,
    Count,
    Number,
    OneOrMany,
    Positive,
    Section,
    Share,
    Whole,
    per_level,
)
from adtopt.core.tables.goal import LifeGoal
from adtopt.core.tables.instance import Instance
from adtopt.core.tables.stress_table import Stress
from adtopt.errors import InputError


class StepDegradation(Section):
    """A Wiener process whose drift is linear in standardised stress."""

    process: Annotated[Literal["wiener"], Choice] = Field("wiener", description="The process")
    drift_at_use: Positive = Field(description="Mean degradation per unit of time at use")
    drift_slope: Number = Field(description="Rise in drift from use to maximum stress")
    variance: Positive = Field(description="Variance per unit of time")
    threshold: Positive = Field(description="Degradation at which a unit fails")


class StepTest(Section):
    """The size of the test. Floors and caps take a value for each level, or one for all."""

    units: Count = Field(description="Units on test")
    inspections: Count = Field(description="Inspections in all")
    interval: Positive = Field(description="Time between inspections")
    min_inspections: Annotated[list[Whole], OneOrMany] | None = Field(None, description="Floors, as counts")
    max_inspections: Annotated[list[Whole], OneOrMany] | None = Field(None, description="Caps, as counts")
    min_share: Annotated[list[Share], OneOrMany] | None = Field(None, description="Floors, as shares")
    max_share: Annotated[list[Share], OneOrMany] | None = Field(None, description="Caps, as shares")
    min_levels: Count = Field(2, description="Fewest levels to use; 3 or more lets linearity be checked")

    def limits(self, levels: int) -> tuple[np.ndarray, np.ndarray]:
        """The floor and the cap of each level, in whole inspections."""
        total = self.inspections
        by_share = np.ceil(per_level(self.min_share, levels, "test.min_share", 0) * total - 1e-9)
        floors = np.maximum(per_level(self.min_inspections, levels, "test.min_inspections", 0), by_share)
        most_by_share = np.floor(per_level(self.max_share, levels, "test.max_share", 1) * total + 1e-9)
        most_by_count = per_level(self.max_inspections, levels, "test.max_inspections", total)
        caps = np.minimum(most_by_count, most_by_share)
        return floors.astype(int), caps.astype(int)


class StepGoal(LifeGoal):
    """What to make precise."""

    criterion: Annotated[Literal["determinant", "trace", "mean-life", "quantile"], Choice] = Field(  # type: ignore[assignment]
        description="What to make precise"
    )


class StepStressInstance(Instance):
    problem: Annotated[Literal["step-stress"], Choice] = "step-stress"
    stress: Stress
    degradation: StepDegradation
    test: StepTest
    goal: StepGoal

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.stress.levels:
            raise InputError('missing key "stress.levels"; list the candidate levels')
        self.test.limits(len(self.stress.levels))
        if self.degradation.drift_at_use + self.degradation.drift_slope <= 0:
            raise InputError(
                "degradation.drift_slope makes the drift at maximum stress zero or less; raise it"
            )
        return self

    @property
    def planning_values(self) -> tuple[str, ...]:
        return "degradation.drift_at_use", "degradation.drift_slope", "degradation.variance"

    def resources(self, optimum: Plan | None) -> dict[str, Resource]:
        test = self.test
        duration = Resource(
            test.interval * test.inspections, lambda amount: {"test.interval": amount / test.inspections}
        )
        return {"units": fixed_units(test.units), "duration": duration}
