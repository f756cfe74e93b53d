"""Plans with three or more free levels."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import adtopt
from tests import oracles, random_instances
from tests.random_instances import seeds

GAP = 1e-3
HUMIDITY = {"relation": "linear", "unit": "%RH", "use": 40, "max": 95}


def least_loss(problem, points):
    """Over every schedule, and every way to put units at up to `test.levels` of these stresses."""
    cost, test, best = problem.cost, problem.test, np.inf
    most = int(cost.budget // (cost.per_unit + cost.per_measurement))
    counts = range(test.min_units_per_level, min(most, test.max_units_per_level or most) + 1)
    for count in range(2, test.levels + 1):
        s = np.array(
            [
                own
                for own in itertools.combinations(points, count)
                if np.diff(own).min() > test.min_separation - 1e-9
            ]
        )
        units = np.array([own for own in itertools.product(counts, repeat=count) if sum(own) <= most])
        for steps in itertools.count(1) if s.size and units.size else ():
            total = units.sum(axis=1)
            m = (cost.budget - cost.per_unit * total + 1e-9) // (
                cost.per_time * steps * test.time_step + cost.per_measurement * total
            )
            if not (fits := (m >= 1) & (m * total >= oracles.PARAMETERS)).any():
                break
            matrices = oracles.reading_information(problem.degradation.model, s, steps * test.time_step)
            information = np.einsum("al,slij->asij", units[fits], matrices)
            best = min(
                best,
                (oracles.quadratic_form(information, oracles.life_gradient(problem)) / m[fits, None]).min(),
            )
    return best


def small(seed):
    rng, problem = np.random.default_rng(seed), random_instances.constant_stress(seed)
    settings = sorted(rng.choice(np.arange(30, 131, 10), 6, replace=False).tolist()) if seed % 2 else None
    test = {"levels": 3 + seed % 3, "time_step": 6, "max_units_per_level": int(rng.integers(2, 5))}
    test |= {"min_units_per_level": int(rng.integers(1, 3))} | ({} if settings else {"min_separation": 0.125})
    problem = problem.replace({"test": test, "stress.levels": settings})
    return problem, problem.stress.scale.standardise(settings) if settings else np.linspace(0, 1, 9)


@pytest.mark.parametrize("seed", seeds(8, 90))
def test_against_exhaustive_search(seed):
    problem, points = small(seed)
    best = least_loss(problem, points)
    for result, scale in ((adtopt.solve(problem), problem.estimate**2), (adtopt.solve(problem.model()), 1)):
        assert result.status == "optimal"
        assert result.objective / scale <= best / (1 - GAP) and result.bound / scale <= best * (1 + 1e-6)


@pytest.mark.parametrize("seed", seeds(4, 40))
@pytest.mark.parametrize("empty", ["units", "used"])
def test_a_model_that_tells_the_inner_levels_apart(seed, empty):
    """With its second level empty, a block of four has the plans of a block of three."""
    problem, points = small(seed)
    m = problem.replace({"test.levels": 4}).model()
    m.empty = pyo.Constraint(expr=m.test.component(empty)[2] <= 0)
    result, best = adtopt.solve(m), least_loss(problem.replace({"test.levels": 3}), points)
    assert result.status == "optimal" and len(result.plans["test"].units) <= 3
    assert result.objective <= best / (1 - GAP) and result.bound <= best * (1 + 1e-6)


def test_a_setting_that_one_inner_level_may_not_take():
    changes = {"stress.levels": [10, 20, 39, 40], "test.levels": 4, "test.max_units_per_level": 4}
    problem = adtopt.example("led-gamma-budget").replace(changes | {"cost.budget": 900, "test.time_step": 4})
    best, m = adtopt.solve(problem), problem.model()
    assert best.plan.stress == [10, 39, 40]
    m.test.setting[2, 3].fix(0)  # the third level can still take it
    result = adtopt.solve(m, time_limit=20)
    assert result.bound <= best.loss * (1 + 1e-6) and result.objective <= best.loss / (1 - GAP)


@pytest.mark.parametrize("seed", seeds(3, 100))
def test_more_levels_never_give_a_worse_plan(seed):
    problem = random_instances.many_levels(seed)
    results = [
        adtopt.solve(problem.replace({"test.levels": count})) for count in range(2, problem.test.levels + 1)
    ]
    assert {result.status for result in results} == {"optimal"}
    assert all(more.objective <= fewer.objective * (1 + 1e-7) for fewer, more in itertools.pairwise(results))


def test_four_settings_under_a_cap():
    problem = adtopt.ConstantStress(
        stress=HUMIDITY | {"levels": [40, 43, 74, 95]},
        degradation={
            "process": "inverse-gaussian",
            "threshold": 2.47,
            "acceleration": 6.26,
            "log_drift_at_use": -8.401,
            "volatility_factor": 0.151,
            "volatility_index": 0.5,
        },
        test={"max_units_per_level": 4, "max_inspections": 50, "levels": 4},
        cost={"per_time": 0.227, "per_measurement": 0.227, "per_unit": 212, "budget": 4220},
        goal={"criterion": "quantile", "quantile": 0.05, "lifetime": "birnbaum-saunders"},
    )
    result = adtopt.solve(problem, time_limit=60)
    assert (result.status, result.plan.stress, result.plan.units) == ("optimal", [74, 95], [4, 2])
    assert not any("crowd" in note for note in result.warnings)


def test_levels_that_crowd_to_get_round_a_cap_are_named():
    problem = adtopt.example("led-gamma-budget").replace({"test.levels": 4, "test.max_units_per_level": 6})
    crowded, apart = (adtopt.solve(problem.replace({"test.min_separation": own})) for own in (0.01, 0.2))
    (note,) = (note for note in crowded.warnings if "crowd" in note)
    assert "test.max_units_per_level, 6" in note and "test.min_separation" in note
    assert not any("crowd" in note for note in apart.warnings)


def test_the_default_solver_finds_the_third_level_of_an_accelerated_plan():
    problem = adtopt.Acceleration(
        stress={"relation": "arrhenius", "unit": "degC", "use": 25, "max": 85},
        degradation={
            "process": "gamma",
            "threshold": 0.426,
            "acceleration": 6.63,
            "log_drift_at_use": -7.103,
            "volatility_factor": 0.378,
            "volatility_index": 0.5,
            "time_power": 0.5,
        },
        test={"levels": 3, "units": 14, "inspections": 8, "duration": 1000},
        goal={"criterion": "quantile", "quantile": 0.5},
    )
    result = adtopt.solve(problem)
    assert (result.status, result.plan.units) == ("optimal", [5, 7, 2])
    assert result.objective == pytest.approx(1.6038e10, rel=1e-4)
    assert adtopt.solve(problem, solver="ipopt").solver.name == "ipopt"
