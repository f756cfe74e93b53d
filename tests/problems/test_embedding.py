"""Blocks in users' models, their linear formulations, and export."""

from functools import cache

import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest

import adtopt
from adtopt.blocks.plan_block import is_intact
from tests import oracles, random_instances
from tests.random_instances import seeds

LED, FAST = adtopt.example("led-gamma-budget"), adtopt.example("fast-wear-gamma")
SMALL = {"cost.budget": 700}
KINDS = [
    "led-step-stress",
    "led-gamma-budget",
    "connector-acceleration",
    "led-critical-value",
    "resistor-acceptance",
]


def model_of(problem, *arguments, **options):
    model = pyo.ConcreteModel()
    model.test = problem.block(*arguments, **options)
    model.goal = pyo.Objective(expr=model.test.loss)
    return model


@cache
def cost_and_loss(name):
    """The least loss for each cost, by exhaustive search."""
    problem = adtopt.example(name).replace(SMALL)
    cost, points = problem.cost, []
    for plans in oracles.constant_stress_plans(problem):
        total, loss = plans["units"].sum(axis=0)[:, 0], plans["loss"].min(axis=1)
        for m in range(1, int(plans["inspections"].max()) + 1):
            price = cost.per_time * plans["interval"] * m + (cost.per_measurement * m + cost.per_unit) * total
            points.append(
                np.column_stack([price, loss / m])[
                    (plans["inspections"][:, 0] >= m) & (m * total >= oracles.PARAMETERS)
                ]
            )
    points = np.vstack(points)
    points = points[np.lexsort(points.T[::-1])]
    return points[np.diff(np.minimum.accumulate(points[:, 1]), prepend=np.inf) < 0].T


def test_the_oven_and_the_deadline_then_a_second_solve():
    model = model_of(LED)
    model.oven = pyo.Constraint(expr=model.test.units[2] <= 8)
    model.deadline = pyo.Constraint(expr=model.test.duration <= 120)
    before = [
        (part.name, part.active)
        for part in model.component_data_objects((pyo.Constraint, pyo.Objective, pyo.Block))
    ]
    bounds = [(v.bounds, v.fixed, v.domain) for v in model.component_data_objects(pyo.Var)]
    result = adtopt.solve(model)
    plan = result.plans["test"]
    assert (result.status, plan.interval, plan.inspections, plan.units) == ("optimal", 2, 58, [4, 8])
    assert pyo.value(model.test.loss) == pytest.approx(8.06405e7 / 48756.98**2, rel=2e-6)
    assert before == [
        (part.name, part.active)
        for part in model.component_data_objects((pyo.Constraint, pyo.Objective, pyo.Block))
    ]
    assert bounds == [(v.bounds, v.fixed, v.domain) for v in model.component_data_objects(pyo.Var)]
    model.oven.deactivate()
    model.del_component("deadline")
    assert adtopt.solve(model).plans["test"].units == [6, 13]


@pytest.mark.parametrize(
    ("formulation", "combine"),
    [
        ("exact", lambda a, b: a + 3 * b),
        ("linear", lambda a, b: a + 3 * b),
        ("exact", lambda a, b: a**0.5 + b**0.5),
    ],
)
def test_a_shared_budget_equals_exhaustive_search(formulation, combine):
    problems = [problem.replace(SMALL) for problem in (LED, FAST)]
    (cost_a, loss_a), (cost_b, loss_b) = map(cost_and_loss, ("led-gamma-budget", "fast-wear-gamma"))
    best = combine(loss_a[:, None], loss_b)[cost_a[:, None] + cost_b <= 900].min()
    m = pyo.ConcreteModel()
    m.a, m.b = (problem.block(formulation) for problem in problems)
    m.budget = pyo.Constraint(expr=m.a.cost + m.b.cost <= 900)
    m.goal = pyo.Objective(expr=combine(m.a.loss, m.b.loss))
    result = adtopt.solve(m)
    assert result.objective <= best * (1.001 if formulation == "exact" else 1.011)
    assert formulation == "linear" or result.status == "optimal"
    assert result.bound <= best * (1 + 1e-9)


