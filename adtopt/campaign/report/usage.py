"""How much of each of a campaign's limits a schedule uses, from its data alone."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np

from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.data.instance import CampaignInstance
from adtopt.campaign.lab.rates import Rates
from adtopt.campaign.rules.rulebook import Rules
from adtopt.core.plans.limits import Usage

NEARLY_ALL = 0.01  # a limit binds if less than this share of it is left, or if it has a price
MOST_RULES = 50  # that bind, and are listed
BUDGET, READINGS, ROOM = "cost.budget", "calendar.max_readings_per_day", "room_at_use"


def deadline_of(test: str) -> str:
    return f'deadline of "{test}"'


def chamber_like(name: str) -> str:
    return f'chamber like "{name}"'


def resource(name: str) -> str:
    return f'resource "{name}"'


def usages(schedule: BookedSchedule, worth: Mapping[str, float]) -> Iterator[Usage]:
    campaign = schedule.campaign

    def usage(limit: str, used: float, allowed: float | None, step: float = 0.0) -> Usage:
        step = math.inf if worth.get(limit) else step or NEARLY_ALL * (allowed or 0)
        return Usage(limit, used, allowed, step)

    yield usage(BUDGET, schedule.measures["cost"], campaign.cost.budget)
    if (time := campaign.working_time) and campaign.calendar:
        daily = Counter[int]()
        for booking in schedule.bookings:
            for sitting in schedule.sittings_of(booking):
                daily[int(time.day_of(sitting.start))] += sitting.units
        yield usage(READINGS, max(daily.values(), default=0), campaign.calendar.max_readings_per_day, 1)
    yield usage(ROOM, _fullest(schedule, _in(schedule, None)), campaign.room_at_use, 1)
    for chamber in campaign.chambers:
        fullest = _fullest(schedule, _in(schedule, chamber.name))
        yield usage(f'capacity of "{chamber.name}"', fullest, chamber.capacity, 1)
    for name, task in schedule.tasks.items():
        plan = schedule.plans[name]
        yield usage(
            deadline_of(name), schedule.end_of(name), task.deadline if task.deadline < math.inf else None
        )
        error = task.exact.relative_error(plan)
        yield usage(f'relative_error of "{name}"', error, task.entry.relative_error)
        for of_test, _ in task.exact.usages(plan) if plan.cost is not None else ():
            yield of_test._replace(limit=f'{of_test.limit} of "{name}"')


def _in(schedule: BookedSchedule, chamber: str | None) -> list[Booking]:
    there = (booking for booking in schedule.bookings if booking.chamber == chamber)
    return [booking for booking in there if booking.end > booking.start]


def _present(bookings: Sequence[Booking], amounts: Sequence[float]) -> Rates:
    starts, ends = np.reshape([(booking.start, booking.end) for booking in bookings], (-1, 2)).T
    return Rates.of_spans(starts, ends, np.array(amounts, dtype=float))


def _fullest(schedule: BookedSchedule, bookings: Sequence[Booking]) -> int:
    present = _present(bookings, [schedule.run_of(booking).units for booking in bookings])
    lasts = np.diff(present.edges) > 1e-9 * schedule.measures["makespan"]
    return round(present.values[lasts].max(initial=0))


def utilisation(schedule: BookedSchedule) -> dict[str, float]:
    """By chamber: the share of the makespan for which it holds a run."""
    shares = {}
    for chamber in schedule.campaign.chambers:
        present = _present(bookings := _in(schedule, chamber.name), [1] * len(bookings))
        in_use = np.diff(present.edges)[present.values > 0.5].sum()
        shares[chamber.name] = float(in_use / (schedule.measures["makespan"] or 1))
    return shares


def resource_utilisation(schedule: BookedSchedule) -> dict[str, float]:
    """By resource: the share of the time that it could have worked, from the first sitting to the last."""
    if (roster := schedule.campaign.roster) is None:
        return {}
    rules = ((schedule.tasks[booking.test].reading, booking) for booking in schedule.bookings)
    sittings = [(rule.needs, sitting) for rule, booking in rules if rule for sitting in booking.sittings]
    first = min((sitting.start for _, sitting in sittings), default=0.0)
    last = max((sitting.end for _, sitting in sittings), default=0.0)
    shares = {}
    for name, present in roster.until(last).present.items():
        work = sum(sitting.end - sitting.start for needs, sitting in sittings if name in needs)
        shares[name] = work / (float(present.between(np.array(first), np.array(last))) or math.inf)
    return {name: share for name, share in shares.items() if name}


class Week(NamedTuple):
    monday: date
    resource: str
    worked: float  # hours
    there: float


def weeks(campaign: CampaignInstance, readings: Sequence[Mapping[str, Any]]) -> Iterator[Week]:
    """The load of each resource in each week, from the rows of a result."""
    if (roster := campaign.roster) is None or (time := campaign.working_time) is None or not readings:
        return
    last_day = int(time.day_of(max(row["end"] for row in readings)))
    days = np.arange(-time.start.weekday(), last_day + 8, 7)
    mondays, hour = time.at(days), time.day / 24
    needs = {task.name: task.reading.needs for task in campaign.tasks if task.reading}
    for name, present in roster.until(mondays[-1]).present.items():
        sittings = [(row["time"], row["end"]) for row in readings if name in needs.get(row["test"], ())]
        if name and sittings:
            starts, ends = np.transpose(sittings)
            busy = Rates.of_spans(starts, ends, 1.0)
            worked, there = (np.diff(rates.until(mondays)) / hour for rates in (busy, present))
            for day, *hours in zip(days.tolist(), worked.tolist(), there.tolist(), strict=False):
                yield Week(time.start.date() + timedelta(days=day), name, *hours)


def of_the_rules(rules: Rules, x: np.ndarray) -> list[Usage]:
    """An analyst's inequalities that bind, each written as `used` ≤ `allowed`."""
    program, found = rules.stated, []
    values, sizes = program.matrix @ x, abs(program.matrix) @ np.abs(x)
    for row in np.flatnonzero(program.row_lower < program.row_upper).tolist():
        for sign, side in ((1, program.row_upper.item(row)), (-1, program.row_lower.item(row))):
            if rules.labels[row] and math.isfinite(side):
                step = NEARLY_ALL * sizes.item(row) + 1e-300
                used, allowed = sign * values.item(row) + 0.0, sign * side + 0.0
                found.append(Usage(str(rules.labels[row]), used, allowed, step))
    return [usage for usage in found if usage.binds][:MOST_RULES]
