"""A plan can always be fitted, and one that a lab should doubt says so and names the key that cures it."""

import itertools
import re

import numpy as np
import pytest

import adtopt
from tests import oracles, random_instances
from tests.problems.test_against_search import check
from tests.problems.test_single_tests import ACCELERATION, ACCEPTANCE, CRITICAL, FAST, LED, STEP
from tests.random_instances import seeds

TWO_READINGS_WOULD_DO = adtopt.ConstantStress(
    stress={"relation": "arrhenius", "unit": "degC", "use": 55, "max": 150},
    degradation={
        "process": "gamma",
        "threshold": 0.3,
        "acceleration": 7.3,
        "log_drift_at_use": -9.7,
        "volatility_factor": 0.002,
        "volatility_index": 0.16,
    },
    test={"time_step": 168},
    cost={"per_time": 6, "per_measurement": 1, "per_unit": 280, "budget": 5000},
    goal={"criterion": "quantile", "quantile": 0.5, "relative_error": 0.2},
)


@pytest.mark.parametrize("form", ["alone", "exact", "linear"])
def test_the_cheapest_plan_has_a_reading_for_each_parameter(form):
    problem = TWO_READINGS_WOULD_DO
    thin = adtopt.evaluate(
        problem, {"stress": [100, 150], "units": [1, 1], "inspections": 1, "interval": 168}
    )
    assert thin.violations == ["the plan has 2 readings, too few to fit 3 parameters"]
    result = adtopt.solve(problem if form == "alone" else problem.model(form))
    plan = result.plan or result.plans["test"]
    assert (result.status, plan.total_units, plan.inspections, plan.cost) == ("optimal", 3, 1, 1851)
    assert "too small for the large-sample formulas" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("problem", "changes", "words"),
    [
        (LED, {"cost.budget": 70}, r"smallest that can be fitted \(2 units, 2 inspections\) costs 73.00"),
        (LED, {"test.max_units": 2, "test.max_inspections": 1}, "only 2 readings, too few to fit 3"),
        (ACCEPTANCE, {"cost.budget": 48}, r"can be fitted \(1 unit, 3 inspections\)"),
        (ACCELERATION, {"test.units": 2, "test.inspections": 1}, "2 readings, too few to fit 3"),
        (STEP, {"test": {"units": 1, "inspections": 2, "interval": 1}}, "2 readings, too few to fit 3"),
        (
            CRITICAL,
            {"test.units": 2, "thresholds.count": 1, "test.log_censoring_time": 40},
            "too few to fit 3",
        ),
        (LED, {"test.min_units_per_level": 40}, r"\(80 units, 1 inspection\) costs"),
        (ACCELERATION, {"test.units": 5, "test.min_units_per_level": 3}, "needs at least 6"),
        (CRITICAL, {"test.units": 50, "test.min_units_per_level": 30}, "min_units_per_level needs 60"),
    ],
)
def test_an_instance_with_no_plan_that_can_be_fitted(problem, changes, words):
    result = adtopt.solve(problem.replace(changes))
    assert result.status == "infeasible" and re.search(words, result.reason), result.reason


def test_the_budget_that_is_named_buys_a_plan():
    plan = adtopt.solve(LED.replace({"cost.budget": 73})).plan
    assert (plan.units, plan.inspections) == ([1, 1], 2)


