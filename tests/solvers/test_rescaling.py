"""Rescaling a model's objective, rows and variables changes neither its plan nor what is claimed."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

import adtopt
from tests import oracles, random_instances
from tests.random_instances import seeds
from tests.solver_names import ALL, MILP

GAP = 1e-3


def factors(rng):
    return lambda: 10 ** rng.uniform(-8, 8)


def embedded(problem, formulation, bounded, factor):
    """A test whose loss and cost reach the objective through the analyst's own variables."""
    m = pyo.ConcreteModel()
    m.test = problem.block(formulation)
    in_loss, in_money = factor(), factor()
    m.worst = pyo.Var(bounds=(0, 1e9 / in_loss) if bounded else None)
    m.spent = pyo.Var(bounds=(0, None))
    worst, spent = in_loss * m.worst, in_money * m.spent
    m.rows = pyo.ConstraintList()
    for slack in (worst - m.test.loss, spent - m.test.cost, 0.8 * problem.cost.budget - spent):
        m.rows.add(factor() * slack >= 0)
    m.goal = pyo.Objective(expr=factor() * worst)
    return m


@pytest.mark.parametrize("seed", seeds(3, 60))
@pytest.mark.parametrize("solver", MILP)
def test_an_embedded_model(solver, seed):
    problem, linear = random_instances.constant_stress(2000 + seed), seed % 3 == 2
    best = oracles.least_constant_stress_loss(problem.replace({"cost.budget": 0.8 * problem.cost.budget}))
    model = embedded(problem, "linear" if linear else "exact", seed % 2, factors(np.random.default_rng(seed)))
    result = adtopt.solve(model, solver=solver, time_limit=60)
    plan = result.plans["test"]
    assert linear or result.status == "optimal"
    assert problem.loss(plan) <= best * (1.011 if linear else 1 / (1 - GAP))
    assert result.bound / result.objective * problem.loss(plan) <= best * (1 + 1e-5)
    assert plan.cost <= 0.8 * problem.cost.budget * (1 + 1e-5)


def allocation(seed, factor):
    """Minimise Σ a² / x within a budget. The optimum is (Σ a·√price)² / budget."""
    rng = np.random.default_rng(seed)
    weights, prices = rng.uniform(1, 5, (2, 3)).tolist()
    m = pyo.ConcreteModel()
    units = [factor() for _ in weights]
    m.x = pyo.Var(range(3), bounds=lambda _, k: (0.1 / units[k], 100 / units[k] if seed % 2 else None))
    x, in_row, in_goal = [unit * m.x[k] for k, unit in enumerate(units)], factor(), factor()
    m.budget = pyo.Constraint(expr=in_row * sum(p * v for p, v in zip(prices, x, strict=True)) <= in_row * 50)
    variance = sum(a**2 / v for a, v in zip(weights, x, strict=True))
    if seed % 4 < 2:
        m.goal = pyo.Objective(expr=in_goal * variance)
    else:
        m.top, in_top, in_cap = pyo.Var(), factor(), factor()
        m.cap = pyo.Constraint(expr=in_cap * variance <= in_cap * in_top * m.top)
        m.goal = pyo.Objective(expr=in_goal * in_top * m.top)
    return m, in_goal * (weights @ np.sqrt(prices)) ** 2 / 50


@pytest.mark.parametrize("seed", seeds(3, 200))
@pytest.mark.parametrize("solver", ALL)
def test_a_convex_model(solver, seed):
    model, best = allocation(seed, factors(np.random.default_rng(seed)))
    result = adtopt.solve(model, solver=solver, time_limit=60)
    assert result.status == "optimal"
    assert best * (1 - 1e-5) <= result.objective <= best / (1 - GAP) and result.bound <= best * (1 + 1e-5)


@cache
def small_loss():
    return adtopt.ConstantStress(
        stress={"relation": "arrhenius", "unit": "degC", "use": 25, "max": 85},
        degradation={
            "process": "inverse-gaussian",
            "threshold": 0.38,
            "log_drift_at_use": -8.191,
            "acceleration": 6.69,
            "volatility_index": 0,
            "volatility_factor": 0.00126,
            "time_power": 0.7,
        },
        test={"time_step": 168, "max_units_per_level": 62},
        cost={"per_time": 0.767, "per_measurement": 22.1, "per_unit": 26.9, "budget": 918_000},
        goal={"criterion": "quantile", "quantile": 0.05},
    )


def test_a_tiny_loss_under_a_cap_gives_the_plan_of_the_test_alone():
    m = pyo.ConcreteModel()
    m.test, m.worst = small_loss().block(), pyo.Var()
    m.cap = pyo.Constraint(expr=m.worst >= m.test.loss)
    m.slack_budget = pyo.Constraint(expr=m.test.cost <= 1e7)
    m.goal = pyo.Objective(expr=m.worst)
    result, alone = adtopt.solve(m), adtopt.solve(small_loss()).loss
    assert (result.status, result.objective) == ("optimal", pytest.approx(alone, rel=GAP))
    assert result.bound <= alone * (1 + 1e-6) < 2e-6


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("form", [lambda x: x, lambda x: x**3])
def test_values_are_rechecked_relative_to_their_terms(form, scale):
    def status(value):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(value, value))
        m.cap = pyo.Constraint(expr=scale * form(m.x) <= scale)
        m.goal = pyo.Objective(expr=m.x)
        return adtopt.solve(m).status

    assert (status(1 + 1e-8), status(1 + 1e-4)) == ("optimal", "infeasible")
