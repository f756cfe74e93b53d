"""Rows that count the runs in each chamber, shift by shift.

A run that starts in a window is sure to hold its chamber from the last start, less the set-up, to the first
end. The order implies these rows. They give the linear relaxation the strength of a time-indexed model.
"""

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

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
    block.one_place, block.balance, block.limit = (pyo.ConstraintList() for _ in range(3))
    # In a shared chamber, the runs of each test at each set point are counted on their own.
    holds: dict[WorkCentre, dict[tuple[Hashable, str], list[Hold]]] = defaultdict(lambda: defaultdict(list))
    for run in milp.runs:
        for place, own in _holds_of(milp, hours, run).items():
            holds[place.centre][place.held, run[0] if place.centre.shared else ""] += own
    for centre, by_user in holds.items():
        times = _crowded_times([hold for own in by_user.values() for hold in own])
        counts = {user: _counts(block, own, times, len(centre.chambers)) for user, own in by_user.items()}
        if centre.shared:
            _add_one_set_point(block, counts, len(times))


def _holds_of(milp: CampaignModel, hours: WorkingHours, run: RunOf) -> dict[Place, list[Hold]]:
    """Split the choice of each window among the places that the run may have."""
    block, own, windows = milp.model.occupancy, milp.columns[run[0]], hours.windows
    places = {
        place: plans for centre in own.job.centres for place, plans in own.places(run[1], centre).items()
    }
    holds: dict[Place, list[Hold]] = defaultdict(list)
    for pattern, rows in hours.rows[run].items():
        has_it = (own.plans.pattern[run[1]] == pattern) & own.exists[run[1]]
        fitting = {place: plans & has_it for place, plans in places.items() if (plans & has_it).any()}
        is_indoors, chosen = own.indoors(run[1])[has_it].all(), hours.choices(run, rows)
        if len(fitting) == 1 and is_indoors:
            parts = dict.fromkeys(fitting, chosen)
        else:
            parts = {place: [block.placed.add() for _ in chosen] for place in fitting}
            for whole, *shares in zip(chosen, *parts.values(), strict=True) if fitting else ():
                block.one_place.add(sum(shares) == whole if is_indoors else sum(shares) <= whole)
            for place, plans in fitting.items():
                if (plans != has_it).any() and chosen:
                    block.one_place.add(sum(parts[place]) <= milp.of_plan(run[0], plans))
        last_starts = np.minimum(
            windows.high[rows], milp.latest_end(run) - milp.lab.patterns.lengths[pattern]
        )
        first_ends = np.maximum(windows.low[rows], own.job.release) + milp.lab.patterns.lengths[pattern]
        for place, variables in parts.items():
            holds[place] += map(
                Hold, (last_starts - place.centre.setup).tolist(), first_ends.tolist(), variables
            )
    for centre in {place.centre for place in holds}:
        inside = [hold.variable for place, some in holds.items() if place.centre is centre for hold in some]
        block.one_place.add(sum(inside) == sum(milp.model.uses[*run, name] for name in centre.chambers))
    return holds


def _crowded_times(holds: list[Hold]) -> np.ndarray:
    """One time in each stretch between a beginning and the end that follows it."""
    begins, ends = np.unique([own.begin for own in holds]), np.unique([own.end for own in holds])
    last_before = begins.searchsorted(ends * (1 - 1e-6)) - 1
    last_before, first = np.unique(last_before, return_index=True)
    return ((begins[last_before] + ends[first]) / 2)[last_before >= 0]


def _counts(block: pyo.Block, holds: list[Hold], times: np.ndarray, most: int) -> list[Expr]:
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
            count.setub(most)
            block.balance.add(count == before + sum(changes[number]))
        counts.append(count)
    return counts


def _add_one_set_point(block: pyo.Block, counts: dict[tuple[Hashable, str], list[Expr]], times: int) -> None:
    for number in range(times):
        is_at: dict[Hashable, Expr] = defaultdict(block.placed.add)
        for (held, _), own in counts.items():
            if not isinstance(own[number], int):
                block.limit.add(own[number] <= is_at[held])
        if len(is_at) > 1:
            block.limit.add(sum(is_at.values()) <= 1)
