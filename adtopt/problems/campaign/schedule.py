"""Put runs in order by dispatching rules, for first schedules and for the starts in a solver's order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adtopt.problems.campaign.tables import Entry

Job = tuple[str, int]  # a test's name, and the number of one of its runs
_ATTEMPTS = 60  # random rules tried; more are likelier to meet tight deadlines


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
