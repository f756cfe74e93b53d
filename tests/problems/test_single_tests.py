"""Options, invariances and bad input of the single-test problems."""

import itertools
import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adtopt
from tests import oracles, random_instances
from tests.random_instances import seeds

STEP, LED, ACCELERATION = (
    adtopt.example(name) for name in ("led-step-stress", "led-gamma-budget", "connector-acceleration")
)
CRITICAL, ACCEPTANCE, FAST = (
    adtopt.example(name) for name in ("led-critical-value", "resistor-acceptance", "fast-wear-gamma")
)


@pytest.mark.parametrize("seed", seeds(3, 8))
def test_proposition_2_holds_for_the_continuous_relaxation(seed):
    problem = random_instances.step_stress(seed)
    levels = [level for level in problem.stress.levels if level > 30] + [135]
    problem = problem.replace(
        {"stress.max": 140, "stress.levels": levels, "test": {"units": 5, "inspections": 1000, "interval": 2}}
    )
    model = problem.model()
    model.test.inspections.domain = pyo.NonNegativeReals
    adtopt.solve(model, solver="ipopt")
    shares = [variable.value / 1000 for variable in model.test.inspections.values()]
    assert shares == pytest.approx(
        adtopt.optimal_shares(problem.stress.scale.standardise(levels), problem.goal.criterion), abs=1e-4
    )


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(
    st.lists(st.integers(1, 30), min_size=5, max_size=5),
    st.sampled_from(["determinant", "trace", "mean-life"]),
)
def test_proposition_1_never_makes_a_plan_worse(counts, criterion):
    problem, total = STEP.replace({"goal.criterion": criterion}), 4 * sum(counts)
    two_level = [round(total * share) for share in adtopt.two_level_shares(np.linspace(0, 1, 5), counts)]
    losses = [
        problem.loss(problem.plan_from({"inspections": plan}))
        for plan in (two_level, [4 * count for count in counts])
    ]
    assert sum(two_level) == total and losses[0] <= losses[1]


def test_without_a_floor_one_inspection_stays_for_the_slope():
    result = adtopt.solve(STEP.replace({"test.min_inspections": None}))
    assert result.plan.inspections == [54, 0, 0, 0, 1] and "buys nothing" in result.warnings[0]


@pytest.mark.parametrize("problem", [LED, FAST, adtopt.example("led-gamma-compromise")])
def test_the_plan_is_the_same_in_seconds_and_cents(problem):
    cost = {key: 100 * value for key, value in problem.to_dict()["cost"].items()}
    shape = problem.degradation.log_shape_at_use - math.log(3600)
    scaled = problem.replace(
        {
            "cost": cost | {"per_time": cost["per_time"] / 3600},
            "test.time_step": 3600,
            "degradation.log_shape_at_use": shape,
        }
    )
    first, second = adtopt.solve(problem), adtopt.solve(scaled)
    assert (second.plan.units, second.plan.interval, second.plan.inspections) == (
        first.plan.units,
        3600 * first.plan.interval,
        first.plan.inspections,
    )
    assert second.objective == pytest.approx(first.objective * 3600**2, rel=1e-6)


def test_both_forms_of_the_gamma_process_agree():
    scale = LED.degradation.scale
    hong = {
        "log_drift_at_use": -9.32 + math.log(scale),
        "volatility_factor": scale**0.5,
        "volatility_index": 0.5,
    }
    other = LED.replace({"degradation": {"process": "gamma", "acceleration": 6.58, "threshold": 0.5} | hong})
    assert adtopt.solve(other).objective == pytest.approx(adtopt.solve(LED).objective)


