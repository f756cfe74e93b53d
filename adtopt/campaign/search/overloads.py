"""Find a period in which the deadlines need more of a resource than it has (Horn 1974).

A reading counts if its window lies within the period wherever its run starts. So an overload is a proof that
there is no schedule, and it needs no search. Only fixed tests count, since the others could choose less.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from adtopt.campaign.data.instance import CampaignInstance, when
from adtopt.campaign.data.tasks import Task
from adtopt.campaign.lab.rates import Rates
from adtopt.core.document import figure
from adtopt.errors import listed

MOST_OPENINGS = 500  # times at which a period is tried to begin
MOST_NAMED = 5  # tests in the sentence
ROUNDING = 1e-6  # of the work


class Demand(NamedTuple):
    opens: float
    closes: float
    work: float
    task: Task


def overload(campaign: CampaignInstance) -> str | None:
    """A sentence that names few tests, and gives the amounts."""
    if (roster := campaign.roster) is None:
        return None
    for resource in campaign.resources:
        demands = [d for d in _demands(campaign, resource.name) if d.closes <= roster.time.horizon]
        if not demands:
            continue
        supply = roster.until(max(demand.closes for demand in demands)).usable[resource.name]
        if period := _overloaded_period(demands, supply):
            inside = [
                demand for demand in demands if period[0] <= demand.opens and demand.closes <= period[1]
            ]
            return _in_words(
                campaign, resource.name, period, inside, float(supply.between(*np.array(period)))
            )
    return None


def _demands(campaign: CampaignInstance, resource: str) -> Iterator[Demand]:
    for task in campaign.tasks:
        rule, release = task.reading, max(task.release, campaign.past.now)
        is_certain = task.is_fixed and task.penalty == math.inf and not task.has_started
        if not (is_certain and rule and resource in rule.needs):
            continue
        for group in task.problem.value("groups"):
            last_start = task.deadline - group.times[-1]
            for time in group.times if release <= last_start else ():  # else it cannot be run even alone
                opens = release + max(0.0, time - rule.early)
                closes = min(task.deadline, last_start + time + rule.late) if time else last_start
                yield Demand(opens, closes, group.units * rule.per_unit, task)


def _overloaded_period(demands: list[Demand], supply: Rates) -> tuple[float, float] | None:
    """Of those that are overloaded, the one with the fewest readings."""
    opens, closes, work = np.array([demand[:3] for demand in sorted(demands, key=lambda d: d.closes)]).T
    firsts, found = np.unique(opens), []
    for first in firsts[:: 1 + len(firsts) // MOST_OPENINGS].tolist():
        inside = opens >= first
        needed = work[inside].cumsum() * (1 - ROUNDING)
        if (over := np.flatnonzero(needed > supply.between(np.array(first), closes[inside]))).size:
            found.append((over[0], first, closes[inside].item(over[0])))
    return min(found)[1:] if found else None


def _in_words(
    campaign: CampaignInstance, resource: str, period: tuple[float, float], inside: list[Demand], has: float
) -> str:
    work: dict[Task, float] = defaultdict(float)
    for demand in inside:
        work[demand.task] += demand.work
    needed, tests = 0.0, []
    for task, amount in sorted(work.items(), key=lambda pair: -pair[1]):
        if needed * (1 - ROUNDING) <= has:
            needed += amount
            tests.append(f'"{task.name}" ({when(task.entry.deadline)})')
    if len(tests) > MOST_NAMED + 1:
        needed, tests = sum(work.values()), [*tests[:MOST_NAMED], f"{len(work) - MOST_NAMED} smaller tests"]
    time, hour = campaign.working_time, campaign.day / 24
    first, last = (time.in_words(end) if time else f"{end:.6g}" for end in period)
    hours = [figure(needed / hour), figure(has / hour)]
    if hours[0] == hours[1]:
        hours = [f"{needed / hour:.8g}", f"{has / hour:.8g}"]
    deadlines = f"deadlines of {listed(tests)} need" if len(tests) > 1 else f"deadline of {tests[0]} needs"
    return (
        f'from {first} to {last}, the {deadlines} {hours[0]} h of "{resource}", which can give {hours[1]} h; '
        "give a due date in place of a deadline, or add a shift"
    )
