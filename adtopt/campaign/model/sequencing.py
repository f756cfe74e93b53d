"""The rows that keep the runs of a timetable out of each other's way.

If the timetable has an order, the binaries are fixed to it.
"""

from collections import defaultdict
from collections.abc import Hashable
from itertools import combinations, permutations

import pyomo.environ as pyo

from adtopt.campaign.lab.chambers import Bank
from adtopt.campaign.lab.profile import DUST
from adtopt.campaign.model.model import RunOf, Timetable
from adtopt.solvers.interface.expressions import Expr


def add_sequencing(table: Timetable) -> None:
    users: dict[str, list[RunOf]] = defaultdict(list)
    for run, chambers in table.chambers.items():
        for chamber in chambers:
            users[chamber].append(run)
    _add_turns(table, users)
    _add_outages(table, users)
    rooms: dict[str | None, list[RunOf]] = {
        c: runs for c, runs in users.items() if table.banks[c].counts_units
    }
    if (at_use := table.lab.at_use).counts_units:
        rooms[None] = [run for run in table.runs if table.columns[run[0]].places(run[1], at_use)]
    _add_rooms(table, rooms)


def _set_points(table: Timetable, run: RunOf, bank: Bank) -> dict[Hashable, Expr]:
    """Each set point at which the run could share the chamber, with 1 if its plan has that one."""
    places = table.columns[run[0]].places(run[1], bank) if bank.shared else {}
    return {place.held: table.of_plan(run[0], plans) for place, plans in places.items()}


def _add_turns(table: Timetable, users: dict[str, list[RunOf]]) -> None:
    """Of two runs in one chamber, one ends and the chamber is set up before the other starts.

    In a shared chamber, two that have the same set point are excused.
    """
    model = table.model
    model.order = order = pyo.Block()
    order.first = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    order.alike = pyo.Var(pyo.Any, dense=False, bounds=(0, 1))
    order.one_at_a_time, order.same_set_point = pyo.ConstraintList(), pyo.ConstraintList()
    for chamber, runs in users.items():
        bank = table.banks[chamber]
        set_points = {run: _set_points(table, run, bank) for run in runs}
        for a, b in combinations(runs, 2):
            alike, of_a, of_b = 0, set_points[a], set_points[b]
            if a[0] != b[0] and not of_a.keys().isdisjoint(of_b):
                if len(of_a) == len(of_b) == 1:
                    continue
                alike = order.alike[*a, *b, chamber]
                for held, has_it in of_a.items():
                    order.same_set_point.add(alike <= 1 - has_it + of_b.get(held, 0))
            a_first = order.first[*a, *b]
            if table.order:
                a_first.fix(int(table.order[a][0].start <= table.order[b][0].start))
            apart = 2 - model.uses[*a, chamber] - model.uses[*b, chamber] + alike
            for one, then, other_way in ((a, b, 1 - a_first), (b, a, a_first)):
                if (big := table.latest_end(one) + bank.setup - table.jobs[then[0]].release) > 0:
                    free = model.start[one] + model.length[one] + bank.setup
                    order.one_at_a_time.add(free <= model.start[then] + big * (other_way + apart))


def _add_outages(table: Timetable, users: dict[str, list[RunOf]]) -> None:
    """A run ends before an outage, or is set up after it."""
    model = table.model
    model.outages = outages = pyo.Block()
    outages.ends_before = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    outages.avoided = pyo.ConstraintList()
    for chamber, runs in users.items():
        bank = table.banks[chamber]
        for run in (run for run in runs if table.latest_end(run) > bank.closes):
            slack = (table.latest_end(run) - bank.closes) * (1 - model.uses[*run, chamber])
            outages.avoided.add(model.start[run] + model.length[run] <= bank.closes + slack)
        for number, (begin, end) in enumerate(bank.outages):
            for run in runs:
                before, uses = outages.ends_before[*run, chamber, number], model.uses[*run, chamber]
                if table.order:
                    before.fix(int(table.order[run][0].start < begin))
                big = max(0, table.latest_end(run) - begin)
                outages.avoided.add(model.start[run] + model.length[run] <= begin + big * (2 - before - uses))
                outages.avoided.add(model.start[run] >= (end + bank.setup) * (uses - before))


def _add_rooms(table: Timetable, rooms: dict[str | None, list[RunOf]]) -> None:
    """Room for units passes from a run that has ended to one that starts (after Artigues et al. 2003).

    Each run receives as much as it has units. At first there is the capacity, less the runs that have
    started.
    """
    model = table.model
    model.room = room = pyo.Block()
    room.precedes = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    room.waits = pyo.Var(pyo.Any, dense=False, within=pyo.Binary)
    room.passed = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    room.supplied = pyo.Var(pyo.Any, dense=False, within=pyo.NonNegativeReals)
    room.in_time, room.balance = pyo.ConstraintList(), pyo.ConstraintList()
    for chamber, runs in rooms.items():
        bank, name = table.lab.at_use if chamber is None else table.banks[chamber], chamber or ""
        units = {
            run: table.columns[run[0]].plans.units[run[1]] * table.columns[run[0]].fitting(run[1], bank)
            for run in runs
        }
        most = {run: int(own.max()) for run, own in units.items()}
        received, given = ({run: list[Expr]() for run in runs} for _ in range(2))
        for a, b in permutations(runs, 2):
            if (precedes := _precedes(table, a, b)) is not None:
                room.in_time.add((passed := room.passed[*a, *b, name]) <= min(most[a], most[b]) * precedes)
                given[a].append(passed)
                received[b].append(passed)
        for number, (time, amount) in enumerate(_supplies(table, bank, chamber)):
            for run in runs:
                received[run].append(supplied := room.supplied[*run, name, number])
                if time > table.jobs[run[0]].release:
                    waits = room.waits[*run, name, number]
                    if table.order:
                        waits.fix(int(table.order[run][0].start >= time * (1 - DUST)))
                    room.in_time.add(supplied <= amount * waits)
                    room.in_time.add(model.start[run] >= time * waits)
            if runs:
                room.balance.add(sum(room.supplied[*run, name, number] for run in runs) <= amount)
        for run in runs:
            elsewhere = 0 if chamber is None else most[run] * (1 - model.uses[*run, chamber])
            room.balance.add(sum(received[run]) >= table.of_plan(run[0], units[run]) - elsewhere)
            room.balance.add(sum(given[run]) <= sum(received[run]))


def _precedes(table: Timetable, a: RunOf, b: RunOf) -> Expr | None:
    """A binary that is 1 only if a ends before b starts. None if it cannot."""
    model, room = table.model, table.model.room
    if (*a, *b) in room.precedes:
        return room.precedes[*a, *b]
    if table.order and table.order[a][0].end * (1 - DUST) > table.order[b][0].start:
        return None
    precedes, big = room.precedes[*a, *b], max(0, table.latest_end(a) - table.jobs[b[0]].release)
    if table.order:
        precedes.fix(1)
    room.in_time.add(model.start[a] + model.length[a] <= model.start[b] + big * (1 - precedes))
    return precedes


def _supplies(table: Timetable, bank: Bank, chamber: str | None) -> list[tuple[float, float]]:
    """From when how much room is free, as the runs that have started end."""
    stays = [stay for stay, own in table.lab.started if own == chamber and stay.end > bank.opens]
    supplies, before = [], 0.0
    for time in sorted({0.0, *(stay.end for stay in stays)}):
        free = max(0.0, bank.capacity - sum(stay.units for stay in stays if stay.end > time))
        supplies.append((time, free - before))
        before = free
    return supplies
