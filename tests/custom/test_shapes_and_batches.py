"""Paths that bend, and batch effects, against numerical derivatives and a list of every plan."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import adtopt
from tests.custom.instances import small
from tests.custom.oracle import Oracle, is_regular
from tests.random_instances import seeds

PLATEAU = adtopt.example("plateau")
BENT = "hyperbolic", "exponential", "two-phase"


def test_the_reference_plan():
    result = adtopt.solve(PLATEAU)
    assert result.status == "optimal" and "shape_scale" in result.estimated
    assert [result.estimate, result.loss] == pytest.approx([3342.8, 0.0134263], rel=3e-4)


@pytest.mark.parametrize("shape", BENT)
@pytest.mark.parametrize("seed", seeds(2, 60))
def test_the_life_and_the_loss_are_those_of_numerical_derivatives(seed, shape):
    """With each process, transform and noise term of the random instances."""
    straight = small(seed)[0].to_dict()
    straight["degradation"] |= {"shape": shape, "shape_scale": 5, "time_power": 0.7 + 0.8 * (seed % 2)}
    straight["degradation"]["log_drift_at_use"] = np.log(0.3) - 6.9 * straight["degradation"]["time_power"]
    straight["degradation"] |= {"error_sd": 0.05} if straight["degradation"]["process"] == "wiener" else {}
    times = [100, 250, 500, 750, 1000]
    problem = adtopt.Custom(**straight | {"test": {"schedules": [times], "max_units": 40}})
    conditions = itertools.product(*(stress.levels for stress in problem.stresses))
    groups, oracle = [{"stress": at, "units": 3, "times": times} for at in conditions], Oracle(problem)
    assert problem.estimate == pytest.approx(oracle.life(oracle.values), rel=1e-7)
    assert problem.loss(problem.plan_from({"groups": groups})) == pytest.approx(oracle.loss(groups), rel=1e-4)


@pytest.mark.parametrize(
    "changes",
    [{}, {"shape": "exponential"}, {"shape": "two-phase"}, {"batch_sd": 0.1}],
    ids=["hyperbolic", "exponential", "two-phase", "batches"],
)
def test_refits_keep_the_promise(changes):
    changes = {f"degradation.{key}": value for key, value in ({"start_sd": 0.3} | changes).items()}
    cells = itertools.product([40, 45, 50, 55, 60], [3, 6, 12, 24, 48, 96, 168])
    plan = {"groups": [{"stress": stress, "units": 4, "times": time} for stress, time in cells]}
    study = adtopt.simulate(PLATEAU.replace(changes), plan, replicates=1000, workers=1)
    assert study.failed_fits == 0 and study.variance == pytest.approx(study.promised_variance, rel=0.15)
    assert study.coverage == pytest.approx(0.94, abs=0.03)


def test_scenarios_may_differ_in_shape():
    scenarios = [{}, {"shape": "power"}, {"shape": "exponential", "shape_scale": 45}]
    problem = PLATEAU.replace({"scenarios": scenarios, "stresses[1].levels": [40, 60]})
    result = adtopt.solve(problem, gap=0.02)
    alone = [{}, {"degradation.shape": None, "degradation.shape_scale": None}]
    alone.append({"degradation.shape": "exponential", "degradation.shape_scale": 45})
    losses = [Oracle(PLATEAU.replace(changes)).loss(result.plan.to_dict()["groups"]) for changes in alone]
    assert [row["loss"] for row in result.scenarios] == pytest.approx(losses, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"degradation.shape_scale": 30}, "near the failure level"),
        ({"degradation.shape_scale": 26}, "short of the failure level"),
        ({"degradation.known": ["shape_scale"]}, "scale is taken as exact"),
    ],
)
def test_a_doubtful_shape_is_warned_of(changes, words):
    problem = PLATEAU.replace(changes)
    assert words in " ".join(adtopt.solve(problem, gap=0.5).warnings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"degradation.shape_scale": 15}, "level off at a change of 15.*no B10"),
        ({"degradation.shape_scale": None}, 'missing key "degradation.shape_scale"'),
        ({"degradation.shape": "power"}, "power shape has no degradation.shape_scale"),
        ({"degradation.shape": "two phase", "degradation.time_power": 1}, "both phases"),
        ({"degradation.shape": "logistic"}, "degradation.shape is"),
        ({"degradation.batch_sd": 1, "test.destructive": False}, "read once; set test.destructive"),
        ({"degradation.batch_sd": 1, "degradation.start_sd": 0}, "no noise"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(adtopt.InputError, match=words):
        PLATEAU.replace(changes)


# Batches.


def in_batches(seed):
    rng = np.random.default_rng(seed)
    heat = {"relation": "arrhenius", "unit": "degC", "use": 30, "max": 120, "levels": [70, 120]}
    paths = {"start": 0.2, "failure_level": 3, "log_drift_at_use": -8, "acceleration": rng.uniform(1.5, 3)}
    noise = {"start_sd": rng.uniform(0.1, 0.3), "batch_sd": rng.uniform(0.03, 0.2)}
    return adtopt.Custom(
        stresses=[heat],
        degradation=paths | noise | ({"rate_cv": 0.2, "known": ["rate_cv"]} if seed % 2 else {}),
        test={"destructive": True, "readouts": [0, 300, 1000], "min_units_per_group": 2, "max_units": 14},
        cost={"per_unit": 10, "per_chamber_time": 0.03, "budget": rng.uniform(150, 210)},
    )


def every_plan(problem):
    """The units, the cost and the loss of each that can estimate the model."""
    oracle, sizes = Oracle(problem), [0, *range(2, 11)]
    cells = oracle.candidates()
    informations = [{size: oracle.of_group(*cell, size) if size else 0 for size in sizes} for cell in cells]
    for units in itertools.product(sizes, repeat=len(cells)):
        if 6 <= sum(units) <= problem.test.max_units:
            total = sum(by_size[size] for by_size, size in zip(informations, units, strict=True))
            ends = {stress: times[0] for (stress, times), size in zip(cells, units, strict=True) if size}
            if is_regular(total):
                loss = oracle.gradient @ np.linalg.solve(total, oracle.gradient)
                yield sum(units), 10 * sum(units) + 0.03 * sum(ends.values()), loss


@pytest.mark.parametrize("seed", seeds(3, 40))
def test_a_plan_in_batches_is_the_best_of_all(seed):
    problem = in_batches(seed)
    units, cost, loss = np.transpose(list(every_plan(problem)))
    is_affordable = cost <= problem.cost.budget
    result = adtopt.solve(problem, gap=1e-6)
    assert result.status == "optimal" and result.loss == pytest.approx(loss[is_affordable].min(), rel=1e-5)

    m = pyo.ConcreteModel()
    m.test = problem.block()
    m.few = pyo.Constraint(expr=m.test.total_units <= 10)
    m.goal = pyo.Objective(expr=m.test.loss)
    assert adtopt.solve(m).objective == pytest.approx(loss[is_affordable & (units <= 10)].min(), rel=1e-3)

    oven = {"name": "oven", "unit": "degC", "max": 120, "capacity": 50}
    lab = adtopt.Campaign(tests=[{"name": "seal", "instance": problem.to_dict()}], chambers=[oven])
    assert adtopt.solve(lab).objective == pytest.approx(result.loss, rel=0.01)
