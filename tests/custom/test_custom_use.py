"""Custom plans as a user meets them: bad input, plans of one's own, studies, exports and embedding."""

import pickle
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import adtopt
from adtopt.examples import path_of

ADHESIVE, RESISTOR, DAMP = "adhesive-destructive", "resistor-noisy", "damp-heat"
SMALL = {"stresses[1].levels": [83, 133, 173], "test.readouts": [168, 1008, 8064], "cost.budget": 2000}


@pytest.fixture(scope="module")
def small():
    return adtopt.example(RESISTOR).replace(SMALL)


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        (ADHESIVE, ["degradation.error_sd=0.1"], ["start_sd and degradation.error_sd apart", "remove one"]),
        (ADHESIVE, ["stresses[1].levels=[70]"], ["acceleration", "more stresses.levels"]),
        (ADHESIVE, ["test.readouts=[16]", "degradation.known=[]"], ["time_power and", "add times"]),
        (ADHESIVE, ["test.max_conditions=1"], ["need 2 conditions"]),
        (ADHESIVE, ["test.min_readings=2"], ["reads a unit once"]),
        (ADHESIVE, ["degradation.start_sd=0"], ["singular", "error_sd"]),
        (ADHESIVE, ["degradation.failure_level=-1"], ["log transform", "above zero"]),
        (ADHESIVE, ["degradation.failure_level=80"], ["goal.quantile", "failed at time 0"]),
        (ADHESIVE, ['degradation.known=["time_powr"]'], ['did you mean "time_power"']),
        (ADHESIVE, ["cost.budget="], ['missing key "cost.budget"']),
        (ADHESIVE, ["cost.budget=1e9"], ["past the limit", "test.max_units"]),
        (ADHESIVE, ["cost.per_unit=0"], ["units are free"]),
        (DAMP, ["degradation.error_sd="], ["singular", "give degradation.error_sd"]),
        (DAMP, ["degradation.acceleration=4"], ["1 value; give 2"]),
        (DAMP, ['degradation.acceleration=[4,"x"]'], ["degradation.acceleration", "for each stress"]),
        (DAMP, ["degradation.process=gamma"], ["rate_cv does not go with the gamma"]),
        (DAMP, ["stresses[2].levels=[40,90]"], ['stresses.levels of "humidity" has 40']),
        (DAMP, ["stresses[3].max=1"], ["from 1 to 2"]),
        (DAMP, ["stresses.max=1"], ["stresses[1].max"]),
        (DAMP, ["test.readouts=[500,168]"], ["168 after 500", "rising"]),
        (DAMP, ["test.readouts=[-1,168]"], ["test.readouts[1] is -1"]),
        (DAMP, ["test.readouts=[1,2,3,4,5,6,7,8,9,10,11,12]"], ["limit of 100,000", "fewer"]),
        (DAMP, ["test.schedules=[[168]]"], ["remove one"]),
        (DAMP, ["test.readouts=", "test.schedules=[[168],[500,500]]"], ["test.schedules[2] has 500 after"]),
        (DAMP, ["test.max_duration=100"], ["leaves no reading"]),
        (RESISTOR, ["degradation.error_sd=", "degradation.start_sd="], ["time 0", "leave that time out"]),
    ],
)
def test_bad_input_is_named_with_its_cure(run, name, changes, words):
    ran = run("solve", path_of(name), *(f"--set={change}" for change in changes))
    assert ran.status == 2 and f"{name}.toml" in ran.err
    assert [word for word in words if word not in " ".join(ran.err.split())] == [], ran.err


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"cost.budget": 5}, "costs 9.00"),
        ({"cost.budget": 0}, "costs 9.00"),
        ({"goal.relative_error": 0.1}, "is 0.33"),
        ({"test.max_units": 8}, "no plan within the limits of [test]"),
        ({"test.max_units": 5}, "too few for 2 conditions"),
        ({"test.min_conditions": 8, "test.max_conditions": 8}, "only 7 conditions"),
    ],
)
def test_an_infeasible_instance_says_why(changes, reason):
    result = adtopt.solve(adtopt.example(ADHESIVE).replace(changes))
    assert result.status == "infeasible" and reason in result.reason


def test_many_readouts_give_a_family_of_schedules_and_say_so(small):
    result = adtopt.solve(small.replace({"test.readouts": [500 * k for k in range(14)]}))
    assert result.status == "optimal" and result.candidates < 1000
    assert any(result.schedule_family in warning for warning in result.warnings)
    assert adtopt.solve(small).schedule_family is None


