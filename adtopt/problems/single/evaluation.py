"""A user's own plan, beside the optimum."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from adtopt.core.document import (
    FORMAT_VERSION,
    Chart,
    Notes,
    Part,
    Reportable,
    Table,
    counted,
    mention_of,
    percent,
    plain,
    show,
)
from adtopt.core.plans.plan import Plan, for_reading
from adtopt.problems.result import Result
from adtopt.problems.single.front import SingleTest


@dataclass(frozen=True)
class Evaluation(Reportable):
    """A plan is judged even if it breaks the instance's limits. `violations` then says which."""

    problem: SingleTest
    plan: Plan
    optimum: Result

    @cached_property
    def objective(self) -> float:
        return self.problem.parts.exact.objective(self.plan)

    @property
    def efficiency(self) -> float | None:
        """The optimum's objective over this plan's, or the reverse for one that is maximised."""
        if self.optimum.objective is None:
            return None
        sense = self.problem.parts.exact.sense
        return (self.optimum.objective / self.objective) ** sense if self.objective else 1.0

    @cached_property
    def violations(self) -> list[str]:
        return self.problem.violations(self.plan)

    @cached_property
    def details(self) -> dict[str, Any]:
        return self.problem.parts.exact.details(self.plan)

    @cached_property
    def warnings(self) -> list[str]:
        return self.problem.parts.exact.warnings(self.plan)

    @property
    def _verdict(self) -> dict[str, Any]:
        return {"objective": self.objective, "efficiency": self.efficiency, "feasible": not self.violations}

    def to_dict(self) -> dict[str, Any]:
        about = {"format_version": FORMAT_VERSION, "problem": self.problem.problem, "name": self.problem.name}
        judged = self._verdict | {"violations": self.violations, "plan": self.plan.to_dict()}
        solved = {"solver": asdict(self.optimum.solver), "optimum": self.optimum.to_dict()}
        return plain(about | judged | self.details | {"warnings": self.warnings} | solved)

    @property
    def title(self) -> str:
        return f"Your plan for {self.problem.title}"

    def conclusion(self) -> list[str]:
        sentences = self.problem.presenter.conclusion_for(self.plan, self.details)
        if self.efficiency is not None:
            sentences.append(f"Its efficiency is {percent(self.efficiency)} of the best plan's.")
        if self.violations:
            sentences.append(f"It breaks {counted(len(self.violations), 'limit')}.")
        return sentences + mention_of(self.warnings)

    def parts(self) -> list[Part]:
        best = self.optimum
        rows = [("Objective", f"{show(self.objective)} ({self.problem.presenter.objective_name})")]
        if best.plan and self.efficiency is not None:
            of_the_best = best.plan.to_dict()
            shown = {key: value for key, value in of_the_best.items() if key not in ("shares", "duration")}
            rows += [("Efficiency", percent(self.efficiency))]
            unit = self.problem.time_unit
            rows += [(f"Best {key}", show(for_reading(key, value, unit))) for key, value in shown.items()]
        return [
            *self.problem.presenter.describe_plan(self.plan, self.details),
            Table("Against the optimum", rows),
            best.proof("The optimum")
            if best.plan
            else Notes(f"No optimum: {best.status}", [best.reason or ""]),
            Notes("Limits that your plan breaks", self.violations),
            Notes("Warnings", self.warnings),
        ]

    def table(self) -> Table:
        return Table.of("Plan", [self._verdict | self.plan.to_dict()])

    def appendix(self) -> list[Part]:
        return self.problem.presenter.appendix_for(self.plan, self.optimum.plan or self.plan)

    def charts(self) -> list[Chart]:
        return self.problem.presenter.charts_for(self.plan, self.optimum.plan or self.plan)

    def inputs(self) -> list[str]:
        return self.problem.inputs()
