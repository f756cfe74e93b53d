"""Small labs with fixed tests, timed readings, due dates and moves, against brute force."""

import math

import pyomo.environ as pyo
import pytest

import adtopt
from tests.campaigns.timed import RULES, Quarter, small_quarter
from tests.random_instances import seeds, subset

SLOW_TO_ENUMERATE = "undated", "optimised"
QUICK = [rule for rule in RULES if rule not in SLOW_TO_ENUMERATE]
UNLINKED = [rule for rule in QUICK if rule not in ("links", "all")]


def solved(problem):
    """None if the input alone shows that a run has no start."""
    try:
        return adtopt.solve(problem, time_limit=60)
    except adtopt.InputError as error:
        assert "has no start" in str(error)
        return None


def agrees(result, lab):
    best = lab.optimum()
    if best == math.inf:
        assert result is None or (result.status == "infeasible" and result.reason)
        return
    assert result.status == "optimal" and lab.allows(result)
    assert result.bound <= best * (1 + 1e-6) + 1e-9
    assert result.objective == pytest.approx(best, rel=1.1e-3, abs=1e-9)


@pytest.mark.parametrize("seed", seeds(1, 12))
@pytest.mark.parametrize("rule", RULES)
def test_each_rule(rule, seed):
    campaign = small_quarter(seed, rule)
    agrees(solved(campaign), Quarter(campaign))


@pytest.mark.parametrize("seed", seeds(1, 4))
@pytest.mark.parametrize("rule", subset(QUICK, slice(0, None, 9)))
def test_the_makespan_with_lateness(rule, seed):
    campaign = small_quarter(20 + seed, rule, "makespan")
    agrees(solved(campaign), Quarter(campaign))


@pytest.mark.parametrize("seed", seeds(1, 4))
@pytest.mark.parametrize("rule", subset(QUICK, slice(1, None, 3)))
def test_moves_at_a_price(rule, seed):
    campaign = small_quarter(30 + seed, rule)
    last = solved(campaign)
    if last is None or not last.plans:
        agrees(last, Quarter(campaign))
        return
    first = next(row for row in last.schedule if row["chamber"])
    number = 1 + [chamber.name for chamber in campaign.chambers].index(first["chamber"])
    outage = {"start": math.ceil(first["start"]) + 1, "end": math.ceil(first["start"]) + 3}
    changes = {f"chambers[{number}].out_of_service": [outage], "replan.move_cost": 15}
    broken = campaign.replace(changes).replanned(last, now=0)
    agrees(solved(broken), Quarter(broken, last))


@pytest.mark.parametrize("seed", seeds(1, 4))
@pytest.mark.parametrize("rule", subset(UNLINKED, slice(2, 6, 3)))
def test_an_analysts_row_does_what_the_same_key_does(rule, seed):
    campaign = small_quarter(40 + seed, rule)
    m = pyo.ConcreteModel()
    m.lab = campaign.block()
    m.order = pyo.Constraint(expr=m.lab.start["x"] >= m.lab.end["y"])
    m.goal = pyo.Objective(expr=m.lab.objective)
    agrees(solved(m), Quarter(campaign.replace({"tests[1].after": ["y"]})))
