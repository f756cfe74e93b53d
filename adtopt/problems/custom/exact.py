"""The loss and the limits of a custom plan."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from adtopt.document import counted, show
from adtopt.errors import InputError
from adtopt.plans import checks
from adtopt.plans.drafts import Draft, DraftGroup
from adtopt.plans.plan import Group, Plan, without_dust
from adtopt.plans.runs import Run
from adtopt.problems.custom import candidates, doubts
from adtopt.problems.custom.candidates import UNAGED, Condition
from adtopt.problems.custom.instance import CustomInstance
from adtopt.problems.custom.tables import check_rising
from adtopt.problems.single.exact import Exact
from adtopt.theory.allocation import Information


class GroupPlan(Plan):
    """A plan whose groups each have their own condition and reading times."""

    __slots__ = ()
    groups: list[Group]
    duration: float
    cost: float


def by_condition(groups: Iterable[Group]) -> dict[Condition, list[Group]]:
    """The groups that need a condition."""
    found: dict[Condition, list[Group]] = {}
    for group in groups:
        if tuple(group.times) != UNAGED:
            found.setdefault(tuple(group.stress), []).append(group)
    return found


class CustomExact(Exact[GroupPlan]):
    criterion_name = "variance of ln life"
    is_on_log_scale = True

    def __init__(self, instance: CustomInstance, minimises_cost: bool = False) -> None:
        self.instance, self.test, self.cost = instance, instance.test, instance.cost
        self.estimate = math.exp(instance.log_life[0])
        self.estimand = f"{instance.goal.quantile:g} quantile of life at use"
        self.stress_unit = instance.stresses[0].unit
        self.minimises_cost = minimises_cost or instance.goal.relative_error is not None

    # Plans.

    def plan(self, groups: Iterable[Group]) -> GroupPlan:
        ordered = sorted(groups, key=lambda group: (group.times[-1] > 0, group.stress, group.times))
        duration = max(group.times[-1] for group in ordered)
        cost = without_dust(sum(self.cost_by_part(ordered).values()))
        return GroupPlan(groups=ordered, duration=duration, cost=cost)

    def plan_of(self, units: np.ndarray) -> GroupPlan:
        """The plan with these units in the candidate groups."""
        chosen = [
            (self.instance.candidates[g], round(units[g])) for g in np.flatnonzero(units > 0.5).tolist()
        ]
        return self.plan(Group(list(stress), count, list(times)) for (stress, times), count in chosen)

    def complete(self, draft: Draft) -> GroupPlan:
        if draft.groups is None:
            raise InputError('missing key "plan.groups"; add the stress, units and times of each group')
        units: Counter[tuple[Condition, tuple[float, ...]]] = Counter()
        for number, group in enumerate(draft.groups, 1):
            units[self._checked_stress(group, f"plan.groups[{number}]"), tuple(group.times)] += group.units
        if not (groups := [Group(list(at), count, list(times)) for (at, times), count in (+units).items()]):
            raise InputError("plan.groups has no units; add some")
        if (missed := self.information(groups).missed_parameters()) is not None:
            raise InputError(
                f"plan.groups cannot estimate {self.instance.degradation.names(missed)}; add conditions or "
                "reading times, or name what is certain in degradation.known"
            )
        return self.plan(groups)

    def _checked_stress(self, group: DraftGroup, field: str) -> Condition:
        stresses = self.instance.stresses
        check_rising(group.times, f"{field}.times")
        if reason := self.instance.degradation.singularity(group.times):
            raise InputError(f"with {field}.times, {reason}")
        if tuple(group.times) == UNAGED:
            return self.instance.candidates.use
        if group.stress is None or len(group.stress) != len(stresses):
            raise InputError(
                f"{field}.stress has {counted(len(group.stress or ()), 'value')}; "
                f"give {len(stresses)}, one for each [[stresses]] table"
            )
        for stress, level in zip(stresses, group.stress, strict=True):
            stress.check_range([level], f"{field}.stress")
        return tuple(group.stress)

    # Precision and cost.

    def information(self, groups: list[Group]) -> Information:
        matrices = self.instance.matrices([(tuple(group.stress), tuple(group.times)) for group in groups])
        return self.instance.information.of_others(matrices)

    def loss(self, plan: GroupPlan) -> float:
        return self.information(plan.groups).loss(np.array([group.units for group in plan.groups]))

    def criterion(self, loss: float) -> float:
        return loss

    def cost_by_part(self, groups: list[Group]) -> dict[str, float]:
        cost, ends = self.cost, [max(g.times[-1] for g in own) for own in by_condition(groups).values()]
        return {
            "time": cost.per_time * max(ends, default=0),
            "chambers": cost.per_chamber_time * sum(ends),
            "measurements": cost.per_measurement * sum(group.units * len(group.times) for group in groups),
            "units": cost.per_unit * sum(group.units for group in groups),
        }

    def details(self, plan: GroupPlan) -> dict[str, Any]:
        family = candidates.FAMILY if candidates.takes_a_family(self.test) else None
        return super().details(plan) | {
            "cost_by_part": self.cost_by_part(plan.groups),
            "total_units": plan.total_units,
            "estimated": self.instance.degradation.estimated_keys,
            "candidates": len(self.instance.candidates),
            "schedule_family": family,
        }

    # Limits.

    def conflict(self) -> str | None:
        test, settings = self.test, len(self.instance.candidates.conditions)
        if test.min_conditions > settings:
            return (
                f"test.min_conditions is {test.min_conditions}, "
                f"but stresses.levels give only {counted(settings, 'condition')}"
            )
        conditions = max(1, test.min_conditions, self.instance.fewest_conditions)
        if test.max_units and conditions * test.min_units_per_group > test.max_units:
            return (
                f"test.max_units is {test.max_units}, too few for {counted(conditions, 'condition')} "
                f"with test.min_units_per_group, {test.min_units_per_group}"
            )
        return None

    def violations(self, plan: GroupPlan) -> list[str]:
        test, conditions = self.test, by_condition(plan.groups)
        fullest = max((sum(group.units for group in own) for own in conditions.values()), default=0)
        broken = checks.over_caps(
            {
                "cost.budget": (sum(self.cost_by_part(plan.groups).values()), self.cost.budget),
                "test.max_duration": (plan.duration, test.max_duration),
                "test.max_units": (plan.total_units, test.max_units),
                "test.max_units_per_condition": (fullest, test.max_units_per_condition),
                "test.max_conditions": (len(conditions), test.max_conditions),
            }
        )
        floors = {
            "min_conditions": ("the plan", len(conditions), "condition"),
            "min_units_per_group": ("a group", min(group.units for group in plan.groups), "unit"),
            "min_readings": ("a group", min(len(group.times) for group in plan.groups), "reading"),
        }
        broken += [
            f"{whose} has {counted(count, thing)}, and test.{key} is {getattr(test, key)}"
            for key, (whose, count, thing) in floors.items()
            if count < getattr(test, key)
        ]
        broken += self._unavailable(plan)
        if math.isinf(loss := self.loss(plan)):
            return [*broken, "the plan cannot estimate every value of [degradation] that is not known"]
        return broken + checks.too_imprecise(loss, self.instance.goal.relative_error)

    def _unavailable(self, plan: GroupPlan) -> list[str]:
        """What the plan asks for that the lab does not have."""
        test, conditions, broken = self.test, by_condition(plan.groups), []
        for place, stress in enumerate(self.instance.stresses):
            broken += stress.unlisted(sorted({condition[place] for condition in conditions}))
        if test.schedules:
            strays = {tuple(group.times) for group in plan.groups} - set(map(tuple, test.schedules))
            broken += [f"the times {show(times)} are not one of test.schedules" for times in sorted(strays)]
        elif odd := {time for group in plan.groups for time in group.times} - set(test.readouts or ()):
            broken.append(f"test.readouts does not have the times {show(sorted(odd))}")
        if test.destructive and any(len(group.times) > 1 for group in plan.groups):
            broken.append("a group is read more than once, and test.destructive is true")
        shared = [condition for condition, own in conditions.items() if len(own) > 1 and not test.destructive]
        return broken + [f"the condition {show(at)} has several groups, and may hold one" for at in shared]

    def warnings(self, plan: GroupPlan) -> list[str]:
        return doubts.about(self.instance, plan.groups, self.estimate, self.relative_error(plan))

    def runs(self, plan: GroupPlan) -> list[Run]:
        """The range of each run is that of the first stress."""
        return [
            Run(
                sum(group.units for group in own),
                max(group.times[-1] for group in own),
                condition[0],
                condition[0],
                at_use=condition == self.instance.candidates.use,
            )
            for condition, own in by_condition(plan.groups).items()
        ]
