"""The [stress] table of an instance."""

from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from adtopt.core.document import labelled
from adtopt.core.tables.fields import Choice, Number, Section
from adtopt.errors import InputError
from adtopt.theory.stress import Relation, StressScale, temperature

MAX_LEVELS = 2000
MAX_STRESSES = 3


class Stress(Section):
    """The accelerating stress, in its physical unit."""

    relation: Annotated[Relation, Choice] = Field(description="How stress is standardised")
    unit: str = Field("", description="The physical unit; degC, degF or K for arrhenius")
    use: Number = Field(description="Stress at use conditions")
    max: Number = Field(description="Highest stress allowed")
    levels: list[Number] | None = Field(
        None, min_length=2, max_length=MAX_LEVELS, description="The only settings allowed, rising"
    )

    def key(self, name: str) -> str:
        """How a message names one of its keys."""
        return f"stress.{name}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        kelvin, key = temperature(self.unit), self.key
        if self.relation == "arrhenius" and not kelvin:
            raise InputError(
                f'{key("unit")} is "{self.unit}"; arrhenius needs a temperature unit: degC, degF or K'
            )
        if kelvin and self.use + kelvin[0] <= 0:
            raise InputError(
                f"{key('use')} is {self.use:g} {self.unit}, at or below absolute zero; "
                f"give more than {0 - kelvin[0]:g}"
            )
        if self.relation == "power" and self.use <= 0:
            raise InputError(f"{key('use')} is {self.use:g}; the power relation needs a stress above zero")
        if self.max - self.use <= 1e-6 * abs(self.use):
            raise InputError(f"{key('max')} is {self.max:g}; it must lie above {key('use')}, {self.use:g}")
        if kelvin and self.max + kelvin[0] > 1e6 * (self.use + kelvin[0]):
            raise InputError(f"{key('max')} is {self.max:g} {self.unit}, too hot to compute; check the value")
        if self.levels:
            self.check_range(self.levels, key("levels"))
            for low, high in pairwise(self.levels):
                if high - low <= 1e-6 * (self.max - self.use):
                    raise InputError(
                        f"{key('levels')} has {high:g} after {low:g}; list each level once, rising"
                    )
        return self

    @cached_property
    def scale(self) -> StressScale:
        return StressScale(self.relation, self.unit, self.use, self.max)

    def check_range(self, levels: Iterable[float], field: str) -> None:
        slack = 1e-9 * (self.max - self.use)
        for level in levels:
            if not self.use - slack <= level <= self.max + slack:
                raise InputError(
                    f"{field} has {level:g}; "
                    f"keep it between {self.key('use')}, {self.use:g}, and {self.key('max')}, {self.max:g}"
                )

    def nearest_setting(self, level: float) -> float:
        """The level itself, if no settings are listed."""
        return min(self.levels or [level], key=lambda setting: abs(setting - level))

    def unlisted(self, levels: Iterable[float]) -> list[str]:
        """A sentence for each of `levels` that is not an allowed setting."""
        near = 1e-7 * (self.max - self.use)
        strays = [x for x in levels if self.levels and np.abs(np.subtract(self.levels, x)).min() > near]
        return [f"stress {level:g} is not one of {self.key('levels')}" for level in strays]

    @property
    def label(self) -> str:
        return labelled("Stress", self.unit)
