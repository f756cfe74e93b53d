"""Standard tests with timed readings: the recheck, clashing limits, the conclusion, and the whole model."""

import pyomo.environ as pyo
import pytest

import adtopt
from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.data.exact import faults
from adtopt.campaign.lab.timed_readings import Sitting
from tests.campaigns.timed import Quarter, small_quarter

MONDAY = {"start": "2027-03-01T08:00", "working_days": ["mon", "tue", "wed", "thu", "fri"], "hours": [8, 12]}


def two_lots(units=2, **limits):
    """Each is read once, after a day. A unit takes an hour of the one tester, who has four a day."""
    lot = {"stress": [125], "units": units, "times": [24]}
    instance = {"problem": "fixed", "stresses": [{"unit": "degC"}], "groups": [lot]}
    return adtopt.Campaign(
        tests=[{"name": name, "instance": instance, **limits} for name in "AB"],
        chambers=[{"name": "Oven", "unit": "degC", "shared": True, "settings": [125]}],
        resources=[{"name": "Tester"}],
        reading={"needs": ["Tester"], "minutes_per_unit": 60, "late": 28},
        calendar=MONDAY,
        goal={"objective": "cost"},
        time_unit="h",
    )


@pytest.mark.parametrize(
    ("sittings", "words"),
    [
        ([(26, 28, 2)], None),
        ([(26, 27, 1), (48, 49, 1)], None),
        ([(25, 27, 2)], 'short of "Tester"'),  # it is taken
        ([(27, 29, 2)], 'short of "Tester"'),  # the day has ended
        ([(26, 27, 2)], "not as long as its units take"),
        ([(26, 27, 1)], "do not read each unit once"),
        ([(72, 74, 2)], "too early or too late"),
        ([(2, 4, 2)], "too early or too late"),
    ],
)
def test_the_recheck_knows_each_rule_of_a_sitting(sittings, words):
    def booking(test, rows):
        own = tuple(Sitting(reading=0, start=start, end=end, units=units) for start, end, units in rows)
        return Booking(test, 0, "Oven", 0, max(24, own[-1].end), sittings=own)

    lab = two_lots()
    plans = {task.name: task.exact.plan for task in lab.tasks}
    found = faults(BookedSchedule(lab, plans, [booking("A", [(24, 26, 2)]), booking("B", sittings)]))
    assert words in " ".join(found) if words else not found


def test_an_overloaded_lab_is_late_and_its_report_says_so_first():
    result = adtopt.solve(two_lots(units=3, due="2027-03-02T12:00", late_cost=24))
    assert result.status == "optimal" and result.objective == pytest.approx(22)  # Wednesday at 10:00
    opening = " ".join(str(result).split("\n\n")[1].split())
    assert opening.startswith("1 of 2 tests ends late, at a cost of 22: ") and " by 22 h." in opening
    assert "Tester" in opening


def test_deadlines_that_need_more_hours_than_there_are_are_named_with_both():
    result = adtopt.solve(two_lots(units=3, deadline="2027-03-02T12:00"))
    assert result.status == "infeasible"
    assert all(words in result.reason for words in ('"A"', '"B"', '6 h of "Tester"', "can give 4 h"))


def test_a_standard_test_has_no_loss_in_any_output(tmp_path):
    result = adtopt.solve(two_lots())
    assert all(row["loss"] is None and row["relative_error"] is None for row in result.tests.values())
    adtopt.write_report(result, tmp_path / "lab.html")
    for text in (str(result), (tmp_path / "lab.html").read_text(encoding="utf-8")):
        assert "loss" not in text.lower() and "Relative error" not in text


def test_an_optimised_test_has_its_precision_at_the_times_scheduled():
    lab = adtopt.example("working-lab").replace({"reading": {"minutes_per_unit": 6, "early": 4, "late": 24}})
    result = adtopt.solve(lab, gap=0.2, time_limit=20)
    assert any(row["time"] != row["planned"] for row in result.readings)
    for name in result.plans:
        row = result.tests[name]
        assert row["scheduled_relative_error"] == pytest.approx(row["relative_error"], rel=0.2)
    assert any(row.get("scheduled_loss") != row["loss"] for row in result.tests.values())


@pytest.mark.parametrize("rule", ["due", "station", "night"])
def test_the_whole_model_has_the_optimum_of_brute_force(rule):
    campaign = small_quarter(51, rule)
    model = campaign.model()
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 1e-7})
    assert pyo.value(model.goal.objective) == pytest.approx(Quarter(campaign).optimum(), abs=1e-4)
