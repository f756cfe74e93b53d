"""The [degradation] table of a custom instance, and the model of paths that it states."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError, model_validator

from adtopt.core.document import rounded
from adtopt.core.tables.fields import Choice, Logarithm, NonNegative, Number, OneOrMany, Section, TimePower
from adtopt.errors import InputError, suggestion
from adtopt.theory.experiments import paths
from adtopt.theory.experiments.laws import LAWS
from adtopt.theory.experiments.paths import Paths
from adtopt.theory.process import Process
from adtopt.theory.transforms import Transform, transformed

NOISE = ("start_sd", "rate_cv", "volatility_factor", "error_sd")
# The key of each parameter but the accelerations, which follow.
KEYS = {
    paths.START: "start",
    paths.POWER: "time_power",
    paths.START_VARIANCE: "start_sd",
    paths.RATE_VARIANCE: "rate_cv",
    paths.VOLATILITY: "volatility_factor",
    paths.ERROR_VARIANCE: "error_sd",
    paths.LOG_RATE: "log_drift_at_use",
}
ABSURD_WAY = math.log(1e9)  # no product changes by such a factor before it fails
_ESTIMABLE = (*KEYS.values(), "acceleration")
_NEVER_ESTIMATED = ("failure_level", "volatility_index")

Acceleration = Annotated[Number, Field(ge=-30, le=30)]
_SLOPES = TypeAdapter(list[Acceleration], config=ConfigDict(allow_inf_nan=False, defer_build=True))
Key = Annotated[str, BeforeValidator(lambda key: key.strip().lower() if isinstance(key, str) else key)]


def _slopes(value: object) -> float | list[float]:
    """A number stays a number, and a list a list. Pydantic would report a fault once for each of the two."""
    is_list = isinstance(value, list | tuple | np.ndarray)
    try:
        slopes = _SLOPES.validate_python(value if is_list else [value])
    except ValidationError:
        raise ValueError(f"is {value!r:.60}; give a number from -30 to 30 for each stress") from None
    return slopes if is_list else slopes[0]


class PathDegradation(Section):
    """Planning values. The test estimates each one that is given, unless it is `known`."""

    process: Annotated[Process, Choice] = Field("wiener", description="The process")
    transform: Annotated[Transform, Choice] = Field("none", description="The scale on which the model holds")
    failure_level: Number = Field(description="The measured value at which a unit fails")
    start: Number | None = Field(None, description="The mean at time 0, on the scale of the transform")
    log_drift_at_use: Logarithm = Field(description="δ1: ln of the mean rate at use")
    acceleration: Annotated[Acceleration | list[Acceleration], BeforeValidator(_slopes)] = Field(
        description="δ2: ln of the rate at maximum stress over the rate at use; a list for several stresses"
    )
    time_power: TimePower | None = Field(None, description="p: degradation is linear in time to this power")
    start_sd: NonNegative = Field(0, description="The standard deviation of the units' starts")
    rate_cv: NonNegative = Field(0, description="The standard deviation of the units' rates, over their mean")
    volatility_factor: NonNegative = Field(0, description="a, in σ = a·μ^b")
    volatility_index: Annotated[Number, Field(ge=-1, le=3)] = Field(0, description="b, in σ = a·μ^b")
    error_sd: NonNegative = Field(0, description="The standard deviation of a reading's error")
    known: Annotated[list[Key], OneOrMany] = Field([], description="Keys that the test need not estimate")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in set(self.known) - {*_ESTIMABLE, *_NEVER_ESTIMATED}:
            raise InputError(f'degradation.known has "{key}"; {suggestion(key, _ESTIMABLE)}')
        self._check_noise()
        if self.transform != "none" and self.failure_level <= 0:
            raise InputError(
                f"degradation.failure_level is {self.failure_level:g}, and the {self.transform} transform "
                "needs it above zero; give it on the measured scale"
            )
        if math.isclose(self.level, self.start or 0, rel_tol=1e-9):
            raise InputError(
                f"degradation.failure_level, {self.failure_level:g}, is where the paths start; "
                "move it, or give degradation.start"
            )
        return self

    def _check_noise(self) -> None:
        if not self.law.only_rises:
            if not self.noise_terms:
                raise InputError(
                    "the readings have no noise, so their covariance is singular; give degradation.error_sd "
                    "or another noise term"
                )
            return
        for key in self.noise_terms:
            if key != "volatility_factor":
                raise InputError(
                    f"degradation.{key} does not go with the {self.process} process; remove it, or use "
                    '"wiener"'
                )
        if not self.volatility_factor:
            raise InputError(
                f"the {self.process} process needs degradation.volatility_factor; give one above zero"
            )

    @property
    def law(self) -> type[Paths]:
        return LAWS[self.process]

    @property
    def accelerations(self) -> list[float]:
        return self.acceleration if isinstance(self.acceleration, list) else [self.acceleration]

    @property
    def noise_terms(self) -> list[str]:
        return [key for key in NOISE if getattr(self, key)]

    @property
    def level(self) -> float:
        """The failure level on the scale of the transform."""
        return float(transformed(self.transform, np.array(self.failure_level)))

    @property
    def _log_way(self) -> float:
        """Under a transform: ln of the ratio of the start and the failure level, on the measured scale."""
        start = self.start or 0.0
        log_start = start if self.transform == "log" else 2 * math.log(max(start, 1e-300))
        return abs(log_start - math.log(self.failure_level))

    @property
    def start_looks_measured(self) -> bool:
        """Whether it is a round number that makes more sense on the measured scale."""
        if self.transform == "none" or not self.start or self.start < 0:
            return False
        if self.start == 1:
            return self.transform == "log"
        is_nearer = abs(math.log(self.start / self.failure_level)) < self._log_way
        return is_nearer and (self.start == rounded(float(self.start), 4) or self._log_way > ABSURD_WAY)

    @property
    def start_is_absurd(self) -> bool:
        return self.start_looks_measured and self._log_way > ABSURD_WAY

    @property
    def about_start(self) -> str:
        start = self.start or 0.0
        measured = f"exp({start:g})" if self.transform == "log" else f"{start:g}²"
        meant = float(transformed(self.transform, np.array(start)))
        return (
            f"degradation.start is on the {self.transform} scale of degradation.transform, so {start:g} "
            f"stands for a measured value of {measured}, while failure is at {self.failure_level:g}; for "
            f"paths that start at {start:g} on the measured scale, write start = {meant:.6g}"
        )

    def estimates(self, key: str) -> bool:
        """A noise term of zero is absent. A process that only rises starts at a known value."""
        given = bool(getattr(self, key)) if key in NOISE else getattr(self, key) is not None
        return given and key not in self.known and (key != "start" or not self.law.only_rises)

    @property
    def keys(self) -> list[str]:
        """The key of each parameter, in the order of `Paths.theta`."""
        return [*KEYS.values(), *["acceleration"] * len(self.accelerations)]

    @property
    def estimated_keys(self) -> list[str]:
        return [key for key in type(self).model_fields if key in _ESTIMABLE and self.estimates(key)]

    @property
    def paths(self) -> Paths:
        start, variances = self.start or 0.0, [getattr(self, key) ** 2 for key in NOISE]
        theta = [start, self.time_power or 1.0, *variances, self.log_drift_at_use, *self.accelerations]
        estimated = np.flatnonzero([self.estimates(key) for key in self.keys])
        sign = 1 if self.level > start else -1
        return self.law(np.array(theta), estimated, self.volatility_index, self.level, sign)

    def singularity(self, times: Sequence[float]) -> str | None:
        """Why a unit's readings at these times have a singular covariance, with the cure."""
        if self.error_sd:
            return None
        if times[0] == 0 and not self.start_sd:
            cure = ", or give degradation.start_sd or degradation.error_sd" * (not self.law.only_rises)
            return (
                f"a reading at time 0 has no noise, so its covariance is singular; leave that time out{cure}"
            )
        if not self.volatility_factor and len(times) > len(self.noise_terms):
            return (
                f"{len(times)} exact readings of a smooth path have a singular covariance; "
                "give degradation.error_sd or degradation.volatility_factor"
            )
        return None
