"""A campaign as a block in an analyst's model. It has only the names: `adtopt.solve` knows their rules."""

import math
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any, TypeGuard

import pyomo.environ as pyo
from pyomo.core.base import BlockData, VarData
from pyomo.core.base.block import declare_custom_block
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.core.base.expression import ScalarExpression
from pyomo.core.base.set import OrderedScalarSet
from pyomo.core.base.var import IndexedVar, ScalarVar

from adtopt.blocks.components import Bounds
from adtopt.blocks.plan_block import empty_block
from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.data.tasks import Task
from adtopt.campaign.lab.working_time import FAR_DAYS
from adtopt.campaign.rules import names
from adtopt.campaign.rules.names import Name

OPEN_DAYS = 365  # that a test with no deadline has, after the campaign's last date


@declare_custom_block(name="CampaignBlock")
class CampaignBlockData(BlockData):
    """Every name of a test is zero while it is left out."""

    tests: OrderedScalarSet
    chambers: OrderedScalarSet
    days: OrderedScalarSet  # the dates of the calendar, up to the last deadline

    selected: IndexedVar
    loss: IndexedVar
    cost: IndexedVar
    units: IndexedVar
    start: IndexedVar  # its first loading
    end: IndexedVar
    days_late: IndexedVar
    moves: (
        IndexedVar  # its runs that were waiting in the last result, and have another plan, chamber or start
    )
    uses: IndexedVar  # by test and chamber: whether any of its runs is there
    run_hours: IndexedVar  # by chamber and day, summed over the runs
    readings: IndexedVar  # by day: the units that are read
    makespan: ScalarVar
    worst_loss: ScalarVar
    total_cost: ScalarExpression
    objective: ScalarExpression  # the file's own goal, with its penalties, and what lateness and moves cost

    needs_adtopt: ScalarConstraint  # it cannot hold, so that no other solver takes the names to be free
    adtopt_campaign: CampaignInstance
    adtopt_horizon: float
    adtopt_ranges: list[tuple[Any, ...]]  # each name's domain and bounds, to tell if the analyst changes one


def campaign_block(campaign: CampaignInstance) -> CampaignBlockData:
    block = empty_block(CampaignBlockData)
    block.adtopt_campaign = campaign
    block.adtopt_horizon = _horizon(campaign)
    block.tests = pyo.Set(initialize=[task.name for task in campaign.tasks])
    block.chambers = pyo.Set(initialize=[chamber.name for chamber in campaign.chambers])
    block.days = pyo.Set(initialize=_days(campaign, block.adtopt_horizon), dimen=1)
    _add_names_of_tests(block, campaign)
    _add_names_of_days(block, campaign)
    _add_totals(block, campaign)
    block.nothing = pyo.Var(bounds=(0, 0))
    block.needs_adtopt = pyo.Constraint(expr=block.nothing >= 1)
    block.adtopt_ranges = [(variable.domain, *variable.bounds) for _, variable in names_of(block)]
    return block


def _last_ends(campaign: CampaignInstance) -> dict[str, float]:
    """What has started may end after its deadline."""

    ends = {task.name: task.deadline for task in campaign.tasks}
    for booking in campaign.started:
        ends[booking.test] = max(ends[booking.test], booking.end)
    return ends


def _horizon(campaign: CampaignInstance) -> float:
    """The end of the days. Without a calendar there are none."""
    if (time := campaign.working_time) is None:
        return math.inf
    ends, first = _last_ends(campaign).values(), max(campaign.past.now, *(t.release for t in campaign.tasks))
    near = [end for end in ends if end <= first + FAR_DAYS * time.day]
    return max([first, *near]) + OPEN_DAYS * time.day * (len(near) < len(ends))


def _days(campaign: CampaignInstance, horizon: float) -> list[date]:
    if (time := campaign.working_time) is None:
        return []
    return [time.start.date() + timedelta(days=day) for day in range(time.day_of(horizon) + 1)]


def _from_zero(most: float | None) -> Bounds:
    return 0, None if most == math.inf else most


