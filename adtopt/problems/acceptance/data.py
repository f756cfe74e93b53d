"""The tables of an acceptance instance."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from adtopt.errors import InputError
from adtopt.problems.shared.fields import Count, Number, Positive, Section, TimePower


class Drift(Section):
    """The relative change R follows ln(1 + R(t)) = −η·t^γ + σ·B(t^γ)."""

    rate: Number = Field(description="η: positive for a falling characteristic, negative for a rising one")
    volatility: Positive = Field(description="σ")
    time_power: TimePower = Field(description="γ")

    @property
    def parameters(self) -> np.ndarray:
        return np.array([self.rate, self.volatility, self.time_power])


class Standard(Drift):
    """The drift under standard stress, and the test that was run there."""

    units: Count = Field(description="Units in the standard test")
    inspections: Count | None = Field(None, description="Readings, evenly spaced over the duration")
    duration: Positive | None = Field(None, description="Length of the standard test")
    times: list[Positive] | None = Field(None, max_length=100_000, description="The reading times, if uneven")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("inspections", "duration"):
            if self.times is None and getattr(self, key) is None:
                raise InputError(f'missing key "standard.{key}"; add it, or list standard.times')
        if len(self.readings) < 2:
            key = "inspections" if self.times is None else "times"
            raise InputError(
                f"standard.{key} gives fewer than two readings, too few to estimate the time power; give two"
            )
        for before, after in pairwise(self.times or ()):
            if after <= before * (1 + 1e-9):
                raise InputError(
                    f"standard.times has {after:g} after {before:g}; list each time once, rising"
                )
        if self.times and self.inspections not in (None, len(self.times)):
            raise InputError(
                f"standard.inspections is {self.inspections}, but standard.times has {len(self.times)}; "
                "remove it"
            )
        if self.readings[-1] > self.end * (1 + 1e-9):
            raise InputError(f"standard.times runs past standard.duration, {self.end:g}; correct one of them")
        return self

    @property
    def readings(self) -> np.ndarray:
        if self.times is not None:
            return np.array(self.times)
        return np.linspace(0, self.duration or 0, (self.inspections or 0) + 1)[1:]

    @property
    def end(self) -> float:
        return self.duration or float(self.readings[-1])


class Specification(Section):
    """The limits on relative change within which a unit passes."""

    lower: Annotated[Number, Field(gt=-1)] = Field(description="Least relative change, such as -0.01")
    upper: Number = Field(description="Greatest relative change")
    batch_size: Count | None = Field(
        None, description="Units that must all pass; by default, those of the plan"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lower >= self.upper:
            raise InputError(
                f"limits.lower is {self.lower:g} and limits.upper is {self.upper:g}; "
                "put the lower one below the upper"
            )
        return self
