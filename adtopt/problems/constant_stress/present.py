"""The tables, sentences and charts of a constant-stress plan. Acceleration shares most of them."""

from dataclasses import replace
from typing import Any

import numpy as np

from adtopt.core.document import Chart, Notes, Part, Series, Table, labelled, show, with_unit
from adtopt.core.plans.plan import whole_shares
from adtopt.problems.constant_stress.design import LevelPlan, StressDesign
from adtopt.problems.constant_stress.exact import ConstantStressExact, LevelExact
from adtopt.problems.single.present import MOST_TICKS, Presentation


class LevelPresentation(Presentation[LevelPlan]):
    def __init__(self, exact: LevelExact) -> None:
        super().__init__(exact)
        self.design = exact.design

    def level_tables(self, plan: LevelPlan, title: str) -> list[Part]:
        first = np.cumsum([1, *plan.units]).tolist()
        rows = [
            (k + 1, stress, units, f"{first[k]} to {first[k + 1] - 1}" if units > 1 else first[k])
            for k, (stress, units) in enumerate(zip(plan.stress, plan.units, strict=True))
        ]
        schedule = [
            ("Inspections", f"{plan.inspections} of each unit"),
            ("Mean interval" if self.design.has_uneven_times else "Inspect every", self.time(plan.interval)),
            ("Duration", self.time(plan.duration)),
        ]
        times = []
        if self.design.has_uneven_times:
            listed = ", ".join(show(float(f"{time:.4g}")) for time in self.design.inspection_times(plan))
            times.append(show(with_unit(listed, self.time_unit)))
        return [
            Table(title, rows, ["Level", self.design.stress.label, "Units", "Unit numbers"]),
            Table("Schedule", schedule),
            Notes("Inspection times (even on the time scale of degradation)", times),
        ]

    def assumptions(self) -> list[str]:
        clock = "" if self.design.time_power == 1 else f" in time to the power {self.design.time_power:g}"
        is_approximate = self.design.target.law == "birnbaum-saunders"
        law = "Birnbaum-Saunders approximation" if is_approximate else "exact first-passage law"
        return [
            f"Degradation follows the {self.design.degradation.process} process{clock}.",
            f"The log of its rate is linear in standardised stress ({self.design.stress.relation}), and its "
            f"volatility is proportional to the rate to the power {self.design.model.index:g}.",
            f"Life follows the {law}, with failure at {self.design.degradation.threshold:g}.",
            "Every unit stays on test to the end, even past failure, and readings have no measurement error.",
        ]

    def usual_plans(self, plan: LevelPlan) -> dict[str, LevelPlan]:
        total, (_, s, _) = plan.total_units, self.design.standardised(plan)
        plans = {"Equal allocation": replace(plan, units=whole_shares(np.ones(len(s)), total))}
        if len(s) == 2:
            stress = [plan.stress[0], *self.design.scale.physical(s.mean()), plan.stress[1]]
            middle = max(1, total // 5)
            low, high = whole_shares(plan.units, total - middle)
            plans["Compromise (20 % in the middle)"] = replace(plan, stress=stress, units=[low, middle, high])
        return {name: other for name, other in plans.items() if min(other.units) > 0 and other != plan}

    def pictures(self, plan: LevelPlan) -> list[Chart]:
        return [_profile(self.design, plan, self.time_unit), _equivalence(self.design, plan)]


class ConstantStressPresentation(LevelPresentation):
    exact: ConstantStressExact

    def instructions(self, plan: LevelPlan) -> list[Part]:
        return [*self.level_tables(plan, "Plan"), self.exact.budget.cost_table(plan)]

    def facts(self, details: dict[str, Any]) -> list[tuple[str, object]]:
        return [("Lim's v", details["v"])] if "v" in details else []


def _profile(design: StressDesign, plan: LevelPlan, time_unit: str) -> Chart:
    times, marks = design.inspection_times(plan)[:: 1 + plan.inspections // MOST_TICKS], []
    for number, (stress, units) in enumerate(zip(plan.stress, plan.units, strict=True)):
        label = f"{units} at {stress:.4g}"
        marks.append(Series("line", [0, plan.duration], [stress] * 2, label, colour=number))
        marks.append(Series("ticks", times, np.full(len(times), stress), colour=number))
    axis = labelled("Time", time_unit)
    return Chart("stress_profile", "Units, stresses and inspections", axis, design.stress.label, marks)


def _equivalence(design: StressDesign, plan: LevelPlan) -> Chart:
    precision, (units, s, interval) = design.precision, design.standardised(plan)
    variance, z = precision.solve(units / units.sum(), s, precision.weights(s, interval))

    def gain(stresses: np.ndarray) -> np.ndarray:
        return precision.gain(z, stresses, precision.weights(stresses, interval)) / variance

    grid = np.linspace(0, 1, 201)
    levels = Series("points", plan.stress, gain(s), "Levels of the plan")
    marks = [Series("line", design.scale.expression(grid), gain(grid)), levels, Series("level", [], [1.0])]
    caption = (
        "What one more unit would add at each stress, against the plan's average. With no limits and "
        "fractional units, a plan is optimal exactly when this curve stays at or below 1."
    )
    return Chart("equivalence", "Equivalence theorem", design.stress.label, "Relative gain", marks, caption)
