"""The tables, sentences and charts of a step-stress plan."""

import numpy as np

from adtopt.core.document import Chart, Part, Series, Table, show
from adtopt.core.plans.plan import whole_shares
from adtopt.problems.single.present import MOST_TICKS, Presentation
from adtopt.problems.step_stress.closed_form import optimal_shares
from adtopt.problems.step_stress.exact import StepPlan, StepStressExact

_MOST_LISTED = 20  # levels whose counts fit on a line


class StepStressPresentation(Presentation[StepPlan]):
    exact: StepStressExact

    def instructions(self, plan: StepPlan) -> list[Part]:
        steps = _timeline(plan)
        listed = plan.inspections if len(plan.inspections) <= _MOST_LISTED else f"{len(steps)} levels used"
        summary = [
            ("Inspections per level", listed),
            ("Units", f"{plan.units}, all through every step"),
            ("Inspect every", self.time(plan.interval)),
            ("Duration", self.time(plan.duration)),
        ]
        if shares := self.exact.closed_form_shares:
            summary.append(
                ("Closed-form shares", f"{show(shares[0])} lowest, {show(shares[-1])} highest (no floors)")
            )
        rows = [(number, *step) for number, step in enumerate(steps, 1)]
        headers = ["Step", self.exact.stress.label, "Inspections", *map(self.time_label, ("From", "Until"))]
        return [Table("Plan", summary), Table("Steps", rows, headers)]

    def assumptions(self) -> list[str]:
        return [
            "Degradation is a Wiener process with constant variance. Its drift is linear in standardised "
            f"stress ({self.exact.stress.relation}), and does not depend on earlier steps.",
            "Every unit stays on test to the end, and readings have no measurement error.",
        ]

    def usual_plans(self, plan: StepPlan) -> dict[str, StepPlan]:
        exact, x = self.exact, self.exact.x
        shares = {"Equal allocation": np.ones(len(x))}
        if len(x) > 2:
            weights = np.minimum(optimal_shares(x, exact.goal.criterion), 0.8)
            weights[-1] = 1 - weights[0]
            middle = 1 + np.abs(x[1:-1] - x[[0, -1]].mean()).argmin()
            weights[middle] = 0.25  # beside 1 for the two ends
            shares["Compromise (20 % in the middle)"] = weights
        plans = {name: exact.plan(whole_shares(shares[name], exact.test.inspections)) for name in shares}
        return {name: other for name, other in plans.items() if np.count_nonzero(other.inspections) > 1}

    def pictures(self, plan: StepPlan) -> list[Chart]:
        steps = _timeline(plan)
        corners = [time for _, _, start, end in steps for time in (start, end)]
        profile = Series("line", corners, np.repeat([level for level, *_ in steps], 2))
        times = plan.interval * np.arange(1, sum(plan.inspections) + 1)
        levels = np.repeat(plan.stress, plan.inspections)
        thin = slice(None, None, 1 + len(times) // MOST_TICKS)
        readings = Series("ticks", times[thin], levels[thin], "Inspections", colour=1)
        axes = self.time_label("Time"), self.exact.stress.label
        return [Chart("stress_profile", "Stress and inspections", *axes, [profile, readings])]


def _timeline(plan: StepPlan) -> list[tuple[float, int, float, float]]:
    """The stress, the inspections, the start and the end of each step that is used."""
    ends = np.cumsum(plan.inspections) * plan.interval
    steps = zip(plan.stress, plan.inspections, ends.tolist(), strict=True)
    return [(level, count, end - count * plan.interval, end) for level, count, end in steps if count]