@pytest.mark.parametrize("seed", random_instances.seeds(6, 120))
def test_a_free_choice_of_three_levels(seed):
    base = random_instances.constant_stress(seed)
    test = {"levels": 3, "max_units_per_level": 3, "max_inspections": 1, "max_duration": 4}
    problem = base.replace(
        {"test": test, "stress.levels": [30, 50, 80, 110, 130] if seed % 2 else None, "cost.budget": 5000}
    )
    s = np.array(
        list(
            itertools.combinations(
                problem.stress.scale.standardise(problem.stress.levels or np.linspace(30, 130, 21)), 3
            )
        )
    )
    matrices = [
        3 * oracles.reading_information(problem.degradation.model, s, interval).sum(axis=1)
        for interval in (1, 2, 3, 4)
    ]
    best = (
        oracles.quadratic_form(np.array(matrices), oracles.life_gradient(problem)).min() * problem.estimate**2
    )
    result = adtopt.solve(problem, time_limit=60)
    assert (
        result.status == "optimal" and result.bound <= best * (1 + 1e-7) and result.objective <= best * 1.001
    )


def test_a_time_power_keeps_costs_and_intervals_in_clock_time():
    keys = {
        "process": "wiener",
        "log_drift_at_use": -2.1,
        "acceleration": 2,
        "volatility_factor": 0.5,
        "volatility_index": 0,
    }
    problem = LED.replace({"degradation": keys | {"threshold": 30, "time_power": 0.45}})
    result = adtopt.solve(problem)
    plan, h = result.plan, oracles.life_gradient(problem)
    spans = np.diff((plan.interval * np.arange(plan.inspections + 1)) ** 0.45)
    matrices = oracles.reading_information(
        problem.degradation.model, problem.stress.scale.standardise(plan.stress)[:, None], spans
    )
    assert result.loss == pytest.approx(
        h @ np.linalg.solve(np.tensordot(plan.units, matrices.sum(axis=1), 1), h)
    )
    assert result.cost_by_part["time"] == pytest.approx(2.7 * plan.interval * plan.inspections)


def test_a_warning_when_no_acceleration_would_be_better():
    tables = {key: ACCELERATION.to_dict()[key] for key in ("stress", "degradation")}
    assert "An unaccelerated test would be better" in adtopt.solve(LED.replace(tables)).warnings[0]


def test_a_falling_characteristic_mirrors_a_rising_one():
    rising, falling = (
        adtopt.solve(CRITICAL),
        adtopt.solve(CRITICAL.replace({"thresholds.failure": 0.5, "thresholds.tightest": 0.9})),
    )
    assert falling.objective == pytest.approx(rising.objective)
    assert falling.plan.thresholds == pytest.approx(
        [1 - value for value in rising.plan.thresholds[::-1]], abs=1e-5
    )


@pytest.mark.parametrize(
    "changes", [{"life.sigma": 0.05}, {"test.log_censoring_time": 3}, {"test.log_censoring_time": 40}]
)
def test_critical_values_stay_accurate_in_the_tails(changes):
    problem = CRITICAL.replace(changes | {"test.units": 1000})
    assert adtopt.solve(problem).scaled_variance <= oracles.evolve_critical_value(problem) * 1.002


def test_critical_values_at_listed_settings():
    result = adtopt.solve(CRITICAL.replace({"stress.levels": [40, 100, 150, 200, 250, 330]}))
    each = [
        adtopt.solve(CRITICAL.replace({"stress.levels": [low, 330]})).objective
        for low in (100, 150, 200, 250)
    ]
    assert result.plan.stress == [200, 330] and result.objective == pytest.approx(min(each))


def test_acceptance_with_listed_times_a_rising_drift_and_no_gain():
    listed = {
        "standard.times": np.linspace(0, 1000, 40)[1:].tolist(),
        "standard.inspections": None,
        "standard.duration": None,
    }
    rising = {"standard.rate": -1.2e-4, "accelerated.rate": -7e-4}
    assert [
        adtopt.solve(ACCEPTANCE.replace(changes)).objective for changes in (listed, rising)
    ] == pytest.approx([3.314] * 2)
    assert (
        "no faster"
        in adtopt.solve(
            ACCEPTANCE.replace({"accelerated.rate": 5e-5, "accelerated.volatility": 1e-4})
        ).warnings[0]
    )


