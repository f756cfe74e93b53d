"""Lim (2015). docs/papers.md says where and why the values differ from those printed."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import adtopt

LED = adtopt.example("led-gamma-budget")


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize(
    ("example", "budget", "plan", "v"),
    [
        ("led-gamma-budget", 1000, (6, 18, [3, 8]), 7.28e-3),
        ("led-gamma-budget", 2000, (7, 26, [6, 13]), 2.74e-3),
        ("led-gamma-budget", 3000, (9, 30, [8, 18]), 1.58e-3),
        ("led-gamma-budget", 4000, (9, 38, [9, 21]), 1.08e-3),
        ("led-gamma-compromise", 1000, (4, 26, [2, 1, 6]), 8.31e-3),
        ("led-gamma-compromise", 2000, (7, 26, [5, 3, 11]), 3.20e-3),
        ("led-gamma-compromise", 3000, (8, 42, [5, 3, 11]), 1.88e-3),
        ("led-gamma-compromise", 4000, (10, 38, [7, 5, 17]), 1.29e-3),
    ],
)
def test_tables_1_and_3(solver, example, budget, plan, v):
    result = adtopt.solve(adtopt.example(example).replace({"cost.budget": budget}), solver=solver)
    assert result.status == "optimal"
    assert (result.plan.interval, result.plan.inspections, result.plan.units) == plan
    assert result.plan.stress == ([10, 40] if len(plan[2]) == 2 else [10, 20, 40])
    assert result.v == pytest.approx(v, abs=0.005e-3)


@pytest.mark.parametrize(
    ("changes", "plan", "objective"),
    [
        ({}, (7, 26, [6, 13]), 5.39150e7),
        ({"test.levels": 3, "test.middle_share": 0.2}, (7, 26, [5, 3, 11]), 6.30465e7),
        ({"cost.budget": 20_000}, (17, 68, [36, 70]), 2.89038e6),
        ({"test.max_units_per_level": 8, "test.max_duration": 120}, (2, 58, [4, 8]), 8.06405e7),
    ],
)
def test_reference_rows(changes, plan, objective):
    result = adtopt.solve(LED.replace(changes))
    assert (result.status, result.plan.interval, result.plan.inspections, result.plan.units) == (
        "optimal",
        *plan,
    )
    assert (result.objective, result.estimate) == pytest.approx((objective, 48756.98), rel=2e-6)


def test_low_stress_above_use():
    problem = adtopt.example("fast-wear-gamma")
    result = adtopt.solve(problem)
    assert (result.status, result.plan.interval, result.plan.inspections, result.plan.units) == (
        "optimal",
        110,
        3,
        [26, 5],
    )
    on_grid = adtopt.evaluate(problem, result.plan.to_dict() | {"stress": [10 * 4**0.64, 40]}).objective
    assert on_grid == pytest.approx(26320.6, abs=0.05)
    assert on_grid * 0.999 < result.objective < on_grid


def test_table_2_with_its_columns_swapped_back():
    moved = adtopt.sensitivity(
        LED, keys=["degradation.acceleration", "degradation.log_shape_at_use"], workers=1
    ).rows
    slower = next(row for row in moved if row["degradation.acceleration"] == 5.922)
    assert (slower["v"], slower["best_v"]) == pytest.approx((3.80e-3, 3.58e-3), abs=0.005e-3)
    assert slower["ratio"] == pytest.approx(1.0605, abs=1e-4)
    faster = next(row for row in moved if row["degradation.log_shape_at_use"] == -8.388)
    assert (faster["v"], faster["best_v"], faster["ratio"]) == pytest.approx(
        (2.1316e-3, 2.0356e-3, 1.0471), rel=1e-4
    )


def test_pre_estimation():
    guess = {"log_shape_at_max": -9.32 + 6.58, "failure_probability": 5e-5, "failure_time": 2880}
    problem = LED.replace(
        {"degradation": {"process": "gamma", "scale": 0.5 / 7.17, "threshold": 0.5} | guess}
    )
    assert -9.32 + 6.58 - adtopt.solve(problem).pre_estimate["acceleration"] == pytest.approx(
        -9.276, abs=1e-3
    )


@pytest.mark.slow
def test_scip_reaches_the_plan_from_the_block_alone():
    model = pyo.ConcreteModel()
    model.led = LED.replace({"cost.budget": 1000}).block()
    model.goal = pyo.Objective(expr=model.led.loss)
    SolverFactory("scip_direct").solve(
        model, rel_gap=0.002, time_limit=120, raise_exception_on_nonoptimal_result=False
    )
    found = [model.led.interval, model.led.inspections, *model.led.units.values()]
    assert [round(pyo.value(value)) for value in found] == [6, 18, 3, 8]
