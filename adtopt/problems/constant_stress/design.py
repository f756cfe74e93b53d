"""The exact mathematics of units at constant stresses, which budget plans and acceleration share."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from adtopt.core.plans import checks, doubts
from adtopt.core.plans.drafts import Draft
from adtopt.core.plans.plan import rounded_off
from adtopt.core.tables.goal import LifeGoal
from adtopt.core.tables.stress_table import Stress
from adtopt.errors import InputError
from adtopt.problems.constant_stress.tables import Degradation, Levels
from adtopt.problems.single.inspections.budget import ScheduledPlan
from adtopt.problems.single.levels.rules import LevelRules
from adtopt.theory.lifetime import Target
from adtopt.theory.precision import Precision, effective_interval
from adtopt.theory.process import Model
from adtopt.theory.stress import StressScale

MAX_SETTINGS = 200


class LevelPlan(ScheduledPlan):
    """Units at each of some rising stresses, none of which is empty."""

    __slots__ = ()
    stress: list[float]
    units: list[int]


@dataclass(frozen=True, eq=False)
class StressDesign:
    """The tables of an instance that say how stress, units and readings turn into precision."""

    stress: Stress
    degradation: Degradation
    levels: Levels
    goal: LifeGoal
    most_per_level: float = math.inf

    def check(self) -> None:
        settings = len(self.stress.levels or ())
        if settings > MAX_SETTINGS:
            raise InputError(
                f"stress.levels has more than {MAX_SETTINGS} settings; leave it out for a continuous stress"
            )
        if settings == 2 and self.levels.middle_share:
            raise InputError("stress.levels has 2 settings, and a compromise plan needs 3; list another")

    @property
    def scale(self) -> StressScale:
        return self.stress.scale

    @property
    def model(self) -> Model:
        return self.degradation.model

    @property
    def time_power(self) -> float:
        return self.degradation.time_power

    @cached_property
    def target(self) -> Target:
        return self.goal.target(self.model.process, self.degradation.threshold, self.time_power)

    @cached_property
    def precision(self) -> Precision:
        return Precision(self.model, *self._life[1:])

    @property
    def life(self) -> float:
        return self._life[0]

    @cached_property
    def _life(self) -> tuple[float, ...]:
        """With its derivatives."""
        return tuple(map(float, self.model.life(self.target)))

    @cached_property
    def rules(self) -> LevelRules:
        levels, listed = self.levels, self.stress.levels
        settings = self.scale.standardise(listed).clip(0, 1) if listed else None
        return LevelRules(
            count=levels.levels,
            separation=levels.min_separation if settings is None else float(np.diff(settings).min()),
            settings=settings,
            middle=Fraction(levels.middle_share).limit_denominator(10_000) if levels.middle_share else None,
            cap=self.most_per_level,
            floor=levels.min_units_per_level,
        )

    def physical(self, s: np.ndarray) -> list[float]:
        """Standardised stresses in their unit, and exactly as listed if they are settings."""
        if (listed := self.stress.levels) and (settings := self.rules.settings) is not None:
            return [listed[int(np.abs(settings - value).argmin())] for value in s]
        return self.scale.physical(s)

    def standardised(self, plan: LevelPlan) -> tuple[np.ndarray, np.ndarray, float]:
        """A plan's units, its standardised stresses, and its effective interval."""
        interval = effective_interval(plan.interval, plan.inspections, self.time_power)
        return np.array(plan.units, dtype=float), self.scale.standardise(plan.stress), float(interval)

    # Precision.

    def loss(self, plan: LevelPlan) -> float:
        return float(self.precision.variance(*self.standardised(plan))) / plan.inspections

    def loss_at(self, plan: LevelPlan, times: np.ndarray) -> float:
        """With readings at any times, by (level, inspection). Each increment counts as a level of its own."""
        units, s, _ = self.standardised(plan)
        increments = np.diff(times**self.time_power, prepend=0)
        level = np.nonzero(increments > 0)[0]
        k, w = self.precision.weights(s[level, None], increments[increments > 0])
        return float(
            self.precision.solve(units[level], s[level], (k.ravel(), np.broadcast_to(w, k.shape).ravel()))[0]
        )

    def unaccelerated_variance(self, plan: LevelPlan) -> float:
        """The variance if the same schedule ran with every unit at use."""
        per_reading = self.precision.unaccelerated(self.standardised(plan)[2])
        return per_reading / (plan.inspections * plan.total_units) * self.life**2

    @property
    def has_uneven_times(self) -> bool:
        """A gamma process needs its inspections even in t^time_power."""
        return self.time_power != 1 and self.model.process == "gamma"

    def _times(self, duration: float, inspections: int) -> np.ndarray:
        power = self.time_power if self.has_uneven_times else 1
        return duration * (np.arange(1, inspections + 1) / inspections) ** (1 / power)

    def inspection_times(self, plan: LevelPlan) -> np.ndarray:
        return self._times(plan.duration, plan.inspections)

    def reading_times(self, interval: float, inspections: int) -> list[float]:
        """The same, without the noise of floating point in the last digits."""
        return [rounded_off(time) for time in self._times(interval * inspections, inspections).tolist()]

    def details(self, plan: LevelPlan) -> dict[str, Any]:
        model = self.model
        details: dict[str, Any] = {"unaccelerated_objective": self.unaccelerated_variance(plan)}
        if model.process == "gamma" and self.goal.criterion == "quantile":
            density = self.target.density(self.life, model.log_rate, model.log_volatility)
            details["v"] = self.loss(plan) * self.life**2 * density**2
        if self.has_uneven_times:
            details["inspection_times"] = self.inspection_times(plan).tolist()
        if self.degradation.failure_probability is not None:
            details["pre_estimate"] = {"log_drift_at_use": model.log_rate, "acceleration": model.acceleration}
        return details

    # Limits.

    def levels_of(self, draft: Draft) -> tuple[list[float], list[int]]:
        """The stresses and units of a user's plan: rising, merged where equal, and without empty levels."""
        stress = draft.many("stress")
        self.stress.check_range(stress, "plan.stress")
        units: dict[float, int] = {}
        for level, count in sorted(zip(stress, draft.many("units", len(stress)), strict=True)):
            if count:
                units[level] = units.get(level, 0) + count
        checks.need_two_stresses(len(units))
        return list(units), list(units.values())

    def violations(self, plan: LevelPlan) -> list[str]:
        rules, (units, s, _) = self.rules, self.standardised(plan)
        broken = self.stress.unlisted(plan.stress)
        if len(s) > rules.count:
            broken.append(f"the plan has {len(s)} levels, and test.levels is {rules.count}")
        if rules.settings is None and np.diff(s).min() < rules.separation - 1e-6:
            broken.append(f"two levels are closer than test.min_separation, {rules.separation:g}")
        if rules.middle is not None:
            placed = len(s) == 3 and np.allclose(s, rules.compromise(s[0]), atol=1e-4)
            if not (placed and units[1] == rules.middle_units(units.sum())):
                broken.append("it is not the compromise plan that test.middle_share asks for")
        return broken

    def warnings(self, plan: LevelPlan, larger: str, longer: str, inspections_key: str) -> list[str]:
        """`larger` and `longer` say how to get such a test, by the instance's keys."""
        top = float(self.scale.standardise(plan.stress[-1]))
        speed = math.exp(self.model.acceleration * top / self.time_power)
        wear = float(self.model.mean(top, plan.duration**self.time_power)) / self.target.threshold
        to_check_power = f"keep {inspections_key} at 3 or more, so that the test can check the power"
        s = self.standardised(plan)[1]
        return [
            *doubts.about_sample(plan.total_units * plan.inspections, checks.PARAMETERS, larger),
            *doubts.about_error(math.sqrt(self.loss(plan)), larger),
            *doubts.about_levels(plan.stress, plan.units),
            *doubts.about_crowding(plan.stress, s, plan.units, self.most_per_level),
            *doubts.about_inspections(plan.inspections, inspections_key),
            *doubts.about_reach(self.life, plan.duration, speed, longer),
            *doubts.about_overrun(wear),
            *doubts.about_time_power(self.time_power, self.life, plan.duration, to_check_power),
        ]
