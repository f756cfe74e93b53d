"""Campaigns in real labs, on seeds that the search was not tuned on, beside the release."""

import json
import subprocess
import sys
from datetime import date, timedelta
from statistics import median

import numpy as np

import adtopt
from benchmarks.campaigns import SEEDS, in_a_real_lab
from benchmarks.measure import Figure, in_fresh_process, seconds
from benchmarks.release import RELEASE, ROOT, in_tree, released_tree

VARIANTS = range(1000, 1040)  # those below 100 are for tuning
LIMITS = {20: 30, 100: 150}  # seconds, by the number of tests
GAP = 0.01

SOLVE = """
import json, sys, adtopt
from benchmarks.campaigns import in_a_real_lab
tests, seed, settings = json.loads(sys.argv[1])
adtopt.solve(adtopt.example("led-gamma-budget"))  # so that no import is timed
result = adtopt.solve(in_a_real_lab(tests, seed), **settings)
print(json.dumps([result.objective, result.bound]))
"""


def like_the_working_lab(seed):
    """Its dates move by up to a week, and its prices, budget and capacities by up to about 30 %."""
    data, rng = adtopt.example("working-lab").to_dict(), np.random.default_rng(seed)

    def move(table, *keys, whole=False):
        for key in filter(table.__contains__, keys):
            moved = table[key] * 1.3 ** rng.uniform(-1, 1)
            table[key] = round(moved) if whole else moved

    for test in data["tests"]:
        for key, days in (("release", 3), ("deadline", 7)):
            if key in test:
                test[key] = date.fromisoformat(str(test[key])) + timedelta(int(rng.integers(-days, days + 1)))
        move(test, "penalty", "fixed_cost")
        move(test["instance"].get("cost", {}), "per_time", "per_measurement", "per_unit", "per_chamber_time")
    for chamber in data["chambers"]:
        move(chamber, "capacity", whole=True)
    move(data, "room_at_use", whole=True)
    move(data["calendar"], "max_readings_per_day", whole=True)
    move(data["cost"], "budget")
    return adtopt.Campaign(**data)


def solved(tests, seed, *runs):
    """The objective and the bound of each pair of a tree and settings. They run side by side."""
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", SOLVE, json.dumps([tests, seed, {"gap": GAP} | settings])],
            stdout=subprocess.PIPE,
            **in_tree(tree),
        )
        for tree, settings in runs
    ]
    return [json.loads(process.communicate()[0]) for process in processes]


def percent(objective, bound):
    return 100 * (1 - bound / objective)


def beside_the_release(tests, release):
    limit, gaps, savings = {"time_limit": LIMITS[tests]}, [], []
    for seed in SEEDS:
        released, on_one_core = solved(tests, seed, (release, limit), (ROOT, limit | {"threads": 1}))
        (on_two,) = solved(tests, seed, (ROOT, limit))
        gaps.append([percent(*found) for found in (released, on_one_core, on_two)])
        savings.append(percent(released[0], on_two[0]))
    released, on_one_core, on_two = np.median(gaps, axis=0)
    yield Figure(f"{tests} tests in {LIMITS[tests]} s: the median gap (%)", on_two, at_most=2)
    yield Figure("The widest", np.max(gaps, axis=0)[2])
    yield Figure("The median with `threads = 1`", on_one_core)
    yield Figure(f"The median of release {RELEASE}", released)
    yield Figure("Ours ÷ the release's", on_two / released, at_most=0.333)
    yield Figure("The objective below the release's (%): the median", median(savings))


def early_gap(seed):
    adtopt.solve(adtopt.example("led-gamma-budget"))  # so that no import is timed
    return 100 * adtopt.solve(in_a_real_lab(100, seed), gap=GAP, time_limit=LIMITS[100] / 7).gap


def variants():
    own = seconds(lambda: adtopt.solve(adtopt.example("working-lab"), gap=GAP), repeats=3)
    results = [adtopt.solve(like_the_working_lab(seed), gap=GAP, time_limit=5 * own) for seed in VARIANTS]
    possible = [result for result in results if result.status != "infeasible"]
    proved = 100 * np.mean([result.status == "optimal" for result in possible])
    yield Figure("`working-lab` to 1 %: seconds", own)
    yield Figure(f"{len(possible)} variants: proved in five times that (%)", proved, at_least=90)
    yield Figure("Their median time ÷ its own", median(result.solver.seconds for result in possible) / own)
    yield Figure(
        "Their widest gap (%)", max(100 * result.gap if result.plans else 100 for result in possible)
    )


def run():
    yield from variants()
    gaps, megabytes = zip(*(in_fresh_process(early_gap, seed) for seed in SEEDS), strict=True)
    yield Figure("100 tests in a seventh of 150 s: the widest gap (%)", max(gaps), at_most=15)
    yield Figure("The median", median(gaps))
    yield Figure("The most memory (MB)", max(megabytes), at_most=2000)
    with released_tree() as release:
        for tests in LIMITS:
            yield from beside_the_release(tests, release)
