"""Give timed readings their sittings: the one that is due first takes the first free time.

With one station, and no time lost to whole units, that finds sittings whenever there are any (Horn 1974). So
the search books only runs, and asks here whether their readings still fit.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from adtopt.campaign.lab.patterns import Pattern
from adtopt.campaign.lab.roster import Amounts, Availability, Roster
from adtopt.campaign.lab.timed_readings import Needs, ReadingRule, Sitting


class Stay(NamedTuple):
    """A run, whatever its chamber. All its sittings are over by its end."""

    start: float
    end: float
    units: int
    pattern: int
    sittings: tuple[Sitting, ...] = ()  # if they are settled


class Visit(NamedTuple):
    """Units that must be read within a window. The first fields give the order in which they are served."""

    turn: float
    stay: Stay
    reading: int
    opens: float
    closes: float
    units: int
    rule: ReadingRule

    @classmethod
    def settled(cls, stay: Stay, sitting: Sitting, rule: ReadingRule) -> "Visit":
        """It goes before all that are not."""
        return cls(-math.inf, stay, sitting.reading, sitting.start, sitting.end, sitting.units, rule)

    @property
    def is_settled(self) -> bool:
        return self.turn == -math.inf


def visits_of(stay: Stay, pattern: Pattern) -> list[Visit]:
    assert pattern.rule is not None
    if stay.sittings:
        return [Visit.settled(stay, sitting, pattern.rule) for sitting in stay.sittings]
    opens, closes = pattern.windows(stay.start)
    windows = zip(opens.tolist(), np.minimum(closes, stay.end).tolist(), pattern.shares, strict=True)
    return [
        Visit(closing, stay, reading, opening, closing, round(share * stay.units), pattern.rule)
        for reading, (opening, closing, share) in enumerate(windows)
    ]


class FreeTime:
    """What the sittings so far leave of the resources."""

    def __init__(self, availability: Availability) -> None:
        self.stretches = availability.stretches.copy()
        self.after, self.slack = availability.after, availability.slack
        self.on_duty = cache(availability.on_duty)

    def first_sitting(self, rule: ReadingRule, time: float, units: int) -> tuple[float, int, int]:
        """Its start, the most units that it can have, and its first stretch. It may never start."""
        if not rule.per_unit:
            opens, closes = self.on_duty(rule.needs)
            number = int(closes.searchsorted(time - self.slack))
            return max(time, opens.item(number)) if number < len(opens) else math.inf, units, 0
        stretches, after, slack = self.stretches, self.after[rule.needs], self.slack
        start = until = -math.inf
        first = count = 0
        for number in range(bisect_right(stretches, (time + slack,)), len(stretches)):
            end, begin, free = stretches[number]
            if after[free] is None:
                continue
            if begin > until + slack:
                if count:
                    break
                start, first = max(begin, time), number
            until = end
            if (count := int((until - start + slack) / rule.per_unit)) >= units:
                return start, units, first
        return (start, count, first) if count else (math.inf, units, 0)

    def hold(self, needs: Needs, start: float, until: float, number: int) -> None:
        """From the stretch of that number on."""
        stretches, after, slack = self.stretches, self.after[needs], self.slack
        end = start
        while end < until - slack:
            end, begin, free = stretches[number]
            pieces: list[tuple[float, float, Amounts]] = (
                [(start, begin, free)] if begin < start - slack else []
            )
            if left := after[free]:
                pieces.append((min(end, until), max(begin, start), left))
            if until < end - slack:
                pieces.append((end, until, free))
            stretches[number : number + 1] = pieces
            number += len(pieces)


class Seating:
    """The sittings of some stays. One that has no time in its window comes later."""

    def __init__(
        self,
        roster: Roster,
        visits: Sequence[Sequence[Visit]],
        readings: Sequence[float] | None,
        days_late: int = 1,
    ) -> None:
        """`visits` has those of each stay, and `readings` each day's other units, if those are limited."""
        self.roster, self.time, self.stays = roster, roster.time, len(visits)
        self.last = max([0.0, *(of_stay[-1].closes for of_stay in visits if of_stay)])
        self.availability = roster.until(self.last + days_late * self.time.day)
        self.daily = None if readings is None else defaultdict(float, enumerate(readings))
        self.seated: list[tuple[int, Visit, float, float, int]] = []  # with the stay's position first
        self.late: list[tuple[int, Visit]] = []

        free, ready = FreeTime(self.availability), [-math.inf] * len(visits)
        for visit, position in sorted((v, position) for position, some in enumerate(visits) for v in some):
            time, units, rule = max(visit.opens, ready[position]), visit.units, visit.rule
            while units and time < math.inf:
                time, count, stretch = free.first_sitting(rule, time, units)
                if (
                    self.daily is not None
                    and time < math.inf
                    and not (count := self._allowed(time, count, rule))
                ):
                    time = float(self.time.at(self.time.day_of(time) + 1))
                elif time < math.inf:
                    start, time, units = time, time + count * rule.per_unit, units - count
                    free.hold(rule.needs, start, time, stretch)
                    self.seated.append((position, visit, start, time, count))
            ready[position] = time if visit.turn > -math.inf else -math.inf
            if time > visit.closes + free.slack:
                self.late.append((position, visit))

    def _allowed(self, start: float, units: int, rule: ReadingRule) -> int:
        """As many as the daily limit leaves, and as can begin on that day. They are counted."""
        assert self.daily is not None
        day = int(self.time.day_of(start))
        if rule.per_unit:
            units = min(units, math.ceil((self.time.at(day + 1) - start) / rule.per_unit - 1e-6))
        units = int(max(0, min(units, self.time.most_readings - self.daily[day])))
        self.daily[day] += units
        return units

    def sittings(self) -> list[list[Sitting]]:
        """Those of each stay."""
        found: list[list[Sitting]] = [[] for _ in range(self.stays)]
        for position, visit, start, end, units in self.seated:
            found[position].append(Sitting(start, end, units, visit.reading))
        return found

    # Room for more.

    @cached_property
    def _by_station(self) -> dict[str, np.ndarray]:
        """The start, the end and the latest end of each of its sittings, in the order of the last."""
        found = {}
        for name in self.availability.stations:
            of_it = [(start, end, v.closes) for _, v, start, end, _ in self.seated if name in v.rule.needs]
            times = np.reshape(of_it, (-1, 3)).T
            times = times[:, np.argsort(times[2], kind="stable")]
            found[name] = np.vstack([times, self.availability.usable[name].until(times[2])])
        return found

    def finishes(self, pattern: Pattern, units: int, opens: np.ndarray) -> np.ndarray:
        """Before these times the readings of a further run cannot be done, however the others shift.

        By each deadline, a station must have done the work that it still had when a new window opened, and
        the new work since.
        """
        assert pattern.rule is not None
        needs, slack = pattern.rule.needs, self.time.slack
        work = units * pattern.rule.per_unit * np.array(pattern.shares)
        total = work.cumsum()
        availability = self.roster.until(max(self.last, opens[-1]) + 30 * self.time.day + 10 * total[-1])
        time_open = availability.open[needs]
        done = time_open.reaching(np.maximum.accumulate(time_open.until(opens) - total + work) + total)
        for name, sittings in self._by_station.items():
            if name in needs and work.any():
                starts, ends, _, limits = sittings[:, sittings[2].searchsorted(opens[0]) :]
                backlog = (ends - np.maximum(starts, opens[:, None])).clip(0).cumsum(axis=1)
                backlog += (availability.usable[name].until(opens) - total + work)[:, None]
                busy = np.maximum.accumulate(backlog) + total[:, None]
                needed = busy.max(axis=1, where=busy > limits + slack, initial=0)
                done = np.maximum(done, availability.usable[name].reaching(needed))
        return np.maximum(done, opens)
