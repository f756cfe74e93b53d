"""Precision against the budget, the duration or the units, or a campaign's objective against its own."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from adtopt.api import single_test
from adtopt.campaign.problem import Campaign
from adtopt.core.document import Chart, Series, labelled
from adtopt.core.plans.frontier_axes import Resource
from adtopt.core.tables.instance import Changes
from adtopt.errors import InputError, suggestion
from adtopt.problems.base import Problem
from adtopt.problems.single.front import SingleTest
from adtopt.solvers.interface.request import Options
from adtopt.studies.study import Settings, Study, plan_to_study, row_of, solved
from adtopt.studies.workers import Workers

MAX_POINTS = 1000


def frontier(
    problem: Problem,
    over: str | None = None,
    values: Sequence[float] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    solver: str | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    options: Options | None = None,
    log: bool = False,
) -> Study:
    """The best plan at each amount of a resource.

    Parameters
    ----------
    over, values
        "budget", "duration" or "units", and its amounts: by default, from half to twice. A campaign has
        "budget", and "extension", a time that is added to every deadline.
    workers, scheduler, solver, gap, time_limit, options, log
        As for `simulate`.

    Examples
    --------
    >>> study = adtopt.frontier(adtopt.example("led-gamma-budget"), "budget", [1000, 4000])
    >>> [round(row["relative_error"], 2) for row in study.rows]
    [0.25, 0.09]
    """
    if not isinstance(problem, Campaign):
        problem = single_test(problem, "frontier")
    pool, settings = Workers(workers, scheduler), Settings(solver, gap, time_limit, options, log)
    if values is not None and not (0 < len(values) <= MAX_POINTS and all(0 < v < np.inf for v in values)):
        raise InputError(f"values must be from 1 to {MAX_POINTS} positive numbers; check them")
    if isinstance(problem, Campaign):
        over, amounts, points = _axis(problem, problem.frontier_axes(), over, values)
        outcomes = _in_turn(problem, points, settings)
        measure = problem.presenter.objective_name.capitalize()
        heights = [row["objective"] for row in outcomes]
    else:
        resources = problem.resources(None if values is not None else plan_to_study(problem, None, settings))
        over, amounts, points = _axis(problem, resources, over, values)
        done = dict(pool.map(partial(_point, problem, settings), points, "Solving"))
        outcomes = [row_of(done[number]) for number in range(len(points))]
        errors = (row.get("relative_error") for row in outcomes)
        measure, heights = "Relative standard error (%)", [error and 100 * error for error in errors]

    label = over if over in ("budget", "extension") else f"{over}_allowed"
    rows = [{label: amount} | outcome for amount, outcome in zip(amounts, outcomes, strict=True)]
    marks = [Series(style, amounts, np.array(heights, dtype=float).tolist()) for style in ("line", "points")]
    axis = labelled(over.capitalize(), problem.time_unit if over in ("duration", "extension") else "")
    subject = "Objective" if isinstance(problem, Campaign) else "Precision"
    chart = Chart("frontier", f"{subject} against {over}", axis, measure, marks)
    return Study(
        "frontier",
        problem.title,
        rows,
        {"over": over},
        pictures=[chart],
        sources=problem.inputs(),
        time_unit=problem.time_unit,
    )


def _axis(
    problem: Problem, resources: Mapping[str, Resource], over: str | None, values: Sequence[float] | None
) -> tuple[str, list[float], list[Changes]]:
    """The resource, its rising amounts, and the changes to the instance at each."""
    over = (over or next(iter(resources))).strip().lower()
    if over not in resources:
        raise problem.error(
            f'a frontier of this problem cannot run over "{over}"; {suggestion(over, resources)}'
        )
    typical, changes = resources[over]
    if values is None and typical is None and isinstance(problem, Campaign):
        raise problem.error("there is no cost.budget to vary; set one, or give the values")
    if values is None:
        values = [float(f"{(typical or 1.0) * factor:.3g}") for factor in np.geomspace(0.5, 2, 9)]
    amounts = sorted({max(1, round(amount)) if over == "units" else float(amount) for amount in values})
    return over, amounts, [changes(amount) for amount in amounts]


def _point(test: SingleTest, settings: Settings, changes: Changes) -> dict[str, Any]:
    return solved(test.replace(changes), settings).summary()


def _in_turn(campaign: Campaign, points: Sequence[Changes], settings: Settings) -> list[dict[str, Any]]:
    """Each point starts from the last schedule, which more of a resource leaves valid."""
    rows, last = [], None
    for changes in points:
        variant = campaign.replace(changes)
        result = solved(variant.starting_from(last) if last else variant, settings)
        last = result if result.objective is not None else last
        totals = {key: result.details.get(key) for key in ("cost", "makespan", "left_out")}
        rows.append(result.summary() | totals)
        del rows[-1]["relative_error"]
    return rows
