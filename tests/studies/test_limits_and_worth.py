"""The limits that bind, and their estimated worth against solving again with more."""

import numpy as np
import pytest

import adtopt
from tests.random_instances import subset

LAB = adtopt.example("lab-campaign")
CHEAPEST = {"goal.relative_error": 0.15, "cost.budget": None, "test.max_duration": 100}


def worth_of(result):
    return {row["resource"]: row["estimate"] for row in result.marginal_worth}


def slope(problem, key, step, **settings):
    less, more = (
        adtopt.solve(problem.replace({key: problem.value(key) + s}), **settings) for s in (-step, step)
    )
    return abs(less.objective - more.objective) / (2 * step)


@pytest.mark.parametrize(
    ("name", "changes", "binding"),
    [
        ("led-gamma-budget", {}, ["cost.budget"]),
        (
            "led-gamma-budget",
            {"test.max_units": 12, "test.max_duration": 900},
            ["cost.budget", "test.max_units"],
        ),
        (
            "led-gamma-budget",
            {"test.max_duration": 80, "test.max_inspections": 8},
            ["cost.budget", "test.max_duration", "test.max_inspections"],
        ),
        ("led-gamma-budget", CHEAPEST, ["test.max_duration", "goal.relative_error"]),
        ("resistor-acceptance", {}, ["cost.budget"]),
        ("led-step-stress", {}, ["test.units", "test.interval"]),
        ("connector-acceleration", {}, ["test.units", "test.duration"]),
        ("led-critical-value", {}, ["test.units"]),
        ("adhesive-destructive", {}, ["cost.budget"]),
        ("resistor-noisy", {"test.max_units": 20}, ["test.max_units"]),
    ],
)
def test_the_estimates_of_a_single_test_are_near_the_real_slopes(name, changes, binding):
    problem = adtopt.example(name).replace(changes)
    result = adtopt.solve(problem)
    assert [row["limit"] for row in result.limits] == binding and "(estimates)" in str(result)
    assert all(row["slack"] == pytest.approx(row["allowed"] - row["used"], abs=1e-9) for row in result.limits)
    for resource, estimate in worth_of(result).items():
        key = resource.removeprefix("0.01 of ")
        amount = problem.value(key)
        real = slope(problem, key, round(0.15 * amount) if isinstance(amount, int) else 0.15 * amount)
        assert estimate == pytest.approx(real * (1 if key == resource else 0.01), rel=0.35, abs=1e-12)


@pytest.fixture(scope="module")
def lab():
    return adtopt.solve(LAB)


@pytest.mark.slow
def test_a_campaign_knows_what_money_and_a_deadline_are_worth(lab):
    worth = worth_of(lab)
    assert worth["cost.budget"] == pytest.approx(slope(LAB, "cost.budget", 600), rel=0.35)
    later = adtopt.solve(LAB.replace({"tests[3].deadline": 480 + 72}))
    assert worth['deadline of "Connector"'] == pytest.approx((lab.objective - later.objective) / 72, rel=0.35)
    assert {"cost.budget", 'deadline of "Connector"'} <= {row["limit"] for row in lab.limits}


@pytest.mark.slow
def test_a_further_chamber_gains_somewhat_less_than_its_estimate(lab):
    chambers = LAB.to_dict()["chambers"]
    estimates = [worth_of(lab)[f'chamber like "{chamber["name"]}"'] for chamber in chambers]
    with_a_twin = (LAB.replace({"chambers[4]": chamber | {"name": "Twin"}}) for chamber in chambers)
    gains = [lab.objective - adtopt.solve(more, gap=0.005).objective for more in with_a_twin]
    ratios = np.divide(gains, estimates)
    assert ratios.min() > 1 / 3 and ratios.max() < 1.2


def test_utilisation_is_the_share_of_the_makespan(lab):
    for chamber, share in lab.utilisation.items():
        hours = sum(row["end"] - row["start"] for row in lab.schedule if row["chamber"] == chamber)
        assert share == pytest.approx(hours / lab.makespan)


@pytest.mark.parametrize("name", subset(["lab-campaign", "working-lab"], slice(1)))
def test_more_budget_never_looks_worse_however_short_the_search(name):
    study = adtopt.frontier(adtopt.example(name), values=[5040, 5000, 5020, 5010, 5030], time_limit=0.7)
    objectives = [row["objective"] for row in study.rows]
    assert [row["budget"] for row in study.rows] == [5000, 5010, 5020, 5030, 5040]
    assert objectives == sorted(objectives, reverse=True) and all(
        r["cost"] <= r["budget"] for r in study.rows
    )


@pytest.mark.parametrize("name", subset(["lab-campaign", "working-lab"], slice(1)))
def test_a_search_starts_from_the_last_point(name, capfd):
    campaign = adtopt.example(name)
    last = adtopt.solve(campaign, gap=0.05)
    more = campaign.replace({"cost.budget": campaign.cost.budget + 1})
    adtopt.solve(more.starting_from(last), gap=0.05, log=True)
    assert f"the last result: a schedule of {last.objective:.6g}" in capfd.readouterr().err


def test_the_commands_take_a_campaign_and_add_to_it(run, instances):
    path = instances / "lab-campaign.toml"
    later = run("frontier", path, "--over", "extension", "--values", "24,168", "--gap", "0.02", "--json").json
    assert (
        later["rows"][1]["objective"] < later["rows"][0]["objective"] and later["rows"][1]["makespan"] > 504
    )
    oven = '--set=chambers[4]={name = "New oven", unit = "degC", capacity = 30}'
    test = ["--set=tests[6].name=Extra", "--set=tests[6].file=resistor-acceptance.toml"]
    result = run("solve", path, oven, *test, "--gap", "0.05", "--json").json
    assert "Extra" in result["plans"] and result["utilisation"]["New oven"] > 0
    assert "from 1 to 3, or 4 to add one" in run("solve", path, "--set", "chambers[9].name=Far").err
