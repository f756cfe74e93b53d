"""Campaigns: the gain from planning together, their sizes, and their time limits."""

import time
from itertools import product
from statistics import median

import numpy as np

import adtopt
from benchmarks.measure import Figure, in_fresh_process

SEEDS = range(1000, 1005)  # the search was tuned on seeds below 1000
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


def solved(make, tests, seed, gap, time_limit):
    """The seconds that the caller waits, and the gap in per cent, which is None without a schedule."""
    adtopt.solve(adtopt.example("led-gamma-budget"))  # so that no import is timed
    campaign, began = make(tests, seed), time.perf_counter()
    result = adtopt.solve(campaign, gap=gap, time_limit=time_limit)
    return time.perf_counter() - began, result.gap and 100 * result.gap


def sizes():
    runs = [in_fresh_process(solved, random_campaign, 100, seed, 0.01, 60)[0] for seed in SEEDS]
    yield Figure(
        "100 tests to 1 %, five seeds: median seconds, of 60 allowed", median(own for own, _ in runs)
    )
    yield Figure("Widest gap (%)", max(gap for _, gap in runs))
    (seconds, gap), megabytes = in_fresh_process(solved, random_campaign, 300, SEEDS[0], 0.01, 120)
    yield Figure("300 tests to 1 %: seconds, of 120 allowed", seconds)
    yield Figure("Gap (%)", gap)
    yield Figure("Memory (MB)", megabytes, at_most=2000)


def time_limits():
    without_a_schedule = 0
    for name, limits, counts in (
        ("Limits of 1, 2 and 10 s, up to 300 tests", (1, 2, 10), (5, 20, 100, 300)),
        ("A limit of 0, up to 100 tests", (0,), (5, 20, 100)),
        ("A limit of 0, 300 tests", (0,), (300,)),
    ):
        overruns = []
        for make, tests, limit in product((random_campaign, in_a_real_lab), counts, limits):
            seconds, gap = solved(make, tests, SEEDS[0], 0.001, limit)
            overruns.append((seconds - limit) / (0.1 * limit + 1))
            without_a_schedule += gap is None
        yield Figure(f"{name}: worst overrun ÷ (10 % + 1 s)", max(overruns), at_most=1)
    yield Figure("Of those solves, without a schedule", without_a_schedule, at_most=0)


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
    yield Figure("`working-lab`: seconds", adtopt.solve(adtopt.example("working-lab")).solver.seconds)
    yield from sizes()
    yield from time_limits()
