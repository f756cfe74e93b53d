"""Custom plans: beside the cone program on SCIP, against the number of candidates, and as a list."""

from functools import partial

import numpy as np
import pyomo.environ as pyo

import adtopt
from benchmarks.measure import Figure, in_fresh_process, seconds

RESISTOR = adtopt.example("resistor-noisy")
WITH_21 = {
    "3 levels and 3 readouts": {"stresses[1].levels": [83, 133, 173], "test.readouts": [168, 1008, 8064]},
    "7 levels and 2 readouts": {"test.readouts": [1008, 8064]},
}
TEN_READOUTS = [0, 168, 336, 504, 1008, 1512, 2016, 4032, 6048, 8064]


def levels(count):
    return {"stresses[1].levels": np.linspace(50, 173, count).tolist()}


# Pairs of instances, of which the second has about ten times the candidates.
GROWTH = {
    "21 to 210, by levels": (
        WITH_21["3 levels and 3 readouts"],
        levels(30) | {"test.readouts": [168, 1008, 8064]},
    ),
    "883 to 9,199, by readouts": ({}, levels(9) | {"test.readouts": TEN_READOUTS}),
    "883 to 8,821, by levels": ({}, levels(70)),
}


def proved(changes, problem=RESISTOR):
    result = adtopt.solve(problem.replace(changes))
    assert result.status == "optimal"
    return result.loss


def seconds_to_prove(changes):
    return seconds(partial(proved, changes), 1)


def on_scip(changes, identified):
    """The median of three seeds, since its time is erratic.

    Without its rows of identification the block is the bare cone program, whose plan may be singular.
    """

    def solve(seed):
        model = RESISTOR.replace(changes).model()
        if not identified:
            model.test.identification.deactivate()
        options = {"limits/gap": 1e-3, "limits/time": 60, "randomization/randomseedshift": seed}
        pyo.SolverFactory("scip_direct").solve(model, options=options)

    return np.median([seconds(partial(solve, seed), 1) for seed in range(3)])


def lists():
    listed, rng, ratios = RESISTOR.efficient_plans(), np.random.default_rng(0), []
    needs = np.array([(each.plan.cost, each.plan.duration, each.plan.total_units) for each in listed])
    losses = np.array([each.loss for each in listed])
    for _ in range(20):
        caps = rng.uniform(1500, 5000), rng.choice([1008, 2016, 4032, 8064]), int(rng.integers(25, 120))
        best = proved(dict(zip(("cost.budget", "test.max_duration", "test.max_units"), caps, strict=True)))
        ratios.append(losses[(needs <= caps).all(axis=1)].min() / best)
    for name, ratio in (("median", np.median(ratios)), ("worst", max(ratios))):
        yield Figure(f"The resistors' list under 20 random caps: {name} loss ÷ the optimum", ratio)


def run():
    on_21 = []
    for name, changes in WITH_21.items():
        block, bare, ours = on_scip(changes, True), on_scip(changes, False), seconds(partial(proved, changes))
        on_21 += [block, bare]
        yield Figure(f"21 candidates, {name}: the block on SCIP ÷ adtopt", block / ours, at_least=100)
        yield Figure("The same for the bare cone program", bare / ours)
    yield Figure(
        "The resistors ÷ SCIP on the quickest of those", seconds(partial(proved, {})) / min(on_21), at_most=1
    )
    for name in ("adhesive-destructive", "resistor-noisy", "damp-heat"):
        yield Figure(f"`{name}`: seconds", seconds(partial(proved, {}, adtopt.example(name))))
    for name, (few, many) in GROWTH.items():
        ratio = seconds(partial(proved, many), 2) / seconds(partial(proved, few))
        yield Figure(f"Time from {name}", ratio, at_most=4)
    took, megabytes = in_fresh_process(seconds_to_prove, levels(97) | {"test.readouts": TEN_READOUTS})
    yield Figure("99,135 candidates: seconds to a proof", took)
    yield Figure("Its memory (MB)", megabytes, at_most=1000)
    yield from lists()
