"""The critical-value problem."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator
from scipy import special

from adtopt.document import Chart, Part, Series, Table
from adtopt.errors import InputError
from adtopt.problems import doubts
from adtopt.problems.critical_value.block import Sampled, assign, formulate
from adtopt.problems.critical_value.data import CensoredTest, Life, QuantileGoal, Thresholds
from adtopt.problems.critical_value.designs import SEPARATION, Design, Designs
from adtopt.problems.plan import Draft, Plan
from adtopt.problems.result import Result
from adtopt.problems.shared.blocks import values, whole_shares, whole_values
from adtopt.problems.shared.fields import Choice, per_level
from adtopt.problems.shared.menu import Run
from adtopt.problems.shared.stress import Stress
from adtopt.problems.single import SingleTest
from adtopt.solvers.base import Request
from adtopt.solvers.driver import Solved
from adtopt.solvers.strategy import Hints
from adtopt.theory import censoring

MAX_SETTINGS = 50
_NO_FAILURES = 0.01  # expected failures
_INDEPENDENCE = (
    "The model treats one unit's times to different thresholds as independent. "
    "They are not, so the precision shown is overstated."
)


class CriticalValue(SingleTest):
    """Time each unit to several thresholds. Choose the stresses, the thresholds and the units."""

    problem: Annotated[Literal["critical-value"], Choice] = "critical-value"
    stress: Stress
    life: Life
    thresholds: Thresholds
    test: CensoredTest
    goal: QuantileGoal = QuantileGoal()

    @model_validator(mode="after")
    def _check(self) -> Self:
        listed = self.stress.levels
        if listed and not self.test.levels <= len(listed) <= MAX_SETTINGS:
            raise InputError(
                f"stress.levels has {len(listed)} settings; list from test.levels to {MAX_SETTINGS}"
            )
        designs = self.designs
        top = 0 if designs.settings is None else designs.settings[-1]
        best = np.sort(designs.eta(top, float(designs.thresholds == 1), designs.censoring))[-2]
        if (expected := self.test.units * special.ndtr(best)) < _NO_FAILURES:
            raise InputError(
                "test.log_censoring_time makes the test so short that no failures are expected "
                f"({expected:.2g} at "
                "maximum stress and the tightest threshold); "
                f"raise it to about life.intercept, {self.life.intercept:g}"
            )
        return self

    @cached_property
    def designs(self) -> Designs:
        life, listed = self.life, self.stress.levels
        return Designs(
            np.array([life.intercept, life.stress_slope, life.threshold_slope]),
            life.sigma,
            per_level(self.test.log_censoring_time, self.test.levels, "test.log_censoring_time"),
            self.thresholds.count,
            float(special.ndtri(self.goal.quantile)),
            1 - self.stress.scale.standardise(listed).clip(0, 1) if listed else None,
            self.test.min_units_per_level or 0,
        )

    @property
    def planning_values(self) -> tuple[str, ...]:
        return "life.intercept", "life.stress_slope", "life.threshold_slope", "life.sigma"

    @property
    def estimate(self) -> float:
        return float(self.designs.coefficients.sum() + self.designs.score * self.life.sigma)

    @property
    def estimand(self) -> str:
        return f"log of the {self.goal.quantile:g} quantile of life at use"

    def _design(self, plan: Plan) -> Design:
        limits = self.thresholds
        y = (np.array(plan.thresholds) - limits.tightest) / (limits.failure - limits.tightest)
        return np.array(plan.units) / plan.total_units, 1 - self.stress.scale.standardise(plan.stress), y

    def loss(self, plan: Plan) -> float:
        """The variance of log life, which is the relative variance of life."""
        return float(self.designs.variance(*self._design(plan))) * self.life.sigma**2 / plan.total_units

    def from_loss(self, loss: float) -> float:
        return loss

    def variance(self, plan: Plan) -> float:
        return self.loss(plan)

    def relative_error(self, plan: Plan) -> float:
        """Of life itself, and not of its logarithm."""
        return math.sqrt(self.loss(plan))

    # The model.

    def conflict(self) -> str | None:
        if self.test.units < 2:
            return "test.units is 1, but two levels need a unit each"
        if self.test.units < (needed := self.test.levels * self.designs.floor):
            return f"test.units is {self.test.units}, but test.min_units_per_level needs {needed}"
        if reason := self.too_few(self.test.units * self.thresholds.count, "test.units and thresholds.count"):
            return reason
        if self.designs.sample[1][0] == math.inf:
            return "no failures are expected at a second stress or threshold; raise test.log_censoring_time"
        return None

    def formulate(self, block: Any) -> None:
        formulate(block, self.designs, self.stress.scale, self.thresholds, self.test.units)

    def hints(self, block: Any, alone: bool) -> Hints:
        return Hints(
            [] if alone else [Sampled(block, self.designs)],
            roundable=[*block.units.values(), *getattr(block, "setting", {}).values()],
            starts=[partial(assign, block, self.designs, design) for design in self.designs.starts()],
        )

    def _plan(self, stress: list[float], units: list[int], thresholds: Any, shares: Any = None) -> Plan:
        duration = math.exp(self.designs.censoring.max())
        return Plan(stress, units, duration=duration, thresholds=sorted(thresholds), shares=shares)

    def read_plan(self, block: Any) -> Plan:
        x, y = (_without_dust(values(variables)) for variables in (block.relief, block.looseness))
        stress, limits = self.stress.scale.physical(1 - x), self.thresholds
        if listed := self.stress.levels:
            stress = [min(listed, key=lambda setting: abs(setting - level)) for level in stress]  # noqa: B023
        thresholds = [float(f"{limits.tightest + (limits.failure - limits.tightest) * at:.12g}") for at in y]
        units = whole_values(block.units)
        return self._plan(stress, units, thresholds, [count / sum(units) for count in units])

    def conclude(self, model: Any, solved: Solved, request: Request) -> Result:
        result, relaxed = super().conclude(model, solved, request), solved.outcome.relaxed_values
        if result.plan is None or relaxed is None:
            return result
        counts = relaxed[[solved.program.index[id(variable)] for variable in model.test.units.values()]]
        plan = replace(result.plan, shares=(counts / counts.sum()).tolist())
        return replace(result, plan=plan, details=self.details(plan))

    # Plans.

    def complete(self, draft: Draft) -> Plan:
        same_times = np.ptp(self.designs.censoring) == 0
        stress = draft.many("stress", None if same_times else self.test.levels)
        self.stress.check_range(stress, "plan.stress")
        shares = draft.many("shares", len(stress)) if draft.shares else None
        if shares and abs(sum(shares) - 1) > 0.01:
            raise InputError(f"plan.shares adds up to {sum(shares):g}; make it 1")
        units = (
            whole_shares(shares, self.test.units)
            if shares and not draft.units
            else draft.many("units", len(stress))
        )
        if np.count_nonzero(units) < 2:
            raise InputError(
                "plan.units has units at fewer than two stresses, so the slope cannot be estimated; use two"
            )
        thresholds, ends = (
            draft.many("thresholds"),
            sorted([self.thresholds.tightest, self.thresholds.failure]),
        )
        if not all(ends[0] <= value <= ends[1] for value in thresholds):
            raise InputError(f"plan.thresholds must lie between {ends[0]:g} and {ends[1]:g}; check them")
        if len(set(thresholds)) < len(thresholds):
            raise InputError("plan.thresholds has equal values; list each threshold once")
        if thresholds != [self.thresholds.failure] and len(thresholds) < 2:
            raise InputError(
                "plan.thresholds has one tightened value, so its effect cannot be estimated; give two"
            )
        order = np.argsort(stress, kind="stable")
        plan = self._plan(
            sorted(stress), [units[k] for k in order], thresholds, shares and [shares[k] for k in order]
        )
        if self.loss(plan) == math.inf:
            raise InputError(
                "plan.stress and plan.thresholds leave too few failures to estimate life; "
                "make them more severe"
            )
        return plan

    def violations(self, plan: Plan) -> list[str]:
        broken = self.stress.unlisted(plan.stress) + self.mismatches(self.test, {"units": plan.total_units})
        broken += self.too_thin(plan, self.designs.floor)
        if len(plan.stress) > self.test.levels:
            broken.append(f"the plan has {len(plan.stress)} levels, and test.levels is {self.test.levels}")
        if len(plan.thresholds) > self.thresholds.count:
            broken.append(
                f"the plan has {len(plan.thresholds)} thresholds, and thresholds.count is "
                f"{self.thresholds.count}"
            )
        return broken

    def _expected_failures(self, plan: Plan) -> np.ndarray:
        eta = self.designs.cells(*self._design(plan)[1:])[1]
        return np.array(plan.units)[:, None] * special.ndtr(eta).reshape(len(plan.units), -1)

    def details(self, plan: Plan) -> dict[str, Any]:
        whole, x, y = self._design(plan)
        shares = whole if plan.shares is None else np.array(plan.shares) / sum(plan.shares)
        return super().details(plan) | {
            "scaled_variance": float(self.designs.variance(whole, x, y)),
            "continuous_scaled_variance": float(self.designs.variance(shares, x, y)),
            "expected_failures": self._expected_failures(plan).tolist(),
        }

    @property
    def parameters(self) -> int:
        return len(self.designs.gradient(self.thresholds.count))

    def readings(self, plan: Plan) -> int:
        return plan.total_units * len(plan.thresholds)

    def warnings(self, plan: Plan) -> list[str]:
        notes = [_INDEPENDENCE] * (len(plan.thresholds) > 1)
        if (failures := self._expected_failures(plan).sum()) < 10:
            notes.append(
                f"Only {failures:.2g} failures are expected, too few for the large-sample variance to hold. "
                "Raise test.units or test.log_censoring_time."
            )
        # At the highest stress, the test covers this much life at use for each unit of its own time.
        speed = math.exp(self.life.stress_slope * (1 - self._design(plan)[1][-1]))
        life = math.exp(min(self.estimate, 700))
        return [
            *notes,
            *super().warnings(plan),
            *doubts.about_levels(plan.stress, plan.units),
            *doubts.about_reach(life, plan.duration, speed, "raise test.log_censoring_time"),
        ]

    def assumptions(self) -> list[str]:
        return [
            "The log time to a threshold is normal, with a constant spread. Its mean is linear in the "
            f"threshold and in standardised stress ({self.stress.relation}).",
            "Units are watched without a break, so crossing times are exact.",
        ]

    @property
    def stress_unit(self) -> str:
        return self.stress.unit

    def _stops(self, plan: Plan) -> list[float]:
        return np.exp(np.resize(self.designs.censoring, len(plan.stress))).tolist()

    def runs(self, plan: Plan) -> list[Run]:
        levels = zip(plan.units, self._stops(plan), plan.stress, strict=True)
        return [
            Run(units, stop, stress, stress, stress == self.stress.use)
            for units, stop, stress in levels
            if units
        ]

    def alternatives(self, plan: Plan) -> dict[str, Plan]:
        equal = replace(plan, units=whole_shares(np.ones(len(plan.units)), plan.total_units), shares=None)
        return {"Equal allocation": equal} if equal.units != plan.units else {}

    def simulate(self, plan: Plan, rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The model as stated, with an independent time for each unit and threshold."""
        designs, (_, x, y) = self.designs, self._design(plan)
        f, eta = (np.repeat(part, np.repeat(plan.units, len(y)), axis=0) for part in designs.cells(x, y))
        truth = np.append(designs.coefficients[: f.shape[1]], designs.sigma)
        truth[0] += designs.coefficients[2] * (len(y) == 1)
        h, found = designs.gradient(len(y)), []
        for batch in np.array_split(np.arange(size), min(size, 1 + size * len(eta) // 500_000)):
            z = rng.normal(size=(len(batch), len(eta)))
            theta, covariance, _ = censoring.fit(
                f, f @ truth[:-1] + designs.sigma * np.minimum(z, eta), z < eta, truth
            )
            found.append((theta @ h, np.sqrt(covariance @ h @ h)))
        estimates, errors = np.concatenate(found, axis=1)
        return estimates, errors

    def resized(self, plan: Plan | None) -> dict[str, Any]:
        stops = self.designs.censoring - self.designs.censoring.max()
        return {
            "duration": (
                math.exp(self.designs.censoring.max()),
                lambda duration: {"test.log_censoring_time": (stops + math.log(duration)).tolist()},
            ),
            "units": (self.test.units, lambda units: {"test.units": round(units)}),
        }

    # For the reader.

    def instructions(self, plan: Plan) -> list[Part]:
        shares = plan.shares or [None] * len(plan.units)
        rows = [
            (k, *row)
            for k, row in enumerate(zip(plan.stress, plan.units, shares, self._stops(plan), strict=True), 1)
        ]
        failures = [
            (stress, *row)
            for stress, row in zip(plan.stress, self._expected_failures(plan).round(2).tolist(), strict=True)
        ]
        return [
            Table("Plan", rows, ["Level", self.stress.label, "Units", "Share", "Stop at"]),
            Table("Thresholds", [("Record the time to reach each of", plan.thresholds)]),
            Table(
                "Expected failures",
                failures,
                [self.stress.label, *(f"At {value:.5g}" for value in plan.thresholds)],
            ),
        ]

    def facts(self, details: dict[str, Any]) -> list[tuple[str, Any]]:
        return [
            ("Wu's V, whole units", details["scaled_variance"]),
            ("Wu's V, shares", details["continuous_scaled_variance"]),
        ]

    def pictures(self, plan: Plan) -> list[Chart]:
        shares, x, y = self._design(plan)
        if len(y) < 2:
            return []
        grid, loosest = np.linspace(0.02, 1, 60), int(y.argmax())
        xs, ys = np.tile(x, (60, 60, 1)), np.tile(y, (60, 60, 1))
        xs[..., 0], ys[..., loosest] = np.meshgrid(grid, grid)
        heights = self.designs.variance(shares, xs, ys)
        thresholds = self.thresholds.tightest + (self.thresholds.failure - self.thresholds.tightest) * grid
        marks = [
            Series("contour", self.stress.scale.expression(1 - grid), thresholds, extra=heights),
            Series("points", plan.stress[:1], [plan.thresholds[loosest]], "This plan", colour=1),
        ]
        caption = (
            "Wu's V as the lowest stress and the loosest threshold move, with the rest of the plan held."
        )
        return [
            Chart(
                "contour",
                "Scaled variance",
                f"Lowest {self.stress.label[0].lower()}{self.stress.label[1:]}",
                "Loosest threshold",
                marks,
                caption,
            )
        ]


def _without_dust(standardised: np.ndarray) -> np.ndarray:
    """An interior-point solver stops just short of a bound."""
    ends = np.round(standardised)
    return np.where(np.abs(standardised - ends) < SEPARATION / 100, ends, standardised)
