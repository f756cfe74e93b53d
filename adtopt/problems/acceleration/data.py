"""The tables of an acceleration instance."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adtopt.errors import InputError
from adtopt.problems.constant_stress.data import Degradation, Levels
from adtopt.problems.shared.fields import Choice, Count, Number, Positive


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
