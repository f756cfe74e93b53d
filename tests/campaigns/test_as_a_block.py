"""A campaign in an analyst's model: its names, its result, and what is refused."""

import json
import pickle
from datetime import date

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import adtopt
from adtopt.campaign.rules.pressures import pressures
from adtopt.solvers.intake import program_of
from benchmarks.campaigns import random_campaign

LAB = adtopt.example("lab-campaign")
DATED = LAB.replace({"time_unit": "h", "calendar.start": "2027-03-01T08:00"})


def model_of(campaign=LAB):
    m = pyo.ConcreteModel()
    m.lab = campaign.block()
    m.goal = pyo.Objective(expr=m.lab.objective)
    return m


def keep_apart(m, a, b):
    m.apart = pyo.Constraint(m.lab.chambers, rule=lambda m, c: m.lab.uses[a, c] + m.lab.uses[b, c] <= 1)
    return m


def chambers_of(result, test):
    return {row["chamber"] for row in result.schedule if row["test"] == test} - {None}


@pytest.fixture(scope="module")
def solved():
    m = keep_apart(model_of(DATED), "Connector", "Lamp")
    return m, adtopt.solve(m, gap=0.02)


def test_every_name_has_the_value_of_the_schedule(solved):
    m, result = solved
    lab, rows = m.lab, result.schedule
    assert result.status == "optimal" and chambers_of(result, "Connector").isdisjoint(
        chambers_of(result, "Lamp")
    )
    assert (lab.days.first(), lab.days.last()) == (date(2027, 3, 1), date(2027, 3, 21))
    assert pyo.value(lab.objective) == pytest.approx(result.objective) == result.weighted_loss
    assert (pyo.value(lab.total_cost), lab.makespan.value) == pytest.approx((result.cost, result.makespan))
    for test, plan in result.plans.items():
        runs = [row for row in rows if row["test"] == test]
        assert (lab.selected[test].value, lab.units[test].value) == (1, plan.total_units)
        assert lab.start[test].value == min(row["start"] for row in runs)
        assert lab.end[test].value == max(row["end"] for row in runs)
        assert {c for c in lab.chambers if lab.uses[test, c].value} == chambers_of(result, test)
    for chamber in lab.chambers:
        hours = sum(row["end"] - row["start"] for row in rows if row["chamber"] == chamber)
        assert sum(lab.run_hours[chamber, day].value for day in lab.days) == pytest.approx(hours)
    for day in lab.days:
        assert lab.readings[day].value == sum(
            r["units"] for r in result.readings if r["at"].startswith(str(day))
        )


def test_reports_files_and_replanning_take_its_result(solved, tmp_path):
    _, result = solved
    adtopt.write_report(result, tmp_path / "lab.html")
    adtopt.write_readings(result, tmp_path / "lab.ics")
    page = (tmp_path / "lab.html").read_text(encoding="utf-8")
    assert "Schedule by chamber" in page and "of your model" in page and "apart[Small oven]" in page
    assert "BEGIN:VEVENT" in (tmp_path / "lab.ics").read_text()
    (tmp_path / "last.json").write_text(json.dumps(result.to_dict()))
    again = keep_apart(model_of(DATED.replanned(tmp_path / "last.json", 100)), "Connector", "Lamp")
    replanned = adtopt.solve(again, gap=0.02)
    assert replanned.objective <= result.objective * (1 + 1e-9) and any(
        r["started"] for r in replanned.schedule
    )


def test_a_last_result_that_breaks_a_new_rule_is_not_kept():
    last = adtopt.solve(LAB, gap=0.02)
    m = model_of(LAB.replanned(last, 0))
    m.less = pyo.Constraint(expr=m.lab.total_cost <= 4000)
    result = adtopt.solve(m, gap=0.02)
    assert result.cost <= 4000 < last.cost and result.bound > last.objective


def block_of_the_lab(*_):
    return LAB.block()


def test_it_may_be_nested_cloned_pickled_and_maximised():
    m = pyo.ConcreteModel()
    m.site = pyo.Block([1], rule=block_of_the_lab)
    m.goal = pyo.Objective(expr=1 - 2 * m.site[1].objective, sense=pyo.maximize)
    result, plain = adtopt.solve(pickle.loads(pickle.dumps(m.clone())), gap=0.002), adtopt.solve(LAB)
    assert result.status == "optimal" and result.objective <= result.bound
    assert result.objective == pytest.approx(1 - 2 * plain.objective, rel=0.003)


def test_fixed_names_and_bounds_are_rules_and_stay_as_they_were():
    m = model_of()
    m.lab.uses["Connector", "Small oven"].fix(0)
    m.lab.end["Fast LED"].setub(300)
    before = [component.name for component in m.component_objects()]
    result = adtopt.solve(m, gap=0.02)
    assert "Small oven" not in chambers_of(result, "Connector") and m.lab.end["Fast LED"].value <= 300
    assert m.lab.uses["Connector", "Small oven"].fixed and m.lab.end["Fast LED"].bounds == (0, 300)
    assert before == [component.name for component in m.component_objects()] and m.lab.needs_adtopt.active