def test_every_kind_nested_indexed_and_cloned():
    problems, m = {name: adtopt.example(name) for name in KINDS}, pyo.ConcreteModel()
    m.lab = pyo.Block(KINDS)
    for name, problem in problems.items():
        m.lab[name].test = problem.block()
    m.goal = pyo.Objective(expr=sum(m.lab[name].test.loss for name in KINDS))
    result = adtopt.solve(m.clone())
    assert result.status == "optimal"
    for name, problem in problems.items():
        assert (
            problem.loss(result.plans[m.lab[name].test.name])
            <= adtopt.solve(problem).loss + 1e-3 * result.objective
        )


def test_blocks_from_a_rule_with_the_users_own_binary():
    m = pyo.ConcreteModel()
    m.test = pyo.Block([1, 2], rule=lambda _, k: adtopt.example("resistor-acceptance").block())
    m.rent = pyo.Var(within=pyo.Binary)
    m.room = pyo.Constraint(expr=m.test[1].units + m.test[2].units <= 20 + 40 * m.rent)
    m.goal = pyo.Objective(expr=m.test[1].loss + m.test[2].loss + 0.001 * m.rent)
    result = adtopt.solve(m)
    assert (result.status, m.rent.value, sorted(result.plans)) == ("optimal", 1, ["test[1]", "test[2]"])
    assert sum(plan.units for plan in result.plans.values()) == 60


def test_a_block_that_the_user_has_loosened_is_solved_as_it_stands():
    model = model_of(adtopt.example("led-step-stress"))
    model.test.all_inspections.deactivate()
    model.fewer = pyo.Constraint(expr=sum(model.test.inspections.values()) <= 55)
    assert not is_intact(model.test) and adtopt.solve(model).solver.name == "scip"


def test_a_clone_and_a_transferred_block():
    m = pyo.ConcreteModel()
    m.first = LED.block()
    m.second, m.rest = m.first.clone(), pyo.Block([1])
    m.rest[1].transfer_attributes_from(LED.block())
    m.second.oven = pyo.Constraint(expr=m.second.units[2] <= 8)
    m.goal = pyo.Objective(expr=m.first.loss + m.second.loss + m.rest[1].loss)
    plans = adtopt.solve(m, gap=1e-4).plans
    assert [plans[name].units for name in ("first", "second", "rest[1]")] == [[6, 13], [4, 8], [6, 13]]


def test_the_cheapest_block_agrees_with_the_reverse_question():
    cost, loss = cost_and_loss("led-gamma-budget")
    model = model_of(LED.replace(SMALL))
    model.precise = pyo.Constraint(expr=model.test.loss <= 0.4**2)
    model.goal.set_value(model.test.cost)
    answers = [
        adtopt.solve(model).objective,
        adtopt.solve(LED.replace({"cost.budget": None, "goal.relative_error": 0.4})).objective,
    ]
    assert answers == pytest.approx([cost[loss <= 0.4**2].min()] * 2, rel=1e-3)


@pytest.mark.parametrize("seed", seeds(4, 12))
def test_no_valid_inequality_cuts_a_plan_off(seed):
    problem, rng = (
        random_instances.constant_stress(seed).replace({"stress.levels": None}),
        np.random.default_rng(seed),
    )
    block, precision = problem.block(), problem.precision
    for _ in range(150):
        s = np.sort(rng.uniform(-0.3, 1.3, 2).clip(0, 1))
        share, interval = rng.uniform(0.01, 0.99), float(np.round(block.steps.ub ** rng.random()))
        block.precision.share[2].value, block.precision.log_interval.value = share, np.log(interval)
        block.precision.log_variance.value = min(
            700, np.log(precision.variance(np.array([1 - share, share]), s, interval))
        )
        assert min(cut.slack() for cut in block.precision.ceiling.values()) >= 0


