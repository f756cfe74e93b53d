"""Campaigns against exhaustive search, and the messages for those that cannot be run."""

import itertools
import re

import highspy
import numpy as np
import pytest
import tomli_w

import adtopt
from adtopt.campaign.data.booked import BookedSchedule
from adtopt.campaign.data.bookings import Booking
from adtopt.campaign.data.exact import faults
from adtopt.campaign.search import tuning
from benchmarks.campaigns import with_equal_shares
from tests import oracles
from tests.random_instances import seeds

RACKS = [
    {"name": "A", "unit": "mA", "capacity": 3, "setup_time": 5},
    {"name": "B", "unit": "mA", "max": 30, "setup_time": 2},
]
TINY = {
    "stress.levels": [10, 25, 40],
    "test.time_step": 20,
    "cost.budget": 330,
    "cost.per_unit": 45,
    "cost.per_time": 2,
}


def small_campaign(seed, objective="weighted-loss"):
    rng = np.random.default_rng(seed)
    tests = [
        {
            "name": name,
            "instance": adtopt.example("fast-wear-gamma").replace(
                TINY | {"degradation.log_shape_at_use": rng.uniform(-7, -4)}
            ),
            "weight": rng.uniform(0.5, 2),
            "release": int(rng.integers(0, 30)),
            "deadline": int(rng.integers(70, 150)),
        }
        for name in "xy"
    ]
    tests[1]["after"] = ["x"] * (seed % 3 == 2)
    for test in tests * (not objective.endswith("loss")):
        test["relative_error"] = 1.5 * adtopt.solve(test["instance"]).relative_error
    return adtopt.Campaign(
        tests=tests,
        chambers=RACKS[: 1 + seed % 2],
        cost={"budget": int(rng.integers(420, 600))},
        goal={"objective": objective},
    )


def all_plans(entry):
    """(cost, weighted loss, duration, [(units, stress) of each run above use]) of every plan."""
    problem = adtopt.ConstantStress(**entry.instance)
    for plans in oracles.constant_stress_plans(problem):
        for (a, units), (s, stress) in itertools.product(
            enumerate(plans["units"][..., 0].T), enumerate(plans["stress"][:, 0].T)
        ):
            for m in range(-(-oracles.PARAMETERS // units.sum()), int(plans["inspections"][a, 0]) + 1):
                if (loss := plans["loss"][a, s] / m) <= (entry.relative_error or np.inf) ** 2:
                    runs = [(n, x) for n, x in zip(units, stress.round(6), strict=True) if x > 10]
                    yield (
                        2 * plans["interval"] * m + (1.9 * m + 45) * units.sum(),
                        entry.weight * loss,
                        plans["interval"] * m,
                        runs,
                    )


def least_makespan(campaign, plans):
    jobs, best = [(k, run) for k, plan in enumerate(plans) for run in plan[3]], np.inf
    rooms = {
        job: [c for c in campaign.chambers if job[1][0] <= (c.capacity or 99) and job[1][1] <= (c.max or 99)]
        for job in jobs
    }
    for order in itertools.permutations(jobs):
        if campaign.tests[1].after and list(order) != sorted(order, key=lambda job: job[0]):
            continue
        for chambers in itertools.product(*(rooms[job] for job in order)):
            free, ends = {}, [0, 0]
            for (k, _), chamber in zip(order, chambers, strict=True):
                start = max(
                    campaign.tests[k].release,
                    free.get(chamber.name, 0) + chamber.setup_time,
                    ends[0] * bool(campaign.tests[k].after),
                )
                free[chamber.name] = start + plans[k][2]
                ends[k] = max(ends[k], free[chamber.name])
            if all(end <= entry.deadline for end, entry in zip(ends, campaign.tests, strict=True)):
                best = min(best, max(ends))
    return best


def exhaustive(campaign):
    measure = {
        "weighted-loss": lambda a, b: a[1] + b[1],
        "worst-loss": lambda a, b: max(a[1], b[1]),
        "cost": lambda a, b: a[0] + b[0],
    }
    pairs = [
        (a, b)
        for a, b in itertools.product(*map(all_plans, campaign.tests))
        if a[0] + b[0] <= campaign.cost.budget
    ]
    if campaign.goal.objective == "makespan":
        return min((least_makespan(campaign, pair) for pair in pairs), default=np.inf)
    value = measure[campaign.goal.objective]
    return next(
        (
            value(*pair)
            for pair in sorted(pairs, key=lambda pair: value(*pair))
            if least_makespan(campaign, pair) < np.inf
        ),
        np.inf,
    )


@pytest.mark.parametrize("objective", ["weighted-loss", "worst-loss", "cost", "makespan"])
@pytest.mark.parametrize("seed", seeds(1, 30))
def test_small_campaigns_equal_exhaustive_search(seed, objective):
    campaign = small_campaign(seed, objective)
    best, result = exhaustive(campaign), adtopt.solve(campaign)
    if best == np.inf:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal"
        assert result.bound <= best * (1 + 1e-7) <= result.objective * (1 + 2e-7) <= best * 1.0011


def test_the_bundled_campaign_beats_equal_shares():
    campaign = adtopt.example("lab-campaign")
    joint, shared = (adtopt.solve(variant, gap=0.01) for variant in (campaign, with_equal_shares(campaign)))
    assert joint.status == "optimal" and joint.objective < shared.bound
    assert joint.to_csv().startswith("chamber,test,run,start,end,units,stress")


def test_a_time_limit_still_gives_a_schedule_and_a_bound(monkeypatch):
    monkeypatch.setattr(tuning, "GRACE", 60)  # however slow the machine
    result = adtopt.solve(small_campaign(0), time_limit=0)
    assert result.status in ("feasible", "optimal")
    assert 0 < result.bound <= exhaustive(small_campaign(0)) <= result.objective


def test_the_exported_model_has_the_same_optimum(tmp_path):
    adtopt.export(campaign := small_campaign(1), tmp_path / "campaign.mps", epsilon=0)
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "campaign.mps"))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(exhaustive(campaign), rel=2e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"start": 0.0}, "duration|early"),
        ({"chamber": None}, "not in a chamber"),
        ({"run": 7}, "once each"),
        ({"end": 1e3}, "overlap"),
    ],
)
def test_the_verifier_finds_each_fault(change, words):
    campaign = small_campaign(0)
    result = adtopt.solve(campaign)
    bookings = [
        Booking(row["test"], row["run"] - 1, row["chamber"], row["start"], row["end"])
        for row in result.schedule
    ]
    assert faults(BookedSchedule(campaign, result.plans, bookings)) == []
    found = faults(BookedSchedule(campaign, result.plans, [bookings[0]._replace(**change), *bookings[1:]]))
    assert re.search(words, " ".join(found))


