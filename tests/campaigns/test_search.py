"""The search of a campaign: its parts against plain enumeration, larger labs, and stops at any moment."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adtopt
from adtopt.campaign.lab.daily import rounded_limits, rounded_shares
from adtopt.campaign.search import tuning
from adtopt.solvers.interface.clock import Clock
from benchmarks.campaigns import in_a_real_lab, random_campaign
from tests.campaigns.labs import OBJECTIVES, small_lab
from tests.campaigns.oracle import Lab
from tests.random_instances import seeds, subset
from tests.test_public import SINGLE_TESTS


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 20), st.lists(st.integers(1, 20), min_size=1, max_size=6), st.integers(0, 3))
def test_readings_that_fit_a_day_keep_to_the_rounded_limits(booked, units, spare):
    most = booked + sum(units) + spare
    used = rounded_shares(np.array(units), most).sum(axis=1)
    assert (used <= rounded_limits(np.array([most - booked]), most)[:, 0] + 1e-12).all()
    assert (np.diff(rounded_shares(np.arange(most + 1), most)) >= 0).all()


def test_two_large_readings_pass_a_rounded_limit_by_more_than_their_units_do():
    assert rounded_shares(np.array([10, 10]), 18).sum(axis=1).max() == 2


@pytest.mark.parametrize("name", subset(SINGLE_TESTS, slice(0, None, 2)))
def test_a_test_with_the_lab_to_itself_gets_its_own_best_plan(name):
    problem = adtopt.example(name)
    stresses = [{"unit": axis.unit} for axis in problem.parts.exact.axes] or [{}]
    campaign = adtopt.Campaign(
        tests=[{"name": "x", "instance": problem}], chambers=[{"name": "c", "stresses": stresses}]
    )
    alone, result = adtopt.solve(problem), adtopt.solve(campaign, gap=0.005)
    assert result.status == "optimal" and result.objective == pytest.approx(alone.loss, rel=0.005)
    assert result.bound <= alone.loss * 1.0001  # a campaign's stresses lie on a grid


def test_a_custom_test_with_too_many_plans_to_list_keeps_to_a_tight_chamber():
    problem = adtopt.example("resistor-noisy")
    alone = adtopt.solve(problem.replace({"test.max_units_per_condition": 4}))
    oven = {"name": "Oven", "unit": "degC", "capacity": 4}
    tests = [{"name": "x", "instance": problem}]
    result = adtopt.solve(adtopt.Campaign(tests=tests, chambers=[oven], room_at_use=4), gap=0.005)
    assert result.status == "optimal" and result.bound <= alone.loss * (1 + 1e-6)
    assert result.objective == pytest.approx(alone.loss, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 5))
def test_the_plans_on_demand_agree_with_the_whole_model(seed):
    campaign = random_campaign(3, seed)
    listed, generated = adtopt.solve(campaign.model(epsilon=0.01), gap=0.01), adtopt.solve(campaign)
    assert generated.status == "optimal"
    assert generated.bound <= listed.objective <= generated.objective * 1.021


@pytest.mark.slow
def test_twenty_tests_are_proved_to_two_per_cent():
    result = adtopt.solve(random_campaign(20), gap=0.02)
    assert result.status == "optimal" and len(result.plans) == 20 and result.cost <= 30_000


@pytest.mark.slow
def test_the_rules_of_a_real_lab_cost_precision():
    plain = adtopt.solve(random_campaign(8), gap=0.05)
    real = adtopt.solve(in_a_real_lab(8, rules=["calendar", "daily"]), gap=0.05)
    assert real.status == "optimal" and real.bound > plain.objective


def tick_at_each_look(monkeypatch):
    """Time passes only as the search looks at its clock, so a limit stops it at the same point anywhere."""
    ticks = itertools.count()
    monkeypatch.setattr(Clock, "_now", lambda self: float(next(ticks)))
    monkeypatch.setattr(tuning, "GRACE", 0)
    return ticks


@pytest.mark.parametrize("objective", subset(OBJECTIVES, slice(0, None, 2)))
def test_a_stop_at_any_moment_leaves_a_valid_schedule_and_bound(objective, monkeypatch):
    campaign = small_lab(2, "shared", objective)
    lab = Lab(campaign)
    best, ticks = lab.optimum(), tick_at_each_look(monkeypatch)
    assert best < math.inf
    for limit in (0, 20, 40, 70, 100, 150, 250, 400, 700):
        began, result = next(ticks), adtopt.solve(campaign, time_limit=limit)
        assert next(ticks) - began < limit + 60
        assert lab.allows(result) and result.bound <= best * (1 + 1e-7) <= result.objective * (1 + 2e-7)


def test_a_large_real_lab_has_a_schedule_without_any_time():
    result = adtopt.solve(in_a_real_lab(60), time_limit=0)
    assert result.status == "feasible" and len(result.plans) + len(result.left_out) == 60
