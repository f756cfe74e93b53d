"""The acceptance problem."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from adtopt.document import Chart, Part, Series, Table, percent, show
from adtopt.errors import InputError
from adtopt.problems import doubts
from adtopt.problems.acceptance.block import Losses, ScheduleBoxes, add_precision, assign_reads
from adtopt.problems.acceptance.data import Drift, Specification, Standard
from adtopt.problems.plan import Draft, Plan
from adtopt.problems.shared.budget import BudgetedTest
from adtopt.problems.shared.costs import Cost, Limits, PrecisionGoal
from adtopt.problems.shared.efficient import all_schedules, efficient
from adtopt.problems.shared.fields import Choice
from adtopt.problems.shared.menu import MenuRequest, Option, Run
from adtopt.problems.shared.schedules import UNITS, Schedules, as_boxes
from adtopt.problems.shared.screening import Start
from adtopt.problems.single import Z95
from adtopt.solvers.strategy import Hints
from adtopt.theory import acceptance as theory
from adtopt.theory.likelihood import invert


class Acceptance(BudgetedTest):
    """Find the time at high stress that matches a standard test.

    Choose the units, the interval and the readings.
    """

    problem: Annotated[Literal["acceptance"], Choice] = "acceptance"
    standard: Standard
    accelerated: Drift
    limits: Specification
    test: Limits = Limits()
    cost: Cost
    goal: PrecisionGoal = PrecisionGoal()

    @model_validator(mode="after")
    def _check(self) -> Self:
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
            if not (1e-30 < self.estimate < 1e30 and np.isfinite(self._standard_loss)):
                raise InputError(
                    "the rates, volatilities and time powers give an acceptance time too extreme to "
                    "compute; check their units"
                )
        return self

    # The mathematics.

    @property
    def planning_values(self) -> tuple[str, ...]:
        return tuple(f"{test}.{key}" for test in ("standard", "accelerated") for key in Drift.model_fields)

    @cached_property
    def _match(self) -> tuple[Any, np.ndarray, np.ndarray]:
        return theory.matching_time(self.standard.parameters, self.accelerated.parameters, self.standard.end)

    @property
    def estimate(self) -> float:
        return float(self._match[0])

    @property
    def estimand(self) -> str:
        return "acceptance time"

    def _loss_of(self, drift: Drift, times: np.ndarray, units: int, gradient: np.ndarray) -> float:
        information = theory.information(drift.parameters, np.append(0, times[:-1]), times, units)
        return float(gradient @ invert(information) @ gradient) / self.estimate**2

    @cached_property
    def _standard_loss(self) -> float:
        return self._loss_of(self.standard, self.standard.readings, self.standard.units, self._match[1])

    def _times(self, plan: Plan) -> np.ndarray:
        return plan.interval * np.arange(1, plan.inspections + 1)

    def loss(self, plan: Plan) -> float:
        return self._standard_loss + self._loss_of(
            self.accelerated, self._times(plan), plan.units, self._match[2]
        )

    # The model.

    @property
    def unit_range(self) -> tuple[int, float]:
        return self.test.min_units_per_level, self.test.max_units_per_level or math.inf

    @property
    def fewest_inspections(self) -> int:
        return max(2, self.test.min_inspections)

    @cached_property
    def loss_model(self) -> Losses:
        rate, sigma, power = self.accelerated.parameters.tolist()
        a1, a2, a3 = (self._match[2] * [rate, sigma, 1] / self.estimate).tolist()
        return Losses(
            self._standard_loss,
            (a1, a2, a3),
            (rate / sigma) ** 2,
            power,
            int(self.widest_space.hull[0, 1, 1]),
        )

    def add_precision(self, block: Any, space: Schedules) -> None:
        try:
            add_precision(block, self.loss_model)
        except InputError as error:
            raise self.error(error) from None

    def hints_for(self, block: Any, space: Schedules, model: Any, boxes: Any, start: Start | None) -> Hints:
        return Hints([ScheduleBoxes(block, space, model, boxes, start)])

    def fill_in(self, block: Any) -> None:
        if block.inspections.value is not None:
            assign_reads(block)
        super().fill_in(block)

    def read_plan(self, block: Any) -> Plan:
        return self.plan_for(block.interval(), round(block.inspections()), round(block.total_units()))

    def menu(self, wanted: MenuRequest) -> list[Option]:
        space, cap = self.menu_limits(wanted)
        options: dict[int, Option] = {}
        try:
            schedules = all_schedules(space)
        except InputError as error:
            raise self.error(error) from None
        losses = self.loss_model.floors(space, as_boxes(schedules))
        for capacity in (
            {window.capacity for window in wanted.windows} if wanted.windows is not None else [math.inf]
        ):
            rows = np.flatnonzero((schedules[:, UNITS] <= capacity) & (losses <= cap))
            kept, bounds = efficient(
                space, schedules[rows], losses[rows], losses[rows], wanted.epsilon, wanted.efficient_in
            )
            for row, bound in zip(rows[kept].tolist(), bounds.tolist(), strict=True):
                steps, inspections, units = schedules[row].astype(int).tolist()
                plan = self.plan_for(space.time_step * steps, inspections, units)
                options[row] = Option(
                    plan,
                    float(losses[row]),
                    min(bound, options[row].loss_bound) if row in options else bound,
                    wanted.efficient_in,
                )
        return list(options.values())

    # Plans.

    def complete(self, draft: Draft) -> Plan:
        if (inspections := draft.one("inspections")) < 2:
            raise InputError("plan.inspections is 1, but the time power needs two readings; give at least 2")
        return self.plan_for(draft.spacing(inspections), inspections, draft.one("units"))

    def details(self, plan: Plan) -> dict[str, Any]:
        details, time, limits = super().details(plan), self.estimate, self.limits
        passes = theory.pass_probability(self.accelerated.parameters, time, limits.lower, limits.upper)
        batch, margin = limits.batch_size or plan.units, Z95 * details["standard_error"]
        return details | {
            "acceptance_time": time,
            "confidence_interval": [max(0.0, time - margin), time + margin],
            "time_saved": self.standard.end - time,
            "acceptance_probability": passes**batch,
            "unit_probability": passes,
            "batch_size": batch,
        }

    def warnings(self, plan: Plan) -> list[str]:
        slow = [
            f"The accelerated test is no faster than the standard one: it needs {self.estimate:.5g} "
            f"to match {self.standard.end:g}."
        ]
        standard = self.standard.units * len(self.standard.readings)
        longer = "raise test.min_inspections or test.time_step"
        return [
            *([] if self.estimate < self.standard.end * (1 - 1e-9) else slow),
            *super().warnings(plan),
            *doubts.about_sample(standard, self.parameters, "raise standard.units", "standard test"),
            *doubts.about_lone_unit(plan.units, "test.min_units_per_level"),
            *doubts.about_reach(self.estimate, plan.duration, 1.0, longer, "acceptance time"),
        ]

    def assumptions(self) -> list[str]:
        return [
            "The model is reconstructed from the prose of Tsai, Lin and Balakrishnan (2015).",
            "The logarithm of the characteristic is a Wiener process in a power of time, and the two tests "
            "are independent.",
            "The acceptance time matches the mean and the standard deviation of the standard test at its "
            "end, by least squares.",
        ]

    def runs(self, plan: Plan) -> list[Run]:
        return [Run(plan.units, plan.duration)]

    def simulate(self, plan: Plan, rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        def refit(drift: Drift, end: np.ndarray, units: int) -> tuple[Any, Any, Any]:
            start, shape = np.append(0, end[:-1]), (size, len(end))
            length = theory.stretch(start, end, drift.time_power)[0]
            noise = drift.volatility**2 * length
            mean, scatter = (
                rng.normal(-drift.rate * length, np.sqrt(noise / units), shape),
                noise * 2 * rng.gamma((units - 1) / 2, size=shape),
            )
            return theory.fit(start, end, np.full(len(end), units), mean, scatter, drift.time_power)

        slow = refit(self.standard, self.standard.readings, self.standard.units)
        fast = refit(self.accelerated, self._times(plan), plan.units)
        with np.errstate(all="ignore"):
            time, *gradients = theory.matching_time(slow[0], fast[0], self.standard.end)
            parts = [
                np.einsum("ri,rij,rj->r", g, fit[1], g)
                for g, fit in zip(gradients, (slow, fast), strict=True)
            ]
            return time, np.sqrt(parts[0] + parts[1])

    # For the reader.

    def instructions(self, plan: Plan) -> list[Part]:
        rows = [
            ("Units", plan.units),
            ("Read every", plan.interval),
            ("Readings", plan.inspections),
            ("Duration", plan.duration),
        ]
        return [Table("Plan at accelerated stress", rows), self.cost_table(plan)]

    def facts(self, details: dict[str, Any]) -> list[tuple[str, Any]]:
        low, high = details["confidence_interval"]
        return [
            ("95 % confidence interval", f"{show(low)} to {show(high)}"),
            (
                "Time saved",
                f"{show(details['time_saved'])} ({percent(details['time_saved'] / self.standard.end)})",
            ),
            ("A unit passes with probability", details["unit_probability"]),
            (
                f"A batch of {details['batch_size']} passes with probability",
                details["acceptance_probability"],
            ),
        ]

    def pictures(self, plan: Plan) -> list[Chart]:
        def change(drift: Drift, time: Any, deviations: float = 0) -> Any:
            tau = np.asarray(time) ** drift.time_power
            return 100 * np.expm1(
                np.minimum(20, deviations * drift.volatility * np.sqrt(tau) - drift.rate * tau)
            )

        marks, readings = [], self._times(plan)[:: 1 + plan.inspections // 300]
        tests = (
            ("Standard", self.standard, self.standard.end),
            ("Accelerated", self.accelerated, max(self.estimate, plan.duration)),
        )
        for colour, (name, drift, end) in enumerate(tests):
            times = end * np.linspace(0, 1, 101) ** 2
            marks.append(Series("line", times, change(drift, times), name, colour=colour))
            marks += [
                Series("faint", times, change(drift, times, side), colour=colour) for side in (-Z95, Z95)
            ]
        marks.append(Series("ticks", readings, change(self.accelerated, readings), "Readings", colour=1))
        matched = [change(self.standard, self.standard.end), change(self.accelerated, self.estimate)]
        marks.append(
            Series("points", [self.standard.end, self.estimate], matched, "Matching times", colour=2)
        )
        return [
            Chart(
                "drift",
                "Drift in both tests",
                "Time",
                "Relative change (%)",
                marks,
                "The mean path, and the band that holds 95 % of units.",
            )
        ]
