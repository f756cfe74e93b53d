"""Times that lie absurdly far off, and outages that last for ever."""

import math

import pytest

import adtopt
from adtopt.campaign.search import tuning
from tests.campaigns.labs import GRID, OBJECTIVES, small_lab
from tests.campaigns.oracle import Lab
from tests.campaigns.test_against_brute_force import agrees
from tests.random_instances import seeds


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"tests[1].release": 8e6, "tests[1].deadline": 9e6},
            r'test "Connector" has its release \(8000000\)',
        ),
        ({"tests[1].release": "2207-03-01", "tests[1].deadline": None}, r"its release \(2207-03-01\)"),
        ({"tests[1].release": "9999-12-31", "tests[1].deadline": None}, "its release"),
        ({"chambers[1].setup_time": 1e7}, 'chamber "Oven A" has its setup_time'),
    ],
)
def test_an_absurd_wait_opens_but_is_refused_at_once(changes, words):
    campaign = adtopt.example("working-lab").replace(changes)
    for work in (adtopt.solve, adtopt.Campaign.model):
        with pytest.raises(adtopt.InputError, match=f"working-lab.toml: .*{words}.* more than 20 years"):
            work(campaign)


@pytest.mark.parametrize("seed", seeds(1, 96))
def test_an_outage_for_ever_agrees_with_brute_force(seed):
    lab = small_lab(seed, "calendar", OBJECTIVES[seed % 4])

    def out_until(end):
        return lab.replace({"chambers[1].out_of_service": [{"start": GRID * (10 + seed % 12), "end": end}]})

    for_ever = out_until(["9999-12-31", "2999-01-01", 1e9][seed % 3])
    result = agrees(for_ever, oracle := Lab(out_until(1000)))
    if oracle.optimum() < math.inf:
        assert adtopt.solve(for_ever.model(epsilon=0)).objective == pytest.approx(result.objective, rel=2e-3)


@pytest.mark.parametrize("hours", [[0, 24], [8, 17]])
def test_no_test_waits_for_a_chamber_that_never_comes_back(hours):
    lamp = adtopt.example("led-step-stress").replace({"test.interval": 168})
    campaign = adtopt.Campaign(
        time_unit="h",
        calendar={"start": "2027-03-01T08:00", "hours": hours},
        tests=[{"name": "Lamp", "instance": lamp, "deadline": "9999-12-31"}],
        chambers=[{"name": "Oven", "unit": "degC", "out_of_service": {"start": 24, "end": "9999-12-31"}}],
    )
    assert adtopt.solve(campaign).status == "infeasible"
    in_time = campaign.replace(
        {"chambers[1].out_of_service[1].start": 20_000, "calendar.holidays": ["2999-12-25"]}
    )
    assert adtopt.solve(in_time).status == "optimal"


def test_a_run_of_centuries_is_refused():
    lamp = adtopt.example("led-step-stress").replace({"test.interval": 24 * 70_000})
    tables = {"tests": [{"name": "Lamp", "instance": lamp}], "chambers": [{"name": "Oven", "unit": "degC"}]}
    with pytest.raises(adtopt.InputError, match='test "Lamp" would run for 9.24e.07 at least'):
        adtopt.solve(adtopt.Campaign(**tables, time_unit="h", calendar={"start": "2027-03-01"}))
    assert adtopt.solve(adtopt.Campaign(**tables)).status == "optimal"


@pytest.mark.parametrize(("most_error", "status"), [(None, "feasible"), (0.73, "no_solution")])
def test_a_test_that_is_solved_on_its_own_keeps_to_the_time_limit(most_error, status, monkeypatch):
    """Only its best plan is as precise as the second case asks, so stopping short must prove nothing."""
    monkeypatch.setattr(tuning, "GRACE", 0)
    test = {"name": "LED", "instance": adtopt.example("led-critical-value"), "relative_error": most_error}
    campaign = adtopt.Campaign(tests=[test], chambers=[{"name": "Rack", "unit": "mA"}])
    assert adtopt.solve(campaign, time_limit=0).status == status
    assert adtopt.solve(campaign).status == "optimal"