@pytest.mark.parametrize("name", KINDS)
def test_the_linear_formulation_is_linear_and_within_epsilon(name):
    problem = adtopt.example(name).replace(SMALL if name == "led-gamma-budget" else {})
    exact, linear = model_of(problem), model_of(problem, "linear", epsilon=0.02)
    assert all(c.body.polynomial_degree() == 1 for c in linear.component_data_objects(pyo.Constraint))
    names = ("units", "inspections", "interval", "duration", "cost", "stress", "loss")
    assert [hasattr(linear.test, name) for name in names] == [hasattr(exact.test, name) for name in names]
    best, result = adtopt.solve(exact).objective, adtopt.solve(linear)
    assert result.bound <= best * (1 + 1e-9) and result.objective <= best * 1.021


def test_no_bound_is_claimed_outside_the_guarantee():
    model = model_of(LED.replace(SMALL), "linear")
    model.long = pyo.Constraint(expr=model.test.inspections >= 20)
    result = adtopt.solve(model)
    assert (result.status, result.bound) == ("feasible", None) and "No bound is reported" in result.warnings[
        0
    ]


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".nl"])
@pytest.mark.parametrize("name", ["led-gamma-budget", "resistor-acceptance"])
def test_linear_files_read_back_to_the_same_optimum(name, suffix, tmp_path):
    problem = adtopt.example(name).replace(SMALL)
    adtopt.export(problem, path := tmp_path / f"model{suffix}", formulation="linear")
    if suffix == ".nl":
        found = scip_optimum(path)
    else:
        highs = highspy.Highs()
        highs.setOptionValue("mip_abs_gap", 0.0)
        highs.readModel(str(path))
        highs.run()
        found = highs.getInfo().objective_function_value
    assert found == pytest.approx(adtopt.solve(problem.model("linear"), gap=1e-5).objective, rel=1e-4)
    assert "duration" in (path.with_suffix(".col") if suffix == ".nl" else path).read_text()


def scip_optimum(path):
    scip = pyscipopt.Model()
    scip.readProblem(str(path))
    scip.optimize()
    return scip.getObjVal()


@pytest.mark.parametrize(("name", "changes"), [("led-step-stress", {}), ("resistor-acceptance", SMALL)])
def test_an_exact_file_reads_back_to_the_same_optimum(name, changes, tmp_path):
    problem = adtopt.example(name).replace(changes)
    adtopt.export(problem, tmp_path / "model.nl")
    assert scip_optimum(tmp_path / "model.nl") == pytest.approx(adtopt.solve(problem).loss, rel=1e-4)


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_is_written_for_gams_and_ampl(name, tmp_path):
    for file in ("model.gms", "model.nl"):
        adtopt.export(adtopt.example(name), tmp_path / file)
    assert "test_relative_loss" in (tmp_path / "model.gms").read_text()
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".col", ".gms", ".nl", ".row"]
    with pytest.raises(adtopt.InputError, match="cannot hold a"):
        adtopt.export(adtopt.example(name), tmp_path / "model.lp", formulation="exact")


def test_fixing_a_moment_of_step_stress_is_the_same_as_constraining_it():
    problem = adtopt.example("led-step-stress").replace({"test.min_inspections": 0})
    fixed, constrained = problem.model(), problem.model()
    fixed.test.mean.fix(0.4)
    constrained.pin = pyo.Constraint(expr=constrained.test.mean == 0.4)
    result, expected = adtopt.solve(fixed), adtopt.solve(constrained)
    assert fixed.test.mean.value == 0.4
    assert result.status == expected.status == "optimal"
    assert result.objective == pytest.approx(problem.loss(result.plans["test"]))
    assert result.objective == pytest.approx(expected.objective)
