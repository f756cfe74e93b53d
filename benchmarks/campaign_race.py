"""Campaigns beside the release, to the same gaps on the same seeds. Each solve has a process of its own."""

import json
import statistics
import subprocess
import sys
from typing import NamedTuple

from benchmarks.measure import Figure
from benchmarks.release import ROOT, in_tree, released_tree

SEEDS = range(5)
SOLVE = """
import json, sys
import adtopt
from benchmarks import campaigns, measure

def solve(tests, seed, gap, limit):
    adtopt.solve(adtopt.example("led-gamma-budget"))  # so that no import is timed
    campaign = campaigns.random_campaign(tests, seed) if tests else adtopt.example("lab-campaign")
    result = adtopt.solve(campaign, gap=gap, time_limit=limit)
    return result.solver.seconds, result.gap

(seconds, gap), megabytes = measure._with_peak(solve, json.loads(sys.argv[1]))
print(json.dumps([seconds, gap, megabytes]))
"""


class Solve(NamedTuple):
    seconds: float
    gap: float
    megabytes: float


def solved(tree, tests, seed, gap, limit):
    """No `tests` means the bundled campaign."""
    command = [sys.executable, "-c", SOLVE, json.dumps([tests, seed, gap, limit])]
    solve = Solve(*json.loads(subprocess.check_output(command, **in_tree(tree))))
    print(f"{tests} tests, seed {seed}, {'now' if tree == ROOT else 'released'}: {solve}", file=sys.stderr)
    return solve


def race(release, tests, gap, released_gap, limit):
    """Our solves, and how many times as long the release took. Its time counts only up to the limit."""
    pairs = [
        (solved(ROOT, tests, s, gap, limit), solved(release, tests, s, released_gap, limit)) for s in SEEDS
    ]
    return [now for now, _ in pairs], [released.seconds / now.seconds for now, released in pairs]


def run():
    with released_tree() as release:
        for name, tests, gap in (("The bundled campaign to 0.1 %", 0, 0.001), ("20 tests to 1 %", 20, 0.01)):
            ours, ratios = race(release, tests, gap, gap, 90)
            yield Figure(f"{name}: the release ÷ adtopt", statistics.median(ratios), at_least=5)
            yield Figure("The least of the five", min(ratios))
            yield Figure("Seconds", statistics.median(own.seconds for own in ours))
            yield Figure("Widest gap (%)", 100 * max(own.gap for own in ours), at_most=100 * gap)
        ours, ratios = race(release, 100, 0.02, 0.055, 120)
    yield Figure("100 tests to 2 % ÷ the release to 5.5 %", 1 / statistics.median(ratios), at_most=0.667)
    yield Figure("The most of the five", 1 / min(ratios), at_most=0.667)
    yield Figure("Seconds", statistics.median(own.seconds for own in ours))
    yield Figure("Widest gap (%)", 100 * max(own.gap for own in ours), at_most=2)
    yield Figure("Most memory (MB)", max(own.megabytes for own in ours), at_most=2000)
