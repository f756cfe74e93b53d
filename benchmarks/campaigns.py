"""Campaigns: the gain from planning together, and how time and gap grow with the number of tests."""

import numpy as np

import adtopt
from benchmarks.measure import Figure, in_fresh_process

CHAMBERS = [
    {"unit": "degC", "max": 125, "capacity": 16},
    {"unit": "degC", "max": 105, "capacity": 30},
    {"unit": "mA", "max": 40, "capacity": 20},
]
HEAT = {"relation": "arrhenius", "unit": "degC", "use": 40, "max": 125}
CURRENT = {"relation": "power", "unit": "mA", "use": 10, "max": 40}


def random_campaign(tests, seed=0):
    """Simulated products of all three processes, with six chambers for every 20 tests."""
    rng, rooms = np.random.default_rng(seed), max(3, round(0.3 * tests))
    chambers = [{"name": f"chamber {k + 1}", "setup_time": 8} | CHAMBERS[k % 3] for k in range(rooms)]
    entries = []
    for number in range(tests):
        log_rate, index = rng.uniform(-8, -6), float(rng.choice([0, 0.5]))
        degradation = {
            "process": str(rng.choice(["wiener", "gamma", "inverse-gaussian"])),
            "log_drift_at_use": log_rate,
            "acceleration": rng.uniform(3, 6),
            "volatility_factor": float(np.exp((1 - index) * log_rate + rng.uniform(2.5, 3.5))),
            "volatility_index": index,
            "threshold": 10,
        }
        prices = {
            "per_time": rng.uniform(1, 3),
            "per_measurement": rng.uniform(1, 3),
            "per_unit": rng.uniform(20, 40),
        }
        instance = {
            "problem": "constant-stress",
            "stress": CURRENT if number % 3 == 2 else HEAT,
            "degradation": degradation,
            "test": {"time_step": 8},
            "cost": prices | {"budget": 3000},
            "goal": {"criterion": "quantile", "quantile": 0.1},
        }
        release = 24 * int(rng.integers(0, 10))
        times = {"release": release, "deadline": release + 24 * int(rng.integers(15, 40))}
        entries.append(
            {"name": f"test {number + 1}", "weight": rng.uniform(0.5, 2), "instance": instance} | times
        )
    return adtopt.Campaign(tests=entries, chambers=chambers, cost={"budget": 1500 * tests})


def in_a_real_lab(tests, seed=0, rules=("calendar", "daily", "shared", "tests")):
    """The same on weekdays, with a daily limit, half of the ovens shared, and rules on some tests."""
    data, rng = random_campaign(tests, seed).to_dict() | {"time_unit": "h"}, np.random.default_rng(seed)
    if "calendar" in rules:
        weekdays = ["mon", "tue", "wed", "thu", "fri"]
        data["calendar"] = {"start": "2027-03-01T08:00", "working_days": weekdays, "hours": [8, 17]}
        data["calendar"] |= {"max_readings_per_day": 6 * tests} if "daily" in rules else {}
    for chamber in data["chambers"][1::3] if "shared" in rules else ():
        chamber |= {"shared": True, "settings": [65, 85, 105]}
    for entry in data["tests"] if "tests" in rules else ():
        entry |= {"start_together": True} if rng.random() < 0.3 else {}
        entry |= {"optional": True, "penalty": rng.uniform(0.02, 0.1)} if rng.random() < 0.2 else {}
    return adtopt.Campaign(**data | ({"room_at_use": 5 * tests} if "tests" in rules else {}))


def with_equal_shares(campaign):
    """Each test that has prices may spend an equal share. It is still scheduled as well as it can be."""
    entries = campaign.to_dict()["tests"]
    priced = [entry for entry in entries if "cost" in entry["instance"]]
    share = (campaign.cost.budget - sum(entry.get("fixed_cost", 0) for entry in entries)) / len(priced)
    for entry in priced:
        entry["changes"] = {"cost.budget": share}
    return campaign.replace({"tests": entries})


def planned_alone(campaign):
    """The weighted loss of each test's own best plan, within its share, its dates and the
    chambers' limits.
    """
    shared = with_equal_shares(campaign)
    return sum(
        adtopt.solve(shared.replace({"tests": [entry | {"after": []}]})).objective
        for entry in shared.to_dict()["tests"]
    )


def solved(tests, time_limit):
    result = adtopt.solve(random_campaign(tests), gap=0.01, time_limit=time_limit)
    return result.solver.seconds, 100 * result.gap


def run():
    campaign = adtopt.example("lab-campaign")
    joint, shared = (adtopt.solve(variant).objective for variant in (campaign, with_equal_shares(campaign)))
    yield Figure(
        "Bundled campaign: loss saved against equal shares, then scheduled (%)", 100 * (1 - joint / shared)
    )
    yield Figure(
        "The same, against each test alone with clashes ignored (%)",
        100 * (1 - joint / planned_alone(campaign)),
    )
    for tests in (20, 50, 100):
        (seconds, gap), megabytes = in_fresh_process(solved, tests, 120)
        aims = (60, 1, 2000) if tests == 20 else (None,) * 3
        for name, value, most in zip(
            ("seconds, of 120 allowed", "gap (%)", "memory (MB)"),
            (seconds, gap, megabytes),
            aims,
            strict=True,
        ):
            yield Figure(f"{tests} tests on {round(0.3 * tests)} chambers: {name}", value, at_most=most)
