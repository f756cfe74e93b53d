"""A problem that plans one test: its block, and the path from block to checked result."""

import math
import os
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.document import Chart, Notes, Part, Series, Table, counted, percent, show
from adtopt.errors import InputError, NoPlanFound, suggestion
from adtopt.problems import doubts
from adtopt.problems.base import Problem
from adtopt.problems.plan import Draft, Plan, PlanLike, read_draft
from adtopt.problems.result import Result, SolverInfo, failure, verdict
from adtopt.problems.shared.blocks import seal, settle, variables_of
from adtopt.problems.shared.menu import QUANTITIES, MenuRequest, Option, Run, Window, add_menu
from adtopt.solvers.base import Request
from adtopt.solvers.driver import Solved, solve_model
from adtopt.solvers.strategy import Hints

Z95 = 1.959963984540054


class SingleTest(Problem):
    """To add a design problem, fill in the abstract methods, and register it in `registry.KINDS`."""

    # The Pyomo side.

    def block(
        self, formulation: str = "exact", *, epsilon: float = 0.01, plans: Sequence[Option] | None = None
    ) -> Any:
        """A Pyomo Block with this test's decisions and its `loss`, and no objective.

        The "linear" formulation has the same names, and chooses one of `plans`: by default, those of
        `efficient_plans(epsilon)`.
        """
        if formulation not in ("exact", "linear"):
            raise InputError(
                f'formulation is "{formulation}"; {suggestion(str(formulation), ["exact", "linear"])}'
            )
        if formulation == "exact" and plans is not None:
            raise InputError('plans belong to the linear formulation; call block("linear", plans=...)')
        if reason := self.conflict():
            raise self.error(f"has no plan: {reason}", NoPlanFound)
        block = self._empty_block()
        if formulation == "exact":
            self.formulate(block)
            self.strengthen(block)
            seal(block)
        else:
            add_menu(block, self.efficient_plans(epsilon) if plans is None else plans)
        return block

    def efficient_plans(
        self,
        epsilon: float = 0.01,
        *,
        efficient_in: Sequence[str] = QUANTITIES,
        windows: Sequence[Window] | None = None,
        caps: Mapping[str, float] | None = None,
    ) -> list[Option]:
        """Plans that can stand for all others within the `caps` on cost, duration or relative_error.

        For each plan, one of these needs no more of `efficient_in`, has at most 1 + `epsilon` times the
        loss, and fits the same `windows`.
        """
        wanted = MenuRequest(epsilon, tuple(efficient_in), windows, caps or {})
        return [] if self.conflict() else self.menu(wanted)

    def model(self, formulation: str | None = None, epsilon: float = 0.01) -> Any:
        model = pyo.ConcreteModel(name="adtopt")
        model.test = self.block(formulation or "exact", epsilon=epsilon)
        model.goal = pyo.Objective(expr=self.minimised(model.test))
        return model

    def _empty_block(self) -> Any:
        block = pyo.Block(concrete=True)
        block.adtopt_problem = self
        return block

    @abstractmethod
    def formulate(self, block: Any) -> None:
        """Add the exact formulation to an empty block."""

    def strengthen(self, block: Any) -> None:
        """Add valid inequalities that help a solver which is handed the block directly."""

    def minimised(self, block: Any) -> Any:
        """The stand-alone objective."""
        return block.loss

    @abstractmethod
    def hints(self, block: Any, alone: bool) -> Hints:
        """Help for the solvers. Only when the block is `alone` may it assume the stand-alone objective."""

    def fill_in(self, block: Any) -> None:
        """Complete a warm start: give values to what follows from the decisions that have one."""
        settle(block)

    @abstractmethod
    def read_plan(self, block: Any) -> Plan:
        """The plan in a solved block."""

    def menu(self, wanted: MenuRequest) -> list[Option]:
        """The plans of the linear formulation. Where only the loss can vary, the best plan is the menu."""
        return self.best_as_menu(wanted)

    def best_as_menu(self, wanted: MenuRequest, solver: str | None = None) -> list[Option]:
        result = self.optimise(Request(solver, gap=min(wanted.epsilon, 1e-3)))
        if (plan := result.plan) is None or not wanted.holds(self.runs(plan)):
            return []
        needs = {
            "cost": plan.cost or 0,
            "duration": plan.duration,
            "relative_error": self.relative_error(plan),
        }
        if any(need > wanted.cap(name) * (1 + 1e-11) for name, need in needs.items()):
            return []
        loss = self.loss(plan)
        return [
            Option(
                plan,
                loss,
                0.0 if result.gap is None else loss / (1 + result.gap / (1 - min(0.5, result.gap))),
            )
        ]

    # The side that needs no solver.

    @property
    @abstractmethod
    def planning_values(self) -> tuple[str, ...]:
        """The keys that hold guesses, for sensitivity studies."""

    def conflict(self) -> str | None:
        """Why there can be no plan, where that is plain from the data."""
        return None

    @abstractmethod
    def complete(self, draft: Draft) -> Plan:
        """A user's plan with what follows from it filled in. Raises InputError if it cannot be judged."""

    def plan_from(self, source: PlanLike | Result) -> Plan:
        """A plan for this problem from a `Plan`, a result, a mapping or a file."""
        draft = read_draft(source.to_dict() if isinstance(source, Result) else source)
        try:
            return self.complete(draft)
        except InputError as error:
            raise InputError(
                f"{source}: {error}" if isinstance(source, str | os.PathLike) else error
            ) from None

    @abstractmethod
    def violations(self, plan: Plan) -> list[str]:
        """Each of the instance's limits that a plan breaks."""

    @staticmethod
    def mismatches(test: Any, given: dict[str, float]) -> list[str]:
        """A sentence for each key of the [test] table that a plan does not keep."""
        return [
            f"the plan has {value:g} for test.{key}, which is {getattr(test, key):g}"
            for key, value in given.items()
            if not math.isclose(value, getattr(test, key), rel_tol=1e-9)
        ]

    @abstractmethod
    def loss(self, plan: Plan) -> float:
        """The block's `loss` for a plan, with exact special functions."""

    @property
    @abstractmethod
    def estimate(self) -> float:
        """The planning value of what the test estimates."""

    @property
    @abstractmethod
    def estimand(self) -> str:
        """What the test estimates, in words."""

    def variance(self, plan: Plan) -> float:
        """The asymptotic variance of the estimate."""
        return self.loss(plan) * self.estimate**2

    def relative_error(self, plan: Plan) -> float:
        return math.sqrt(self.variance(plan)) / self.estimate

    def criterion(self, plan: Plan) -> float:
        """The precision of a plan, in the terms of the instance's criterion."""
        return self.from_loss(self.loss(plan))

    def from_loss(self, loss: float) -> float:
        return loss * self.estimate**2

    @property
    def sense(self) -> int:
        """1 if the objective is minimised, and -1 if it is maximised."""
        return 1

    @property
    def objective_name(self) -> str:
        return "variance of the estimate"

    def tidy(self, plan: Plan, solved: Solved) -> Plan:
        """Among plans that tie with the stand-alone optimum, the one that a planner would expect."""
        return plan

    def details(self, plan: Plan) -> dict[str, Any]:
        """Further keys for the result."""
        error = math.sqrt(self.variance(plan))
        return {
            "estimate": self.estimate,
            "variance": error**2,
            "standard_error": error,
            "relative_error": self.relative_error(plan),
            "loss": self.loss(plan),
        }

    @property
    def parameters(self) -> int:
        """How many the test has to estimate. A plan needs at least as many readings."""
        return 3

    def readings(self, plan: Plan) -> int:
        return plan.total_units * int(np.sum(plan.inspections))

    def too_thin(self, plan: Plan, floor: int = 1) -> list[str]:
        """A sentence if a plan cannot be fitted, and one if a level has fewer units than the `floor`."""
        broken = []
        if (readings := self.readings(plan)) < self.parameters:
            broken.append(f"the plan has {self._too_few_to_fit(readings)}")
        if (fewest := np.min(plan.units)) < floor:
            broken.append(f"a level has {counted(fewest, 'unit')}, and test.min_units_per_level is {floor}")
        return broken

    def too_few(self, readings: int, keys: str) -> str | None:
        """The conflict of an instance whose `keys` fix its number of readings."""
        if readings >= self.parameters:
            return None
        return f"{keys} give {self._too_few_to_fit(readings)}; raise one"

    def _too_few_to_fit(self, readings: int) -> str:
        return f"{counted(readings, 'reading')}, too few to fit {self.parameters} parameters"

    @property
    def larger_test(self) -> str:
        """How to get a larger test, by the instance's keys."""
        return "raise test.units"

    def warnings(self, plan: Plan) -> list[str]:
        """What a lab should doubt about a plan, each with the key that cures it."""
        return [
            *doubts.about_sample(self.readings(plan), self.parameters, self.larger_test),
            *doubts.about_error(self.relative_error(plan), self.larger_test),
        ]

    @abstractmethod
    def assumptions(self) -> list[str]:
        """What the precision rests on."""

    @abstractmethod
    def runs(self, plan: Plan) -> list[Run]:
        """The chamber time that a plan needs."""

    @property
    def stress_unit(self) -> str | None:
        """The unit of the stresses in `runs`, or None if the instance names no stress."""
        return None

    def alternatives(self, plan: Plan) -> dict[str, Plan]:
        """Usual plans of the same size, to compare with."""
        return {}

    @abstractmethod
    def simulate(self, plan: Plan, rng: np.random.Generator, size: int) -> tuple[np.ndarray, ...]:
        """The estimate and its standard error in `size` simulated tests, with NaN for a failed fit.

        A third array may hold the criterion at each test's estimates, if that is not the variance.
        """

    @abstractmethod
    def resized(self, plan: Plan | None) -> dict[str, tuple[float, Callable[[float], dict[str, Any]]]]:
        """For each resource that a frontier can vary: a typical amount, and the changes that set another.

        `plan` is the optimum, if it is known.
        """

    def at_cost_of(self, plan: Plan) -> "SingleTest":
        """The problem whose optimum is the fair yardstick for a plan's precision."""
        return self

    @abstractmethod
    def instructions(self, plan: Plan) -> list[Part]:
        """The plan as a lab would run it."""

    def facts(self, details: dict[str, Any]) -> list[tuple[str, Any]]:
        """Further rows for the table of precision."""
        return []

    def pictures(self, plan: Plan) -> list[Chart]:
        return []

    # From block to result.

    def optimise(self, request: Request) -> Result:
        if reason := self.conflict():
            return self.infeasible(reason, request)
        return self.conclude(*self.solve_alone(request), request)

    def solve_alone(self, request: Request) -> tuple[Any, Solved]:
        model = pyo.ConcreteModel()
        model.test = self._empty_block()
        self.formulate(model.test)
        model.goal = pyo.Objective(expr=self.minimised(model.test))
        return model, self.solve_block(model, request, self.hints(model.test, alone=True))

    def solve_block(self, model: Any, request: Request, hints: Hints) -> Solved:
        """Solve a model that holds this test alone, with its progress in the terms of the result."""
        shown = request.reporting(lambda objective, bound: (self.shown(objective), self.shown(bound)))
        return solve_model(model, shown, replace(hints, well_scaled=variables_of(model.test)))

    def shown(self, value: float) -> float:
        """A value of the stand-alone objective, in the terms of the result."""
        return self.from_loss(value) if 0 < value < math.inf else -self.sense * math.inf

    def objective(self, plan: Plan) -> float:
        return self.criterion(plan)

    def conclude(self, model: Any, solved: Solved, request: Request) -> Result:
        outcome, remark = solved.outcome, solved.outcome.remark
        plan = self.tidy(self.read_plan(model.test), solved) if outcome.found else None
        if plan and (broken := self.violations(plan)):
            plan, remark = None, f"the solver's plan failed its recheck: {broken[0]}"
        if plan is None:
            state = failure(outcome.infeasible, request, remark, "no plan meets all of the instance's limits")
            return Result(**state, solver=SolverInfo.of(solved.backend, request), problem=self)
        return Result(
            **verdict(
                self.objective(plan), self.shown(outcome.bound), self.sense, outcome.local, request, remark
            ),
            plan=plan,
            details=self.details(plan),
            warnings=self.warnings(plan),
            solver=SolverInfo.of(solved.backend, request),
            problem=self,
        )

    # From result to reader.

    def describe(self, result: Any) -> list[Part]:
        details = result.details
        error = f"{show(details['standard_error'])} ({percent(details['relative_error'])})"
        rows = [
            (self.estimand[0].upper() + self.estimand[1:], details["estimate"]),
            ("Standard error", error),
        ]
        return [*self.instructions(result.plan), Table("Precision", rows + self.facts(details))]

    def _comparison(self, result: Any) -> list[tuple[str, Plan, float]]:
        best = getattr(result, "optimum", result).plan or result.plan
        plans = {"Best plan": best} | ({} if result.plan == best else {"Your plan": result.plan})
        plans |= self.alternatives(best)
        return [(name, plan, self.loss(best) / self.loss(plan)) for name, plan in plans.items()]

    def appendix(self, result: Any) -> list[Part]:
        rows = [
            {"plan": name, **{k: plan[k] for k in ("stress", "units", "inspections") if getattr(plan, k)}}
            | {"efficiency": percent(efficiency)}
            for name, plan, efficiency in self._comparison(result)
        ]
        common = "Precision is a large-sample value at the planning values. The simulate command checks it."
        return [
            Table.of("Beside the usual plans", rows if len(rows) > 1 else []),
            Notes("Assumptions", [*self.assumptions(), common]),
        ]

    def charts(self, result: Any) -> list[Chart]:
        names, _, efficiencies = zip(*self._comparison(result), strict=True)
        bars = Series("bars", names, [100 * efficiency for efficiency in efficiencies])
        comparison = Chart("comparison", "Efficiency beside the usual plans", "Efficiency (%)", "", [bars])
        return self.pictures(result.plan) + [comparison] * (len(names) > 1)
