"""A standard's test, which has nothing to optimise. It only takes its place in a campaign."""

from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adtopt.core.plans.drafts import MAX_READINGS, Draft
from adtopt.core.plans.limits import Usage
from adtopt.core.plans.plan import Group, Plan
from adtopt.core.plans.runs import Axis, Readings, Run
from adtopt.core.tables.fields import Choice, Count, NonNegative, Number, OneOrMany, Section
from adtopt.core.tables.instance import Instance
from adtopt.core.tables.stress_table import MAX_STRESSES
from adtopt.errors import InputError
from adtopt.problems.single.exact import Exact

MAX_GROUPS = 50


class StandardStress(Section):
    """One stress of a fixed test."""

    name: str = Field("", description="What the stress is, such as temperature")
    unit: str = Field(description="Its unit, by which a chamber is found")
    use: Number | None = Field(None, description="The level at which no chamber need control it")


class StandardGroup(Section):
    """One lot, which is one run."""

    stress: Annotated[list[Number], OneOrMany] = Field([], description="A level of each stress")
    units: Count = Field(description="How many units")
    times: Annotated[list[NonNegative], OneOrMany] = Field(
        min_length=1, max_length=MAX_READINGS, description="When each is read, rising; the last ends the run"
    )


class StandardCost(Section):
    """What a fixed test costs."""

    per_unit: NonNegative = Field(0, description="Cost of one test unit")
    per_measurement: NonNegative = Field(0, description="Cost of one reading of one unit")
    per_time: NonNegative = Field(0, description="Cost of one unit of time, for the longest group")
    per_chamber_time: NonNegative = Field(0, description="Cost of running one group for one unit of time")
    budget: NonNegative | None = Field(None, description="Most that the test may cost")


class StandardTest(Instance):
    """A test whose groups are given."""

    problem: Annotated[Literal["fixed"], Choice] = "fixed"
    stresses: Annotated[list[StandardStress], OneOrMany] = Field(
        [], max_length=MAX_STRESSES, description="The stresses, each a table"
    )
    groups: Annotated[list[StandardGroup], OneOrMany] = Field(
        min_length=1, max_length=MAX_GROUPS, description="The lots, each a table"
    )
    cost: StandardCost = StandardCost()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for number, group in enumerate(self.groups, 1):
            if group.stress and len(group.stress) != len(self.stresses):
                raise InputError(
                    f"groups[{number}].stress has {len(group.stress)} levels, and stresses has "
                    f"{len(self.stresses)}; give each stress its unit, and each group a level of each"
                )
            if any(later <= earlier for earlier, later in pairwise(group.times)):
                raise InputError(f"groups[{number}].times do not rise; sort them, and give each once")
        return self

    @cached_property
    def exact(self) -> "StandardExact":
        return StandardExact(self)


class StandardExact(Exact[Plan]):
    """It estimates nothing, so it adds nothing to any loss."""

    instance: StandardTest

    def __init__(self, instance: StandardTest) -> None:
        self.instance = instance
        self.stress_unit = instance.stresses[0].unit if instance.stresses else None
        self.plan = self._plan_of([Group(list(g.stress), g.units, list(g.times)) for g in instance.groups])

    def _plan_of(self, groups: list[Group]) -> Plan:
        prices, duration = self.instance.cost, max(group.times[-1] for group in groups)
        cost = prices.per_time * duration
        for group in groups:
            cost += group.units * (prices.per_unit + prices.per_measurement * len(group.times))
            cost += prices.per_chamber_time * group.times[-1]
        return Plan(duration=duration, cost=cost, groups=groups)

    def complete(self, draft: Draft) -> Plan:
        if not draft.groups:
            raise InputError('missing key "plan.groups"; add it')
        return self._plan_of([Group(group.stress or [], group.units, group.times) for group in draft.groups])

    def loss(self, plan: Plan) -> float:
        return 0.0

    def relative_error(self, plan: Plan) -> float:
        return 0.0

    def usages(self, plan: Plan) -> list[tuple[Usage, str | None]]:
        return []

    def warnings(self, plan: Plan) -> list[str]:
        return []

    def conflict(self) -> str | None:
        budget, cost = self.instance.cost.budget, self.plan.cost or 0
        is_over = budget is not None and cost > budget * (1 + 1e-9)
        return f"cost.budget is {budget:g}, but its groups cost {cost:.2f}" if is_over else None

    def violations(self, plan: Plan) -> list[str]:
        return [] if plan == self.plan else ["its groups are not those of its instance"]

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(Axis(stress.unit, stress.use) for stress in self.instance.stresses)

    def runs(self, plan: Plan) -> list[Run]:
        return list(map(self._run_of, plan.groups or ()))

    def _run_of(self, group: Group) -> Run:
        condition, end = tuple(group.stress), group.times[-1]
        at_use = not end or (bool(condition) and condition == tuple(axis.use for axis in self.axes))
        if not condition:
            return Run(group.units, end, at_use=at_use)
        return Run(group.units, end, condition[0], condition[0], at_use, steps=(condition,))

    def readings(self, plan: Plan) -> list[Readings]:
        return [dict.fromkeys(group.times, group.units) for group in plan.groups or ()]