def _most_days_late(campaign: CampaignInstance, task: Task, last_end: float) -> float:
    return (last_end - task.due) / campaign.day if last_end > task.due else 0.0


def _add_names_of_tests(block: CampaignBlockData, campaign: CampaignInstance) -> None:
    """Their bounds hold for every schedule, and let Pyomo's transformations work out big Ms."""
    is_required = {task.name: (int(task.penalty == math.inf), 1) for task in campaign.tasks}
    last_ends = _last_ends(campaign)
    times = {name: _from_zero(end) for name, end in last_ends.items()}
    block.selected = pyo.Var(block.tests, within=pyo.Binary, bounds=is_required)
    block.loss = pyo.Var(block.tests, bounds=(0, None))
    block.cost = pyo.Var(block.tests, bounds=_from_zero(campaign.cost.budget))
    block.units = pyo.Var(block.tests, within=pyo.NonNegativeIntegers)
    block.start = pyo.Var(block.tests, bounds=times)
    block.end = pyo.Var(block.tests, bounds=times)
    days_late = {t.name: _from_zero(_most_days_late(campaign, t, last_ends[t.name])) for t in campaign.tasks}
    block.days_late = pyo.Var(block.tests, bounds=days_late)
    waiting = {task.name: (0, len(task.history.waiting)) for task in campaign.tasks}
    block.moves = pyo.Var(block.tests, within=pyo.NonNegativeIntegers, bounds=waiting)
    block.uses = pyo.Var(block.tests, block.chambers, within=pyo.Binary)


def _add_names_of_days(block: CampaignBlockData, campaign: CampaignInstance) -> None:
    block.run_hours = pyo.Var(block.chambers, block.days, bounds=(0, None))
    longest_day = 26 if campaign.calendar and campaign.calendar.time_zone else 24
    for chamber in campaign.chambers:
        for day in () if chamber.shared or campaign.is_replanned else block.days:
            block.run_hours[chamber.name, day].setub(longest_day)
    most = campaign.calendar.max_readings_per_day if campaign.calendar and not campaign.is_replanned else None
    block.readings = pyo.Var(block.days, within=pyo.NonNegativeIntegers, bounds=(0, most))


def _add_totals(block: CampaignBlockData, campaign: CampaignInstance) -> None:
    block.makespan = pyo.Var(bounds=_from_zero(max(_last_ends(campaign).values())))
    block.worst_loss = pyo.Var(bounds=(0, None))
    block.total_cost = pyo.Expression(expr=sum(block.cost.values()))
    level = {
        "weighted-loss": sum(task.entry.weight * block.loss[task.name] for task in campaign.tasks),
        "worst-loss": block.worst_loss,
        "cost": block.total_cost,
        "makespan": block.makespan,
    }[campaign.goal.objective]
    optional = (task for task in campaign.tasks if task.penalty < math.inf)
    penalties = sum(task.penalty * (1 - block.selected[task.name]) for task in optional)
    for task in campaign.tasks:
        if task.entry.late_cost:
            penalties += task.entry.late_cost * block.days_late[task.name]
        if campaign.move_cost and (waiting := len(task.history.waiting)):
            dropped = waiting * (1 - block.selected[task.name]) if task.penalty < math.inf else 0
            penalties += campaign.move_cost * (block.moves[task.name] + dropped)
    block.objective = pyo.Expression(expr=level + penalties)


def is_campaign(block: BlockData) -> TypeGuard[CampaignBlockData]:
    return hasattr(block, "adtopt_campaign")


def names_of(block: CampaignBlockData) -> Iterator[tuple[Name, VarData]]:
    for test, label in enumerate(block.tests):
        yield from ((Name(kind, test), block.component(kind)[label]) for kind in names.OF_A_TEST)
        yield from ((Name(names.USES, test, c), block.uses[label, c]) for c in block.chambers)
    for day, its_date in enumerate(block.days):
        yield Name(names.READINGS, day=day), block.readings[its_date]
        for chamber in block.chambers:
            yield Name(names.RUN_HOURS, None, chamber, day), block.run_hours[chamber, its_date]
    yield from ((Name(kind), block.component(kind)) for kind in names.LEVELS)
