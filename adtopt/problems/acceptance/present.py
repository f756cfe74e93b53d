"""The tables, sentences and charts of an acceptance test."""

from typing import Any

import numpy as np

from adtopt.core.document import Chart, Part, Series, Table, percent, show
from adtopt.problems.acceptance.exact import AcceptanceExact, AcceptancePlan, reading_times
from adtopt.problems.acceptance.instance import Drift
from adtopt.problems.single.present import MOST_TICKS, Presentation
from adtopt.theory.numbers import Z95, Real


class AcceptancePresentation(Presentation[AcceptancePlan]):
    exact: AcceptanceExact

    def instructions(self, plan: AcceptancePlan) -> list[Part]:
        rows = [
            ("Units", plan.units),
            ("Read every", self.time(plan.interval)),
            ("Readings", plan.inspections),
            ("Duration", self.time(plan.duration)),
        ]
        return [Table("Plan at accelerated stress", rows), self.exact.budget.cost_table(plan)]

    def facts(self, details: dict[str, Any]) -> list[tuple[str, object]]:
        (low, high), saved = details["confidence_interval"], details["time_saved"]
        return [
            ("95 % confidence interval", f"{show(low)} to {show(self.time(high))}"),
            ("Time saved", f"{show(self.time(saved))} ({percent(saved / self.exact.instance.standard.end)})"),
            ("A unit passes with probability", details["unit_probability"]),
            (
                f"A batch of {details['batch_size']} passes with probability",
                details["acceptance_probability"],
            ),
        ]

    def assumptions(self) -> list[str]:
        return [
            "The model is reconstructed from the prose of Tsai, Lin and Balakrishnan (2015).",
            "The logarithm of the characteristic is a Wiener process in a power of time, and the two tests "
            "are independent.",
            "The acceptance time matches the mean and the standard deviation of the standard test at its "
            "end, by least squares.",
        ]

    def pictures(self, plan: AcceptancePlan) -> list[Chart]:
        standard, accelerated = self.exact.instance.standard, self.exact.instance.accelerated
        match, marks = self.exact.estimate, []
        tests = ("Standard", standard, standard.end), ("Accelerated", accelerated, max(match, plan.duration))
        for colour, (name, drift, end) in enumerate(tests):
            times = end * np.linspace(0, 1, 101) ** 2
            marks.append(Series("line", times, _change(drift, times), name, colour=colour))
            marks += [
                Series("faint", times, _change(drift, times, side), colour=colour) for side in (-Z95, Z95)
            ]
        readings = reading_times(plan)[:: 1 + plan.inspections // MOST_TICKS]
        marks.append(Series("ticks", readings, _change(accelerated, readings), "Readings", colour=1))
        matched = [_change(standard, standard.end), _change(accelerated, match)]
        marks.append(Series("points", [standard.end, match], matched, "Matching times", colour=2))
        caption = "The mean path, and the band that holds 95 % of units."
        axes = self.time_label("Time"), "Relative change (%)"
        return [Chart("drift", "Drift in both tests", *axes, marks, caption)]


def _change(drift: Drift, time: Real, deviations: float = 0) -> Real:
    """The relative change in per cent, of a unit that lies so many standard deviations from the mean path."""
    tau = np.asarray(time) ** drift.time_power
    return 100 * np.expm1(np.minimum(20, deviations * drift.volatility * np.sqrt(tau) - drift.rate * tau))
