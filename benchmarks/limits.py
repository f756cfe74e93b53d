"""Time limits on models that take long to build or to take in."""

import time

import pyomo.environ as pyo

import adtopt
from benchmarks.campaigns import random_campaign
from benchmarks.measure import Figure, in_fresh_process

LIMITS = (1, 3, 10)
MANY = {"stresses[1].levels": list(range(62, 158, 4)), "test.readouts": list(range(0, 7200, 600))}


def many_candidates():
    return adtopt.example("resistor-noisy").replace(MANY)


def campaign_model():
    return random_campaign(20, seed=101).model()


def many_blocks():
    led, model = adtopt.example("led-gamma-budget"), pyo.ConcreteModel()
    model.test = pyo.Block(range(60), rule=lambda _, k: led.replace({"cost.per_unit": 25 + k / 4}).block())
    model.budget = pyo.Constraint(expr=sum(test.cost for test in model.test.values()) <= 70_000)
    model.goal = pyo.Objective(expr=sum(test.loss for test in model.test.values()))
    return model


def many_thresholds():
    return adtopt.example("led-critical-value").replace({"thresholds.count": 11, "test.levels": 5})


def worst_overrun(make):
    """Over the allowance, with the least limit that gave a plan."""
    adtopt.solve(adtopt.example("led-step-stress"))  # the imports
    overruns, with_a_plan = [], []
    for limit in LIMITS:
        task = make()
        started = time.perf_counter()
        result = adtopt.solve(task, time_limit=limit)
        overruns.append((time.perf_counter() - started - limit) / (0.1 * limit + 1))
        with_a_plan += [limit] * (result.objective is not None)
    return max(overruns), min(with_a_plan, default=None)


def run():
    cases = {
        "98,257 candidate groups": many_candidates,
        "`model()` of a campaign of 20 tests": campaign_model,
        "60 blocks on one budget": many_blocks,
        "11 thresholds at 5 levels": many_thresholds,
    }
    for name, make in cases.items():
        (overrun, least), _ = in_fresh_process(worst_overrun, make)
        plan = f"a plan from {least} s" if least else "no plan"
        yield Figure(f"{name} ({plan}): worst overrun ÷ (10 % + 1 s)", overrun, at_most=1)
