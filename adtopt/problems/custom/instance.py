"""A custom instance, with its candidate groups and their information."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from adtopt.document import counted
from adtopt.errors import InputError
from adtopt.plans.plan import Plan
from adtopt.plans.resources import Resource, budget_duration_and_units
from adtopt.problems.custom.candidates import Candidates, Condition, Schedule
from adtopt.problems.custom.degradation import PathDegradation
from adtopt.problems.custom.tables import GroupLimits, NamedStress, Prices, QuantileGoal
from adtopt.tables.fields import Choice, OneOrMany
from adtopt.tables.instance import Instance
from adtopt.tables.stress import MAX_STRESSES
from adtopt.theory import readings
from adtopt.theory.allocation import Information, weakest_combination
from adtopt.theory.paths import Paths, log_life

MAX_UNITS = 100_000  # in a plan; with a larger big M, a solver's tolerances could pass for whole units
_AT_ONCE = 200_000  # covariance entries that are worked on together; more are no quicker, and need memory


class CustomInstance(Instance):
    problem: Annotated[Literal["custom"], Choice] = "custom"
    stresses: Annotated[list[NamedStress], OneOrMany] = Field(
        min_length=1, max_length=MAX_STRESSES, description="The stresses, each a [[stresses]] table"
    )
    degradation: PathDegradation
    test: GroupLimits
    cost: Prices = Prices()
    goal: QuantileGoal = QuantileGoal()

    # What follows from the tables.

    @cached_property
    def paths(self) -> Paths:
        return self.degradation.paths

    @cached_property
    def log_life(self) -> tuple[np.ndarray, np.ndarray]:
        """Its value, and its gradient in the estimated parameters."""
        return log_life(self.paths, self.goal.quantile)

    @cached_property
    def candidates(self) -> Candidates:
        return Candidates.of(self.stresses, self.test)

    def standardised(self, conditions: Sequence[Sequence[float]]) -> np.ndarray:
        """A row of standardised stresses for each condition."""
        levels = np.reshape(conditions, (-1, len(self.stresses))).T
        return np.column_stack(
            [s.scale.standardise(own) for s, own in zip(self.stresses, levels, strict=True)]
        )

    def matrices(self, groups: Sequence[tuple[Condition, Schedule]]) -> np.ndarray:
        """The information from one unit of each group."""
        s, counts = self.standardised([at for at, _ in groups]), np.array([len(times) for _, times in groups])
        matrices = np.empty((len(groups), len(self.paths.estimated), len(self.paths.estimated)))
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts == count)
            for rows in np.array_split(alike, min(len(alike), 1 + len(alike) * count**2 // _AT_ONCE)):
                times = np.array([groups[row][1] for row in rows.tolist()])
                matrices[rows] = readings.information(self.paths, s[rows], times)
        return matrices

    @cached_property
    def information(self) -> Information:
        """That of the candidates. Raises an InputError if all of them together miss a parameter."""
        try:
            with np.errstate(all="ignore"):
                matrices = self.matrices(list(self.candidates))
        except np.linalg.LinAlgError:
            matrices = np.array(math.nan)
        if not np.isfinite(matrices).all() or (np.einsum("gii->gi", matrices) < 0).any():
            raise InputError(
                "the readings' covariance is singular or too extreme to compute; check the units of "
                f"{self.test.times_key} and of the noise terms in [degradation], or give degradation.error_sd"
            )
        if (missed := weakest_combination(matrices.mean(axis=0))) is not None:
            raise InputError(self._unidentified(self.degradation.names(missed)))
        return Information.whitened(matrices, self.log_life[1])

    @property
    def fewest_conditions(self) -> int:
        """A condition shows one rate, so each parameter of the rates needs one."""
        rates = ("log_drift_at_use", *["acceleration"] * len(self.stresses))
        return sum(map(self.degradation.estimates, rates))

    @cached_property
    def unit_prices(self) -> np.ndarray:
        """What one unit of each candidate group costs, with its readings."""
        return self.cost.of_a_unit(self.candidates.readings)

    @cached_property
    def balanced_units(self) -> np.ndarray:
        """Nearly the most precise fractional units for a cost of 1 or, if they are free, for one unit."""
        return self.information.balanced(self.unit_prices if self.unit_prices.all() else 1.0)

    @property
    def unit_cap(self) -> float:
        """The most units that the [test] table allows."""
        test = self.test
        each = math.inf if self.candidates.has_unaged else test.max_units_per_condition or math.inf
        return min(
            test.max_units or math.inf, each * min(test.max_conditions, len(self.candidates.conditions))
        )

    # For studies.

    @property
    def planning_values(self) -> tuple[str, ...]:
        degradation = self.degradation
        slopes = [f"acceleration[{number}]" for number in range(1, len(self.stresses) + 1)]
        keys = ["log_drift_at_use", *(slopes if len(slopes) > 1 else ["acceleration"])]
        keys += ["time_power"] * (degradation.time_power is not None) + degradation.noise_terms
        return tuple(f"degradation.{key}" for key in keys)

    def resources(self, optimum: Plan | None) -> dict[str, Resource]:
        return budget_duration_and_units(self.cost.budget, optimum)

    # Checks.

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(slopes := self.degradation.accelerations) != len(self.stresses):
            raise InputError(
                f"degradation.acceleration has {counted(len(slopes), 'value')}; "
                f"give {len(self.stresses)}, one for each [[stresses]] table"
            )
        self._check_life()
        self._check_schedules()
        self._check_size()
        self.information  # noqa: B018  (it raises for a model that no plan could identify)
        if self.fewest_conditions > self.test.max_conditions:
            raise InputError(
                f"test.max_conditions is {self.test.max_conditions}, but the rate at use and the "
                "acceleration "
                f"need {self.fewest_conditions} conditions; raise it, or name one in degradation.known"
            )
        return self

    def _check_life(self) -> None:
        (value, gradient), quantile = self.log_life, self.goal.quantile
        if not np.isfinite(value):
            raise InputError(
                f"goal.quantile is {quantile:g}, and no life has that quantile: by degradation.start_sd too "
                "many units have failed at time 0, or by degradation.rate_cv too many never fail; "
                "choose a quantile nearer 0.5"
            )
        if abs(value) > 100 or not np.isfinite(gradient).all():
            raise InputError(
                "degradation.failure_level and degradation.log_drift_at_use give a life too extreme to "
                "compute; check their units"
            )
        if not gradient.any():
            raise InputError(
                "the life depends on nothing that the test estimates; take log_drift_at_use out of "
                "degradation.known"
            )

    def _check_schedules(self) -> None:
        candidates, test = self.candidates, self.test
        if not candidates.schedules:
            raise InputError(
                f"{test.times_key} leaves no reading after time 0 within test.min_readings and "
                "test.max_duration; add times, or loosen those"
            )
        for times in [*candidates.schedules, candidates[len(candidates) - 1][1]]:
            if reason := self.degradation.singularity(times):
                raise InputError(f"with {test.times_key}, {reason}")

    def _check_size(self) -> None:
        cost = self.cost
        if self.unit_cap <= MAX_UNITS:
            return
        if cost.budget is None and self.goal.relative_error is None:
            raise InputError(
                'missing key "cost.budget"; add it, or test.max_units, or ask for a precision with '
                "goal.relative_error"
            )
        if cost.per_unit == cost.per_measurement == 0:
            raise InputError(
                "cost.per_unit and cost.per_measurement are 0, so units are free; set one, or test.max_units"
            )
        if (
            self.goal.relative_error is None
            and (units := (cost.budget or 0) / self.unit_prices.min()) > MAX_UNITS
        ):
            raise InputError(
                f"cost.budget allows {units:.3g} units, past the limit of {MAX_UNITS:,}; "
                "set test.max_units within it"
            )

    def _unidentified(self, names: str) -> str:
        """The message for parameters that no plan can estimate."""
        if "acceleration" in names:
            cure = "list more stresses.levels"
        elif self.test.destructive and "start_sd" in names and "error_sd" in names:
            cure = "a unit that is read once shows only their sum, so remove one"
        else:
            cure = f"add times to {self.test.times_key}, remove a term"
        if " and " in names:
            return f"no plan could tell {names} apart; {cure}, or name one in degradation.known"
        return f"no plan could estimate {names}; {cure}, or name it in degradation.known"
