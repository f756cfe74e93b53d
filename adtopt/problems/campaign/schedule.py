"""Schedules outside the solver: putting runs in order, and checking the outcome from the data alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from adtopt.problems.campaign.data import Chamber, Entry
from adtopt.problems.campaign.offers import Task
from adtopt.problems.plan import Plan

Job = tuple[str, int]  # a test's name, and the number of one of its runs
_ATTEMPTS = 60


@dataclass(frozen=True)
class Booking:
    """One run of a test. At use stress it has no chamber."""

    test: str
    run: int
    chamber: str | None
    start: float
    end: float


def dispatch(
    lengths: Mapping[Job, float],
    places: Mapping[Job, Sequence[str]],
    priority: Mapping[Job, float],
    entries: Mapping[str, Entry],
    setup: Mapping[str, float],
) -> list[Booking]:
    """Take the ready run of least priority, and start it as early as one of its chambers allows."""
    free, ends = dict.fromkeys(setup, 0.0), dict.fromkeys(entries, 0.0)
    waiting, bookings = sorted(lengths, key=lambda job: priority[job]), []
    while waiting:
        unfinished = {name for name, _ in waiting}
        job = next(job for job in waiting if unfinished.isdisjoint(entries[job[0]].after))
        waiting.remove(job)
        start = max([entries[job[0]].release, *(ends[first] for first in entries[job[0]].after)])
        chamber = min(places[job], key=lambda c: free[c] + setup[c], default=None)
        if chamber is not None:
            start = max(start, free[chamber] + setup[chamber])
            free[chamber] = start + lengths[job]
        ends[job[0]] = max(ends[job[0]], start + lengths[job])
        bookings.append(Booking(*job, chamber, start, start + lengths[job]))
    return bookings


def least_late(
    lengths: Mapping[Job, float],
    places: Mapping[Job, Sequence[str]],
    entries: Mapping[str, Entry],
    setup: Mapping[str, float],
) -> list[Booking]:
    """A starting order for the solver: the best of seeded variations on earliest deadline first."""
    rng, jobs = np.random.default_rng(0), list(lengths)
    horizon = sum(lengths.values()) + max(entry.release for entry in entries.values())
    due = {name: min(entry.due, horizon) for name, entry in entries.items()}
    for _ in range(len(entries) if any(entry.after for entry in entries.values()) else 0):
        for (name, _), length in lengths.items():
            due |= {first: min(due[first], due[name] - length) for first in entries[name].after}
    release, latest = np.array([(entries[name].release, due[name]) for name, _ in jobs]).T

    def trouble(bookings: list[Booking]) -> tuple[float, float]:
        return sum(max(0, b.end - entries[b.test].due) for b in bookings), max(b.end for b in bookings)

    noise = float(np.mean(list(lengths.values())))
    rules = [latest + 1e-6 * release, release + 1e-6 * latest]
    rules += [
        latest + rng.exponential() * release + rng.normal(0, noise * rng.random(), len(jobs))
        for _ in range(_ATTEMPTS)
    ]
    return min(
        (dispatch(lengths, places, dict(zip(jobs, rule, strict=True)), entries, setup) for rule in rules),
        key=trouble,
    )


def total_cost(tasks: Sequence[Task], plans: Mapping[str, Plan]) -> float:
    return sum((plans[task.entry.name].cost or 0) + task.entry.fixed_cost for task in tasks)


def faults(
    tasks: Sequence[Task],
    chambers: Sequence[Chamber],
    budget: float | None,
    plans: Mapping[str, Plan],
    bookings: Sequence[Booking],
) -> list[str]:
    """Everything that is wrong with a schedule. It knows nothing of the model."""
    found, slack = [], 1e-9 * max(booking.end for booking in bookings)
    if budget is not None and total_cost(tasks, plans) > budget * (1 + 1e-9):
        found.append("the plans cost more than the budget")
    for task in tasks:
        entry, plan = task.entry, plans[task.entry.name]
        own, runs = (
            sorted((b for b in bookings if b.test == entry.name), key=lambda b: b.run),
            task.problem.runs(plan),
        )
        ready = max([entry.release, *(booking.end for booking in bookings if booking.test in entry.after)])
        notes = task.problem.violations(plan)
        if entry.relative_error and task.problem.relative_error(plan) > entry.relative_error * (1 + 1e-7):
            notes.append("it is not precise enough")
        if [booking.run for booking in own] != list(range(len(runs))):
            notes.append("its runs are not booked once each")
        for booking, run in zip(own, runs, strict=False):
            window = task.windows.get(booking.chamber or "")
            if not (run.at_use or (window and window.holds(run))):
                notes.append("a run is not in a chamber that can hold it")
            if not math.isclose(booking.end - booking.start, run.duration, abs_tol=slack):
                notes.append("a run is not booked for its duration")
            if booking.start < ready - slack or booking.end > entry.due + slack:
                notes.append("a run starts too early or ends too late")
        found += [f'test "{entry.name}": {note}' for note in notes]
    for chamber in chambers:
        spans = sorted(
            (booking.start, booking.end) for booking in bookings if booking.chamber == chamber.name
        )
        if any(
            start < end + chamber.setup_time - slack
            for (_, end), (start, _) in pairwise([(0.0, 0.0), *spans])
        ):
            found.append(f'chamber "{chamber.name}": two runs, or a run and a set-up, overlap')
    return found
