"""An acceptance instance, and its tables."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from adtopt.core.plans.frontier_axes import Resource
from adtopt.core.plans.plan import Plan
from adtopt.core.tables.costs import Cost, Limits, PrecisionGoal
from adtopt.core.tables.fields import Choice, Count, Number, Positive, Section, TimePower
from adtopt.core.tables.instance import Instance
from adtopt.errors import InputError
from adtopt.problems.single.inspections.budget import Budget
from adtopt.theory.acceptance import information, matching_time
from adtopt.theory.ascent import invert


class Drift(Section):
    """The relative change R follows ln(1 + R(t)) = −η·t^γ + σ·B(t^γ)."""

    rate: Number = Field(description="η: positive for a falling characteristic, negative for a rising one")
    volatility: Positive = Field(description="σ")
    time_power: TimePower = Field(description="γ")

    @property
    def parameters(self) -> np.ndarray:
        return np.array([self.rate, self.volatility, self.time_power])

    def variance_along(self, gradient: np.ndarray, times: np.ndarray, units: int) -> float:
        """The variance of a function with this gradient, from so many units read at these times."""
        covariance = invert(information(self.parameters, np.append(0, times[:-1]), times, units))
        return float(gradient @ covariance @ gradient)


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


class Match(NamedTuple):
    """The acceptance time, and the gradient of its logarithm by each test's parameters."""

    time: float
    by_standard: np.ndarray
    by_accelerated: np.ndarray


class AcceptanceInstance(Instance):
    problem: Annotated[Literal["acceptance"], Choice] = "acceptance"
    standard: Standard
    accelerated: Drift
    limits: Specification
    test: Limits = Limits()
    cost: Cost
    goal: PrecisionGoal = PrecisionGoal()

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.budget.check()
        slow, fast = self.standard.rate, self.accelerated.rate
        if slow == 0 or fast == 0:
            raise InputError(
                f"{'accelerated' if slow else 'standard'}.rate is 0, so there is no drift to match; "
                "give the rate"
            )
        if slow * fast < 0:
            raise InputError(
                f"standard.rate is {slow:g} and accelerated.rate is {fast:g}: "
                "drifts of opposite sign never match; "
                "make both positive (falling) or both negative (rising)"
            )
        if self.test.max_inspections == 1:
            raise InputError(
                "test.max_inspections is 1, but the time power needs two readings; give at least 2"
            )
        with np.errstate(all="ignore"):
            if not (1e-30 < self.match.time < 1e30 and np.isfinite(self.standard_loss)):
                raise InputError(
                    "the rates, volatilities and time powers give an acceptance time too extreme to "
                    "compute; check their units"
                )
        return self

    @cached_property
    def budget(self) -> Budget:
        test = self.test
        units = test.min_units_per_level, test.max_units_per_level or math.inf
        return Budget(self.cost, test, self.goal.relative_error, units, max(2, test.min_inspections))

    @cached_property
    def match(self) -> Match:
        end = self.standard.end
        time, *gradients = matching_time(self.standard.parameters, self.accelerated.parameters, end)
        return Match(float(time), gradients[0] / time, gradients[1] / time)

    @cached_property
    def standard_loss(self) -> float:
        """The standard test's share of the loss, which no plan can change."""
        standard = self.standard
        return standard.variance_along(self.match.by_standard, standard.readings, standard.units)

    @property
    def planning_values(self) -> tuple[str, ...]:
        return tuple(f"{test}.{key}" for test in ("standard", "accelerated") for key in Drift.model_fields)

    def resources(self, optimum: Plan | None) -> dict[str, Resource]:
        return self.budget.resources(optimum)
