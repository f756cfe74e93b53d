"""Blocks that may be left out, and exact blocks in Disjuncts."""

import pickle
from functools import cache

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction

import adtopt

KINDS = [
    "led-step-stress",
    "led-gamma-budget",
    "connector-acceleration",
    "led-critical-value",
    "resistor-acceptance",
    "adhesive-destructive",
]
COARSE = {"cost.budget": 1500, "test.time_step": 4}
LED, FAST = (adtopt.example(name).replace(COARSE) for name in ("led-gamma-budget", "fast-wear-gamma"))


@cache
def least_loss(name):
    problem = adtopt.example(name)
    return problem.loss(adtopt.solve(problem).plan)


def run_or_pay(name, penalty, formulation="exact"):
    """Running the test adds 1 at best."""
    m = pyo.ConcreteModel()
    m.test = adtopt.example(name).block(formulation, optional=True)
    m.goal = pyo.Objective(expr=m.test.loss / least_loss(name) + penalty * (1 - m.test.selected))
    return pickle.loads(pickle.dumps(m.clone()))


def amounts(block):
    names = ("cost", "duration", "total_units", "units", "loss")
    return [pyo.value(own) for name in names if hasattr(block, name) for own in getattr(block, name).values()]


@pytest.mark.parametrize(
    ("name", "formulation"), [*((name, "exact") for name in KINDS), ("resistor-acceptance", "linear")]
)
def test_every_kind_is_left_out_or_run(name, formulation):
    off, on = run_or_pay(name, 0.9, formulation), run_or_pay(name, 1.1, formulation)
    left_out, run = (adtopt.solve(m, gap=0.02 if formulation == "linear" else None) for m in (off, on))
    assert (left_out.status, left_out.objective, left_out.plans) == ("optimal", 0.9, {})
    assert off.test.selected.value == 0 and set(amounts(off.test)) == {0}

    plan = run.plans["test"]
    assert (run.status, on.test.selected.value) == ("optimal", 1)
    assert run.objective == pytest.approx(1, rel=0.01 if formulation == "linear" else 1e-3)
    assert pyo.value(on.test.loss) == pytest.approx(adtopt.example(name).loss(plan))
    assert pyo.value(on.test.total_units) == plan.total_units
    assert pyo.value(on.test.duration) == pytest.approx(plan.duration)
    assert plan.cost is None or pyo.value(on.test.cost) == pytest.approx(plan.cost)


def test_limits_on_an_optional_block_are_those_on_a_plain_one():
    objectives = []
    for optional in (False, True):
        m = pyo.ConcreteModel()
        m.test = pyo.Block([0], rule=lambda *_, optional=optional: LED.block(optional=optional))
        test = m.test[0]
        m.limits = pyo.ConstraintList()
        for limit in (test.units[2] <= 4, test.stress[2] <= 30, test.duration <= 100, test.interval == 8):
            m.limits.add(limit)
        m.goal = pyo.Objective(expr=test.loss + (10 * (1 - test.selected) if optional else 0))
        result = adtopt.solve(m, gap=1e-4)
        assert result.status == "optimal" and list(result.plans) == ["test[0]"]
        objectives.append(result.objective)
    assert objectives[0] == pytest.approx(objectives[1], rel=1e-4)


def test_a_test_that_cannot_meet_its_limits_is_left_out():
    m = pyo.ConcreteModel()
    m.led, m.fast = LED.block(optional=True), FAST.block(optional=True)
    m.precise = pyo.Constraint(expr=m.led.loss <= 0.01)
    m.goal = pyo.Objective(expr=m.led.selected + m.fast.selected, sense=pyo.maximize)
    result = adtopt.solve(m)
    assert (result.status, result.objective, list(result.plans)) == ("optimal", 1, ["fast"])
    m.led.selected.fix(1)
    assert adtopt.solve(m).status == "infeasible"


@pytest.mark.parametrize("penalty", [0.9, 1.1])
def test_an_optional_block_is_a_complete_formulation(penalty):
    m = run_or_pay("led-step-stress", penalty)
    SolverFactory("scip_direct").solve(m, time_limit=60)
    assert pyo.value(m.goal) == pytest.approx(min(1, penalty), rel=1e-3)


@pytest.mark.parametrize("forced", [None, 0, 1])
def test_exact_blocks_in_disjuncts(forced):
    m, problems = pyo.ConcreteModel(), [LED, FAST]
    m.choice, m.loss = Disjunct([0, 1]), pyo.Var(bounds=(0, 10))
    for number, problem in enumerate(problems):
        m.choice[number].test = test = problem.block()
        m.choice[number].counts = pyo.Constraint(expr=m.loss >= test.loss)
    m.either, m.goal = Disjunction(expr=list(m.choice.values())), pyo.Objective(expr=m.loss)
    if forced is not None:
        m.choice[forced].indicator_var.fix(True)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1e4)
    result, chosen = adtopt.solve(m, time_limit=60), 1 if forced is None else forced
    assert (result.status, list(result.plans)) == ("optimal", [f"choice[{chosen}].test"])
    assert result.objective == pytest.approx(adtopt.solve(problems[chosen]).loss, rel=1e-3)
