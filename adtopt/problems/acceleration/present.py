"""The verdict on acceleration, in tables, sentences and charts."""

from typing import Any

import numpy as np

from adtopt.core.document import Chart, Notes, Part, Series
from adtopt.problems.acceleration.exact import AccelerationExact, break_even_curve
from adtopt.problems.constant_stress.design import LevelPlan
from adtopt.problems.constant_stress.present import LevelPresentation


class AccelerationPresentation(LevelPresentation):
    exact: AccelerationExact

    def instructions(self, plan: LevelPlan) -> list[Part]:
        verdict = Notes("Verdict", [self.exact.verdict(plan)["verdict"]])
        return [verdict, *self.level_tables(plan, "Accelerated plan")]

    def facts(self, details: dict[str, Any]) -> list[tuple[str, object]]:
        needed = details["break_even_acceleration"]
        return [
            ("Variance, accelerated", details["variance"]),
            ("Variance, unaccelerated", details["unaccelerated_objective"]),
            ("Break-even acceleration", "never" if needed is None else needed),
        ]

    def assumptions(self) -> list[str]:
        notes = super().assumptions()
        if self.exact.design.model.process is None:
            notes.append("Information for this Tweedie power rests on the saddlepoint approximation.")
        return notes

    def pictures(self, plan: LevelPlan) -> list[Chart]:
        model, indices = self.exact.design.model, np.linspace(0, 0.9, 31)
        curve = np.array(break_even_curve(self.exact.instance, indices), dtype=float)
        product = Series("points", [model.index], [model.acceleration], "This product", colour=1)
        marks = [Series("line", indices, curve, "Break-even"), product]
        caption = "Acceleration pays above the curve. At a volatility index of 1 or more it never does."
        title = "When acceleration pays"
        chart = Chart("break_even", title, "Volatility index", "Acceleration", marks, caption)
        return [*super().pictures(plan), chart]
