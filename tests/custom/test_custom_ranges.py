"""A custom plan keeps to its range of change, and says when its start or its search is in doubt."""

import math

import numpy as np
import pytest

import adtopt
from adtopt.problems.custom import exchange, solving
from adtopt.solvers.interface.clock import Clock
from benchmarks.hard_plans import random_plan
from tests.custom.instances import small
from tests.custom.oracle import Oracle
from tests.custom.test_custom_against_search import check
from tests.random_instances import seeds

LAMP = {
    "stresses": [{"relation": "arrhenius", "unit": "degC", "use": 55, "max": 125, "levels": [85, 105, 125]}],
    "degradation": {"transform": "log", "start": math.log(100), "failure_level": 70, "rate_cv": 0.2}
    | {"log_drift_at_use": -13.3794, "acceleration": 4.35215, "error_sd": 0.003},
    "test": {"readouts": [0, 500, 2000, 6000]},
    "cost": {"per_unit": 60, "per_measurement": 8, "per_chamber_time": 0.1, "budget": 5000},
}


def lamp(changes):
    return adtopt.Custom(**LAMP).replace(changes)


def changes_of(problem, stress, times):
    """On the measured scale, at the times after 0."""
    oracle, table = Oracle(problem), problem.degradation
    start, measured = table.start or 0, {"none": lambda y: y, "log": np.exp, "sqrt": lambda y: max(0, y) ** 2}
    sign, back = np.sign(table.level - start), measured[table.transform]
    wear = [oracle.rate(oracle.values, stress) * time ** (table.time_power or 1) for time in times if time]
    return [abs(back(start + sign * own) - back(start)) for own in wear]


@pytest.mark.parametrize("seed", seeds(6, 300))
def test_a_range_agrees_with_exhaustive_search(seed):
    problem, plans = small(7000 + seed)
    changes = [changes_of(problem, *candidate) for candidate in plans.candidates]
    distinct = np.unique(np.concatenate(changes))
    low, high = distinct[seed % 2] * (1 - 1e-6), distinct[-1 - (seed % 3 > 0)] * (1 + 1e-6)
    is_out = np.array([any(not low <= change <= high for change in own) for own in changes])
    allowed = ~plans.units[:, is_out].any(axis=1)
    try:
        ranged = problem.replace({"test.min_change": low, "test.max_change": high})
    except adtopt.InputError as error:
        assert "_change" in str(error) and not allowed.any()
        return
    losses = plans.loss[allowed & (plans.cost <= problem.cost.budget)]
    check(adtopt.solve(ranged, time_limit=60), losses, plans.loss.min())


@pytest.mark.slow
def test_blocks_lists_and_campaigns_keep_to_the_range():
    free, problem = adtopt.solve(lamp({})), lamp({"test.max_change": 6.5, "test.min_change": 1})
    assert "outside test.min_change (1) and test.max_change (6.5)" in problem.violations(free.plan)[0]
    campaign = adtopt.Campaign(
        tests=[{"name": "test", "instance": problem}], chambers=[{"name": "Oven", "unit": "degC"}]
    )
    plans = [adtopt.solve(own, gap=0.02).plans["test"] for own in (problem.model(), campaign)]
    plans += [listed.plan for listed in problem.efficient_plans(0.3)]
    changes = [own for plan in plans for g in plan.groups for own in changes_of(problem, g.stress, g.times)]
    assert 1 <= min(changes) < max(changes) <= 6.5


def test_a_range_that_leaves_too_little_is_named():
    with pytest.raises(
        adtopt.InputError, match=r"within test.max_change \(0.5\) cannot estimate .* runs from"
    ):
        lamp({"test.max_change": 0.5})
    with pytest.raises(adtopt.InputError, match="test.min_change is 9, above test.max_change"):
        lamp({"test.min_change": 9, "test.max_change": 5})


# The scale of the start.


@pytest.mark.parametrize("changes", [{"degradation.start": 100}, {"scenarios": [{"start": 100}]}])
def test_a_start_on_the_measured_scale_opens_but_is_not_solved(changes):
    with pytest.raises(adtopt.InputError, match="on the log scale .* write start = 4.60517"):
        adtopt.solve(lamp(changes))
    meant = adtopt.solve(lamp({"degradation.start": 4.60517}))
    assert meant.estimate == pytest.approx(183_559, rel=1e-4)
    assert not any("scale" in warning for warning in meant.warnings)