def edited(changes, test_changes=({}, {})):
    data = small_campaign(0).to_dict() | changes
    return adtopt.Campaign(
        **data | {"tests": [test | own for test, own in zip(data["tests"], test_changes, strict=True)]}
    )


@pytest.mark.parametrize(
    ("changes", "test_changes", "words"),
    [
        ({"cost": {"budget": 200}}, ({}, {}), "cost.budget is 200, but the cheapest plans"),
        ({"chambers": [{"name": "Weak", "unit": "mA", "max": 20}]}, ({}, {}), '"Weak" takes -inf to 20'),
        ({"chambers": [{"name": "Oven", "unit": "degC"}]}, ({}, {}), 'has the unit "mA"'),
        ({}, ({}, {"release": 0, "deadline": 10}), 'test "y" has no plan .* its release and deadline'),
        ({}, ({"relative_error": 0.001}, {}), 'test "x" has no plan .* relative_error'),
        (
            {},
            ({"release": 0, "deadline": 30},) * 2,
            'in "A": the deadline of "x" .*; the deadline of "y" .30.. A further 20 for "y" would be',
        ),
        (
            {},
            ({"release": 50}, {"release": 0, "deadline": 80, "after": "x"}),
            'deadline of "y" .*"y" waiting for "x"',
        ),
    ],
)
def test_an_infeasible_campaign_names_what_conflicts(changes, test_changes, words):
    result = adtopt.solve(edited(changes, test_changes))
    assert result.status == "infeasible"
    assert re.search(words, result.reason), result.reason


@pytest.mark.parametrize(
    ("test", "words"),
    [
        ({"file": "gone.toml"}, "gone.toml: cannot be read"),
        ({"file": "campaign.toml"}, "circular reference"),
        ({"file": "led.toml", "after": "x"}, "circular: x before x"),
        ({"file": "led.toml", "chambers": "a"}, 'has "a" in chambers'),
        ({"file": "led.toml", "changes": {"cost.budgt": 1}}, 'did you mean "budget"'),
        ({}, "either a file or an instance"),
    ],
)
def test_bad_references_are_named(test, words, tmp_path, instances):
    (tmp_path / "led.toml").write_text((instances / "led-gamma-budget.toml").read_text())
    (tmp_path / "campaign.toml").write_text(
        tomli_w.dumps({"problem": "campaign", "chambers": RACKS, "tests": [{"name": "x"} | test]})
    )
    with pytest.raises(adtopt.InputError, match=f"campaign.toml: .*{words}"):
        adtopt.load(tmp_path / "campaign.toml")
