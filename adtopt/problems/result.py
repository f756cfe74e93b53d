"""The one typed result of every solve."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol, TypedDict

from adtopt.core.document import (
    FORMAT_VERSION,
    Chart,
    Notes,
    Part,
    Reportable,
    Table,
    mention_of,
    percent,
    plain,
    show,
)
from adtopt.core.plans.limits import explanation_tables
from adtopt.core.plans.plan import Plan, for_reading
from adtopt.solvers import registry
from adtopt.solvers.backend import Backend
from adtopt.solvers.interface.request import (
    CONTRADICTED,
    ROUNDING,
    Request,
    Status,
    contradicts,
    relative_gap,
)


@dataclass(frozen=True)
class SolverInfo:
    """Which solver ran, and for how long."""

    name: str
    version: str | None
    seconds: float

    @classmethod
    def of(cls, backend: Backend, request: Request) -> "SolverInfo":
        return cls(backend.name, registry.version(backend), request.clock.elapsed)


class Presenter(Protocol):
    """Puts a kind of problem's results, when they have a plan, into tables, sentences and charts."""

    @property
    def objective_name(self) -> str:
        """What `Result.objective` is."""

    def conclusion(self, result: "Result") -> list[str]:
        """What to run and what it gives, in a few sentences."""

    def describe(self, result: "Result") -> list[Part]:
        """The plan as a lab would run it, and then its precision."""

    def appendix(self, result: "Result") -> list[Part]:
        """What the full report adds: comparisons and assumptions."""

    def charts(self, result: "Result") -> list[Chart]: ...

    def table(self, result: "Result") -> Table:
        """The result for a spreadsheet."""


class Source(Protocol):
    """What a result needs of the problem that it answers."""

    @property
    def problem(self) -> str: ...
    @property
    def name(self) -> str: ...
    @property
    def time_unit(self) -> str: ...
    @property
    def title(self) -> str: ...
    @property
    def presenter(self) -> Presenter: ...
    def inputs(self) -> list[str]: ...


