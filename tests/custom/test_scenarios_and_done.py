"""Plans that allow for wrong guesses, and plans that add to a test already run."""

import tomllib

import numpy as np
import pyomo.environ as pyo
import pytest

import adtopt
from adtopt.examples import path_of
from tests import simulated
from tests.custom.instances import small
from tests.custom.oracle import Oracle
from tests.custom.test_custom_against_search import check
from tests.random_instances import seeds

ADHESIVE, RESISTOR = adtopt.example("adhesive-destructive"), adtopt.example("resistor-noisy")
NINE = [
    {"log_drift_at_use": -2.27789 + np.log(f) - 1.91636 * e, "acceleration": 3.2484 * e}
    for f in (0.7, 1, 1.3)
    for e in (0.8, 1, 1.2)
]
THREE = [{"name": f"{d:+}", "log_drift_at_use": -8.185 - d, "acceleration": 4.312 + d} for d in (-1, 0, 1)]
DONE = [
    {"stress": [s], "units": n, "times": [452, 1030, 4341, 8084]} for s, n in ((83, 10), (133, 10), (173, 9))
]
SMALL = {"stresses[1].levels": [83, 133, 173], "test.readouts": [168, 1008, 8064], "cost.budget": 2500}
WORST = {"goal.over_scenarios": "worst"}


@pytest.mark.parametrize(
    ("problem", "changes", "loss"),
    [
        (ADHESIVE, {"scenarios": NINE}, 0.138795),
        (ADHESIVE, {"scenarios": NINE} | WORST, 0.260191),
        (RESISTOR, {"scenarios": THREE}, 0.0599925),
        (RESISTOR, {"scenarios": THREE} | WORST, 0.0817966),
        (RESISTOR, {"done": DONE, "cost.budget": 2500}, 0.0652284),
    ],
)
def test_the_reference_rows(problem, changes, loss):
    result = adtopt.solve(problem.replace(changes))
    assert result.status == "optimal" and result.objective == pytest.approx(loss, rel=5e-4)


def test_the_result_sets_the_plan_beside_each_scenarios_own_and_the_local_one():
    result = adtopt.solve(RESISTOR.replace({"scenarios": THREE} | WORST))
    assert max(row["local_loss"] for row in result.scenarios) == pytest.approx(0.106820, rel=1e-5)
    for row, scenario in zip(result.scenarios, THREE, strict=True):
        alone = RESISTOR.replace({f"degradation.{key}": scenario[key] for key in scenario if key != "name"})
        judged = adtopt.evaluate(alone, result)
        assert (row["name"], row["loss"]) == (scenario["name"], pytest.approx(judged.objective))
        assert row["efficiency"] == pytest.approx(judged.efficiency, rel=2e-3)
    assert len(result.charts()[-1].series) == 4 and adtopt.plot(result, "scenarios").axes


def test_one_scenario_gives_the_local_plan():
    result = adtopt.solve(RESISTOR.replace({"scenarios": [{"name": "only", "weight": 3}]}))
    assert result.plan == adtopt.solve(RESISTOR).plan and result.scenarios[0]["efficiency"] == 1


def with_scenarios(seed):
    """A small instance, its plans, and their loss in each scenario. One has a parameter less."""
    (problem, plans), rng = small(10_000 + seed), np.random.default_rng(seed)
    table = problem.to_dict()["degradation"]
    changes = [
        {"acceleration": (np.array(table["acceleration"]) * rng.uniform(0.6, 1.4)).tolist()},
        {"log_drift_at_use": table["log_drift_at_use"] + rng.uniform(-1, 1)},
        {"known": [*table.get("known", []), "acceleration"]},
    ]
    losses = []
    for change in changes:
        oracle = Oracle(problem.replace({f"degradation.{key}": value for key, value in change.items()}))
        matrices = np.array([oracle.information(*candidate) for candidate in plans.candidates])
        losses.append(type(plans).of(oracle, plans.candidates, matrices, plans.units).loss)
    weights = rng.uniform(0.2, 2, 3)
    scenarios = [
        change | {"name": name, "weight": w} for change, name, w in zip(changes, "abc", weights, strict=True)
    ]
    affordable = plans.cost <= problem.cost.budget
    return problem.replace({"scenarios": scenarios}), np.array(losses)[:, affordable], weights / weights.sum()


