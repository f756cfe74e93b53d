"""The rows that keep a campaign's runs out of each other's way.

If the model has an order, the binaries are fixed to it.
"""

from collections import defaultdict
from collections.abc import Hashable
from itertools import combinations, permutations

import pyomo.environ as pyo

from adtopt.blocks.components import add_rules
from adtopt.campaign.lab.chambers import WorkCentre
from adtopt.campaign.lab.profile import TOLERANCE
from adtopt.campaign.model.model import CampaignModel, RunOf
from adtopt.solvers.interface.expressions import Expr


def add_sequencing(milp: CampaignModel) -> None:
    users: dict[str, list[RunOf]] = defaultdict(list)
    for run, chambers in milp.chambers.items():
        for chamber in chambers:
            users[chamber].append(run)
    _add_no_overlap(milp, users)
    _add_outages(milp, users)
    rooms: dict[str | None, list[RunOf]] = {
        c: runs for c, runs in users.items() if milp.centres[c].counts_units
    }
    if (at_use := milp.lab.at_use).counts_units:
        rooms[None] = [run for run in milp.runs if milp.offers[run[0]].places(run[1], at_use)]
    _add_capacities(milp, rooms)


def _set_points(milp: CampaignModel, run: RunOf, centre: WorkCentre) -> dict[Hashable, Expr]:
    """Each set point at which the run could share the chamber, with 1 if its plan has that one."""
    places = milp.offers[run[0]].places(run[1], centre) if centre.shared else {}
    return {place.held: milp.of_plan(run[0], plans) for place, plans in places.items() if place.is_shared}


def _add_no_overlap(milp: CampaignModel, users: dict[str, list[RunOf]]) -> None:
    """Of two runs in one chamber, one ends and the chamber is set up before the other starts.

    In a shared chamber, two that have the same set point are excused.
    """
    model = milp.model
    model.order = order = pyo.Block()
    order.first = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    order.alike = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    add_rules(order, "one_at_a_time", "same_set_point")
    for chamber, runs in users.items():
        centre = milp.centres[chamber]
        set_points = {run: _set_points(milp, run, centre) for run in runs}
        for a, b in combinations(runs, 2):
            may_share = a[0] != b[0] or milp.offers[a[0]].catalogue.twins
            are_alike = _are_alike(order, (*a, *b, chamber), set_points[a], set_points[b]) if may_share else 0
            if are_alike is None:
                continue
            a_first = order.first[*a, *b]
            if milp.order:
                a_first.fix(int(milp.order[a][0].start <= milp.order[b][0].start))
            apart = 2 - model.uses[*a, chamber] - model.uses[*b, chamber] + are_alike
            for one, then, other_way in ((a, b, 1 - a_first), (b, a, a_first)):
                if (big := milp.latest_end(one) + centre.setup - milp.jobs[then[0]].release) > 0:
                    lateness = milp.end_of(one) + centre.setup - model.start[then]
                    order.one_at_a_time[*one, *then, chamber] = lateness <= big * (other_way + apart)


def _are_alike(
    order: pyo.Block, key: tuple, first: dict[Hashable, Expr], second: dict[Hashable, Expr]
) -> Expr:
    """At most 1, and 0 unless two runs have the same one of their set points. None if they always do."""
    if first.keys().isdisjoint(second):
        return 0
    if len(first) == len(second) == 1:
        return None
    for number, (held, has_it) in enumerate(first.items()):
        order.same_set_point[*key, number] = order.alike[key] <= 1 - has_it + second.get(held, 0)
    return order.alike[key]


def _add_outages(milp: CampaignModel, users: dict[str, list[RunOf]]) -> None:
    """A run ends before an outage, or is set up after it."""
    model = milp.model
    model.outages = outages = pyo.Block()
    outages.ends_before = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    add_rules(outages, "before_closing", "before_outage", "after_outage")
    for chamber, runs in users.items():
        centre = milp.centres[chamber]
        for run in (run for run in runs if milp.latest_end(run) > centre.closes):
            slack = (milp.latest_end(run) - centre.closes) * (1 - model.uses[*run, chamber])
            outages.before_closing[*run, chamber] = milp.end_of(run) <= centre.closes + slack
        for number, (begin, end) in enumerate(centre.outages):
            for run in runs:
                key = *run, chamber, number
                before, uses = outages.ends_before[key], model.uses[*run, chamber]
                if milp.order:
                    before.fix(int(milp.order[run][0].start < begin))
                big = max(0, milp.latest_end(run) - begin)
                outages.before_outage[key] = milp.end_of(run) <= begin + big * (2 - before - uses)
                outages.after_outage[key] = model.start[run] >= (end + centre.setup) * (uses - before)


def _add_capacities(milp: CampaignModel, rooms: dict[str | None, list[RunOf]]) -> None:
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
    add_rules(room, "ends_first", "passes_in_turn", "supplies_in_turn", "starts_after_supply")
    add_rules(room, "within_supply", "receives_enough", "passes_no_more")
    for chamber, runs in rooms.items():
        centre = milp.lab.at_use if chamber is None else milp.centres[chamber]
        name = chamber or ""
        units = {run: milp.units_of(run) * milp.offers[run[0]].fitting(run[1], centre) for run in runs}
        most = {run: int(by_plan.max()) for run, by_plan in units.items()}
        received, given = ({run: list[Expr]() for run in runs} for _ in range(2))
        for a, b in permutations(runs, 2):
            if (precedes := _precedes(milp, a, b)) is not None:
                passed = room.passed[*a, *b, name]
                room.passes_in_turn[*a, *b, name] = passed <= min(most[a], most[b]) * precedes
                given[a].append(passed)
                received[b].append(passed)
        for number, (time, amount) in enumerate(_supplies(milp, centre, chamber) if runs else ()):
            for run in runs:
                key = *run, name, number
                received[run].append(room.supplied[key])
                if time > milp.jobs[run[0]].release:
                    if milp.order:
                        room.waits[key].fix(int(milp.order[run][0].start >= time * (1 - TOLERANCE)))
                    room.supplies_in_turn[key] = room.supplied[key] <= amount * room.waits[key]
                    room.starts_after_supply[key] = model.start[run] >= time * room.waits[key]
            handed_out = sum(room.supplied[*run, name, number] for run in runs)
            room.within_supply[name, number] = handed_out <= amount
        for run in runs:
            elsewhere = 0 if chamber is None else most[run] * (1 - model.uses[*run, chamber])
            needed = milp.of_plan(run[0], units[run]) - elsewhere
            room.receives_enough[*run, name] = sum(received[run]) >= needed
            room.passes_no_more[*run, name] = sum(given[run]) <= sum(received[run])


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
    room.ends_first[*a, *b] = milp.end_of(a) <= model.start[b] + big * (1 - precedes)
    return precedes


def _supplies(milp: CampaignModel, centre: WorkCentre, chamber: str | None) -> list[tuple[float, float]]:
    """From when how much room is free, as the runs that have started end."""
    started = [
        run for run, its_chamber in milp.lab.started if its_chamber == chamber and run.end > centre.opens
    ]
    supplies, before = [], 0.0
    for time in sorted({0.0, *(run.end for run in started)}):
        free = max(0.0, centre.capacity - sum(run.units for run in started if run.end > time))
        supplies.append((time, free - before))
        before = free
    return supplies
