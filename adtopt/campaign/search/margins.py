"""Estimate what more of each resource would be worth, from the prices of the master.

They are slopes of its relaxation, so they overstate what a large step buys.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.lab.chambers import Place
from adtopt.campaign.lab.roster import Roster, Shift
from adtopt.campaign.pricing.lagrangian import Bound
from adtopt.campaign.pricing.master import Master
from adtopt.campaign.pricing.resources import READINGS, ROUNDED
from adtopt.campaign.pricing.station_rows import STATION
from adtopt.campaign.report import usage
from adtopt.campaign.search.fixed_order import ModelSolver

NOISE = 1e-10  # of the objective
DEADLINE_STEP = 0.15  # of the time from release to deadline: the step that measures a deadline's worth


def marginal_worth(schedule: BookedSchedule, model_solver: ModelSolver | None) -> dict[str, float]:
    """By resource, in the search's objective. A bisection has no such prices, and only money gets one."""
    if model_solver is None:
        return {}
    campaign = schedule.campaign
    search, has_budget = model_solver.search, campaign.cost.budget is not None
    if not search.is_a_sum or (guide := search.guide) is None:
        return {usage.BUDGET: model_solver.money} if has_budget and model_solver.money is not None else {}
    worth = {usage.BUDGET: guide[1].prices.money} if has_budget else {}
    most = math.inf if search.workload.rules else schedule.objective  # none can save more than everything
    of_the_lab = _of_the_lab(campaign, *guide).items()
    worth |= {key: min(gain, most) * (gain > NOISE * schedule.objective) for key, gain in of_the_lab}
    return worth | _of_deadlines(schedule, *guide)


def _of_the_lab(campaign: CampaignInstance, master: Master, bound: Bound) -> dict[str, float]:
    """A further chamber adds 1 to each row of its work centre. So would a second daily limit."""
    lab, keys = master.workload.lab, list(master.resources.numbers)
    totals: dict[object, float] = defaultdict(float)
    for cells, dual in zip(master.cuts, bound.duals[master.first_cut :].tolist(), strict=False):
        if (key := keys[cells[0] // master.resources.stride])[0] == STATION:
            totals[key[:2]] += dual * master.cuts[cells]
        else:
            totals[_owner(key)] += dual
    worth: dict[str, float] = {}
    if stations := master.resources.stations:
        values = {name: totals[STATION, name] for name in stations.stations}
        worth |= _of_resources(stations.roster, values, float(stations.time.at(stations.days)))
    for centre in lab.centres:
        worth |= {usage.chamber_like(name): totals[centre.pooled] for name in centre.chambers}
    if campaign.calendar and campaign.calendar.max_readings_per_day:
        worth[usage.READINGS] = totals[READINGS] / lab.most_readings
    if campaign.room_at_use:
        worth[usage.ROOM] = totals[lab.at_use] / campaign.room_at_use
    return worth


def _of_resources(roster: Roster, values: Mapping[str, float], until: float) -> dict[str, float]:
    """`values` has the worth of all of each station's time. A further technician needs a free tester."""

    def hours(of: Roster, station: str) -> float:
        return float(of.until(until).usable[station].until(np.array(until)))

    worth = {}
    for name in filter(None, roster.until(until).names):
        shifts = roster.resources[name]
        further = Shift(shifts[0].time if len(shifts) == 1 else roster.time)
        more = replace(roster, resources={**roster.resources, name: [*shifts, further]})
        gains = (value * (hours(more, at) / hours(roster, at) - 1) for at, value in values.items() if value)
        worth[usage.resource(name)] = sum(gains, 0.0)
    return worth


def _owner(key: tuple[Hashable, ...]) -> object:
    """The work centre that a resource belongs to, or else its kind."""
    if key[0] in (READINGS, ROUNDED):
        return READINGS
    return key[-1].centre if isinstance(key[-1], Place) else key[-1]


def _of_deadlines(schedule: BookedSchedule, master: Master, bound: Bound) -> dict[str, float]:
    """For one unit of time: the larger of what a later one would save, and of what a sooner one would cost.

    The pools have no plans that need a later deadline, and so only the second tells of those.
    """
    worth = {}
    for test, task in enumerate(schedule.campaign.tasks):
        catalogue = master.workload.tests[test]
        step = DEADLINE_STEP * (task.deadline - catalogue.job.release)
        if task.has_started or task.deadline > catalogue.job.deadline or not 0 < step < math.inf:
            continue
        if task.name in schedule.plans and schedule.end_of(task.name) < task.deadline - step:
            continue
        sooner, now, later = (_least_score(master, bound, test, task.deadline + k * step) for k in (-1, 0, 1))
        gain = max(now - later, sooner - now if sooner < math.inf else 0.0)
        if gain > 1e-6 * abs(now):
            worth[usage.deadline_of(task.name)] = gain / step
    return worth


def _least_score(master: Master, bound: Bound, test: int, deadline: float) -> float:
    catalogue, scoring = master.workload.tests[test], master.scoring(test, bound.prices)
    leaving_out = master.leaving_out[test] - bound.prices.flat(test) if catalogue.job.optional else math.inf
    pricer = replace(scoring.pricer, latest=deadline)
    scores = catalogue.scores(replace(scoring, pricer=pricer), catalogue.pool)
    return float(scores.min(initial=leaving_out))