@pytest.mark.parametrize("seed", seeds(5, 150))
def test_scenarios_against_a_list_of_every_plan(seed, monkeypatch):
    monkeypatch.setattr("adtopt.search.branch_and_cut.tuning.ONE_TREE", 0 if seed % 4 > 1 else 600)
    problem, losses, weights = with_scenarios(seed)
    result = adtopt.solve(problem.replace(WORST if seed % 2 else {}), time_limit=30)
    check(result, losses.max(axis=0) if seed % 2 else weights @ losses)
    *own, fewer = (row["best_loss"] for row in result.scenarios)
    assert own == pytest.approx(losses.min(axis=1)[:2], rel=2e-3)
    assert fewer <= 1.002 * losses[2].min()  # on its own, it may take plans that the list leaves out


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_a_model_that_uses_single_scenarios(seed):
    problem, losses, weights = with_scenarios(500 + seed)
    cap = 1.001 * np.quantile(losses[0], 0.02)
    model = pyo.ConcreteModel()
    model.test = block = problem.block()
    model.cap = pyo.Constraint(expr=block.scenario_loss["a"] <= cap)
    model.goal = pyo.Objective(expr=block.scenario_loss["b"] if seed % 2 else block.loss)
    result = adtopt.solve(model, time_limit=30)
    check(result, (losses[1] if seed % 2 else weights @ losses)[losses[0] <= cap])
    found = np.abs(np.log(losses.T / [pyo.value(block.scenario_loss[name]) for name in "abc"])).max(axis=1)
    assert found.min() < 1e-5


@pytest.mark.parametrize("seed", seeds(5, 120))
def test_done_groups_against_a_list_of_every_plan(seed):
    (problem, _), rng = small(11_000 + seed), np.random.default_rng(seed)
    candidates = Oracle(problem).candidates()
    chosen = [
        candidates[k] for k in rng.choice(len(candidates), min(len(candidates), 1 + seed % 4), replace=False)
    ]
    done = [{"stress": at, "units": 4, "times": [1.1 * time for time in times]} for at, times in chosen]
    problem = problem.replace({"done": done, "test.min_conditions": 1})
    plans = Oracle(problem).every_plan()
    check(
        adtopt.solve(problem, time_limit=30), plans.loss[plans.cost <= problem.cost.budget], plans.loss.min()
    )


def test_scip_takes_a_block_with_both_as_it_stands():
    problem = ADHESIVE.replace(
        {"stresses[1].levels": [50, 70], "test.readouts": [2, 16], "cost.budget": 14, "scenarios": NINE[::4]}
        | {"done": [{"stress": 60, "units": 5, "times": 8}]}
        | WORST
    )
    model = problem.model()
    pyo.SolverFactory("scip_direct").solve(model, options={"limits/time": 60})
    assert pyo.value(model.test.loss) == pytest.approx(adtopt.solve(problem).loss, rel=2e-3)


def test_the_result_says_how_precise_the_life_is_now():
    problem = RESISTOR.replace(SMALL | {"done": DONE})
    result = adtopt.solve(problem)
    assert result.loss_now == pytest.approx(Oracle(RESISTOR).loss(DONE))
    assert result.loss == pytest.approx(Oracle(RESISTOR).loss(DONE + result.plan["groups"]))
    assert result.relative_error < result.relative_error_now and "Relative error now" in str(result)
    assert adtopt.solve(problem.replace({"done": DONE[:1]})).relative_error_now is None


@pytest.mark.parametrize("changes", [{"goal.relative_error": 0.5}, {"cost.budget": 10}])
def test_nothing_is_planned_if_the_precision_is_reached_or_nothing_can_be_bought(changes, tmp_path):
    problem = RESISTOR.replace(SMALL | {"done": DONE, "scenarios": THREE} | changes)
    result = adtopt.solve(problem)
    assert (result.status, result.plan.groups, result.plan.cost) == ("optimal", [], 0)
    assert ("already as precise" if "goal.relative_error" in changes else "adds nothing") in result.reason
    assert adtopt.evaluate(problem, result).violations == [] and result.to_csv().count("\n") == 2
    adtopt.write_report(result, tmp_path / "plan.html")


