"""The bound on critical-value plans, and what one path for each unit does to their promise."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import adtopt
from adtopt.problems.critical_value.bounds import Assessor
from adtopt.theory import censoring
from tests import oracles, random_instances
from tests.random_instances import seeds, subset

LED = adtopt.example("led-critical-value")


@pytest.mark.parametrize("seed", range(5))
def test_no_bend_is_greater_than_its_bound(seed):
    rng, count = np.random.default_rng(seed), 4000
    eta, mean, (spread, by_eta, by_mean) = (
        rng.uniform(-6, 5, count),
        rng.normal(size=count),
        rng.normal(size=(3, count)),
    )
    below, above = 10 ** rng.uniform(-3, 0.3, (2, 2, count))
    cells = censoring.Cells((eta - below[0], eta + above[0]), (mean - below[1], mean + above[1]), spread)
    before, here, after = (
        censoring.gain(eta + t * by_eta, mean + t * by_mean, spread) for t in (-1e-4, 0, 1e-4)
    )
    assert (here <= cells.most()).all()
    assert ((2 * here - before - after) / 1e-8 <= cells.bend(by_eta, by_mean) + 1e-5 * here).all()


@pytest.mark.parametrize("seed", seeds(14, 140))
def test_no_design_in_a_node_beats_its_bound(seed):
    problem, rng = random_instances.critical_value(seed), np.random.default_rng(seed)
    levels, count, nodes = problem.test.levels, problem.thresholds.count, 30
    units = rng.multinomial(1000 - levels, rng.dirichlet(np.ones(levels)), nodes) + 1
    x, y = -np.sort(-(rng.random((nodes, levels)) ** 2)), np.sort(rng.random((nodes, count)) ** 2)

    def around(points, scale):
        reach = scale * 10 ** rng.uniform(-4, 0, (nodes, 1, 1)) * rng.random((*points.shape, 2))
        return (points[..., None] + reach * [-1, 1]).clip(0, scale)

    assessor = Assessor(problem.crossings, 1000, around(units, 1000).round(), around(x, 1), around(y, 1))
    with np.errstate(all="ignore"):
        most = assessor.assess((np.full((nodes, levels), 1 / levels), x + 0.01, y - 0.01)).precision
    variances = np.array(
        [oracles.critical_value_variance(problem, *own) for own in zip(units / 1000, x, y, strict=True)]
    )
    assert (1000 / variances <= most * (1 + 1e-6))[variances < 1e8].all()


def least_on_a_grid(allowed, xs, ys=np.linspace(0.1, 1, 10)):  # noqa: B008 - it is never changed
    return min(
        oracles.critical_value_variance(LED, [low / 50, 1 - low / 50], x, [0, y]) / 50
        for low, x, y in itertools.product(range(16, 36), itertools.combinations(xs[::-1], 2), ys)
        if allowed(50 - low, 330 - 290 * np.array(x), 0.1 + 0.4 * y)
    )


@pytest.mark.parametrize(
    "rule",
    [
        lambda hot, stress, threshold: stress[1] <= 301,
        lambda hot, stress, threshold: stress[1] - stress[0] <= 87.001,
        lambda hot, stress, threshold: hot <= 20,
        lambda hot, stress, threshold: hot + 100 * threshold <= 60,
    ],
)
@pytest.mark.parametrize("solver", subset([None, "highs"], slice(1)))
def test_a_block_under_limits_is_proved(rule, solver):
    m = pyo.ConcreteModel()
    m.test = test = LED.block()
    m.limit = pyo.Constraint(expr=rule(test.units[2], list(test.stress.values()), test.thresholds[2]))
    m.goal = pyo.Objective(expr=test.loss)
    result, best = (
        adtopt.solve(m, solver=solver, time_limit=60),
        least_on_a_grid(rule, np.linspace(0, 0.6, 7)),
    )
    assert (result.status, result.solver.name) == ("optimal", solver or "ipopt")
    assert 0.93 * best < result.bound <= best and result.objective <= best * 1.001


@pytest.mark.parametrize("seed", seeds(2, 20))
def test_spare_levels_are_proved_too(seed):
    problem = random_instances.critical_value(2 * seed).replace({"thresholds.count": 2})
    fewer, more = (adtopt.solve(problem.replace({"test.levels": count})) for count in (2, 4 + seed % 3))
    assert (fewer.status, more.status) == ("optimal", "optimal")
    assert more.bound <= fewer.objective and more.objective <= fewer.objective * 1.001


def test_a_cooler_oven_needs_no_unfix():
    m = pyo.ConcreteModel()
    m.test = LED.block()
    m.oven, m.goal = pyo.Constraint(expr=m.test.stress[2] <= 300), pyo.Objective(expr=m.test.loss)
    result = adtopt.solve(m)
    assert (result.status, result.plans["test"].stress[1]) == ("optimal", pytest.approx(300))
    assert result.objective == pytest.approx(0.715, abs=0.002)


def test_the_coolest_oven_that_is_precise_enough():
    m = pyo.ConcreteModel()
    m.test = LED.block()
    m.precise, m.goal = pyo.Constraint(expr=m.test.loss <= 0.8), pyo.Objective(expr=m.test.stress[2])
    result = adtopt.solve(m, time_limit=60)
    assert result.status == "optimal"
    m.precise.deactivate()
    m.oven = pyo.Constraint(expr=m.test.stress[2] <= result.bound - 0.1)
    m.goal.set_value(m.test.loss)
    assert adtopt.solve(m, gap=1e-4).bound > 0.8


@pytest.mark.parametrize(("count", "ratio"), [(2, 1), (3, 1.75), (5, 3.1)])
def test_stacked_thresholds_overstate_the_precision(count, ratio):
    result = adtopt.solve(LED.replace({"thresholds.count": count, "thresholds.min_separation": 1e-4}))
    assert result.worst_path_variance / result.variance == pytest.approx(ratio, rel=0.03)
    notes = [note for note in result.warnings if "one path" in note]
    assert len(notes) == (count > 2)
    assert all(f"{result.one_path_variance / result.variance:.2f} times" in note for note in notes)


@pytest.mark.parametrize("count", [3, 5])
def test_thresholds_are_kept_apart_by_default(count):
    problem = LED.replace({"thresholds.count": count})
    plan = adtopt.solve(problem).plan
    assert np.diff(plan.thresholds).min() == pytest.approx(0.4 * 0.5 / (count - 1))
    stacked = plan.to_dict() | {"thresholds": [0.1, 0.101, *plan.thresholds[2:]]}
    assert "thresholds.min_separation" in problem.violations(problem.plan_from(stacked))[0]


def test_a_separation_that_leaves_no_room():
    with pytest.raises(adtopt.InputError, match=r"thresholds.min_separation is 0.4.*at most 0.3333"):
        LED.replace({"thresholds.count": 4, "thresholds.min_separation": 0.4})


@pytest.mark.parametrize("count", subset([2, 5], slice(1)))
def test_simulation_on_one_path_agrees_with_the_sandwich(count):
    problem = LED.replace({"thresholds.count": count, "test.units": 300})
    result = adtopt.solve(problem)
    study = adtopt.simulate(problem, result.plan, replicates=1500, workers=1)
    assert study.variance == pytest.approx(result.variance, rel=0.12)
    assert study.one_path_variance == pytest.approx(result.one_path_variance, rel=0.12)
    assert any("With each unit on one path" in note for note in study.warnings) == (count == 5)
