"""The tables, sentences and charts of a constant-stress plan. Acceleration uses the functions too."""

from dataclasses import replace
from typing import Any

import numpy as np

from adtopt.core.document import Chart, Notes, Part, Series, Table, labelled, show, with_unit
from adtopt.core.plans.plan import whole_shares
from adtopt.problems.constant_stress.design import LevelPlan, StressDesign
from adtopt.problems.constant_stress.exact import ConstantStressExact
from adtopt.problems.single.present import MOST_TICKS, Presentation


class ConstantStressPresentation(Presentation[LevelPlan]):
    exact: ConstantStressExact

    def instructions(self, plan: LevelPlan) -> list[Part]:
        return [
            *level_tables(self.exact.design, plan, "Plan", self.time_unit),
            self.exact.budget.cost_table(plan),
        ]

    def facts(self, details: dict[str, Any]) -> list[tuple[str, object]]:
        return [("Lim's v", details["v"])] if "v" in details else []

    def assumptions(self) -> list[str]:
        return assumptions(self.exact.design)

    def usual_plans(self, plan: LevelPlan) -> dict[str, LevelPlan]:
        return usual_plans(self.exact.design, plan)

    def pictures(self, plan: LevelPlan) -> list[Chart]:
        return pictures(self.exact.design, plan, self.time_unit)


def level_tables(design: StressDesign, plan: LevelPlan, title: str, time_unit: str) -> list[Part]:
    first = np.cumsum([1, *plan.units]).tolist()
    rows = [
        (k + 1, stress, units, f"{first[k]} to {first[k + 1] - 1}" if units > 1 else first[k])
        for k, (stress, units) in enumerate(zip(plan.stress, plan.units, strict=True))
    ]
    schedule = [
        ("Inspections", f"{plan.inspections} of each unit"),
        (
            "Mean interval" if design.has_uneven_times else "Inspect every",
            with_unit(plan.interval, time_unit),
        ),
        ("Duration", with_unit(plan.duration, time_unit)),
    ]
    times = []
    if design.has_uneven_times:
        listed = ", ".join(show(float(f"{time:.4g}")) for time in design.inspection_times(plan))
        times.append(show(with_unit(listed, time_unit)))
    return [
        Table(title, rows, ["Level", design.stress.label, "Units", "Unit numbers"]),
        Table("Schedule", schedule),
        Notes("Inspection times (even on the time scale of degradation)", times),
    ]


def assumptions(design: StressDesign) -> list[str]:
    clock = "" if design.time_power == 1 else f" in time to the power {design.time_power:g}"
    law = (
        "Birnbaum-Saunders approximation"
        if design.target.law == "birnbaum-saunders"
        else "exact first-passage law"
    )
    return [
        f"Degradation follows the {design.degradation.process} process{clock}.",
        f"The log of its rate is linear in standardised stress ({design.stress.relation}), and its "
        f"volatility is proportional to the rate to the power {design.model.index:g}.",
        f"Life follows the {law}, with failure at {design.degradation.threshold:g}.",
        "Every unit stays on test to the end, even past failure, and readings have no measurement error.",
    ]


def usual_plans(design: StressDesign, plan: LevelPlan) -> dict[str, LevelPlan]:
    total, (_, s, _) = plan.total_units, design.standardised(plan)
    plans = {"Equal allocation": replace(plan, units=whole_shares(np.ones(len(s)), total))}
    if len(s) == 2:
        stress = [plan.stress[0], *design.scale.physical(s.mean()), plan.stress[1]]
        middle = max(1, total // 5)
        low, high = whole_shares(plan.units, total - middle)
        plans["Compromise (20 % in the middle)"] = replace(plan, stress=stress, units=[low, middle, high])
    return {name: other for name, other in plans.items() if min(other.units) > 0 and other != plan}


def pictures(design: StressDesign, plan: LevelPlan, time_unit: str) -> list[Chart]:
    return [_profile(design, plan, time_unit), _equivalence(design, plan)]


def _profile(design: StressDesign, plan: LevelPlan, time_unit: str) -> Chart:
    times, marks = design.inspection_times(plan)[:: 1 + plan.inspections // MOST_TICKS], []
    for number, (stress, units) in enumerate(zip(plan.stress, plan.units, strict=True)):
        marks.append(
            Series("line", [0, plan.duration], [stress] * 2, f"{units} at {stress:.4g}", colour=number)
        )
        marks.append(Series("ticks", times, np.full(len(times), stress), colour=number))
    axis = labelled("Time", time_unit)
    return Chart("stress_profile", "Units, stresses and inspections", axis, design.stress.label, marks)


def _equivalence(design: StressDesign, plan: LevelPlan) -> Chart:
    precision, (units, s, interval) = design.precision, design.standardised(plan)
    variance, z = precision.solve(units / units.sum(), s, precision.weights(s, interval))

    def gain(stresses: np.ndarray) -> np.ndarray:
        return precision.gain(z, stresses, precision.weights(stresses, interval)) / variance

    grid = np.linspace(0, 1, 201)
    marks = [
        Series("line", design.scale.expression(grid), gain(grid)),
        Series("points", plan.stress, gain(s), "Levels of the plan"),
        Series("level", [], [1.0]),
    ]
    caption = (
        "What one more unit would add at each stress, against the plan's average. With no limits and "
        "fractional units, a plan is optimal exactly when this curve stays at or below 1."
    )
    return Chart("equivalence", "Equivalence theorem", design.stress.label, "Relative gain", marks, caption)
