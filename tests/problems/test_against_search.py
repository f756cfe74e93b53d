"""On seeded random instances, no plan is worse than a search's, and no bound cuts the search's plan off."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import adtopt
from tests import oracles, random_instances
from tests.random_instances import seeds

GAP = 1e-3


def check(result, best, scale=1.0):
    if best == np.inf:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal"
    assert result.objective / scale <= best / (1 - GAP)
    assert result.bound / scale <= best * (1 + 1e-6)


@pytest.mark.parametrize("seed", seeds(12, 240))
def test_constant_stress(seed):
    problem = random_instances.constant_stress(seed)
    result = adtopt.solve(problem, time_limit=30)
    check(result, oracles.least_constant_stress_loss(problem), problem.estimate**2)
    assert result.loss == pytest.approx(oracles.constant_stress_loss(problem, result.plan), rel=1e-6)
    assert result.plan.cost <= problem.cost.budget


SIDE_CONSTRAINTS = [
    lambda units, stress: units[-1] <= 3,
    lambda units, stress: units[0] == units[-1],
    lambda units, stress: stress[0] >= 55,
    lambda units, stress: stress[-1] - stress[0] <= 45,
    lambda units, stress: units[0] + 2 * units[-1] >= 20,
]


@pytest.mark.parametrize("seed", seeds(10, 120))
def test_constant_stress_with_added_constraints(seed):
    problem, rule = random_instances.constant_stress(1000 + seed), SIDE_CONSTRAINTS[seed % 5]
    longest = 25 if seed % 2 else 1e6
    model = pyo.ConcreteModel()
    model.test = block = problem.block()
    model.side = pyo.Constraint(expr=rule(list(block.units.values()), list(block.stress.values())))
    model.deadline = pyo.Constraint(expr=block.duration <= longest)
    model.goal = pyo.Objective(expr=block.loss)
    result = adtopt.solve(model, time_limit=30)
    check(result, best := oracles.least_constant_stress_loss(problem, rule, longest))
    if best < np.inf:
        assert result.objective == pytest.approx(
            oracles.constant_stress_loss(problem, result.plans["test"]), rel=1e-6
        )


@pytest.mark.parametrize("seed", seeds(4, 60))
@pytest.mark.parametrize("solver", ["ipopt", "scipy", None])
def test_acceleration(seed, solver):
    problem = random_instances.acceleration(seed)
    s, total = np.array(list(itertools.combinations(np.linspace(0, 1, 41), 2))), problem.test.units
    units = np.array([(low, total - low) for low in range(1, total)])
    information = np.einsum(
        "al,slij->asij", units, oracles.reading_information(problem.degradation.model, s, 1.0)
    )
    best = (
        oracles.quadratic_form(10 * information, oracles.life_gradient(problem)).min() * problem.estimate**2
    )
    result = adtopt.solve(problem, solver=solver, time_limit=30)
    assert result.status in (["optimal"] if solver is None else ["optimal", "locally_optimal"])
    assert result.bound <= best * (1 + 1e-6) and result.objective <= best / (1 - GAP)
    if result.accelerate:
        assert problem.degradation.acceleration > result.break_even_acceleration


@pytest.mark.parametrize("seed", seeds(12, 100))
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_step_stress(seed, solver):
    problem = random_instances.step_stress(seed)
    test, x = problem.test, problem.stress.scale.standardise(problem.stress.levels)
    (floors, caps), process = test.limits(len(x)), problem.degradation
    counts = np.array(
        [
            (*c, test.inspections - sum(c))
            for c in itertools.product(range(test.inspections + 1), repeat=len(x) - 1)
        ]
    )
    counts = counts[
        ((counts >= floors) & (counts <= caps)).all(axis=1) & ((counts > 0).sum(axis=1) >= test.min_levels)
    ]
    information = np.zeros((len(counts), 3, 3))
    information[:, :2, :2] = np.einsum("pl,il,jl->pij", counts * test.interval, *[np.array([x**0, x])] * 2)
    information[:, 2, 2] = 2 * test.inspections
    covariance = np.linalg.inv(information * test.units / process.variance)
    result = adtopt.solve(problem, solver=solver)
    if problem.goal.criterion == "determinant":
        best = 1 / np.linalg.det(covariance).min()
        assert result.status == "optimal"
        assert result.objective >= best * (1 - GAP) and result.bound >= best * (1 - 1e-6)
    elif problem.goal.criterion == "trace":
        check(result, np.einsum("pii->p", covariance).min(initial=np.inf))
    else:
        life, by_rate, by_volatility = problem.goal.target("wiener", 1).life(
            np.log(process.drift_at_use), np.log(process.variance) / 2
        )
        gradient = life * np.array(
            [by_rate / process.drift_at_use, 0, by_volatility / np.sqrt(process.variance)]
        )
        check(result, (covariance @ gradient @ gradient).min(initial=np.inf))


@pytest.mark.parametrize("seed", seeds(2, 50))
def test_critical_value(seed):
    problem = random_instances.critical_value(seed)
    best = oracles.evolve_critical_value(problem)
    for solver in ("ipopt", "scipy", "highs"):
        result = adtopt.solve(problem, solver=solver)
        plan, limits = result.plan, problem.thresholds
        x = 1 - problem.stress.scale.standardise(plan.stress)
        y = (np.array(plan.thresholds) - limits.tightest) / (limits.failure - limits.tightest)
        assert result.status == "optimal"
        assert result.scaled_variance == pytest.approx(
            oracles.critical_value_variance(problem, np.array(plan.units) / 1000, x, y)
        )
        assert result.scaled_variance <= best * (1 + GAP)


@pytest.mark.parametrize("seed", seeds(12, 100))
def test_acceptance(seed):
    problem = random_instances.acceptance(seed)
    best = oracles.enumerate_acceptance(problem)[0]
    result = adtopt.solve(problem)
    check(result, best)
    assert result.objective >= best * (1 - 1e-6)
