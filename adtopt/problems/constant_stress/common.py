"""What budget plans and the question of acceleration share: one constant-stress model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from adtopt.document import Chart, Notes, Part, Series, Table, show
from adtopt.errors import InputError
from adtopt.problems import doubts
from adtopt.problems.constant_stress import menu
from adtopt.problems.constant_stress.block import assign_design, read_design
from adtopt.problems.constant_stress.cuts import DesignCuts
from adtopt.problems.constant_stress.data import Degradation, Levels
from adtopt.problems.constant_stress.designs import Designs, effective_interval
from adtopt.problems.constant_stress.layout import Layout
from adtopt.problems.constant_stress.regions import DesignRegions
from adtopt.problems.plan import Draft, Plan
from adtopt.problems.shared.blocks import settle, values, whole_shares
from adtopt.problems.shared.boxes import FEW_BOXES
from adtopt.problems.shared.goal import LifeGoal
from adtopt.problems.shared.menu import MenuRequest, Option, Run
from adtopt.problems.shared.schedules import Schedules
from adtopt.problems.shared.screening import Start
from adtopt.problems.shared.stress import Stress
from adtopt.problems.single import SingleTest
from adtopt.solvers.driver import Solved
from adtopt.solvers.expressions import put
from adtopt.solvers.strategy import Hints
from adtopt.theory import likelihood
from adtopt.theory.lifetime import Target
from adtopt.theory.precision import Precision

MAX_SETTINGS = 200


class ConstantStressTest(SingleTest):
    """Subclasses declare `stress`, `degradation`, `test` and `goal`."""

    if TYPE_CHECKING:
        stress: Stress
        degradation: Degradation
        test: Levels
        goal: LifeGoal

        def plan_for(self, interval: float, inspections: int, units: Any, stress: Any = None) -> Plan: ...

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        if self.stress.levels and len(self.stress.levels) > MAX_SETTINGS:
            raise InputError(
                f"stress.levels has more than {MAX_SETTINGS} settings; leave it out for a continuous stress"
            )
        if self.stress.levels and self.test.middle_share and len(self.stress.levels) < 3:
            raise InputError("stress.levels has 2 settings, and a compromise plan needs 3; list another")
        return self

    @property
    def planning_values(self) -> tuple[str, ...]:
        return self.degradation.guesses

    @cached_property
    def target(self) -> Target:
        degradation = self.degradation
        return self.goal.target(degradation.model.process, degradation.threshold, degradation.time_power)

    @cached_property
    def precision(self) -> Precision:
        return Precision.of(self.degradation.model, self.target)

    @cached_property
    def estimate(self) -> float:
        return float(self.degradation.model.life(self.target)[0])

    @property
    def estimand(self) -> str:
        return self.goal.estimand

    @cached_property
    def layout(self) -> Layout:
        test, listed = self.test, self.stress.levels
        settings = self.stress.scale.standardise(listed).clip(0, 1) if listed else None
        return Layout(
            test.levels,
            test.min_separation if settings is None else float(np.diff(settings).min()),
            settings,
            Fraction(test.middle_share).limit_denominator(10_000) if test.middle_share else None,
            getattr(test, "max_units_per_level", None) or math.inf,
            test.min_units_per_level,
        )

    def designs_for(self, space: Schedules) -> Designs:
        steps, inspections, _ = space.hull[0]
        power = self.degradation.time_power
        intervals = effective_interval(space.time_step * steps[:, None], inspections, power)
        layout = self.layout
        return Designs(
            self.precision, layout, power, layout.stress, layout.units, (intervals.min(), intervals.max())
        )

    def hints_for(
        self, block: Any, space: Schedules, designs: Designs, boxes: Any, start: Start | None
    ) -> Hints:
        """Regions serve any model. Cuts suit the few schedules that a plan close to its ceiling leaves."""
        arguments = (block, space, designs, self.stress.scale, boxes)
        hints = Hints([DesignRegions(*arguments, start)])
        if start is None or len(boxes) > FEW_BOXES or start.loss > 1.03 * designs.floors(space, boxes).min():
            return hints
        return replace(
            hints, first_try=[DesignCuts(*arguments, start)] if np.ptp(start.design[1]) > 0.1 else []
        )

    def fill_in(self, block: Any) -> None:
        units, physical, s = map(values, (block.units, block.stress, block.standard_stress))
        if np.isfinite(physical).all():
            s = self.stress.scale.standardise(physical.clip(self.stress.use, self.stress.max)).clip(0, 1)
        if np.isfinite([*units, *s]).all():
            put(block.total_units, units.sum())
            assign_design(block, self.layout, units, s)
        settle(block)

    def _physical(self, s: np.ndarray) -> list[float]:
        if self.stress.levels:
            settings: Any = self.layout.settings
            return [self.stress.levels[int(np.abs(settings - value).argmin())] for value in s]
        return self.stress.scale.physical(s)

    def read_plan(self, block: Any) -> Plan:
        units, s = read_design(block)
        used = np.flatnonzero(units)
        interval, inspections = block.interval(), round(block.inspections())
        return self.plan_for(interval, inspections, [units[k] for k in used], self._physical(s[used]))

    def tidy(self, plan: Plan, solved: Solved) -> Plan:
        """Put the outer levels on the ends of the range, where that costs nothing."""
        ends = self._physical(np.array([0.0, 1.0]))
        for stress in (
            [ends[0], *plan.stress[1:-1], ends[1]],
            [ends[0], *plan.stress[1:]],
            [*plan.stress[:-1], ends[1]],
        ):
            if self.layout.middle is not None:
                stress = self._physical(self.layout.compromise(self.stress.scale.standardise(stress[0])))
            moved = replace(plan, stress=stress)
            if self.loss(moved) <= self.loss(plan) * (1 + 1e-9) and not self.violations(moved):
                return moved
        return plan

    def menu_for(self, wanted: MenuRequest, space: Schedules, cap: float) -> list[Option]:
        if not len(space.hull):
            return []
        if self.layout.count > 2 and self.layout.middle is None:
            raise self.error(
                "the linear formulation takes two levels or a compromise plan; set test.levels = 2"
            )
        options: dict[tuple[Any, ...], Option] = {}
        physical = cache(lambda *s: self._physical(np.array(s)))
        try:
            for schedule, units, s, loss, bound in menu.entries(
                self.designs_for(space), space, self.stress.scale, wanted, cap
            ):
                key = (*schedule, *units, *s)
                plan = self.plan_for(space.time_step * schedule[0], schedule[1], units, list(physical(*s)))
                options[key] = Option(
                    plan,
                    loss,
                    min(bound, options[key].loss_bound) if key in options else bound,
                    wanted.efficient_in,
                )
        except InputError as error:
            raise self.error(error) from None
        return list(options.values())

    def _design(self, plan: Plan) -> tuple[np.ndarray, np.ndarray, float]:
        interval = effective_interval(plan.interval, plan.inspections, self.degradation.time_power)
        return np.array(plan.units, dtype=float), self.stress.scale.standardise(plan.stress), interval

    def loss(self, plan: Plan) -> float:
        return float(self.precision.variance(*self._design(plan))) / plan.inspections

    def unaccelerated_variance(self, plan: Plan) -> float:
        """The variance if the same schedule ran with every unit at use."""
        return (
            self.precision.unaccelerated(self._design(plan)[2])
            / (plan.inspections * plan.total_units)
            * self.estimate**2
        )

    def levels_of(self, draft: Draft) -> tuple[list[int], list[float]]:
        stress = draft.many("stress")
        self.stress.check_range(stress, "plan.stress")
        units: dict[float, int] = {}
        for level, count in sorted(zip(stress, draft.many("units", len(stress)), strict=True)):
            if count:
                units[level] = units.get(level, 0) + count
        if len(units) < 2:
            raise InputError(
                "plan.units has units at fewer than two stresses, so the slope cannot be estimated; use two"
            )
        return list(units.values()), list(units)

    def level_violations(self, plan: Plan) -> list[str]:
        layout, (units, s, _) = self.layout, self._design(plan)
        broken = self.stress.unlisted(plan.stress)
        if len(s) > layout.count:
            broken.append(f"the plan has {len(s)} levels, and test.levels is {layout.count}")
        if layout.settings is None and np.diff(s).min() < layout.separation - 1e-6:
            broken.append(f"two levels are closer than test.min_separation, {layout.separation:g}")
        if layout.middle is not None:
            placed = len(s) == 3 and np.allclose(s, layout.compromise(s[0]), atol=1e-4)
            if not (placed and units[1] == layout.middle_units(units.sum())):
                broken.append("it is not the compromise plan that test.middle_share asks for")
        return broken

    def inspection_times(self, plan: Plan) -> np.ndarray:
        """Even in clock time, except that a gamma process needs them even in t^time_power."""
        power = self.degradation.time_power if self.degradation.model.process == "gamma" else 1
        return plan.duration * (np.arange(1, plan.inspections + 1) / plan.inspections) ** (1 / power)

    @property
    def _uneven(self) -> bool:
        return self.degradation.time_power != 1 and self.degradation.model.process == "gamma"

    def life_details(self, plan: Plan) -> dict[str, Any]:
        model = self.degradation.model
        details: dict[str, Any] = {"unaccelerated_objective": self.unaccelerated_variance(plan)}
        if model.process == "gamma" and self.goal.criterion == "quantile":
            density = self.target.density(self.estimate, model.log_rate, model.log_volatility)
            details["v"] = self.variance(plan) * density**2
        if self._uneven:
            details["inspection_times"] = self.inspection_times(plan).tolist()
        if self.degradation.failure_probability is not None:
            details["pre_estimate"] = {"log_drift_at_use": model.log_rate, "acceleration": model.acceleration}
        return details

    def level_doubts(self, plan: Plan, inspections_key: str, longer: str) -> list[str]:
        """What a lab should doubt about a constant-stress plan. `longer` says how to lengthen the test."""
        model, power = self.degradation.model, self.degradation.time_power
        top = float(self.stress.scale.standardise(plan.stress[-1]))
        speed = math.exp(model.acceleration * top / power)
        return [
            *doubts.about_levels(plan.stress, plan.units),
            *doubts.about_inspections(plan.inspections, inspections_key),
            *doubts.about_reach(self.estimate, plan.duration, speed, longer),
            *doubts.about_time_power(power, self.estimate, plan.duration, inspections_key),
        ]

    def assumptions(self) -> list[str]:
        degradation, model = self.degradation, self.degradation.model
        clock = "" if degradation.time_power == 1 else f" in time to the power {degradation.time_power:g}"
        law = (
            "Birnbaum-Saunders approximation"
            if self.target.law == "birnbaum-saunders"
            else "exact first-passage law"
        )
        return [
            f"Degradation follows the {degradation.process} process{clock}.",
            f"The log of its rate is linear in standardised stress ({self.stress.relation}), and its "
            f"volatility is proportional to the rate to the power {model.index:g}.",
            f"Life follows the {law}, with failure at {degradation.threshold:g}.",
            "Every unit stays on test to the end, even past failure, and readings have no measurement error.",
        ]

    @property
    def stress_unit(self) -> str:
        return self.stress.unit

    def runs(self, plan: Plan) -> list[Run]:
        levels = zip(plan.units, plan.stress, strict=True)
        return [
            Run(units, plan.duration, stress, stress, stress == self.stress.use) for units, stress in levels
        ]

    def alternatives(self, plan: Plan) -> dict[str, Plan]:
        return {
            name: other for name, other in self._usual_plans(plan) if min(other.units) > 0 and other != plan
        }

    def _usual_plans(self, plan: Plan) -> Iterator[tuple[str, Plan]]:
        total, (_, s, _) = plan.total_units, self._design(plan)
        yield "Equal allocation", replace(plan, units=whole_shares(np.ones(len(s)), total))
        if len(s) == 2:
            stress = [plan.stress[0], *self.stress.scale.physical(s.mean()), plan.stress[1]]
            middle = max(1, total // 5)
            low, high = whole_shares(plan.units, total - middle)
            yield "Compromise (20 % in the middle)", replace(plan, stress=stress, units=[low, middle, high])

    def simulate(self, plan: Plan, rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        model, (units, s, interval) = self.degradation.model, self._design(plan)
        if model.process is None:
            raise self.error(
                "degradation.tweedie_power must be 0, 2 or 3 to simulate; other powers have no sampler"
            )
        data = likelihood.simulate(model, s, interval, units.astype(int) * plan.inspections, rng, size)
        truth = np.tile([model.log_rate, model.acceleration, model.log_factor], (size, 1))
        theta, covariance, _ = likelihood.maximise(lambda theta: likelihood.score(model, data, theta), truth)
        life, by_rate, by_factor = likelihood.with_parameters(model, theta).life(self.target)
        gradient = np.column_stack([by_rate, np.zeros(size), by_factor])
        return life, life * np.sqrt(np.einsum("ri,rij,rj->r", gradient, covariance, gradient))

    def level_tables(self, plan: Plan, title: str = "Plan") -> list[Part]:
        first = np.cumsum([1, *plan.units]).tolist()
        rows = [
            (k + 1, stress, units, f"{first[k]} to {first[k + 1] - 1}" if units > 1 else first[k])
            for k, (stress, units) in enumerate(zip(plan.stress, plan.units, strict=True))
        ]
        schedule = [
            ("Inspections", f"{plan.inspections} of each unit"),
            ("Mean interval" if self._uneven else "Inspect every", plan.interval),
            ("Duration", plan.duration),
        ]
        times = (
            [", ".join(show(float(f"{time:.4g}")) for time in self.inspection_times(plan))]
            if self._uneven
            else []
        )
        return [
            Table(title, rows, ["Level", self.stress.label, "Units", "Unit numbers"]),
            Table("Schedule", schedule),
            Notes("Inspection times (even on the time scale of degradation)", times),
        ]

    def pictures(self, plan: Plan) -> list[Chart]:
        times = self.inspection_times(plan)[:: 1 + plan.inspections // 300]
        profile = []
        for number, (stress, units) in enumerate(zip(plan.stress, plan.units, strict=True)):
            profile.append(
                Series("line", [0, plan.duration], [stress] * 2, f"{units} at {stress:.4g}", colour=number)
            )
            profile.append(Series("ticks", times, np.full(len(times), stress), colour=number))
        units, s, interval = self._design(plan)
        grid = np.concatenate([np.linspace(0, 1, 201), s])
        variance, z = self.precision.solve(units / units.sum(), s, self.precision.weights(s, interval))
        gain = self.precision.gain(z, grid, self.precision.weights(grid, interval)) / variance
        curve = [
            Series("line", self.stress.scale.expression(grid[:201]), gain[:201]),
            Series("points", plan.stress, gain[201:], "Levels of the plan"),
            Series("level", [], [1.0]),
        ]
        caption = (
            "What one more unit would add at each stress, against the plan's average. With no limits and "
            "fractional units, a plan is optimal exactly when this curve stays at or below 1."
        )
        return [
            Chart("stress_profile", "Units, stresses and inspections", "Time", self.stress.label, profile),
            Chart("equivalence", "Equivalence theorem", self.stress.label, "Relative gain", curve, caption),
        ]
