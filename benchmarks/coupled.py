"""Models that couple blocks, plans with many levels, and the proof of critical-value plans."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo

import adtopt
from adtopt.solvers.interface.request import DEFAULT_GAP, Request
from benchmarks.measure import Figure, fresh_processes, in_fresh_process, seconds
from tests import coupled, random_instances
from tests.problems.test_coupled import optional_by_big_m

MODELS, MANY_LEVELS = 216, 200
TIME_LIMIT, SHORT_LIMIT = 10, 0.5


def timed(model, limit):
    """The result, the seconds, and the overrun as a share of what is allowed: 10 % and a second."""
    started = time.perf_counter()
    result = adtopt.solve(model, time_limit=limit)
    took = time.perf_counter() - started
    return result, took, max(0, took - limit) / (0.1 * limit + 1)


def one_of_the_family(seed):
    model, best, _ = coupled.coupled(seed)
    hurried, _, short_overrun = timed(model.clone(), SHORT_LIMIT)
    result, took, overrun = timed(model, TIME_LIMIT)
    is_wrong = (result.objective or np.inf) > best / (1 - DEFAULT_GAP)
    is_wrong |= any((own.bound or 0) > best * (1 + 1e-6) for own in (result, hurried))
    return result.status == "optimal", is_wrong, took, max(overrun, short_overrun), bool(hurried.plans)


def family():
    with fresh_processes(2) as pool:
        proved, wrong, took, overrun, in_hand = np.array(list(pool.map(one_of_the_family, range(MODELS)))).T
    yield Figure(
        f"{MODELS} coupled models: proved within {TIME_LIMIT} s (%)", 100 * proved.mean(), at_least=99
    )
    yield Figure("With a plan worse than the gap, or a false bound", wrong.sum(), at_most=0)
    yield Figure("Median seconds", np.median(took))
    yield Figure("Most seconds", took.max())
    yield Figure(f"With a plan after {SHORT_LIMIT} s (%)", 100 * in_hand.mean())
    yield Figure("Worst overrun of either limit ÷ (10 % of it + 1 s)", overrun.max(), at_most=1)


def solve_seconds(build, repeats=3):
    """Without the time to build the model."""
    times = []
    for _ in range(repeats):
        result, took, _ = timed(build(), 600)
        assert result.status == "optimal"
        times.append(took)
    return min(times)


def with_the_binary_at(value):
    model = optional_by_big_m()
    model.run.fix(value)
    return model


def on_one_budget(count, share=2000):
    """The two LED tests in turn, with accelerations of their own. Each may spend the whole budget."""
    rng, model = np.random.default_rng(0), pyo.ConcreteModel()

    def block(_, number):
        changes = {"cost.budget": share * count, "degradation.acceleration": 6.58 * rng.uniform(0.9, 1.1)}
        return adtopt.example(("led-gamma-budget", "fast-wear-gamma")[number % 2]).replace(changes).block()

    model.test = pyo.Block(range(count), rule=block)
    model.budget = pyo.Constraint(expr=sum(test.cost for test in model.test.values()) <= share * count)
    model.goal = pyo.Objective(expr=sum(test.loss for test in model.test.values()))
    return model


def beside_a_custom_block():
    model = pyo.ConcreteModel()
    model.custom = adtopt.example("resistor-noisy").block()
    model.led = adtopt.example("led-gamma-budget").replace({"cost.budget": 3000, "test.time_step": 4}).block()
    model.budget = pyo.Constraint(expr=model.custom.cost + model.led.cost <= 5500)
    model.goal = pyo.Objective(expr=model.custom.loss + model.led.loss)
    return model


def beside_an_unrelated_block(tests=True, other=True):
    """Six tests on one budget with a worst loss, and a custom block that touches none of them."""
    model, led, terms = pyo.ConcreteModel(), adtopt.example("led-gamma-budget"), []
    if tests:
        prices = [{"cost.per_unit": 20 + 5 * k, "cost.per_time": 1.5 + 0.4 * k} for k in range(6)]
        model.test = pyo.Block(range(6), rule=lambda _, k: led.replace(prices[k]).block())
        model.worst = pyo.Var(within=pyo.NonNegativeReals)
        model.covers = pyo.Constraint(range(6), rule=lambda m, k: m.test[k].loss <= m.worst)
        model.budget = pyo.Constraint(expr=sum(test.cost for test in model.test.values()) <= 7000)
        terms.append(model.worst)
    if other:
        model.other = adtopt.example("adhesive-destructive").block()
        terms.append(model.other.loss)
    model.goal = pyo.Objective(expr=sum(terms))
    return model


def custom_beside_nodes(seed):
    """One or two custom tests and one or two constant-stress tests, with 70 % of their own budgets."""
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    names = rng.choice(
        ["adhesive-destructive", "resistor-noisy", "damp-heat"], rng.integers(1, 3), replace=False
    )
    tests = [adtopt.example(name) for name in names]
    priced = {"cost.per_unit": 20, "cost.budget": int(rng.integers(1000, 3000))}
    tests = [test if test.cost.budget else test.replace(priced) for test in tests]
    for name in ("led-gamma-budget", "fast-wear-gamma")[: rng.integers(1, 3)]:
        changes = {"cost.budget": int(rng.integers(1500, 3000)), "test.time_step": 4}
        tests.append(adtopt.example(name).replace(changes))
    weights = [rng.uniform(0.5, 2) / adtopt.solve(test, gap=0.05).loss for test in tests]
    model.test = pyo.Block(range(len(tests)), rule=lambda _, k: tests[k].block())
    budget = int(0.7 * sum(test.cost.budget for test in tests))
    model.budget = pyo.Constraint(expr=sum(block.cost for block in model.test.values()) <= budget)
    model.goal = pyo.Objective(expr=sum(weight * model.test[k].loss for k, weight in enumerate(weights)))
    return model


def mixed():
    apart = sum(
        solve_seconds(partial(beside_an_unrelated_block, first, not first)) for first in (True, False)
    )
    yield Figure(
        "An unrelated block: the whole ÷ its two parts", solve_seconds(beside_an_unrelated_block) / apart, 1.5
    )
    results, took, _ = zip(
        *(timed(custom_beside_nodes(seed), TIME_LIMIT) for seed in range(700, 720)), strict=True
    )
    proved = np.mean([result.status == "optimal" for result in results])
    yield Figure(
        f"20 models of custom and constant-stress blocks: proved within {TIME_LIMIT} s (%)", 100 * proved
    )
    yield Figure("Median seconds", np.median(took))


def ratios():
    branches = sum(solve_seconds(partial(with_the_binary_at, value)) for value in (0, 1))
    yield Figure(
        "An optional test ÷ its two fixed branches", solve_seconds(optional_by_big_m) / branches, at_most=2
    )
    two, twenty = (partial(solve_seconds, partial(on_one_budget, count)) for count in (2, 20))
    yield Figure("2 blocks on one budget: seconds", quick := two())
    yield Figure("20 blocks ÷ 2", twenty() / quick, at_most=15)
    yield Figure("Memory with 20 blocks (MB)", in_fresh_process(twenty, 1)[1])
    yield Figure(
        "A custom and a constant-stress block on one budget: seconds", solve_seconds(beside_a_custom_block, 1)
    )


def locally(problem):
    """The local solve alone, as `adtopt.solve` does it before the proof."""
    solving = problem.replace({}).parts.solving
    block = solving.build()
    assert solving.answer(block, replace(solving.structure(block), relaxations=()), Request()).plan


def proved(problem):
    assert adtopt.solve(problem.replace({})).status == "optimal"


def critical_values():
    def ratio(problem):
        return seconds(partial(proved, problem), 3) / seconds(partial(locally, problem), 3)

    yield Figure(
        "Wu's instance: proved ÷ the local solve", ratio(adtopt.example("led-critical-value")), at_most=10
    )
    others = [ratio(random_instances.critical_value(seed)) for seed in range(30)]
    yield Figure("30 random instances: the median", np.median(others), at_most=10)
    yield Figure("The worst of them", max(others), at_most=10)


def one_with_many_levels(seed):
    result, took, _ = timed(random_instances.many_levels(seed), TIME_LIMIT)
    return result.status == "optimal", took


def many_levels():
    with fresh_processes(2) as pool:
        proved, took = np.array(list(pool.map(one_with_many_levels, range(MANY_LEVELS)))).T
    yield Figure(
        f"{MANY_LEVELS} tests with 3 to 5 free levels: proved within {TIME_LIMIT} s (%)", 100 * proved.mean()
    )
    yield Figure("Median seconds", np.median(took))


def run():
    for group in (ratios, mixed, critical_values, family, many_levels):
        yield from group()
