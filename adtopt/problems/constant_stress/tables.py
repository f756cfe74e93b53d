"""The tables of a constant-stress instance, most of which acceleration shares."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from adtopt.core.tables.costs import Limits, PrecisionGoal
from adtopt.core.tables.fields import (
    Choice,
    Count,
    Logarithm,
    Number,
    Positive,
    Probability,
    Section,
    TimePower,
)
from adtopt.core.tables.goal import LifeGoal
from adtopt.errors import InputError
from adtopt.theory.lifetime import Target
from adtopt.theory.process import POWERS, Model, from_lim, pre_estimate

MAX_LEVELS = 6
_LIM = ("log_shape_at_use", "log_shape_at_max", "scale")
_HONG = ("log_drift_at_use", "log_drift_at_max", "volatility_factor", "volatility_index")
_GUESS = ("failure_probability", "failure_time")


class Degradation(Section):
    """Planning values in Hong and Ye's form or, for gamma, in Lim's.

    A rate at maximum stress with a guessed failure probability may stand for the rate at use and
    the acceleration.
    """

    process: Annotated[Literal["wiener", "gamma", "inverse-gaussian"], Choice] = Field(
        description="The process"
    )
    threshold: Positive = Field(description="Degradation at which a unit fails")
    acceleration: Annotated[Number, Field(ge=0, le=30)] | None = Field(
        None, description="δ2: ln of the rate at maximum stress over the rate at use"
    )
    log_drift_at_use: Logarithm | None = Field(None, description="δ1: ln of the mean rate at use")
    volatility_factor: Positive | None = Field(None, description="a, in σ = a·μ^b")
    volatility_index: Annotated[Number, Field(ge=-1, le=3)] | None = Field(
        None, description="b, in σ = a·μ^b"
    )
    log_shape_at_use: Logarithm | None = Field(
        None, description="Lim's δ1: ln of the shape per unit of time at use"
    )
    scale: Positive | None = Field(None, description="Lim's β: the scale of the gamma process")
    log_drift_at_max: Logarithm | None = Field(None, description="ln of the mean rate at maximum stress")
    log_shape_at_max: Logarithm | None = Field(
        None, description="ln of the shape per unit of time at maximum stress"
    )
    failure_probability: Probability | None = Field(
        None, description="Guessed share failed at use by failure_time"
    )
    failure_time: Positive | None = Field(None, description="The time of that guess")
    time_power: TimePower = Field(1, description="Degradation is linear in time to this power")

    @property
    def power(self) -> float:
        return POWERS[self.process]

    def _given(self, keys: tuple[str, ...]) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _check(self) -> Self:
        lim = self._given(_LIM)
        if lim and self.process != "gamma":
            raise InputError(
                f"degradation.{lim[0]} belongs to the gamma process; for {self.process}, "
                "give log_drift_at_use, volatility_factor and volatility_index"
            )
        at_use, at_max, *spread = _LIM if lim else _HONG
        guessed = self._given((at_max, *_GUESS))
        needed = [*spread, *((at_max, *_GUESS) if guessed else (at_use, "acceleration"))]
        for key in self._given((*_LIM, *_HONG, "acceleration")):
            if key not in needed:
                raise InputError(
                    f"degradation.{key} does not go with {', '.join(self._given(tuple(needed)))}; remove it"
                )
        for key in needed:
            if getattr(self, key) is None:
                raise InputError(f'missing key "degradation.{key}"; this form needs {", ".join(needed)}')
        model = self.model
        shape = math.log(self.threshold) + model.log_rate - 2 * model.log_volatility
        life = (math.log(self.threshold) - model.log_rate) / self.time_power
        signals = [2 * (model.log_rate - model.log_volatility) + model.growth * s for s in (0, 1)]
        if not -16 < shape < 30 or abs(life) > 100 or max(map(abs, signals)) > 70 or abs(model.growth) > 40:
            raise InputError(
                f"degradation.threshold with {', '.join(needed)} gives a life or a signal-to-noise ratio "
                "too extreme to compute; check their units"
            )
        return self

    @cached_property
    def model(self) -> Model:
        given: Any = self
        guessed = self.failure_probability is not None
        acceleration = 0.0 if guessed else given.acceleration
        if self.scale:
            log_shape = given.log_shape_at_max if guessed else given.log_shape_at_use
            model = from_lim(log_shape, acceleration, self.scale)
        else:
            log_rate = given.log_drift_at_max if guessed else given.log_drift_at_use
            log_factor = math.log(given.volatility_factor)
            model = Model(self.power, log_rate, acceleration, log_factor, given.volatility_index)
        if not guessed:
            return model
        target = Target(model.process or "birnbaum-saunders", self.threshold, time_power=self.time_power)
        try:
            return pre_estimate(model, target, given.failure_time, given.failure_probability)
        except InputError as error:
            raise InputError(f"degradation.failure_probability: {error}") from None

    @property
    def guesses(self) -> tuple[str, ...]:
        candidates = (
            *_LIM[:2],
            *_HONG[:2],
            "acceleration",
            "failure_probability",
            "scale",
            "volatility_factor",
        )
        keys = self._given(candidates)
        return tuple(f"degradation.{key}" for key in keys)


class Levels(Section):
    """How many stress levels a plan has, and how they relate."""

    levels: Annotated[Count, Field(ge=2, le=MAX_LEVELS)] = Field(2, description="Most stress levels to use")
    min_units_per_level: Count = Field(1, description="Fewest units at a stress that is used")
    middle_share: Annotated[Number, Field(ge=0.001, le=0.5)] | None = Field(
        None, description="With 3 levels, a compromise plan: this share of units goes midway"
    )
    min_separation: Annotated[Number, Field(ge=1e-3, le=1)] = Field(
        0.01, description="Least distance between levels, in standardised stress"
    )

    @model_validator(mode="after")
    def _check_middle(self) -> Self:
        if self.middle_share is not None and self.levels != 3:
            raise InputError(f"test.middle_share needs test.levels = 3, not {self.levels}")
        if self.middle_share is not None and self.min_separation > 0.5:
            raise InputError("test.min_separation leaves no room for a middle level; give at most 0.5")
        return self


class BudgetTest(Levels, Limits):
    """The levels, and the practical limits."""


class BudgetGoal(PrecisionGoal, LifeGoal):
    """What to estimate at use, and optionally how precisely."""
