"""Other planning values that a custom plan has to allow for, and one model of paths among them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, ValidationError, create_model

from adtopt.core.tables.fields import Positive, Section, explain
from adtopt.errors import InputError
from adtopt.problems.custom.degradation import PathDegradation
from adtopt.theory import readings
from adtopt.theory.paths import Paths, log_life

MAX_SCENARIOS = 200
_AT_ONCE = 200_000  # covariance entries that are worked on together; more are no quicker, and need memory


class _Named(Section):
    name: str = Field("", max_length=200, description="The scenario's name; by default its number")
    weight: Positive = Field(1, description="Its loss counts this many times in the mean")


if TYPE_CHECKING:
    Scenario = _Named
else:  # it may hold any key of [degradation], which is checked once the two are merged
    _CHANGES = {
        key: (Any, Field(None, description="As in [degradation]")) for key in PathDegradation.model_fields
    }
    Scenario = create_model("Scenario", __base__=_Named, __doc__="The values that differ.", **_CHANGES)


@dataclass(frozen=True, eq=False)
class PlanningValues:
    """The planning values of the instance itself, which have no name, or those of one scenario."""

    name: str
    weight: float
    degradation: PathDegradation
    quantile: float

    @classmethod
    def of(cls, scenario: Scenario, number: int, base: "PlanningValues") -> "PlanningValues":
        name, changes = (
            scenario.name or str(number),
            scenario.model_dump(exclude_none=True, exclude={"name", "weight"}),
        )
        try:
            degradation = PathDegradation.model_validate(
                base.degradation.model_dump(exclude_unset=True) | changes
            )
        except ValidationError as error:
            raise InputError(f'scenario "{name}": {explain(error, PathDegradation)}') from None
        model = cls(name, scenario.weight, degradation, base.quantile)
        if model.paths.sign != base.paths.sign:
            raise model.error(
                "its failure_level lies on the other side of its start than in [degradation], so its paths "
                "would run the other way; correct one of the two"
            )
        return model

    def error(self, message: str) -> InputError:
        return InputError(f'scenario "{self.name}": {message}' if self.name else message)

    @cached_property
    def paths(self) -> Paths:
        return self.degradation.paths

    @cached_property
    def log_life(self) -> tuple[np.ndarray, np.ndarray]:
        """Its value, and its gradient in the estimated parameters."""
        return log_life(self.paths, self.quantile)

    @property
    def life(self) -> float:
        return math.exp(self.log_life[0])

    @property
    def fewest_conditions(self) -> int:
        """A condition shows one rate, so each parameter of the rates needs one."""
        rates = ("log_drift_at_use", *["acceleration"] * len(self.degradation.accelerations))
        return sum(map(self.degradation.estimates, rates))

    def matrices(self, layout: "Layout") -> np.ndarray:
        """The information from one unit of each group."""
        size = len(self.paths.estimated)
        matrices = np.empty((layout.count, size, size))
        for rows, s, times in layout.batches:
            matrices[rows] = readings.information(self.paths, s, times)
        return matrices

    def check_life(self) -> None:
        value, gradient = self.log_life
        if not np.isfinite(value):
            raise self.error(
                f"goal.quantile is {self.quantile:g}, and no life has that quantile: by degradation.start_sd "
                "too many units have failed at time 0, or by degradation.rate_cv too many never fail; "
                "choose a quantile nearer 0.5"
            )
        if abs(value) > 100 or not np.isfinite(gradient).all():
            raise self.error(
                "degradation.failure_level and degradation.log_drift_at_use give a life too extreme to "
                "compute; check their units"
            )
        if not gradient.any():
            raise self.error(
                "the life depends on nothing that the test estimates; take log_drift_at_use out of "
                "degradation.known"
            )


@dataclass(frozen=True)
class Layout:
    """Groups in batches with equally many readings: their numbers, standardised stresses and times."""

    count: int
    batches: list[tuple[np.ndarray, np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, s: np.ndarray, schedules: Sequence[Sequence[float]]) -> "Layout":
        counts, batches = np.array([len(times) for times in schedules]), []
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts == count)
            for rows in np.array_split(alike, min(len(alike), 1 + len(alike) * count**2 // _AT_ONCE)):
                batches.append((rows, s[rows], np.array([schedules[row] for row in rows.tolist()])))
        return cls(len(schedules), batches)
