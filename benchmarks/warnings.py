"""Whether the warnings about a small sample are given to the plans that fail in simulation."""

from collections import Counter

import adtopt
from benchmarks.measure import Figure
from tests import random_instances


def fails_in_simulation(problem, plan):
    study = adtopt.simulate(problem, plan, replicates=2000, workers=1)
    return not (
        study.failed_fits < 100 and study.coverage > 0.9 and study.variance < 1.5 * study.promised_variance
    )


def run():
    plans = Counter()
    for seed in range(5000, 5300):  # not the instances from which the thresholds were chosen
        problem = random_instances.constant_stress(seed)
        problem = problem.replace({"cost.budget": problem.cost.budget * (0.5, 1, 3)[seed // 3 % 3]})
        if (result := adtopt.solve(problem)).plan:
            warned = any("too small" in note or "too large" in note for note in result.warnings)
            plans[fails_in_simulation(problem, result.plan), warned] += 1
    for fails, name, least in ((True, "fail", 95), (False, "hold", None)):
        count = plans[fails, True] + plans[fails, False]
        yield Figure(f"Plans whose promises {name}", count)
        yield Figure("Of those, with a warning (%)", 100 * plans[fails, True] / count, at_least=least)
