"""Rows that count the runs in each chamber, shift by shift.

A run that starts in a window is sure to hold its chamber from the last start, less the set-up, to the first
end. The order implies these rows. They give the linear relaxation the strength of a time-indexed model.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.components import add_rules
from adtopt.campaign.lab.chambers import Place, WorkCentre
from adtopt.campaign.model.model import CampaignModel, RunOf
from adtopt.campaign.model.working_hours import WorkingHours
from adtopt.solvers.interface.expressions import Expr


class Hold(NamedTuple):
    """A period for which a place is held, if a variable is 1."""

    begin: float
    end: float
    variable: Expr


def add_occupancy(milp: CampaignModel, hours: WorkingHours) -> None:
    milp.model.occupancy = block = pyo.Block()
    block.placed = pyo.VarList(bounds=(0, 1))
    block.present = pyo.VarList(within=pyo.NonNegativeReals)
    add_rules(block, "one_place", "place_fits", "in_its_chamber", "balance", "at_set_point", "one_set_point")
    # In a shared chamber, the runs of each test at each set point are counted on their own, or each run
    # if they may sit together.
    holds: dict[WorkCentre, dict[tuple[Hashable, Hashable], list[Hold]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for run in milp.runs:
        for place, of_run in _holds_of(milp, hours, run).items():
            user = run if place in milp.offers[run[0]].catalogue.twins else run[0]
            holds[place.centre][place.held, user if place.centre.shared else ""] += of_run
    for centre, by_user in holds.items():
        times = _crowded_times([hold for of_user in by_user.values() for hold in of_user])
        counts = {
            user: _counts(block, centre, number, by_user[user], times) for number, user in enumerate(by_user)
        }
        if centre.shared:
            _add_one_set_point(block, centre.chambers[0], counts)


def _holds_of(milp: CampaignModel, hours: WorkingHours, run: RunOf) -> dict[Place, list[Hold]]:
    """Split the choice of each window among the places that the run may have."""
    block, choices, windows = milp.model.occupancy, milp.offers[run[0]], hours.windows
    places = dict(item for centre in choices.job.centres for item in choices.places(run[1], centre).items())
    holds: dict[Place, list[Hold]] = defaultdict(list)
    for pattern, rows in hours.rows[run].items():
        has_it, chosen = milp.with_pattern(run, pattern), hours.choices(run, rows)
        fitting = {place: plans & has_it for place, plans in places.items() if (plans & has_it).any()}
        is_indoors = choices.indoors(run[1])[has_it].all()
        if len(fitting) == 1 and is_indoors:
            parts = dict.fromkeys(fitting, chosen)
        else:
            parts = {place: [block.placed.add() for _ in chosen] for place in fitting}
            splits = zip(rows.tolist(), chosen, *parts.values(), strict=True) if fitting else ()
            for row, whole, *shares in splits:
                block.one_place[*run, row] = sum(shares) == whole if is_indoors else sum(shares) <= whole
            for number, (place, plans) in enumerate(fitting.items()):
                if (plans != has_it).any() and chosen:
                    block.place_fits[*run, pattern, number] = sum(parts[place]) <= milp.of_plan(run[0], plans)
        length = milp.lab.patterns.lengths[pattern]
        last_starts = np.minimum(windows.high[rows], milp.latest_end(run) - length)
        first_ends = (np.maximum(windows.low[rows], choices.job.release) + length).tolist()
        for place, variables in parts.items():
            holds[place] += map(Hold, (last_starts - place.centre.setup).tolist(), first_ends, variables)
    for centre in dict.fromkeys(place.centre for place in holds):
        inside = [hold.variable for place, some in holds.items() if place.centre is centre for hold in some]
        used = sum(milp.model.uses[*run, chamber] for chamber in centre.chambers)
        block.in_its_chamber[*run, centre.chambers[0]] = sum(inside) == used
    return holds


def _crowded_times(holds: list[Hold]) -> np.ndarray:
    """One time in each stretch between a beginning and the end that follows it."""
    begins, ends = np.unique([hold.begin for hold in holds]), np.unique([hold.end for hold in holds])
    last_before = begins.searchsorted(ends * (1 - 1e-6)) - 1
    last_before, first = np.unique(last_before, return_index=True)
    return ((begins[last_before] + ends[first]) / 2)[last_before >= 0]


def _counts(
    block: pyo.Block, centre: WorkCentre, user: int, holds: list[Hold], times: np.ndarray
) -> list[Expr]:
    """How many are present at each time: those of the time before, and the changes since."""
    changes: dict[int, list[Expr]] = defaultdict(list)
    for hold in holds:
        first, stop = times.searchsorted([hold.begin, hold.end]).tolist()
        if first < stop:
            changes[first].append(hold.variable)
            changes[stop].append(-hold.variable)
    counts: list[Expr] = []
    count: Expr = 0
    for number in range(len(times)):
        if number in changes:
            count, before = block.present.add(), count
            count.setub(len(centre.chambers))
            block.balance[centre.chambers[0], user, number] = count == before + sum(changes[number])
        counts.append(count)
    return counts


def _add_one_set_point(
    block: pyo.Block, chamber: str, counts: dict[tuple[Hashable, Hashable], list[Expr]]
) -> None:
    for time, present in enumerate(zip(*counts.values(), strict=True)):
        is_at: dict[Hashable, Expr] = defaultdict(block.placed.add)
        for user, ((held, _), count) in enumerate(zip(counts, present, strict=True)):
            if not isinstance(count, int):
                block.at_set_point[chamber, user, time] = count <= is_at[held]
        if len(is_at) > 1:
            block.one_set_point[chamber, time] = sum(is_at.values()) <= 1