@pytest.mark.parametrize(
    ("problem", "changes", "words", "cure"),
    [
        (LED, {"cost.budget": 150}, "sample is too small.*cost.budget", {"cost.budget": 1000}),
        (LED, {"cost.budget": 300}, "too large for the estimate.*cost.budget", {"cost.budget": 1000}),
        (
            LED,
            {"cost.budget": 300},
            "only one unit.*test.min_units_per_level",
            {"test.min_units_per_level": 2},
        ),
        (
            LED,
            {"cost.per_measurement": 90, "cost.per_unit": 0},
            "single inspection.*test.min_inspections",
            {"test.min_inspections": 2},
        ),
        (
            LED,
            {"cost.per_time": 100},
            "far beyond.*test.min_inspections",
            {"test.min_inspections": 60, "cost.budget": 9000},
        ),
        (
            FAST,
            {"degradation.time_power": 0.8},
            "taken as exact.*degradation.time_power",
            {"degradation.time_power": None},
        ),
        (
            ACCELERATION,
            {"test.units": 4, "test.inspections": 2},
            "sample is too small.*test.units",
            {"test.units": 30},
        ),
        (STEP, {"test.units": 1}, "only one unit.*test.units", {"test.units": 3}),
        (STEP, {"test.interval": 0.001}, "far beyond.*test.interval", {"test.interval": 1}),
        (ACCEPTANCE, {"cost.budget": 100}, "sample is too small.*cost.budget", {"cost.budget": 2000}),
        (CRITICAL, {"test.units": 4}, "failures are expected.*test.units", {"test.units": 100}),
    ],
)
def test_a_doubtful_plan_says_so_and_its_cure_works(problem, changes, words, cure):
    def warns(changes):
        return any(re.search(words, warning) for warning in adtopt.solve(problem.replace(changes)).warnings)

    assert warns(changes) and not warns(changes | cure)


@pytest.mark.parametrize("problem", [LED, ACCEPTANCE])
def test_a_sound_plan_has_no_warning(problem):
    assert adtopt.solve(problem).warnings == []


@pytest.mark.parametrize("seed", seeds(6, 120))
def test_a_floor_on_the_units_of_a_level_equals_exhaustive_search(seed):
    floor, base = 2 + seed % 3, random_instances.constant_stress(3000 + seed)
    if (base.test.max_units_per_level or floor) < floor:
        base = base.replace({"test.max_units_per_level": floor})
    problem = base.replace({"test.min_units_per_level": floor})
    best = oracles.least_constant_stress_loss(base, lambda units, _: units.min(axis=0) >= floor)
    check(adtopt.solve(problem, time_limit=60), best, problem.estimate**2)
    if best < np.inf:
        check(adtopt.solve(problem.model(), time_limit=60), best)
        listed = problem.efficient_plans(0.01)
        assert min(min(option.plan.units) for option in listed) >= floor
        assert min(option.loss for option in listed) <= best * 1.01 * (1 + 1e-9)


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_a_free_level_has_the_floor_or_nothing(seed):
    floor, cap, most = [(3, 4, 9), (2, 5, 11), (3, 3, 8), (3, 5, 11)][seed % 4]
    test = {"levels": 3, "max_inspections": 1, "max_duration": 1, "max_units": most}
    test |= {"min_units_per_level": floor, "max_units_per_level": cap}
    settings = [30, 50, 80, 110, 130]
    problem = random_instances.constant_stress(seed).replace(
        {"test": test, "stress.levels": settings, "cost.budget": 5000}
    )
    units = np.array(list(itertools.product([0, *range(floor, cap + 1)], repeat=5)))
    units = units[np.isin((units > 0).sum(axis=1), (2, 3)) & (units.sum(axis=1) <= most)]
    each = oracles.reading_information(
        problem.degradation.model, problem.stress.scale.standardise(settings), 1
    )
    best = oracles.quadratic_form(np.tensordot(units, each, 1), oracles.life_gradient(problem)).min()
    check(result := adtopt.solve(problem, time_limit=60), best, problem.estimate**2)
    assert min(result.plan.units) >= floor


@pytest.mark.parametrize(("problem", "floor"), [(ACCELERATION, 7), (CRITICAL, 25), (ACCEPTANCE, 60)])
def test_the_other_kinds_keep_the_floor(problem, floor):
    free = adtopt.solve(problem)
    floored = problem.replace({"test.min_units_per_level": floor})
    assert np.min(free.plan.units) < floor == np.min(adtopt.solve(floored).plan.units)
    assert "test.min_units_per_level" in adtopt.evaluate(floored, free).violations[0]
