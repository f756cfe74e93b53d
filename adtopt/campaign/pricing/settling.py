"""Settle a finished schedule's sittings: as they were if they can be, and else near their planned times."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from adtopt.campaign.lab.profile import Lab, Placement, ResourceProfile
from adtopt.campaign.lab.roster import Roster
from adtopt.campaign.lab.seating import Seating, Visit, visits_of
from adtopt.campaign.lab.timed_readings import Sitting, joined

Key = TypeVar("Key", bound=Hashable)
Wishes = dict[tuple[int, int], list[Visit]]  # for a reading, by the position of its run and its own number
MOST_ROUNDS = 12  # in which wishes are withdrawn, each time from further around the readings that are late


def settled(
    lab: Lab, placements: Mapping[Key, Placement], last: Mapping[Key, Sequence[Sitting]], may_shift: bool
) -> dict[Key, tuple[Sitting, ...]]:
    """For the timed runs of a schedule that is seated. Unless they `may_shift`, they are the search's own."""
    timed = sorted(
        (key for key in placements if lab.is_timed(placements[key])), key=lambda k: placements[k].stay
    )
    if not timed or lab.roster is None:
        return {}
    profile = ResourceProfile(lab, placements.values())
    readings = profile.readings.tolist() if lab.most_readings < np.inf else None
    roster, patterns = lab.roster, [lab.patterns.all[placements[key].pattern] for key in timed]
    visits: Wishes = {}
    for position, (key, pattern) in enumerate(zip(timed, patterns, strict=True)):
        for visit in visits_of(placements[key].stay, pattern):
            visits.setdefault((position, visit.reading), []).append(visit)

    def seating(visits: Wishes) -> Seating:
        by_run: list[list[Visit]] = [[] for _ in timed]
        for (position, _), of_reading in visits.items():
            by_run[position] += of_reading
        return Seating(roster, by_run, readings)

    if may_shift:
        as_before = {key: _as_before(some[0], last.get(timed[key[0]], ())) for key, some in visits.items()}
        visits = _granted(visits, as_before, seating)
        planned = {key: some[0].stay.start + patterns[key[0]].times[key[1]] for key, some in visits.items()}
        visits = _granted(
            visits, {key: _near(some[0], planned[key], roster) for key, some in visits.items()}, seating
        )
    sittings = (joined(sorted(of_run), roster.time) for of_run in seating(visits).sittings())
    return {
        key: tuple(sitting.rounded_off() for sitting in some)
        for key, some in zip(timed, sittings, strict=True)
    }


def _as_before(visit: Visit, sittings: Sequence[Sitting]) -> list[Visit]:
    """Nothing, unless the last result's sittings would still do."""
    sittings = [sitting for sitting in sittings if sitting.reading == visit.reading]
    slack = 1e-9 * visit.closes
    are_inside = all(visit.opens - slack <= s.start and s.end <= visit.closes + slack for s in sittings)
    are_as_long = all(abs(s.end - s.start - s.units * visit.rule.per_unit) <= slack for s in sittings)
    if visit.is_settled or not (are_inside and are_as_long) or sum(s.units for s in sittings) != visit.units:
        return []
    return [Visit.settled(visit.stay, sitting, visit.rule) for sitting in sittings]


def _near(visit: Visit, planned: float, roster: Roster) -> list[Visit]:
    """It waits until its work lies evenly around the planned time, or for as long as it can."""
    availability = roster.until(visit.closes)
    if visit.is_settled:
        return []
    if not visit.rule.per_unit:
        times = np.clip(planned, *availability.on_duty(visit.rule.needs))
        times = times[(visit.opens <= times) & (times <= visit.closes)]
        return [visit._replace(opens=times.item(np.abs(times - planned).argmin()))] if times.size else []
    time_open, per_unit = availability.open[visit.rule.needs], visit.rule.per_unit
    opens, there, closes = time_open.until(np.array([visit.opens, planned, visit.closes])).tolist()
    work = visit.units * per_unit
    # Around a pause, it may be all before, all after, or on both sides.
    firsts = np.clip(
        [there, there - work, there - visit.units // 2 * per_unit], opens, max(opens, closes - work)
    )
    begins = time_open.reaching(firsts + 2 * roster.time.slack) - 2 * roster.time.slack
    distance = np.maximum(np.abs(begins - planned), np.abs(time_open.reaching(firsts + work) - planned))
    best = int((distance * (1, 1, 2)).argmin())
    return [visit._replace(opens=max(visit.opens, begins.item(best)))]


def _granted(visits: Wishes, wishes: Wishes, seating: Callable[[Wishes], Seating]) -> Wishes:
    """With as many of the wishes as leave no reading late or out of order."""
    wishes = {key: wish for key, wish in wishes.items() if wish}
    for attempt in range(MOST_ROUNDS):
        found = seating(visits | wishes)
        late = [(visit.opens, visit.closes) for _, visit in found.late]
        for sittings in map(sorted, found.sittings()):
            pairs = pairwise(sittings)
            late += [
                (a.start, b.end)
                for a, b in pairs
                if b.reading < a.reading or b.start < a.end - found.time.slack
            ]
        if not late:
            return visits | wishes
        since, until = np.transpose(late)
        reach = (2**attempt - 1) / 4 * found.time.day
        in_the_way = [
            key
            for key, (visit, *_) in visits.items()
            if ((visit.opens < until) & (visit.closes >= since - reach)).any()
        ]
        wishes = {key: wishes[key] for key in wishes.keys() - in_the_way}
    return visits
