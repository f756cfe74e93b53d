"""What two engines earn that the search could do without: each solve's time with one switched off."""

import math
import statistics
from unittest.mock import patch

import adtopt
from adtopt.problems.single.inspections import screening
from adtopt.search.branch_and_cut import tuning
from benchmarks.custom import levels
from benchmarks.measure import Figure, seconds
from benchmarks.solves import solve_anew


def unscreened(feasible, losses, incumbent, request, most_loss):
    """Every schedule is left to the pricing, in boxes that are bounded once."""
    ranges = feasible.cover(feasible.root, 300)
    bounds = losses.lower_bounds(feasible, ranges)
    kept = bounds <= incumbent.loss * (1 + 1e-9)
    return screening.Survivors(ranges[kept], bounds[kept], math.inf)


def slowdown(switched_off, name, changes, turns):
    problem, ratios = adtopt.example(name).replace(changes), []
    solve_anew(problem)
    for _ in range(turns):
        with switched_off:
            without = seconds(lambda: solve_anew(problem), 1)
        ratios.append(without / seconds(lambda: solve_anew(problem), 1))
    return statistics.median(ratios)


def run():
    no_screening = patch.object(screening, "survivors", unscreened)
    for name, label in (("led-gamma-budget", "two levels"), ("led-gamma-compromise", "compromise")):
        for budget in (2000, 20_000):
            ratio = slowdown(no_screening, name, {"cost.budget": budget}, 15)
            yield Figure(f"Without screening: {label}, budget {budget:,}", ratio)
    no_stages = patch.object(tuning, "ONE_TREE", math.inf)
    yield Figure("Without stages: 883 candidate groups", slowdown(no_stages, "resistor-noisy", {}, 9))
    yield Figure("The same with 8,821", slowdown(no_stages, "resistor-noisy", levels(70), 3))
