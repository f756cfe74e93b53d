"""What a study returns, and the steps that studies share."""

from dataclasses import dataclass, field, replace
from typing import Any

from adtopt.api import solve_for
from adtopt.core.document import FORMAT_VERSION, Chart, Notes, Part, Reportable, Table, plain, rounded
from adtopt.core.plans.drafts import PlanLike
from adtopt.core.plans.plan import Plan, for_reading
from adtopt.errors import InputError, NoPlanFound
from adtopt.problems.base import Problem
from adtopt.problems.result import Result
from adtopt.problems.single.front import SingleTest
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.request import Options, Request
from adtopt.solvers.progress import watched
from adtopt.solvers.registry import installed, local_default
from adtopt.studies.workers import Failure


@dataclass(frozen=True)
class Study(Reportable):
    """A table of `rows`, and a `summary` whose keys read as attributes too."""

    study: str
    name: str
    rows: list[dict[str, Any]]
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    lead: list[Part] = field(default_factory=list, repr=False)
    pictures: list[Chart] = field(default_factory=list, repr=False)
    sources: list[str] = field(default_factory=list, repr=False)
    time_unit: str = field(default="", repr=False)

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("summary", ()):
            return self.summary[name]
        raise AttributeError(f"this study has no {name!r}")

    @property
    def title(self) -> str:
        return f"{self.study.capitalize()}: {self.name}"

    def to_dict(self) -> dict[str, Any]:
        about = {"format_version": FORMAT_VERSION, "study": self.study, "name": self.name}
        return plain(about | self.summary | {"rows": self.rows, "warnings": self.warnings})

    def table(self) -> Table:
        return Table.of("Results", self.rows)

    def parts(self) -> list[Part]:
        """A page is narrow, so it gets short headers, five digits, and the reasons below the table."""
        reasons = [f"Row {k}: {row['reason']}" for k, row in enumerate(self.rows, 1) if row.get("reason")]
        hidden = {"bound", "gap", "shares", "reason", "ratio"}
        shown = (k for row in self.rows for k in row if k not in hidden and row[k] is not None)
        keys = list(dict.fromkeys(shown))
        short = [key.rpartition(".")[2] for key in keys]
        headers = [key if short.count(last) > 1 else last for key, last in zip(keys, short, strict=True)]
        rows = [
            [for_reading(key, rounded(row.get(key), 5), self.time_unit) for key in keys] for row in self.rows
        ]
        table = Table("Results", rows, [header.replace(".", " ") for header in headers])
        return [*self.lead, table, Notes("Reasons", reasons), Notes("Warnings", self.warnings)]

    def charts(self) -> list[Chart]:
        return self.pictures

    def inputs(self) -> list[str]:
        return self.sources


@dataclass(frozen=True)
class Settings:
    """How to solve each case. It is checked once, so that a slip fails at once and not in every row."""

    solver: str | None
    gap: float | None
    time_limit: float | None
    options: Options | None
    log: bool

    def __post_init__(self) -> None:
        request = self.request()
        if request.solver:
            installed(request.solver).check(request.options)
        elif request.options:
            # Each case takes its own default solver, so an option has to suit one of those.
            _check_defaults(request.options)

    def request(self) -> Request:
        return Request.checked(self.solver, self.gap, self.time_limit, self.options, self.log)


def _check_defaults(options: Options) -> None:
    try:
        HIGHS.check(options)
    except InputError as error:
        try:
            local_default().check(options)
        except InputError:
            raise error from None


def solved(problem: Problem, settings: Settings) -> Result:
    """One solve of a study, which has its own progress bar. Ctrl-C ends the whole study."""
    with watched(replace(settings.request(), in_full=False), live=False) as request:
        result = solve_for(problem, request)
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def plan_to_study(problem: SingleTest, plan: PlanLike | Result | None, settings: Settings) -> Plan:
    if plan is not None:
        return problem.plan_from(plan)
    if (result := solved(problem, settings)).plan is None:
        raise problem.error(f"there is no plan to study ({result.status}): {result.reason}", NoPlanFound)
    return result.plan


def row_of(outcome: dict[str, Any] | Failure) -> dict[str, Any]:
    return {"status": "error", "reason": outcome.reason} if isinstance(outcome, Failure) else outcome


def plan_table(plan: Plan, time_unit: str) -> Table:
    shown = {key: value for key, value in plan.to_dict().items() if key != "shares"}
    return Table("The plan", [(key.capitalize(), for_reading(key, shown[key], time_unit)) for key in shown])
