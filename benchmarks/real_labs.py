"""Campaigns in real labs, on seeds that the search was not tuned on, beside the release."""

from datetime import date, timedelta

import numpy as np

import adtopt

SEEDS = range(1000, 1005)  # the search was tuned on seeds below 100
VARIANTS = range(1000, 1030)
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
