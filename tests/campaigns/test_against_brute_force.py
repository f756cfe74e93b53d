"""Small campaigns under each rule of a real lab, against brute force."""

import math

import numpy as np
import pytest

import adtopt
from tests.campaigns.labs import GRID, OBJECTIVES, RULES, small_lab
from tests.campaigns.oracle import Lab
from tests.random_instances import seeds, subset


def agrees(campaign, lab):
    best, result = lab.optimum(), adtopt.solve(campaign, time_limit=60)
    if best == math.inf:
        assert result.status == "infeasible" and result.reason
    else:
        assert result.status == "optimal" and lab.allows(result)
        assert result.bound <= best * (1 + 1e-7) <= result.objective * (1 + 2e-7) <= best * 1.0011
    return result


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", seeds(1, 48))
def test_each_rule(seed, rule):
    campaign = small_lab(seed, rule, OBJECTIVES[(seed + 2 * RULES.index(rule)) % 4])
    agrees(campaign, Lab(campaign))


@pytest.mark.parametrize("rule", ["shared", "daily", "all"])
@pytest.mark.parametrize("seed", seeds(1, 48))
def test_replanning_after_an_outage_and_with_a_new_test(seed, rule):
    rng = np.random.default_rng(seed)
    labs = (small_lab(own, rule, OBJECTIVES[seed % 4]) for own in range(100 * seed, 100 * seed + 100))
    campaign, last = next((own, found) for own in labs if (found := adtopt.solve(own)).plans)
    now = GRID * int(rng.integers(1, last.makespan / GRID))
    assert adtopt.solve(campaign.replanned(last, now)).objective <= last.objective * 1.001

    data = campaign.to_dict()
    begins = now + GRID * int(rng.integers(0, 4))
    data["chambers"][0].setdefault("out_of_service", []).append({"start": begins, "end": begins + 2 * GRID})
    if len(data["tests"]) < 3:
        data["tests"].append(data["tests"][0] | {"name": "new", "deadline": now + 120})
        data["cost"] = {"budget": 600}
    changed = adtopt.Campaign(**data)
    agrees(changed.replanned(last, now), Lab(changed, last, now))


@pytest.mark.parametrize("rule", subset(RULES, slice(0, None, 2)))
@pytest.mark.parametrize("seed", seeds(1, 12))
def test_the_whole_model_has_the_same_optimum(seed, rule):
    campaign = small_lab(seed, rule, OBJECTIVES[(seed + RULES.index(rule)) % 4])
    best = Lab(campaign).optimum()
    try:
        result = adtopt.solve(campaign.model(epsilon=0), gap=1e-6)
    except adtopt.InputError as error:
        assert "has no plan" in str(error) and best == math.inf
        return
    if best == math.inf:  # the solver proves that for the listed plans
        assert result.status == "infeasible" or result.reason.startswith("no listed plan fits")
    else:
        assert result.objective == pytest.approx(best, rel=1e-5)
