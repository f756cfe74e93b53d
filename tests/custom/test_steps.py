"""Groups whose stress rises in steps. test_custom_against_search.py has them against every plan."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import adtopt
from adtopt.problems.custom.planned_experiment import Layout
from tests.random_instances import subset

LED = adtopt.example("led-by-engineer").replace({"test.max_steps": 2})
GROUP = {"steps": [{"stress": 105, "until": 3000}, {"stress": 125, "until": 4000}], "units": 57}
GROUP |= {"times": [0, 3000, 4000]}


def test_the_reference_plan_is_proved_and_says_what_the_steps_gained(tmp_path):
    result = adtopt.solve(LED, gap=1e-4)
    assert result.status == "optimal" and result.loss == pytest.approx(0.00154562, rel=1e-4)
    assert result.without_steps["objective"] == pytest.approx(0.0037658, rel=1e-3)
    assert "2.44 times the variance" in str(result)
    adtopt.write_report(result, tmp_path / "plan.html")
    assert "exposure accumulates" in (tmp_path / "plan.html").read_text(encoding="utf-8")
    rounded = LED.replace(  # the reference loss is that of these six-digit planning values
        {"stresses[1].activation_energy": None, "degradation.acceleration": 4.35215}
        | {"degradation.observed": None, "degradation.log_drift_at_use": -13.3794}
    )
    assert rounded.loss(rounded.plan_from({"groups": [GROUP]})) == pytest.approx(0.00154562, rel=1e-5)


def test_the_information_is_that_of_hu_lee_and_tang():
    """Their drift is α + β·x. At two levels, that maps one to one to our exp(δ1 + δ2·x)."""
    rate, slope, volatility, (low, high) = -4.0, 2.0, 0.05, (0.25, 1.0)
    load = {"relation": "linear", "unit": "V", "use": 0, "max": 1, "levels": [low, high]}
    paths = {"log_drift_at_use": rate, "acceleration": slope, "volatility_factor": volatility}
    problem = adtopt.Custom(
        stresses=[load],
        degradation=paths | {"volatility_index": 0, "failure_level": 20},
        test={"readouts": [10, 20, 30, 40, 50], "max_steps": 2, "max_units": 9},
    )
    steps = [{"stress": low, "until": 30}, {"stress": high, "until": 50}]
    plan = problem.plan_from({"groups": [{"steps": steps, "units": 1, "times": [10, 20, 30, 40, 50]}]})
    (ours,) = problem.base.matrices(Layout.of(problem.stresses, plan.groups))

    x, exposure = np.array([low, high]), np.array([30, 20])
    theirs = np.zeros((3, 3))  # their equation (12), in (α, β, σ)
    theirs[:2, :2] = [[exposure.sum(), exposure @ x], [exposure @ x, exposure @ x**2]]
    theirs[2, 2] = 2 * 5
    terms, drift = np.column_stack([[1, 1], x]), np.exp(rate + slope * x)
    to_theirs = np.eye(3)
    to_theirs[:2, :2] = np.linalg.solve(terms, drift[:, None] * terms)
    keys = "log_drift_at_use", "acceleration", "volatility_factor"
    places = [problem.base.parameters.index(f"degradation.{key}") for key in keys]
    to_theirs[2, 2] = 1 / (2 * volatility)  # ours has σ²
    mapped = to_theirs.T @ theirs @ to_theirs / volatility**2
    assert ours[np.ix_(places, places)] == pytest.approx(mapped, rel=1e-9)


@pytest.mark.parametrize(
    "changes",
    [
        {"rate_cv": 0.1, "error_sd": 0.05, "volatility_factor": 0.1, "volatility_index": 0.5},
        {"shape": "hyperbolic", "shape_scale": 8, "error_sd": 0.05, "start_sd": 0.1},
        {"process": "gamma", "volatility_factor": 0.2, "volatility_index": 0.5},
        {"process": "inverse-gaussian", "volatility_factor": 0.2, "volatility_index": 0.5},
    ],
    ids=["noisy", "hyperbolic", "gamma", "inverse-gaussian"],
)
def test_refits_of_stepped_paths_keep_the_promise(changes):
    heat = {"relation": "arrhenius", "unit": "degC", "use": 30, "max": 120, "levels": [70, 120]}
    paths = {"log_drift_at_use": -6.5, "acceleration": 2.5, "time_power": 0.8, "failure_level": 3}
    times = [100, 250, 500, 750, 1000]
    problem = adtopt.Custom(
        stresses=[heat], degradation=paths | changes, test={"readouts": times, "max_units": 99}
    )
    steps = [{"stress": 70, "until": 500}, {"stress": 120, "until": 1000}]
    plan = {"groups": [{"steps": steps, "units": 80, "times": times}]}
    study = adtopt.simulate(problem, plan, replicates=600, workers=1)
    assert study.failed_fits == 0 and study.variance == pytest.approx(study.promised_variance, rel=0.18)


def test_a_stepped_run_has_a_shared_chamber_to_itself():
    small = LED.replace({"test.readouts": [0, 1000, 3000, 4000], "test.max_conditions": 1})
    oven = {"name": "Oven", "unit": "degC", "max": 125, "capacity": 500, "shared": True, "setup_time": 10}
    oven["settings"] = small.stresses[0].levels
    tests = [{"name": name, "instance": small} for name in "AB"]
    result = adtopt.solve(adtopt.Campaign(time_unit="h", tests=tests, chambers=[oven]))
    assert result.status == "optimal" and all(plan.groups[0].steps for plan in result.plans.values())
    runs = sorted((run["start"], run["end"]) for run in result.schedule)
    assert all(later[0] >= earlier[1] + 10 for earlier, later in itertools.pairwise(runs))


def test_a_chamber_must_hold_every_step():
    cool = {"name": "Oven", "unit": "degC", "max": 105, "capacity": 500}
    result = adtopt.solve(
        adtopt.Campaign(time_unit="h", tests=[{"name": "A", "instance": LED}], chambers=[cool])
    )
    assert max(step.stress[0] for group in result.plans["A"].groups for step in group.all_steps) == 105


@pytest.mark.parametrize("way", subset(["optional", "exact", "linear"], slice(2)))
def test_a_stepped_block_may_be_left_out(way):
    small = LED.replace({"test.readouts": [0, 3000, 4000]})
    m = pyo.ConcreteModel()
    if way == "optional":
        m.test = test = small.block(optional=True)
        m.goal = pyo.Objective(expr=test.loss + 1 - test.selected)
    else:
        m.tested, m.guessed = Disjunct(), Disjunct()
        m.tested.test = test = small.block(way)
        m.risk = pyo.Var(bounds=(0, 1))
        m.tested.precision = pyo.Constraint(expr=m.risk >= test.loss)
        m.guessed.precision = pyo.Constraint(expr=m.risk >= 1)
        m.choice = Disjunction(expr=[m.tested, m.guessed])
        m.goal = pyo.Objective(expr=m.risk)
        pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1e5)
    result = adtopt.solve(m)
    assert result.status == "optimal" and result.objective == pytest.approx(0.00154562, rel=2e-3)


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([(125, 3000), (105, 4000)], "falls"),
        ([(105, 2500), (125, 4000)], "2500"),
        ([(105, 4000), (125, 3000)], "until"),
    ],
)
def test_a_bad_step_is_named(steps, words):
    group = GROUP | {"steps": [{"stress": stress, "until": until} for stress, until in steps]}
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.evaluate(LED, {"groups": [group]})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"test.max_steps": 4, "test.readouts": list(range(0, 6000, 500))}, "limit of 100,000.*lower it"),
        ({"test.destructive": True}, "test.max_steps"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(adtopt.InputError, match=words):
        LED.replace(changes)


def test_a_huge_big_m_does_not_excuse_a_broken_row():
    small = LED.replace({"test.readouts": [0, 3000, 4000]})
    m = pyo.ConcreteModel()
    m.tested, m.guessed = Disjunct(), Disjunct()
    m.tested.test = test = small.block()
    m.risk = pyo.Var(bounds=(0, 1))
    m.tested.precision = pyo.Constraint(expr=m.risk >= test.loss)
    m.tested.thrift = pyo.Constraint(expr=test.cost <= 5600)
    m.guessed.precision = pyo.Constraint(expr=m.risk >= 1)
    m.choice = Disjunction(expr=[m.tested, m.guessed])
    m.goal = pyo.Objective(expr=m.risk)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1e9)
    alone = adtopt.solve(small.replace({"cost.budget": 5600}))
    assert adtopt.solve(m).objective == pytest.approx(alone.loss, rel=1e-3)