def test_the_cheapest_acceptance_test_cannot_be_cheaper():
    result = adtopt.solve(ACCEPTANCE.replace({"cost.budget": None, "goal.relative_error": 0.06}))
    assert result.status == "optimal" and result.relative_error <= 0.06
    assert (
        oracles.enumerate_acceptance(ACCEPTANCE.replace({"cost.budget": result.bound - 0.01}))[0]
        > (0.06 * result.acceptance_time) ** 2
    )


@pytest.mark.parametrize(
    ("problem", "changes", "words"),
    [
        (STEP, {"test.min_inspections": 12}, "need 60 inspections, but test.inspections is 55"),
        (STEP, {"test.max_share": 0.1}, "is above the cap of 5"),
        (STEP, {"test.min_levels": 6}, "6 levels must be used"),
        (
            LED,
            {"cost.budget": 60},
            r"budget is 60, but the smallest test \(2 units, 1 inspection\) costs 66.50",
        ),
        (LED, {"goal.relative_error": 0.1}, "the best within the budget and the limits is 0.1506"),
        (
            LED,
            {"goal.relative_error": 0.1, "cost.budget": None, "test.max_units": 5, "test.max_duration": 50},
            "the best within",
        ),
        (LED, {"test.min_inspections": 9, "test.max_duration": 8}, "test.max_duration is 8"),
        (ACCELERATION, {"test.units": 1}, "needs at least 2"),
        (ACCEPTANCE, {"cost.budget": 40}, r"\(1 unit, 2 inspections\) costs 47.60"),
        (
            ACCEPTANCE,
            {"cost.budget": None, "goal.relative_error": 0.01},
            "the best within the budget and the limits is 0.04",
        ),
    ],
)
def test_impossible_instances_say_why(problem, changes, words):
    result = adtopt.solve(problem.replace(changes))
    assert (result.status, result.plan) == ("infeasible", None)
    assert re.search(words, result.reason), result.reason


@pytest.mark.parametrize(
    ("problem", "changes", "words"),
    [
        (STEP, {"test.inspection": 5}, 'unknown key "test.inspection"; did you mean "inspections"'),
        (STEP, {"test.units": None}, 'missing key "test.units"'),
        (STEP, {"test.units": 2.5}, "test.units is 2.5"),
        (STEP, {"test.units": True}, "test.units is true"),
        (STEP, {"test.inspections": 10**9}, "test.inspections is 1000000000"),
        (STEP, {"degradation.variance": math.nan}, "degradation.variance is nan"),
        (STEP, {"stress.levels": [25, 120]}, "stress.levels has 120"),
        (STEP, {"stress.use": -300}, "absolute zero"),
        (STEP, {"goal.criterion": "quantile"}, 'missing key "goal.quantile"'),
        (STEP, {"format_version": 99}, "upgrade adtopt"),
        (LED, {"stress.relation": "arrhenius"}, "needs a temperature unit"),
        (LED, {"cost.per_time": 0}, "set test.max_duration"),
        (LED, {"cost.per_unit": 0, "cost.per_measurement": 0}, "set test.max_units"),
        (LED, {"cost.budget": 1e15}, "past the limit"),
        (
            ACCELERATION,
            {"degradation.process": "tweedie", "degradation.tweedie_power": 0.5},
            "between 0 and 1",
        ),
        (CRITICAL, {"test.log_censoring_time": -5}, "no failures are expected"),
        (CRITICAL, {"thresholds.tightest": 0.5}, "are equal"),
        (ACCEPTANCE, {"standard.inspections": 1}, "fewer than two readings"),
        (ACCEPTANCE, {"accelerated.rate": -7e-4}, "opposite sign"),
        (ACCEPTANCE, {"limits.lower": 0.02}, "lower one below the upper"),
    ],
)
def test_bad_input_names_the_file_the_field_and_the_cure(problem, changes, words):
    with pytest.raises(adtopt.InputError, match=rf"\.toml: .*{words}"):
        problem.replace(changes)
