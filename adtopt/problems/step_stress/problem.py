"""The step-stress problem."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from adtopt.document import Chart, Part, Series, Table, show
from adtopt.errors import InputError
from adtopt.problems import doubts
from adtopt.problems.plan import Draft, Plan
from adtopt.problems.shared.blocks import whole_shares, whole_values
from adtopt.problems.shared.fields import Choice
from adtopt.problems.shared.menu import MenuRequest, Option, Run
from adtopt.problems.shared.stress import Stress
from adtopt.problems.single import SingleTest
from adtopt.problems.step_stress.block import ConvexSide, Criterion, Steps, formulate
from adtopt.problems.step_stress.closed_form import optimal_shares
from adtopt.problems.step_stress.data import StepDegradation, StepGoal, StepTest
from adtopt.solvers.driver import Solved
from adtopt.solvers.strategy import Hints
from adtopt.theory import steps as theory
from adtopt.theory.lifetime import Target


class StepStress(SingleTest):
    """All units go through rising stress together. Choose the inspections at each level."""

    problem: Annotated[Literal["step-stress"], Choice] = "step-stress"
    stress: Stress
    degradation: StepDegradation
    test: StepTest
    goal: StepGoal

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.stress.levels:
            raise InputError('missing key "stress.levels"; list the candidate levels')
        self.test.limits(len(self.stress.levels))
        if self.degradation.drift_at_use + self.degradation.drift_slope <= 0:
            raise InputError(
                "degradation.drift_slope makes the drift at maximum stress zero or less; raise it"
            )
        return self

    # The mathematics.

    @property
    def planning_values(self) -> tuple[str, ...]:
        return "degradation.drift_at_use", "degradation.drift_slope", "degradation.variance"

    @property
    def _levels(self) -> list[float]:
        return list(self.stress.levels or ())

    @cached_property
    def _target(self) -> Target:
        return self.goal.target("wiener", self.degradation.threshold)

    def _life(self, drift: Any, variance: Any) -> tuple[Any, Any, Any]:
        """The life, and the derivatives of its logarithm by α and σ."""
        life, by_rate, by_volatility = self._target.life(np.log(drift), np.log(variance) / 2)
        return life, by_rate / drift, by_volatility / np.sqrt(variance)

    @cached_property
    def _planned_life(self) -> tuple[float, ...]:
        return tuple(map(float, self._life(self.degradation.drift_at_use, self.degradation.variance)))

    @property
    def estimate(self) -> float:
        return self._planned_life[0]

    @property
    def estimand(self) -> str:
        return self.goal.estimand

    def _form(self, criterion: str, units: int, total: int, interval: float) -> Criterion:
        """1 / det I, trace I⁻¹, or the life's relative variance, from the inverse of equation (12)."""
        of_drift = self.degradation.variance / (units * total * interval)
        of_sigma = of_drift * interval / 2
        if criterion == "determinant":
            return Criterion(0, of_drift**2 * of_sigma, 0)
        if criterion == "trace":
            return Criterion(of_drift + of_sigma, of_drift, of_drift)
        _, by_drift, by_sigma = self._planned_life
        return Criterion(by_drift**2 * of_drift + by_sigma**2 * of_sigma, 0, by_drift**2 * of_drift)

    def _value(self, criterion: str, plan: Plan) -> float:
        form = self._form(criterion, plan.units, sum(plan.inspections), plan.interval)
        return form.loss(self.stress.scale.standardise(plan.stress), plan.inspections)

    @cached_property
    def _steps(self) -> Steps:
        test, x = self.test, self.stress.scale.standardise(self._levels).clip(0, 1)
        shares = np.array(optimal_shares(x, self.goal.criterion))
        shares[-1] = max(shares[-1], 1 / max(2, test.inspections))
        shares[0] = 1 - shares[-1]
        form = self._form(self.goal.criterion, test.units, test.inspections, test.interval)
        scale = form.loss(x, shares) if self._about_parameters else 1
        criterion = Criterion(form.constant / scale, form.flat / scale, form.curved / scale)
        size = (test.units, test.inspections, test.interval)
        return Steps(self._levels, x, *size, *test.limits(len(x)), test.min_levels, criterion, shares)

    @property
    def _about_parameters(self) -> bool:
        return self.goal.criterion in ("determinant", "trace")

    @cached_property
    def _loss_unit(self) -> float:
        """The determinant and the trace have no natural scale, so their loss is 1 at Proposition 2."""
        form = self._form(self.goal.criterion, self.test.units, self.test.inspections, self.test.interval)
        return form.loss(self._steps.x, self._steps.shares) if self._about_parameters else 1.0

    def loss(self, plan: Plan) -> float:
        return self._value(self.goal.criterion, plan) / self._loss_unit

    def variance(self, plan: Plan) -> float:
        return self._value("life", plan) * self.estimate**2

    def from_loss(self, loss: float) -> float:
        return (loss * self._loss_unit) ** self.sense if self._about_parameters else super().from_loss(loss)

    @property
    def sense(self) -> int:
        return -1 if self.goal.criterion == "determinant" else 1

    @property
    def objective_name(self) -> str:
        names = {"determinant": "determinant of the information", "trace": "trace of the covariance"}
        return names.get(self.goal.criterion, super().objective_name)

    # The model.

    def conflict(self) -> str | None:
        floors, caps = self.test.limits(len(self._levels))
        total, needed = self.test.inspections, max(2, self.test.min_levels)
        if (floors > caps).any():
            level = int(np.argmax(floors > caps))
            return (
                f"at stress {self._levels[level]:g}, the floor of {floors[level]} inspections "
                f"(test.min_inspections, test.min_share) is above the cap of {caps[level]}"
            )
        if floors.sum() > total:
            return (
                f"the floors (test.min_inspections, test.min_share) need {floors.sum()} inspections, "
                f"but test.inspections is {total}"
            )
        if caps.sum() < total:
            return (
                f"the caps (test.max_inspections, test.max_share) allow {caps.sum()} inspections, "
                f"but test.inspections is {total}"
            )
        possible = min(np.count_nonzero(caps), np.count_nonzero(floors) + total - floors.sum())
        if possible < needed:
            return (
                f"{needed} levels must be used (test.min_levels; a slope needs 2), but stress.levels, "
                f"test.inspections, the floors and the caps allow {possible}"
            )
        return self.too_few(self.test.units * total, "test.units and test.inspections")

    def formulate(self, block: Any) -> None:
        formulate(block, self._steps)

    def hints(self, block: Any, alone: bool) -> Hints:
        # With few inspections, near-ties are plans that a reader can tell apart, so settle them.
        small = alone and len(self._levels) * self.test.inspections <= 20_000
        return Hints([ConvexSide(block, self._steps)], persistence=4 if small else 0)

    def _plan(self, counts: list[int]) -> Plan:
        test = self.test
        return Plan(
            self._levels, test.units, counts, test.interval, float(f"{test.interval * sum(counts):.14g}")
        )

    def read_plan(self, block: Any) -> Plan:
        return self._plan(whole_values(block.inspections))

    def tidy(self, plan: Plan, solved: Solved) -> Plan:
        """With one level at use and one other, the life's variance ignores which. Take the highest."""
        first, *rest = plan.inspections
        moved = self._plan([first, *[0] * (len(rest) - 1), sum(rest)])
        ties = np.count_nonzero(rest) == 1 and first and abs(self.loss(moved) / self.loss(plan) - 1) < 1e-12
        return moved if ties and not self.violations(moved) else plan

    def menu(self, wanted: MenuRequest) -> list[Option]:
        if wanted.windows is None:
            return super().menu(wanted)
        options: list[Option] = []
        for window in dict.fromkeys(wanted.windows):
            inside = [window.holds(Run(self.test.units, 0, level, level)) for level in self._levels]
            narrowed = self.replace({"test.max_inspections": (self._steps.caps * inside).tolist()})
            options += narrowed.menu(replace(wanted, windows=None))
        return options

    # Plans.

    def complete(self, draft: Draft) -> Plan:
        stress = draft.stress or self._levels
        self.stress.check_range(stress, "plan.stress")
        counts = dict.fromkeys(self._levels, 0)
        for level, count in zip(stress, draft.many("inspections", len(stress)), strict=True):
            known = (
                level if self.stress.unlisted([level]) else min(self._levels, key=lambda x: abs(x - level))
            )
            counts[known] = counts.get(known, 0) + count
        if np.count_nonzero(list(counts.values())) < 2:
            raise InputError(
                "plan.inspections uses fewer than two levels, so the slope cannot be estimated; use two"
            )
        levels, total = sorted(counts), sum(counts.values())
        interval = draft.spacing(total, self.test.interval)
        return Plan(
            levels,
            draft.one("units", self.test.units),
            [counts[x] for x in levels],
            interval,
            float(f"{interval * total:.14g}"),
        )

    def violations(self, plan: Plan) -> list[str]:
        test, counts = self.test, dict(zip(plan.stress, plan.inspections, strict=True))
        broken = self.stress.unlisted(set(plan.stress) - set(self._levels))
        for level, floor, cap in zip(self._levels, *test.limits(len(self._levels)), strict=True):
            if not floor <= counts[level] <= cap:
                broken.append(
                    f"stress {level:g} has {counts[level]} inspections, outside its limits, {floor} to {cap}"
                )
        given = {"inspections": sum(plan.inspections), "units": plan.units, "interval": plan.interval}
        broken += self.mismatches(test, given) + self.too_thin(plan)
        if (used := np.count_nonzero(plan.inspections)) < max(2, test.min_levels):
            broken.append(f"the plan uses {used} levels, and test.min_levels is {test.min_levels}")
        return broken

    def details(self, plan: Plan) -> dict[str, Any]:
        steps = self._steps
        shares = optimal_shares(steps.x, self.goal.criterion)
        ends_only = not steps.floors[1:-1].any() and steps.min_levels <= 2 and steps.caps[[0, -1]].all()
        return super().details(plan) | {"closed_form_shares": shares if ends_only else None}

    def warnings(self, plan: Plan) -> list[str]:
        useless = [
            "Acceleration buys nothing here: for this life, inspections at use stress are the most "
            "informative. Those at higher stress serve only to estimate the slope and to meet the floors."
        ]
        process = self.degradation
        stress = np.average(self.stress.scale.standardise(plan.stress), weights=plan.inspections)
        speed = 1 + float(stress) * process.drift_slope / process.drift_at_use
        return [
            *([] if self._about_parameters or self._steps.x[0] > 0 else useless),
            *super().warnings(plan),
            *doubts.about_lone_unit(plan.units, "test.units"),
            *doubts.about_reach(
                self.estimate, plan.duration, speed, "raise test.interval or test.inspections"
            ),
        ]

    def assumptions(self) -> list[str]:
        return [
            "Degradation is a Wiener process with constant variance. Its drift is linear in standardised "
            f"stress ({self.stress.relation}), and does not depend on earlier steps.",
            "Every unit stays on test to the end, and readings have no measurement error.",
        ]

    @property
    def stress_unit(self) -> str:
        return self.stress.unit

    def runs(self, plan: Plan) -> list[Run]:
        used = [level for level, count in zip(plan.stress, plan.inspections, strict=True) if count]
        return [Run(plan.units, plan.duration, used[0], used[-1])]

    def alternatives(self, plan: Plan) -> dict[str, Plan]:
        count, total = len(self._levels), self.test.inspections
        others = {"Equal allocation": np.ones(count)}
        if count > 2:
            ends = np.minimum(optimal_shares(self._steps.x, self.goal.criterion), 0.8)
            ends[-1], ends[np.abs(self._steps.x[1:-1] - self._steps.x[[0, -1]].mean()).argmin() + 1] = (
                1 - ends[0],
                0.25,
            )
            others["Compromise (20 % in the middle)"] = ends
        plans = {name: self._plan(whole_shares(shares, total)) for name, shares in others.items()}
        return {name: other for name, other in plans.items() if np.count_nonzero(other.inspections) > 1}

    def simulate(self, plan: Plan, rng: np.random.Generator, size: int) -> tuple[np.ndarray, ...]:
        process, used = self.degradation, np.array(plan.inspections) > 0
        x, count = (
            self.stress.scale.standardise(plan.stress)[used],
            plan.units * np.array(plan.inspections)[used],
        )
        noise, shape = process.variance * plan.interval, (size, len(x))
        mean = rng.normal(
            (process.drift_at_use + process.drift_slope * x) * plan.interval, np.sqrt(noise / count), shape
        )
        scatter = noise * 2 * rng.gamma((count - 1) / 2, size=shape)
        drift, _, variance = theory.fit(x, np.full(len(x), plan.interval), count, mean, scatter)
        fitted = (drift > 0) & (variance > 1e-12 * process.variance)  # otherwise there is no life to estimate
        life, by_drift, by_sigma = self._life(
            np.where(fitted, drift, np.nan), np.where(fitted, variance, np.nan)
        )
        unit = np.linalg.inv(theory.information(x, count * plan.interval, count.sum(), 1.0))
        error = life * np.sqrt(variance * (by_drift**2 * unit[0, 0] + by_sigma**2 * unit[2, 2]))
        criteria = {
            "determinant": 1 / (np.linalg.det(unit) * variance**3),
            "trace": np.trace(unit) * variance,
        }
        return life, error, criteria.get(self.goal.criterion, error**2)

    def resized(self, plan: Plan | None) -> dict[str, Any]:
        return {
            "units": (self.test.units, lambda units: {"test.units": round(units)}),
            "duration": (
                self.test.interval * self.test.inspections,
                lambda duration: {"test.interval": duration / self.test.inspections},
            ),
        }

    # For the reader.

    def _timeline(self, plan: Plan) -> list[tuple[float, int, float, float]]:
        ends = np.cumsum(plan.inspections) * plan.interval
        steps = zip(plan.stress, plan.inspections, ends.tolist(), strict=True)
        return [(level, count, end - count * plan.interval, end) for level, count, end in steps if count]

    def instructions(self, plan: Plan) -> list[Part]:
        shares = self.details(plan)["closed_form_shares"]
        listed = (
            plan.inspections if len(plan.inspections) <= 20 else f"{len(self._timeline(plan))} levels used"
        )
        summary = [
            ("Inspections per level", listed),
            ("Units", f"{plan.units}, all through every step"),
            ("Inspect every", plan.interval),
            ("Duration", plan.duration),
        ]
        if shares:
            summary.append(
                ("Closed-form shares", f"{show(shares[0])} lowest, {show(shares[-1])} highest (no floors)")
            )
        rows = [(number, *step) for number, step in enumerate(self._timeline(plan), 1)]
        return [
            Table("Plan", summary),
            Table("Steps", rows, ["Step", self.stress.label, "Inspections", "From", "Until"]),
        ]

    def pictures(self, plan: Plan) -> list[Chart]:
        timeline = self._timeline(plan)
        profile = Series(
            "line", [t for step in timeline for t in step[2:]], np.repeat([s[0] for s in timeline], 2)
        )
        times = plan.interval * np.arange(1, sum(plan.inspections) + 1)
        thin = slice(None, None, 1 + len(times) // 300)
        readings = Series(
            "ticks", times[thin], np.repeat(plan.stress, plan.inspections)[thin], "Inspections", colour=1
        )
        return [
            Chart("stress_profile", "Stress and inspections", "Time", self.stress.label, [profile, readings])
        ]
