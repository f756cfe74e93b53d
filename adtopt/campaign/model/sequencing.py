"""The rows that keep the runs of a model out of each other's way.

If the model has an order, the binaries are fixed to it.
"""

from collections import defaultdict
from collections.abc import Hashable
from itertools import combinations, permutations

import pyomo.environ as pyo

from adtopt.campaign.lab.chambers import WorkCentre
from adtopt.campaign.lab.profile import TOLERANCE
from adtopt.campaign.model.model import CampaignModel, RunOf
from adtopt.solvers.interface.expressions import Expr


def add_sequencing(milp: CampaignModel) -> None:
    users: dict[str, list[RunOf]] = defaultdict(list)
    for run, chambers in milp.chambers.items():
        for chamber in chambers:
            users[chamber].append(run)
    _add_turns(milp, users)
    _add_outages(milp, users)
    rooms: dict[str | None, list[RunOf]] = {
        c: runs for c, runs in users.items() if milp.centres[c].counts_units
    }
    if (at_use := milp.lab.at_use).counts_units:
        rooms[None] = [run for run in milp.runs if milp.columns[run[0]].places(run[1], at_use)]
    _add_rooms(milp, rooms)


def _set_points(milp: CampaignModel, run: RunOf, centre: WorkCentre) -> dict[Hashable, Expr]:
    """Each set point at which the run could share the chamber, with 1 if its plan has that one."""
    places = milp.columns[run[0]].places(run[1], centre) if centre.shared else {}
    return {place.held: milp.of_plan(run[0], plans) for place, plans in places.items()}


def _add_turns(milp: CampaignModel, users: dict[str, list[RunOf]]) -> None:
    """Of two runs in one chamber, one ends and the chamber is set up before the other starts.

    In a shared chamber, two that have the same set point are excused.
    """
    model = milp.model
    model.order = order = pyo.Block()
    order.first = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    order.alike = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    order.one_at_a_time, order.same_set_point = pyo.ConstraintList(), pyo.ConstraintList()
    for chamber, runs in users.items():
        centre = milp.centres[chamber]
        set_points = {run: _set_points(milp, run, centre) for run in runs}
        for a, b in combinations(runs, 2):
            alike, of_a, of_b = 0, set_points[a], set_points[b]
            if a[0] != b[0] and not of_a.keys().isdisjoint(of_b):
                if len(of_a) == len(of_b) == 1:
                    continue
                alike = order.alike[*a, *b, chamber]
                for held, has_it in of_a.items():
                    order.same_set_point.add(alike <= 1 - has_it + of_b.get(held, 0))
            a_first = order.first[*a, *b]
            if milp.order:
                a_first.fix(int(milp.order[a][0].start <= milp.order[b][0].start))
            apart = 2 - model.uses[*a, chamber] - model.uses[*b, chamber] + alike
            for one, then, other_way in ((a, b, 1 - a_first), (b, a, a_first)):
                if (big := milp.latest_end(one) + centre.setup - milp.jobs[then[0]].release) > 0:
                    free = model.start[one] + model.length[one] + centre.setup
                    order.one_at_a_time.add(free <= model.start[then] + big * (other_way + apart))


def _add_outages(milp: CampaignModel, users: dict[str, list[RunOf]]) -> None:
    """A run ends before an outage, or is set up after it."""
    model = milp.model
    model.outages = outages = pyo.Block()
    outages.ends_before = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    outages.avoided = pyo.ConstraintList()
    for chamber, runs in users.items():
        centre = milp.centres[chamber]
        for run in (run for run in runs if milp.latest_end(run) > centre.closes):
            slack = (milp.latest_end(run) - centre.closes) * (1 - model.uses[*run, chamber])
            outages.avoided.add(model.start[run] + model.length[run] <= centre.closes + slack)
        for number, (begin, end) in enumerate(centre.outages):
            for run in runs:
                before, uses = outages.ends_before[*run, chamber, number], model.uses[*run, chamber]
                if milp.order:
                    before.fix(int(milp.order[run][0].start < begin))
                big = max(0, milp.latest_end(run) - begin)
                outages.avoided.add(model.start[run] + model.length[run] <= begin + big * (2 - before - uses))
                outages.avoided.add(model.start[run] >= (end + centre.setup) * (uses - before))


def _add_rooms(milp: CampaignModel, rooms: dict[str | None, list[RunOf]]) -> None:
    """Room for units passes from a run that has ended to one that starts (after Artigues et al. 2003).

    Each run receives as much as it has units. At first there is the capacity, less the runs that have
    started.
    """
    model = milp.model
    model.room = room = pyo.Block()
    room.precedes = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    room.waits = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    room.passed = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    room.supplied = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    room.in_time, room.balance = pyo.ConstraintList(), pyo.ConstraintList()
    for chamber, runs in rooms.items():
        centre, name = milp.lab.at_use if chamber is None else milp.centres[chamber], chamber or ""
        units = {
            run: milp.columns[run[0]].plans.units[run[1]] * milp.columns[run[0]].fitting(run[1], centre)
            for run in runs
        }
        most = {run: int(own.max()) for run, own in units.items()}
        received, given = ({run: list[Expr]() for run in runs} for _ in range(2))
        for a, b in permutations(runs, 2):
            if (precedes := _precedes(milp, a, b)) is not None:
                room.in_time.add((passed := room.passed[*a, *b, name]) <= min(most[a], most[b]) * precedes)
                given[a].append(passed)
                received[b].append(passed)
        for number, (time, amount) in enumerate(_supplies(milp, centre, chamber)):
            for run in runs:
                received[run].append(supplied := room.supplied[*run, name, number])
                if time > milp.jobs[run[0]].release:
                    waits = room.waits[*run, name, number]
                    if milp.order:
                        waits.fix(int(milp.order[run][0].start >= time * (1 - TOLERANCE)))
                    room.in_time.add(supplied <= amount * waits)
                    room.in_time.add(model.start[run] >= time * waits)
            if runs:
                room.balance.add(sum(room.supplied[*run, name, number] for run in runs) <= amount)
        for run in runs:
            elsewhere = 0 if chamber is None else most[run] * (1 - model.uses[*run, chamber])
            room.balance.add(sum(received[run]) >= milp.of_plan(run[0], units[run]) - elsewhere)
            room.balance.add(sum(given[run]) <= sum(received[run]))


def _precedes(milp: CampaignModel, a: RunOf, b: RunOf) -> Expr | None:
    """A binary that is 1 only if a ends before b starts. None if it cannot."""
    model, room = milp.model, milp.model.room
    if (*a, *b) in room.precedes:
        return room.precedes[*a, *b]
    if milp.order and milp.order[a][0].end * (1 - TOLERANCE) > milp.order[b][0].start:
        return None
    precedes, big = room.precedes[*a, *b], max(0, milp.latest_end(a) - milp.jobs[b[0]].release)
    if milp.order:
        precedes.fix(1)
    room.in_time.add(model.start[a] + model.length[a] <= model.start[b] + big * (1 - precedes))
    return precedes


def _supplies(milp: CampaignModel, centre: WorkCentre, chamber: str | None) -> list[tuple[float, float]]:
    """From when how much room is free, as the runs that have started end."""
    placements = [
        placement for placement, own in milp.lab.started if own == chamber and placement.end > centre.opens
    ]
    supplies, before = [], 0.0
    for time in sorted({0.0, *(placement.end for placement in placements)}):
        free = max(
            0.0, centre.capacity - sum(placement.units for placement in placements if placement.end > time)
        )
        supplies.append((time, free - before))
        before = free
    return supplies
