"""Name what makes a campaign impossible."""

from collections.abc import Callable, Sized
from dataclasses import replace

from adtopt.decomposition.driver import solve_model
from adtopt.errors import InputError
from adtopt.problems.campaign.instance import Task
from adtopt.problems.campaign.model import Timetable
from adtopt.solvers.base import Request
from adtopt.solvers.clock import Clock

SECONDS, SECONDS_EACH = 30, 5  # for naming the limits that clash; with less, some harmless ones are named too


def of_one_test(task: Task, budget: float | None, plans_without: Callable[[str], Sized]) -> str:
    """The limits of the campaign without which a test would have a plan."""
    entry = task.entry
    if reason := task.problem.parts.exact.conflict():
        return f'test "{entry.name}": {reason}'
    rooms = [
        f'"{name}" takes {w.low:g} to {w.high:g}, and {w.capacity:g} units'
        for name, w in task.windows.items()
    ]
    rooms = rooms or [f'no chamber that it may use has the unit "{task.problem.parts.exact.stress_unit}"']
    limits = {"chambers": f"the chambers' range and capacity ({'; '.join(rooms)})"}
    if entry.deadline:
        limits["duration"] = f"its release and deadline ({entry.release:g} to {entry.deadline:g})"
    if entry.relative_error:
        limits["relative_error"] = f"its relative_error ({entry.relative_error:g})"
    if budget is not None:
        limits["cost"] = f"cost.budget ({budget:g})"

    def matters(key: str) -> bool:
        try:
            return len(plans_without(key)) > 0
        except InputError:  # too many plans to list, so there are some
            return True

    culprits = [text for key, text in limits.items() if matters(key)] or list(limits.values())
    return f'test "{entry.name}" has no plan within its own limits that meets {" and ".join(culprits)}'


def of_the_schedule(table: Timetable, request: Request) -> str:
    """A set of limits that cannot all hold: each is dropped in turn, and kept only if it matters."""
    model = table.model
    limits = (
        {f"cost.budget ({table.budget:g})": [model.within_budget]} if hasattr(model, "within_budget") else {}
    )
    for name, row in model.deadline.items():
        limits[f'the deadline of "{name}" ({table.entries[name].deadline:g})'] = [row]
    for (first, name, _), row in model.precedence.items():
        limits.setdefault(f'"{name}" waiting for "{first}"', []).append(row)
    table.set_goal("makespan")
    clock = Clock(SECONDS, parent=request.clock)

    def impossible() -> bool:
        for row, names in table.load_rows:
            (row.activate if all(model.deadline[name].active for name in names) else row.deactivate)()
        return (
            not clock.stopped
            and solve_model(
                model, replace(request.inner(0.99), clock=Clock(SECONDS_EACH, parent=clock))
            ).outcome.infeasible
        )

    if not impossible():
        table.free_order(by_deadlines=False)
    for label, rows in list(limits.items()):
        for row in rows:
            row.deactivate()
        if impossible():
            del limits[label]
        else:
            for row in rows:
                row.activate()
    timed = [name for name, row in model.deadline.items() if row.active]
    rooms = dict.fromkeys(
        chamber for job, places in table.places.items() if job[0] in timed for chamber in places
    )
    crowded = ", with set-up times, in " + ", ".join(f'"{room}"' for room in rooms) if rooms else ""
    return f"these cannot all be met{crowded}: {'; '.join(limits)}"
