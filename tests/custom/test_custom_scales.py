"""The scale of a user's objective, constraints and prices changes neither the plan nor its proof."""

import pyomo.environ as pyo
import pytest

import adtopt
from tests.custom.instances import small
from tests.random_instances import seeds

PRICES = ("budget", "per_unit", "per_measurement", "per_time", "per_chamber_time")


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("scaled", ["objective", "constraint", "prices"])
@pytest.mark.parametrize("seed", seeds(1, 3))
def test_any_scale_gives_the_best_plan(seed, scaled, scale):
    problem, plans = small(8000 + seed)
    budget = problem.cost.budget
    best = plans.loss[plans.cost <= budget].min()
    if scaled == "prices":
        problem = problem.replace({f"cost.{key}": scale * getattr(problem.cost, key) for key in PRICES})
    elif scaled == "constraint":
        problem = problem.replace({"cost.budget": 3 * budget})
    model = pyo.ConcreteModel()
    model.test = problem.block()
    if scaled == "constraint":
        model.cap = pyo.Constraint(expr=scale * model.test.cost <= scale * budget)
    weight = scale if scaled == "objective" else 1
    model.goal = pyo.Objective(expr=weight * model.test.loss)
    result = adtopt.solve(model, gap=1e-6, time_limit=20)
    assert result.status == "optimal"
    assert result.objective / weight == pytest.approx(best, rel=1e-5)
    assert result.bound / weight <= best * (1 + 1e-6)
