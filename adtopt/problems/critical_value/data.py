"""The tables of a critical-value instance."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from adtopt.errors import InputError
from adtopt.problems.shared.fields import Count, Logarithm, Number, OneOrMany, Probability, Section

MAX_LEVELS = MAX_THRESHOLDS = 12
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.failure - self.tightest) <= 1e-6 * abs(self.failure):
            raise InputError(
                f"thresholds.tightest and thresholds.failure are equal ({self.failure:g}), so nothing is "
                "tightened; move thresholds.tightest towards the value of a new unit"
            )
        return self


class CensoredTest(Section):
    """The size of the test."""

    levels: Annotated[Count, Field(ge=2, le=MAX_LEVELS)] = Field(2, description="Stress levels")
    units: Count = Field(description="Units in all")
    min_units_per_level: Count | None = Field(None, description="Fewest units at every stress")
    log_censoring_time: Annotated[list[Logarithm], OneOrMany] = Field(
        description=(
            "ln of the time at which the test stops: one for all levels, or one each, lowest stress first"
        )
    )


class QuantileGoal(Section):
    """Which quantile of log life at use to estimate."""

    quantile: Probability = Field(0.5, description="Share of units failed")
