"""Precision against the budget, the duration or the units."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from adtopt.api import single_test
from adtopt.core.document import Chart, Series, labelled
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
        "budget", "duration" or "units", and its amounts: by default, from half to twice.
    workers, scheduler, solver, gap, time_limit, options, log
        As for `simulate`.

    Examples
    --------
    >>> study = adtopt.frontier(adtopt.example("led-gamma-budget"), "budget", [1000, 4000])
    >>> [round(row["relative_error"], 2) for row in study.rows]
    [0.25, 0.09]
    """
    test, pool = single_test(problem, "frontier"), Workers(workers, scheduler)
    settings = Settings(solver, gap, time_limit, options, log)
    if values is not None and not (
        0 < len(values) <= MAX_POINTS and all(0 < value < np.inf for value in values)
    ):
        raise InputError(f"values must be from 1 to {MAX_POINTS} positive numbers; check them")
    resources = test.resources(None if values is not None else plan_to_study(test, None, settings))
    over = (over or next(iter(resources))).strip().lower()
    if over not in resources:
        raise test.error(
            f'a frontier of this problem cannot run over "{over}"; {suggestion(over, resources)}'
        )
    present, changes = resources[over].typical or 1.0, resources[over].changes
    amounts = (
        [float(f"{present * factor:.3g}") for factor in np.geomspace(0.5, 2, 9)] if values is None else values
    )
    amounts = sorted({max(1, round(amount)) if over == "units" else float(amount) for amount in amounts})
    points = [changes(amount) for amount in amounts]
    outcomes = dict(pool.map(partial(_point, test, settings), points, "Solving"))
    label = "budget" if over == "budget" else f"{over}_allowed"
    rows = [{label: amount} | row_of(outcomes[k]) for k, amount in enumerate(amounts)]
    errors = [100 * (row.get("relative_error") or np.nan) for row in rows]
    marks = [Series("line", amounts, errors), Series("points", amounts, errors)]
    axis = labelled(over.capitalize(), test.time_unit if over == "duration" else "")
    chart = Chart("frontier", f"Precision against {over}", axis, "Relative standard error (%)", marks)
    return Study(
        "frontier",
        test.title,
        rows,
        {"over": over},
        pictures=[chart],
        sources=test.inputs(),
        time_unit=test.time_unit,
    )


def _point(test: SingleTest, settings: Settings, changes: Changes) -> dict[str, Any]:
    return solved(test.replace(changes), settings).summary()
