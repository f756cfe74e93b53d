"""Check and measure a schedule from the data alone. Nothing here knows of the model."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from adtopt.plans.plan import Plan
from adtopt.problems.campaign.instance import CampaignInstance, Task
from adtopt.problems.campaign.schedule import Booking
from adtopt.problems.campaign.tables import Chamber


def total_cost(tasks: Sequence[Task], plans: Mapping[str, Plan]) -> float:
    return sum((plans[task.entry.name].cost or 0) + task.entry.fixed_cost for task in tasks)


def faults(
    tasks: Sequence[Task],
    chambers: Sequence[Chamber],
    budget: float | None,
    plans: Mapping[str, Plan],
    bookings: Sequence[Booking],
) -> list[str]:
    """Everything that is wrong with a schedule."""
    found, slack = [], 1e-9 * max(booking.end for booking in bookings)
    if budget is not None and total_cost(tasks, plans) > budget * (1 + 1e-9):
        found.append("the plans cost more than the budget")
    for task in tasks:
        entry, plan = task.entry, plans[task.entry.name]
        own, runs = (
            sorted((b for b in bookings if b.test == entry.name), key=lambda b: b.run),
            task.problem.parts.exact.runs(plan),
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


def measures(
    campaign: CampaignInstance, plans: Mapping[str, Plan], bookings: Sequence[Booking]
) -> dict[str, float]:
    losses = [task.entry.weight * task.problem.loss(plans[task.entry.name]) for task in campaign.tasks]
    return {
        "weighted_loss": sum(losses),
        "worst_loss": max(losses),
        "cost": total_cost(campaign.tasks, plans),
        "makespan": max(booking.end for booking in bookings),
    }


def objective(campaign: CampaignInstance, plans: Mapping[str, Plan], bookings: Sequence[Booking]) -> float:
    """Infinity if anything is broken."""
    if faults(campaign.tasks, campaign.chambers, campaign.cost.budget, plans, bookings):
        return math.inf
    return measures(campaign, plans, bookings)[campaign.goal.objective.replace("-", "_")]


def details(
    campaign: CampaignInstance, plans: Mapping[str, Plan], bookings: Sequence[Booking]
) -> dict[str, Any]:
    exact = {task.entry.name: task.problem.parts.exact for task in campaign.tasks}
    place = {chamber.name: number for number, chamber in enumerate(campaign.chambers)}
    schedule = []
    for booking in sorted(bookings, key=lambda b: (place.get(b.chamber or "", len(place)), b.start)):
        run = exact[booking.test].runs(plans[booking.test])[booking.run]
        schedule.append(
            {
                "chamber": booking.chamber,
                "test": booking.test,
                "run": booking.run + 1,
                "start": booking.start,
                "end": booking.end,
                "units": run.units,
                "stress": run.high,
                "lowest_stress": run.low,
                "unit": exact[booking.test].stress_unit,
            }
        )
    tests = {
        name: {"loss": own.loss(plans[name]), "relative_error": own.relative_error(plans[name])}
        for name, own in exact.items()
    }
    return measures(campaign, plans, bookings) | {"tests": tests, "schedule": schedule}


def warnings(campaign: CampaignInstance, plans: Mapping[str, Plan]) -> list[str]:
    notes = []
    for task in campaign.tasks:
        name = task.entry.name
        notes += [f"{name}: {note}" for note in task.problem.parts.exact.warnings(plans[name])]
    loose = [entry.name for entry in campaign.tests if not entry.relative_error]
    if loose and not campaign.goal.about_loss:
        notes.append(
            f"Nothing asks for precision of {', '.join(loose)}, so the smallest test will do. "
            "Set relative_error."
        )
    return notes