def test_a_disjunction_over_its_names():
    m = model_of()
    start, end = m.lab.start, m.lab.end
    m.in_turn = Disjunction(expr=[[end["LED"] <= start["Lamp"]], [end["Lamp"] <= start["LED"]]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert adtopt.solve(m, gap=0.03, time_limit=60).status == "optimal"
    assert end["LED"].value <= start["Lamp"].value + 1e-6 or end["Lamp"].value <= start["LED"].value + 1e-6


def test_a_convex_cost_in_a_variable_of_the_analysts_own():
    m = model_of()
    m.spent, m.regret = pyo.Var(bounds=(0, 6)), pyo.Var(bounds=(0, 1))
    m.counts = pyo.Constraint(expr=1000 * m.spent >= m.lab.total_cost)
    m.hurts = pyo.Constraint(expr=m.regret >= 0.004 * m.spent**2)
    m.goal.set_value(m.lab.objective + m.regret)
    result = adtopt.solve(m, gap=0.03, time_limit=60)
    assert result.status == "optimal" and m.spent.value == pytest.approx(result.cost / 1000, rel=1e-3)
    assert result.objective == pytest.approx(
        result.weighted_loss + 0.004 * (result.cost / 1000) ** 2, rel=1e-3
    )


def test_no_lateness_at_all_is_proved():
    m = model_of()
    m.late = pyo.Var(m.lab.tests, within=pyo.NonNegativeReals)
    m.due = pyo.Constraint(m.lab.tests, rule=lambda m, test: m.late[test] >= m.lab.end[test] - 400)
    m.goal.set_value(sum(m.late.values()))
    result = adtopt.solve(m, time_limit=60)
    assert (result.status, result.objective) == ("optimal", 0) and "Nothing asks for precision" in str(result)


def test_many_equal_chambers_stay_one_work_centre():
    campaign = random_campaign(4, 0)
    ovens = [campaign.to_dict()["chambers"][0] | {"name": f"oven {k}"} for k in range(5)]
    campaign = campaign.replace({"chambers": [*ovens, campaign.to_dict()["chambers"][2]]})
    result = adtopt.solve(keep_apart(model_of(campaign), "test 1", "test 2"), gap=0.03, time_limit=60)
    assert result.status == "optimal" and chambers_of(result, "test 1").isdisjoint(
        chambers_of(result, "test 2")
    )
    assert result.bound <= adtopt.solve(campaign, gap=0.01).objective * 1.03


def test_a_test_without_a_deadline_can_be_delayed_and_the_result_says_how_far():
    m = model_of(LAB.replace({"tests[2].deadline": None}))
    m.later = pyo.Constraint(expr=m.lab.start["Fast LED"] >= 20_000)
    result = adtopt.solve(m, gap=0.03, time_limit=60)
    assert m.lab.start["Fast LED"].value == 20_000
    assert any("Fast LED ended by" in note and "deadline" in note for note in result.warnings)


def test_an_equation_that_names_a_sum_does_not_push_it_up():
    m = pyo.ConcreteModel()
    m.a, m.b, m.total = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 5))
    m.is_sum = pyo.Constraint(expr=m.total == m.a + m.b)
    m.goal = pyo.Objective(expr=m.total)
    for floor, is_pushed in ((0, False), (1, True)):
        m.total.setlb(floor)
        program, _ = program_of(m)
        found = pressures(program, program.cost, program.cost > 0)
        assert found.pressed.all() and found.pushed[program.index[id(m.a)]] == is_pushed


# No schedule.


def test_the_reason_names_the_rules_that_clash_and_no_others():
    m = keep_apart(model_of(), "Connector", "Lamp")
    m.harmless = pyo.Constraint(expr=m.lab.total_cost <= 5900)
    m.lab.uses["Connector", "Large oven"].fix(1)  # the only oven that holds the lamps
    result = adtopt.solve(m, time_limit=60)
    assert result.status == "infeasible" and "harmless" not in result.reason
    assert "apart[Large oven]" in result.reason and "lab.uses[Connector,Large oven] = 1" in result.reason
    assert "apart[Small oven]" not in result.reason


def test_a_campaign_that_is_impossible_itself_does_not_blame_the_rules():
    result = adtopt.solve(keep_apart(model_of(LAB.replace({"cost.budget": 450})), "LED", "Lamp"))
    assert result.status == "infeasible" and "cost.budget" in result.reason and "apart" not in result.reason


def test_an_unbounded_model_says_so():
    m = model_of()
    m.free = pyo.Var()
    m.goal.set_value(m.lab.objective + m.free)
    assert "unbounded" in adtopt.solve(m, time_limit=30).reason


def not_linear(m):
    m.product = pyo.Constraint(expr=m.lab.cost["LED"] * m.lab.units["LED"] <= 9000)


def in_a_disjunct(m):
    m.option = Disjunct()
    m.option.other = LAB.block()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (not_linear, r'"product" is not linear, and has "lab.cost\[LED\]"'),
        (lambda m: m.goal.set_value(m.lab.objective**2), "objective is not linear"),
        (lambda m: m.add_component("second", LAB.block()), 'two campaigns, "lab" and "second"'),
        (in_a_disjunct, '"option.other" lies in the Disjunct "option"'),
        (
            lambda m: setattr(m.lab.cost["LED"], "domain", pyo.Integers),
            r'"lab.cost\[LED\]" has been given another',
        ),
        (
            lambda m: m.add_component("LED", adtopt.example("led-step-stress").block()),
            '"LED" is the name of a block',
        ),
    ],
)
def test_what_cannot_be_taken_is_refused_by_name(change, words):
    change(m := model_of())
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.solve(m)
    assert m.lab.needs_adtopt.active


def test_an_export_that_would_lack_plans_is_refused(tmp_path):
    m = model_of()
    m.enough = pyo.Constraint(expr=m.lab.units["LED"] >= 20)
    with pytest.raises(adtopt.InputError, match='no complete MILP can be written: test "LED"'):
        adtopt.export(m, tmp_path / "lab.lp")
    assert not list(tmp_path.iterdir())