@pytest.mark.parametrize("goal", [{}, WORST], ids=["mean", "worst"])
def test_studies_take_both(goal):
    problem = RESISTOR.replace(SMALL | {"done": DONE, "scenarios": THREE} | goal)
    study = adtopt.simulate(problem, replicates=1500, workers=1)
    assert study.variance == pytest.approx(study.promised_variance, rel=0.15)
    assert study.coverage == pytest.approx(0.95, abs=0.025)
    rows = adtopt.frontier(problem, "budget", [1000, 3000], workers=1).rows
    assert rows[1]["objective"] < rows[0]["objective"]
    cheapest = adtopt.solve(
        problem.replace({"cost.budget": None, "goal.relative_error": rows[0]["relative_error"] * 1.001})
    )
    assert cheapest.status == "optimal" and 900 < cheapest.objective <= 1000


def test_a_list_of_plans_starts_from_adding_nothing():
    listed = RESISTOR.replace(SMALL | {"done": DONE, "cost.budget": 300}).efficient_plans(0.05)
    assert (
        listed[0].plan.groups == []
        and all(each.loss_bound <= each.loss for each in listed)
        and len(listed) > 1
    )


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('[[scenarios]]\nname = "low"\nweight = 0', "scenarios[1].weight is 0"),
        ("[[scenarios]]\naceleration = 3", 'did you mean "acceleration"'),
        (
            '[[scenarios]]\nname = "odd"\nfailure_level = -5',
            'scenario "odd": its failure_level lies on the other side',
        ),
        ('[[scenarios]]\nrate_cv = "much"', 'scenario "1": rate_cv is "much"'),
        ('[[scenarios]]\nname = "a"\n[[scenarios]]\nname = "a"', 'the name "a" twice'),
        (
            "[[scenarios]]\nerror_sd = 0\nstart_sd = 0",
            'scenario "1": with test.readouts, a reading at time 0',
        ),
        ("[[done]]\nstress = [200]\nunits = 5\ntimes = [100]", "done[1].stress has 200"),
        ("[[done]]\nstress = [100]\nunits = 5\ntimes = [9, 1]", "done[1].times has 1 after 9"),
    ],
)
def test_bad_input_is_named(table, words, run, tmp_path):
    (tmp_path / "test.toml").write_text(f"{path_of('resistor-noisy').read_text()}\n{table}\n")
    ran = run("solve", "test.toml")
    assert ran.status == 2 and "test.toml" in ran.err and words in ran.err


def test_a_fit_writes_scenarios_that_match_its_covariance_and_its_own_groups():
    data = simulated.custom(np.random.default_rng(1), "noisy", units=6)
    fitted = adtopt.fit(data, **simulated.SCALE, failure_level=20, robust=True, keep_pilot=True)
    best, tables = fitted.models[0], tomllib.loads(fitted.instance())
    points = [scenario for scenario in tables["scenarios"] if scenario["name"].startswith("point")]
    assert len(points) == len(best["standard_errors"]) + 1
    for key in ("start", "log_drift_at_use", "acceleration"):
        values = [point[key] for point in points]
        assert [np.mean(values), np.std(values)] == pytest.approx(
            [best["degradation"][key], best["standard_errors"][key]]
        )
    ties = [model for model in fitted.models[1:] if model["aic"] <= best["aic"] + 2]
    assert len(tables["scenarios"]) - len(points) == min(3, len(ties)) > 0

    problem = adtopt.Custom(**tables | {"cost": {"per_unit": 30, "per_measurement": 2, "budget": 1000}})
    now = adtopt.solve(problem.replace({"scenarios": None})).relative_error_now
    assert now == pytest.approx(best["life"]["log_standard_error"])
    assert adtopt.solve(problem).status == "optimal"
