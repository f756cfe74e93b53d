"""The tables, sentences and charts of a critical-value plan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from adtopt.core.document import Chart, Part, Series, Table
from adtopt.core.plans.plan import whole_shares
from adtopt.problems.critical_value.exact import CriticalValueExact, CrossingPlan
from adtopt.problems.single.present import Presentation

_GRID = np.linspace(0.02, 1, 60)  # of the contour, on both standardised scales


class CriticalValuePresentation(Presentation[CrossingPlan]):
    exact: CriticalValueExact

    def instructions(self, plan: CrossingPlan) -> list[Part]:
        label = self.exact.stress.label
        shares: Sequence[float | None] = plan.shares or [None] * len(plan.units)
        levels = zip(plan.stress, plan.units, shares, self.exact.stops(plan), strict=True)
        failures = zip(plan.stress, self.exact.expected_failures(plan).round(2).tolist(), strict=True)
        by_level = [(k, *row) for k, row in enumerate(levels, 1)]
        at_thresholds = [f"At {value:.5g}" for value in plan.thresholds]
        return [
            Table("Plan", by_level, ["Level", label, "Units", "Share", self.time_label("Stop at")]),
            Table("Thresholds", [("Record the time to reach each of", plan.thresholds)]),
            Table("Expected failures", [(stress, *row) for stress, row in failures], [label, *at_thresholds]),
        ]

    def facts(self, details: dict[str, Any]) -> list[tuple[str, object]]:
        smooth, rough = (details[f"{path}_path_variance"] / details["variance"] for path in ("one", "worst"))
        return [
            ("Wu's V, whole units", details["scaled_variance"]),
            ("Wu's V, shares", details["continuous_scaled_variance"]),
            ("Variance ÷ promise, smooth paths", round(smooth, 2)),
            ("Variance ÷ promise, rough paths", round(rough, 2)),
        ]

    def assumptions(self) -> list[str]:
        return [
            "The log time to a threshold is normal, with a constant spread. Its mean is linear in the "
            f"threshold and in standardised stress ({self.exact.stress.relation}).",
            "One unit's times to different thresholds are independent. The precision also shows what the "
            "variance is if instead each unit follows one path, and is as early or late at every threshold.",
            "Units are watched without a break, so crossing times are exact.",
        ]

    def usual_plans(self, plan: CrossingPlan) -> dict[str, CrossingPlan]:
        equal = replace(plan, units=whole_shares(np.ones(len(plan.units)), plan.total_units), shares=None)
        return {"Equal allocation": equal} if equal.units != plan.units else {}

    def pictures(self, plan: CrossingPlan) -> list[Chart]:
        stress, limits, (shares, x, y) = self.exact.stress, self.exact.limits, self.exact.standardised(plan)
        if len(y) < 2:
            return []
        loosest, mesh = int(y.argmax()), (len(_GRID), len(_GRID), 1)
        xs, ys = np.tile(x, mesh), np.tile(y, mesh)
        xs[..., 0], ys[..., loosest] = np.meshgrid(_GRID, _GRID)
        heights = self.exact.crossings.variance(shares, xs, ys)
        thresholds = limits.tightest + limits.width * _GRID
        marks = [
            Series("contour", stress.scale.expression(1 - _GRID), thresholds, extra=heights),
            Series("points", plan.stress[:1], [plan.thresholds[loosest]], "This plan", colour=1),
        ]
        caption = (
            "Wu's V as the lowest stress and the loosest threshold move, with the rest of the plan held."
        )
        x_label = f"Lowest {stress.label[0].lower()}{stress.label[1:]}"
        return [Chart("contour", "Scaled variance", x_label, "Loosest threshold", marks, caption)]