def test_a_plan_of_ones_own_is_judged_with_the_limits_that_it_breaks(small):
    groups = [
        {"stress": 83, "units": 2, "times": [168, 1008]},
        {"stress": 83, "units": 30, "times": [8064]},
        {"stress": 150, "units": 30, "times": [100, 1008, 8064]},
    ]
    judged = adtopt.evaluate(small, {"groups": groups})
    assert len(judged.violations) == 5 and judged.efficiency > 0
    for words in ("cost.budget", "min_units_per_group", "stress 150", "times (100)", "several groups"):
        assert any(words in violation for violation in judged.violations)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"units": [3, 3]}, 'missing key "plan.groups"'),
        (
            {"groups": [{"stress": 83, "units": 9, "times": [168, 1008, 8064]}]},
            "cannot estimate .*acceleration",
        ),
        ({"groups": [{"stress": [83, 1], "units": 9, "times": 168}]}, r"groups\[1\].stress has 2 values"),
        ({"groups": [{"stress": 200, "units": 9, "times": 168}]}, "has 200; keep it between"),
        ({"groups": [{"stress": 83, "units": 9, "times": [9, 1]}]}, "rising"),
        ({"groups": [{"stress": 83, "unit": 9, "times": 1}]}, 'did you mean "units"'),
        ({"groups": []}, "no units"),
    ],
)
def test_a_plan_that_cannot_be_judged_is_refused(small, plan, words):
    with pytest.raises(adtopt.InputError, match=words):
        small.plan_from(plan)


def test_a_saved_result_is_a_plan_and_its_csv_has_a_row_for_each_group(run):
    solved = run("solve", path_of(DAMP), "--json", "--output", "best.json", "--csv", "best.csv").json
    judged = run("evaluate", path_of(DAMP), "--plan", "best.json", "--json").json
    assert judged["plan"] == solved["plan"] and judged["efficiency"] == pytest.approx(1)
    assert set(solved["plan"]) == {"groups", "cost", "duration"} and solved["time_unit"] == "h"
    with Path("best.csv").open() as file:
        assert len(file.readlines()) == 1 + len(solved["plan"]["groups"])


def test_studies(small):
    for over in ("budget", "duration", "units"):
        errors = [
            row["relative_error"] for row in adtopt.frontier(small, over, workers=1).rows if row.get("bound")
        ]
        assert len(errors) >= 7 and all(b <= a * 1.001 for a, b in zip(errors, errors[1:], strict=False))
    rows = adtopt.sweep(small, {"stresses[1].max": [173, 200], "goal.quantile": [0.1, 0.5]}, workers=1).rows
    assert [row["status"] for row in rows] == ["optimal"] * 4
    study = adtopt.sensitivity(adtopt.example(DAMP), workers=1)
    assert "degradation.acceleration[2]" in study.effects and 0.3 < study.worst_efficiency < 0.999


