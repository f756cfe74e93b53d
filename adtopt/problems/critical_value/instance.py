"""A critical-value instance, and its tables."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special

from adtopt.core.plans.frontier_axes import Resource, fixed_units
from adtopt.core.plans.plan import Plan
from adtopt.core.tables.fields import (
    Choice,
    Count,
    Logarithm,
    Number,
    OneOrMany,
    Probability,
    Section,
    per_level,
)
from adtopt.core.tables.instance import Changes, Instance
from adtopt.core.tables.stress_table import Stress
from adtopt.errors import InputError
from adtopt.problems.critical_value.variance import SEPARATION, Crossings

MAX_LEVELS = MAX_THRESHOLDS = 12
MAX_SETTINGS = 50
_NO_FAILURES = 0.01  # expected failures
Slope = Annotated[Number, Field(ge=0, le=60)]


class Life(Section):
    """ln(time to reach a threshold) is normal, with mean α + β·X + γ·Y.

    X runs from 0 at maximum stress to 1 at use, and Y from 0 at the tightest threshold to 1 at failure.
    """

    intercept: Logarithm = Field(description="α: mean log time at maximum stress and the tightest threshold")
    stress_slope: Slope = Field(description="β: its rise from maximum stress to use")
    threshold_slope: Slope = Field(description="γ: its rise from the tightest threshold to failure")
    sigma: Annotated[Number, Field(ge=0.01, le=30)] = Field(description="σ: standard deviation of log time")


class Thresholds(Section):
    """The critical values. A falling characteristic has its tightest value above its failure value."""

    failure: Number = Field(description="The value at which a unit really fails")
    tightest: Number = Field(description="The tightest value that may count as a failure")
    count: Annotated[Count, Field(le=MAX_THRESHOLDS)] = Field(2, description="Thresholds timed on each unit")
    min_separation: Annotated[Number, Field(ge=SEPARATION, le=1)] | None = Field(
        None,
        description="Least distance between thresholds, as a share of the range; with three or more, half of "
        "their even spacing by default",
    )

    @property
    def width(self) -> float:
        return self.failure - self.tightest

    @property
    def separation(self) -> float:
        """Two thresholds keep apart by themselves, since they must show the effect of tightening."""
        return self.min_separation or (0.5 / (self.count - 1) if self.count > 2 else SEPARATION)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.failure - self.tightest) <= 1e-6 * abs(self.failure):
            raise InputError(
                f"thresholds.tightest and thresholds.failure are equal ({self.failure:g}), so nothing is "
                "tightened; move thresholds.tightest towards the value of a new unit"
            )
        if self.separation * (self.count - 1) > 1 + 1e-12:
            raise InputError(
                f"thresholds.min_separation is {self.separation:g}, which leaves no room for {self.count} "
                f"thresholds; give at most {math.floor(1e4 / (self.count - 1)) / 1e4:g}, or lower "
                "thresholds.count"
            )
        return self


class CensoredTest(Section):
    """The size of the test."""

    levels: Annotated[Count, Field(ge=2, le=MAX_LEVELS)] = Field(2, description="Stress levels")
    units: Count = Field(description="Units in all")
    min_units_per_level: Count | None = Field(None, description="Fewest units at every stress")
    log_censoring_time: Annotated[list[Logarithm], OneOrMany] = Field(
        description="ln of the time at which the test stops: one for all levels, or one each, lowest "
        "stress first"
    )


class CriticalValueGoal(Section):
    """Which quantile of log life at use to estimate."""

    quantile: Probability = Field(0.5, description="Share of units failed")


class CriticalValueInstance(Instance):
    problem: Annotated[Literal["critical-value"], Choice] = "critical-value"
    stress: Stress
    life: Life
    thresholds: Thresholds
    test: CensoredTest
    goal: CriticalValueGoal = CriticalValueGoal()

    @model_validator(mode="after")
    def _check(self) -> Self:
        listed = self.stress.levels
        if listed and not self.test.levels <= len(listed) <= MAX_SETTINGS:
            raise InputError(
                f"stress.levels has {len(listed)} settings; list from test.levels to {MAX_SETTINGS}"
            )
        crossings = self.crossings
        top = 0 if crossings.settings is None else crossings.settings[-1]
        second_best = np.sort(crossings.eta(top, float(crossings.thresholds == 1), crossings.censoring))[-2]
        if (expected := self.test.units * special.ndtr(second_best)) < _NO_FAILURES:
            raise InputError(
                "test.log_censoring_time makes the test so short that no failures are expected "
                f"({expected:.2g} at maximum stress and the tightest threshold); "
                f"raise it to about life.intercept, {self.life.intercept:g}"
            )
        return self

    @cached_property
    def crossings(self) -> Crossings:
        life, listed = self.life, self.stress.levels
        return Crossings(
            coefficients=np.array([life.intercept, life.stress_slope, life.threshold_slope]),
            sigma=life.sigma,
            censoring=per_level(self.test.log_censoring_time, self.test.levels, "test.log_censoring_time"),
            thresholds=self.thresholds.count,
            score=float(special.ndtri(self.goal.quantile)),
            settings=1 - self.stress.scale.standardise(listed).clip(0, 1) if listed else None,
            separation=self.thresholds.separation,
        )

    @property
    def planning_values(self) -> tuple[str, ...]:
        return "life.intercept", "life.stress_slope", "life.threshold_slope", "life.sigma"

    def resources(self, optimum: Plan | None) -> dict[str, Resource]:
        censoring = self.crossings.censoring

        def lasting(duration: float) -> Changes:
            return {"test.log_censoring_time": (censoring - censoring.max() + math.log(duration)).tolist()}

        return {"duration": Resource(self.crossings.duration, lasting), "units": fixed_units(self.test.units)}