@dataclass(frozen=True)
class Result(Reportable):
    """A plan, its objective, and what is proved about it.

    `details` holds the further keys of `to_dict` that a kind of problem adds, and they read as attributes
    too. A user's model and a campaign have `plans`, by name, in place of `plan`.

    Examples
    --------
    >>> result = adtopt.solve(adtopt.example("led-gamma-budget"))
    >>> result.status, round(result.relative_error, 2)
    ('optimal', 0.15)
    """

    status: Status
    solver: SolverInfo
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    plan: Plan | None = None
    plans: dict[str, Plan] = field(default_factory=dict)
    reason: str | None = None
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    problem: Source | None = field(default=None, repr=False)

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("details", ()):
            return self.details[name]
        raise AttributeError(f"this result has no {name!r}")

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data."""
        about = {"problem": self.problem.problem, "name": self.problem.name} if self.problem else {}
        about |= {"time_unit": self.problem.time_unit} if self.problem and self.problem.time_unit else {}
        plans = {"plans": {name: plan.to_dict() for name, plan in self.plans.items()}} if self.plans else {}
        the_plan = {"plan": self.plan.to_dict() if self.plan else None}
        head = {"format_version": FORMAT_VERSION} | about | self._claim
        tail = {"reason": self.reason, "warnings": self.warnings, "solver": asdict(self.solver)}
        return plain(head | the_plan | plans | self.details | tail)

    @property
    def _claim(self) -> dict[str, Any]:
        return {"status": self.status, "objective": self.objective, "bound": self.bound, "gap": self.gap}

    def summary(self) -> dict[str, Any]:
        """One row of a table."""
        row = self._claim | {"relative_error": self.details.get("relative_error")}
        row |= self.plan.to_dict() if self.plan else {}
        return row if self.status in ("optimal", "locally_optimal") else row | {"reason": self.reason}

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C cut the solve short."""
        return (self.reason or "").startswith("interrupted")

    def table(self) -> Table:
        if self.problem and self.objective is not None:
            return self.problem.presenter.table(self)
        rows = [{"block": name, **plan.to_dict()} for name, plan in self.plans.items()]
        return Table.of("Plans", rows or [self.summary()])

    @property
    def title(self) -> str:
        return self.problem.title if self.problem else "Pyomo model"

    def conclusion(self) -> list[str]:
        if self.problem is None or self.objective is None:
            return []
        return [*self.problem.presenter.conclusion(self), self._standing, *mention_of(self.warnings)]

    @property
    def _standing(self) -> str:
        if self.gap is None or self.gap >= 1:
            return "This is the best that was found, with no proof."
        gap = percent(float(f"{round(self.gap, 7):.2g}"))
        if self.status == "optimal":
            return f"This is proved optimal{f' within {gap}' * (round(self.gap, 4) > 0)}."
        return f"This is not proved optimal: the objective could be up to {gap} better."

    def parts(self) -> list[Part]:
        if self.objective is None:
            return [Notes(f"No plan: {self.status}", [self.reason or ""]), Notes("Warnings", self.warnings)]
        body = self.problem.presenter.describe(self) if self.problem else [self._plans_for_reading()]
        return [*body, self.proof(), *explanation_tables(self.details), Notes("Warnings", self.warnings)]

    def _plans_for_reading(self) -> Table:
        table = self.table()
        rows = [
            [for_reading(*cell, "") for cell in zip(table.headers, row, strict=True)] for row in table.rows
        ]
        return Table(table.title, rows, table.headers)

    def proof(self, title: str = "Proof of optimality") -> Table:
        meaning = {
            "optimal": "proved optimal within the gap",
            "locally_optimal": "best of the local optima found, with no proof",
            "feasible": "a valid plan, not proved optimal",
        }
        name = f" ({self.problem.presenter.objective_name})" if self.problem else ""
        name = " (of your model)" if "rules" in self.details else name
        rows = [
            ("Status", f"{self.status}: {meaning[self.status]}"),
            ("Stopped by", self.reason if self.status == "feasible" else None),
            ("Objective", f"{show(self.objective)}{name}"),
            ("Bound", self.bound),
            ("Gap", None if self.gap is None else percent(round(self.gap, 7))),
            ("Solver", f"{self.solver.name} {self.solver.version}, {self.solver.seconds:.2f} s"),
        ]
        return Table(title, [row for row in rows if row[1] is not None])

    def appendix(self) -> list[Part]:
        return self.problem.presenter.appendix(self) if self.problem and self.objective is not None else []

    def charts(self) -> list[Chart]:
        return self.problem.presenter.charts(self) if self.problem and self.objective is not None else []

    def inputs(self) -> list[str]:
        return self.problem.inputs() if self.problem else []


class Claim(TypedDict):
    """The fields of a result that say what is proved."""

    status: Status
    objective: float | None
    bound: float | None
    gap: float | None
    reason: str | None


def verdict(
    objective: float, bound: float, sense: int, local: bool, request: Request, remark: str | None
) -> Claim:
    """The status, bound and gap of a recomputed objective. `sense` is 1 to minimise and -1 to maximise."""
    if contradicts(sense * bound, sense * objective):
        bound, remark = -sense * math.inf, CONTRADICTED
    proved = math.isfinite(bound)
    gap = relative_gap(sense * objective, sense * bound)
    unproved: Status = "locally_optimal" if local else "feasible"
    status: Status = "optimal" if gap <= request.gap + ROUNDING else unproved
    remark = remark or ("the solver stopped before the gap was closed" if proved else "nothing is proved")
    return {
        "status": status,
        "objective": objective,
        "bound": sense * min(sense * bound, sense * objective) if proved else None,
        "gap": gap if gap < math.inf else None,
        "reason": request.clock.stopped or remark if status == "feasible" else None,
    }


def failure(infeasible: bool, request: Request, remark: str | None, conflict: str) -> Claim:
    """The status and reason of a solve that ended with no plan."""
    if infeasible:
        return Claim(status="infeasible", objective=None, bound=None, gap=None, reason=conflict)
    stopped = request.clock.stopped and f"{request.clock.stopped}: stopped before any plan was found"
    reason = stopped or remark or "the solver found no plan"
    return Claim(status="no_solution", objective=None, bound=None, gap=None, reason=reason)