def test_the_report_has_the_paths_the_readings_and_equal_allocation(tmp_path):
    result = adtopt.solve(adtopt.example(ADHESIVE))
    assert [chart.name for chart in result.charts()] == ["stress_profile", "paths", "comparison"]
    adtopt.write_report(result, tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "Equal allocation" in page and "755.525 weeks" in page and page.count("<img") == 3
    assert result.charts()[1].x_label == "Time (weeks)"


@pytest.mark.parametrize(
    "name",
    [
        "led-step-stress",
        "led-gamma-budget",
        "connector-acceleration",
        "led-critical-value",
        "resistor-acceptance",
    ],
)
def test_every_kind_names_its_time_unit(name):
    plain, problem = adtopt.solve(adtopt.example(name)), adtopt.example(name).replace({"time_unit": "days"})
    result = adtopt.solve(problem)
    assert result.plan == plain.plan and "days" not in str(plain) and str(result).count("days") >= 3
    assert all(chart.x_label != "Time" for chart in result.charts())


def test_a_campaign_takes_the_time_unit_of_its_tests_and_refuses_two():
    campaign = adtopt.example("lab-campaign")
    tests = [test | {"changes": {"time_unit": "h"}} for test in campaign.to_dict()["tests"]]
    assert campaign.replace({"tests": tests}).common_time_unit == "h"
    with pytest.raises(adtopt.InputError, match="times are not converted"):
        campaign.replace({"tests": tests, "time_unit": "days"})


def embedded(block, goal=lambda block: block.loss):
    model = pyo.ConcreteModel()
    model.test = block
    model.goal = pyo.Objective(expr=goal(block))
    return model


def test_the_linear_formulation_has_the_same_names_and_is_exported(small, tmp_path):
    small = small.replace({"cost.budget": 800, "test.max_duration": 1008})
    best, model = adtopt.solve(small), embedded(small.block("linear", epsilon=0.05))
    result = adtopt.solve(model, gap=0.05)
    assert result.status == "optimal" and result.objective == pytest.approx(best.loss, rel=0.02)
    units = {model.test.candidates[g]: round(n.value) for g, n in model.test.units.items() if n.value > 0.5}
    assert units == {(tuple(g.stress), tuple(g.times)): g.units for g in result.plans["test"].groups}
    assert sum(used.value for used in model.test.used.values()) == pytest.approx(len(units))

    adtopt.export(model, tmp_path / "test.lp")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "test.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(result.objective, rel=0.02)
    assert len(adtopt.export(small, tmp_path / "test.nl")) == 3


def test_a_block_survives_cloning_pickling_and_a_second_solve(small):
    model = embedded(small.block())
    first = adtopt.solve(model)
    assert first.objective == pytest.approx(adtopt.solve(small).loss, rel=1e-3)
    for copy in (model.clone(), pickle.loads(pickle.dumps(model))):
        assert adtopt.solve(copy, time_limit=0).objective == pytest.approx(first.objective)  # a warm start
        copy.test.used[173].fix(0)
        assert adtopt.solve(copy).objective > first.objective


def test_a_custom_test_shares_its_units_with_a_step_stress_test(small):
    steps = adtopt.example("led-step-stress")
    model = pyo.ConcreteModel()
    model.resistor, model.led = small.block(), steps.block()
    model.units = pyo.Constraint(
        expr=model.resistor.total_units + model.led.total_units <= steps.test.units + 20
    )
    model.goal = pyo.Objective(expr=model.resistor.loss + model.led.loss)
    result = adtopt.solve(model, time_limit=60)
    apart = adtopt.solve(small.replace({"test.max_units": 20})).loss + adtopt.solve(steps).loss
    assert result.status == "optimal" and result.objective == pytest.approx(apart, rel=1e-3)


def test_a_model_that_rewards_a_larger_loss_gets_only_true_losses(small):
    result = adtopt.solve(embedded(small.block(), lambda block: -block.loss), time_limit=20)
    assert result.status == "feasible" and "larger loss" in result.reason
    assert -result.objective == pytest.approx(small.loss(result.plans["test"]))


def test_a_floor_on_the_loss_is_not_met_by_a_false_loss(small):
    """The best plan is far below the floor. The cuts find none so close above it, and the result says so."""
    model = embedded(small.block(), lambda block: block.loss)
    model.floor = pyo.Constraint(expr=model.test.loss >= 0.5)
    result = adtopt.solve(model, gap=2e-4, time_limit=20)
    assert (result.status, result.plans) == ("no_solution", {}) and "larger loss" in result.reason
    loosely = adtopt.solve(model, gap=0.01, time_limit=20)
    assert 0.5 <= small.loss(loosely.plans["test"]) == pytest.approx(loosely.objective)


def test_a_choice_between_two_tests_by_disjuncts(small):
    few = {"stresses[1].levels": [83, 173], "test.schedules": [[168, 8064], [168, 1008, 8064]]}
    tiny = small.replace(few | {"test.readouts": None, "test.max_units": 9})
    problems = [tiny.replace({"cost.budget": budget}) for budget in (1900, 2400)]
    model = pyo.ConcreteModel()
    model.loss, model.option = pyo.Var(bounds=(0, 100)), Disjunct([0, 1])
    for option, problem in zip(model.option.values(), problems, strict=True):
        option.test = problem.block()
        option.counts = pyo.Constraint(expr=model.loss >= option.test.loss)
    model.choice = Disjunction(expr=list(model.option.values()))
    model.goal = pyo.Objective(expr=model.loss)
    pyo.TransformationFactory("gdp.bigm").apply_to(model, bigM=1e4)
    result = adtopt.solve(model, time_limit=120)
    worse, best = (adtopt.solve(problem).loss for problem in problems)
    assert worse > 1.2 * best
    assert (result.status, list(result.plans)) == ("optimal", ["option[1].test"])
    assert result.objective == pytest.approx(best, rel=1e-3) and result.bound <= best * (1 + 1e-6)
    assert problems[1].loss(result.plans["option[1].test"]) == pytest.approx(best, rel=1e-3)
