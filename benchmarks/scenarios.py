"""Robust custom plans: their time against the number of scenarios, and beside the cone program on SCIP."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

import adtopt
from adtopt.api import solve_for
from adtopt.solvers.interface.request import Request
from benchmarks.custom import RESISTOR, proved
from benchmarks.measure import Figure, seconds

SCIP_LIMIT = 60
ADHESIVE = adtopt.example("adhesive-destructive").replace(
    {
        "stresses[1].levels": list(range(40, 71)),
        "test.readouts": list(range(17)),
        "scenarios": [
            {"log_drift_at_use": -2.27789 + np.log(f) - 1.91636 * e, "acceleration": 3.2484 * e}
            for f in (0.7, 1, 1.3)
            for e in (0.8, 1, 1.2)
        ],
    }
)


def doubted(count, over):
    doubts = np.linspace(-1, 1, count) if count > 1 else [0]
    scenarios = [{"log_drift_at_use": -8.185 - d, "acceleration": 4.312 + d} for d in doubts]
    return {"scenarios": scenarios, "goal.over_scenarios": over}


def plan_alone(problem, changes):
    assert solve_for(problem.replace(changes), Request(in_full=False)).status == "optimal"


def run():
    one = seconds(partial(proved, doubted(1, "mean")))
    for count in (9, 50):
        for over in ("mean", "worst"):
            changes = doubted(count, over)
            alone = seconds(partial(plan_alone, RESISTOR, changes), 2) / one
            yield Figure(
                f"The resistors, {count} scenarios, {over} ÷ one: the plan's proof", alone, at_most=count
            )
            whole = seconds(partial(proved, changes), 2) / one
            yield Figure("The same with each scenario's own best plan", whole, at_most=count)

    model, scip = ADHESIVE.model(), pyo.SolverFactory("scip_direct")
    options = {"limits/gap": 1e-3, "limits/time": SCIP_LIMIT}
    given = min(SCIP_LIMIT, seconds(partial(scip.solve, model, options=options, load_solutions=False), 1))
    yield Figure(
        f"The adhesive, 497 candidates and 9 scenarios, on SCIP: seconds, of {SCIP_LIMIT} allowed", given
    )
    yield Figure(
        "The plan's proof ÷ that", seconds(partial(plan_alone, ADHESIVE, {}), 2) / given, at_most=0.1
    )
    yield Figure(
        "The same with each scenario's own best plan",
        seconds(partial(proved, {}, ADHESIVE), 2) / given,
        at_most=0.1,
    )