@pytest.mark.parametrize(
    ("transform", "start", "level", "meant"),
    [("log", 1, 0.7, 0), ("log", 5, 3, 1.60944), ("sqrt", 100, 70, 10)],
)
def test_one_that_could_be_meant_is_warned_of(transform, start, level, meant):
    table = {"transform": transform, "start": start, "failure_level": level}
    problem = lamp({f"degradation.{key}": value for key, value in table.items()})
    assert adtopt.solve(problem).warnings[0].endswith(f"write start = {meant}.")
    cured = adtopt.solve(problem.replace({"degradation.start": meant}))
    assert not any("Check the scale" in warning for warning in cured.warnings)


# A search that is cut short.


@pytest.fixture
def stops_at_the_first_plan(monkeypatch):
    """The time limit comes before the model is built, however fast the machine."""

    def then_stop(instance, sizes, minimises_cost, clock):
        units = exchange.good_units(instance, sizes, minimises_cost, clock)
        if clock.remaining < math.inf:
            clock.deadline = Clock(0).deadline
        return units

    monkeypatch.setattr(solving, "good_units", then_stop)
    monkeypatch.setattr(solving, "FEW_CANDIDATES", 0)


@pytest.mark.usefixtures("stops_at_the_first_plan")
def test_a_search_that_is_cut_short_does_not_blame_the_budget():
    problem = adtopt.example("resistor-noisy").replace({"cost.budget": 2000})
    best, short = adtopt.solve(problem), adtopt.solve(problem, time_limit=600)
    assert (short.status, short.reason) == ("feasible", "time limit") and not problem.violations(short.plan)
    assert 0 < short.bound <= best.objective <= short.objective * 1.001
    assert "Raise cost.budget" in " ".join(best.warnings) and "budget" not in " ".join(short.warnings)
    assert short.warnings[0].startswith("The search was cut short (time limit) at a gap of")


@pytest.mark.usefixtures("stops_at_the_first_plan")
@pytest.mark.parametrize("name", ["adhesive-destructive", "damp-heat"])
def test_the_exchange_gives_a_good_plan_and_a_valid_bound(name):
    problem = adtopt.example(name)
    best, short = adtopt.solve(problem), adtopt.solve(problem, time_limit=600)
    assert short.bound <= best.objective <= short.objective * 1.001 < 1.02 * best.objective
    assert not problem.violations(short.plan)


@pytest.mark.usefixtures("stops_at_the_first_plan")
@pytest.mark.parametrize("over", ["mean", "worst"])
def test_the_exchange_serves_more_scenarios_than_it_searches(over):
    scenarios = [{"acceleration": 3.2484 * factor} for factor in (0.8, 0.9, 1, 1.05, 1.1, 1.2)]
    problem = adtopt.example("adhesive-destructive")
    problem = problem.replace({"scenarios": scenarios, "goal.over_scenarios": over})
    best, short = adtopt.solve(problem), adtopt.solve(problem, time_limit=600)
    assert short.bound <= best.objective <= short.objective * 1.001 < 1.05 * best.objective


@pytest.mark.usefixtures("stops_at_the_first_plan")
def test_the_exchange_hands_readings_from_one_group_to_another(monkeypatch):
    problem = random_plan(26)
    best, short = adtopt.solve(problem), adtopt.solve(problem, time_limit=600)
    assert short.objective < 1.005 * best.objective
    monkeypatch.setattr(exchange, "HEIRS", 0)
    monkeypatch.setattr(exchange, "PATIENCE", 1)
    assert adtopt.solve(problem, time_limit=600).objective > 1.02 * best.objective


def test_a_small_test_has_a_plan_with_no_time_at_all():
    problem = adtopt.example("adhesive-destructive")
    result = adtopt.solve(problem, time_limit=0)
    assert result.status == "feasible" and not problem.violations(result.plan)


def test_a_starting_plan_that_breaks_a_limit_is_not_returned(monkeypatch):
    problem = adtopt.example("adhesive-destructive")
    monkeypatch.setattr(solving, "good_units", lambda instance, sizes, *_: sizes.most_units)
    monkeypatch.setattr(solving, "assign", lambda *_: None)
    assert adtopt.solve(problem, time_limit=0).status == "no_solution"
