"""The experiment that a [degradation] table states, and the scenarios that vary it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, ValidationError, create_model

from adtopt.core.document import counted
from adtopt.core.plans.plan import Group
from adtopt.core.tables.fields import Positive, Section, explain
from adtopt.errors import InputError
from adtopt.problems.custom import path_doubts
from adtopt.problems.custom.degradation import PathDegradation
from adtopt.problems.custom.planned_experiment import Conditions, Layout, PlannedExperiment, standardised
from adtopt.problems.custom.tables import GroupLimits, NamedStress
from adtopt.theory.transforms import as_measured

MAX_SCENARIOS = 200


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


class PathExperiment(PlannedExperiment):
    source = "[degradation]"
    take_as_known = "name {} in degradation.known"

    def __init__(
        self, degradation: PathDegradation, stresses: Sequence[NamedStress], quantile: float
    ) -> None:
        self.degradation, self.stresses, self.quantile = degradation, stresses, quantile
        self.paths = paths = degradation.paths
        keys = [degradation.keys[place] for place in paths.estimated]
        self.parameters = [f"degradation.{key}" for key in keys]
        self.estimated_keys = degradation.estimated_keys
        self.estimand = f"{quantile:g} quantile of life at use"
        self.form = (paths.process, degradation.volatility_index, *degradation.noise_terms, *keys)
        # A condition shows one rate, so each parameter of the rates needs one.
        self.fewest_conditions = keys.count("log_drift_at_use") + keys.count("acceleration")
        slopes = [f"acceleration[{number}]" for number in range(1, len(stresses) + 1)]
        guesses = ["log_drift_at_use", *(slopes if len(slopes) > 1 else ["acceleration"])]
        guesses += ["time_power"] * (degradation.time_power is not None) + degradation.noise_terms
        self.guesses = tuple(f"degradation.{key}" for key in guesses)

    def in_scenario(self, scenario: Scenario, number: int) -> "PathExperiment":
        name = scenario.name or str(number)
        changes = scenario.model_dump(exclude_none=True, exclude={"name", "weight"})
        try:
            table = PathDegradation.model_validate(self.degradation.model_dump(exclude_unset=True) | changes)
        except ValidationError as error:
            raise InputError(f'scenario "{name}": {explain(error, PathDegradation)}') from None
        other = PathExperiment(table, self.stresses, self.quantile)
        other.name, other.weight = name, scenario.weight
        if other.paths.sign != self.paths.sign:
            raise other.error(
                "its failure_level lies on the other side of its start than in [degradation], so its paths "
                "would run the other way; correct one of the two"
            )
        return other

    def error(self, message: str) -> InputError:
        return InputError(f'scenario "{self.name}": {message}' if self.name else message)

    @cached_property
    def _log_life(self) -> tuple[np.ndarray, np.ndarray]:
        return self.paths.log_life(self.quantile)

    @property
    def life(self) -> float:  # type: ignore[override]
        return math.exp(self._log_life[0])

    def gradient(self) -> np.ndarray:
        return self._log_life[1]

    def information(self, stress: Sequence[float], times: Sequence[float]) -> np.ndarray:
        return self.matrices(Layout(self.stresses, [stress], [times]))[0]

    def matrices(self, layout: Layout) -> np.ndarray:
        matrices = np.empty((len(layout.times), len(self.parameters), len(self.parameters)))
        for rows, s, times in layout.batches:
            matrices[rows] = self.paths.information(s, times)
        return matrices

    def path(self, conditions: Conditions, times: np.ndarray, deviations: float = 0) -> np.ndarray:
        s = standardised(self.stresses, conditions)
        with np.errstate(over="ignore", invalid="ignore"):
            shift = deviations and deviations * self.paths.spread(s, times)
            return as_measured(self.degradation.transform, self.paths.mean(s, times) + shift)

    def simulate(
        self, groups: list[Group], rng: np.random.Generator, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        stresses = standardised(self.stresses, [group.stress for group in groups])
        placed = zip(stresses, groups, strict=True)
        data = [self.paths.draw(s, np.array(group.times), group.units, rng, size) for s, group in placed]
        fitted, covariance = self.paths.refit(data)
        estimate, gradient = fitted.log_life(self.quantile)
        variance = np.einsum("ri,rij,rj->r", gradient, covariance, gradient)
        return estimate - self._log_life[0], np.sqrt(variance)

    def singularity(self, times: Sequence[float]) -> str | None:
        return self.degradation.singularity(times)

    def doubts(self, test: GroupLimits, done: list[Group], added: list[Group], larger: str) -> list[str]:
        return path_doubts.about(self.degradation, self.stresses, self.life, test, done, added, larger)

    def assumptions(self) -> list[str]:
        degradation = self.degradation
        scale = "The" if degradation.transform == "none" else f"On the {degradation.transform} scale, the"
        power = degradation.time_power or 1
        relations = ", ".join(f"{stress.name or 'stress'} ({stress.relation})" for stress in self.stresses)
        return [
            f"{scale} mean path is linear in time"
            + f" to the power {power:g}" * (power != 1)
            + f". The log of its rate is linear in standardised {relations}"
            + ", with no interaction" * (len(self.stresses) > 1)
            + f". With only {counted(self.fewest_conditions, 'condition')} nothing checks that; "
            "test.min_conditions asks for more.",
            *self.paths.assumptions(degradation.failure_level, self.quantile),
            *[f"These are taken as exact: {', '.join(degradation.known)}."] * bool(degradation.known),
            "Every unit gives all its readings, even past failure.",
        ]

    def check(self) -> None:
        if len(slopes := self.degradation.accelerations) != len(self.stresses):
            raise self.error(
                f"degradation.acceleration has {counted(len(slopes), 'value')}; "
                f"give {len(self.stresses)}, one for each [[stresses]] table"
            )
        value, gradient = self._log_life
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
