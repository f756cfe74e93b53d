"""Small campaigns under an analyst's random rows and objectives, against brute force."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import adtopt
from tests.campaigns.labs import GRID
from tests.campaigns.ruled import RuledLab, random_rules, ruled_model, two_tests
from tests.problems.test_coupled import small_test
from tests.random_instances import seeds, subset


def agrees(result, lab, best):
    """Rules over times can have their optimum off the grid of the brute force, and so below its own."""
    if result.objective is None:
        assert (result.status, best) == ("infeasible", math.inf) and result.reason
        return
    assert result.status == "optimal" and lab.allows(result)
    assert result.objective == pytest.approx(lab.value_of(result), rel=1e-5)
    assert result.bound <= best + 1e-6 * abs(best) and result.objective <= best + 1.1e-3 * abs(best)


def case(seed):
    campaign = two_tests(seed)
    return campaign, random_rules(seed, campaign), seed % 5 == 0


@pytest.mark.parametrize("seed", [12 + seed for seed in seeds(5, 400)])
def test_random_rows_and_objectives(seed):
    lab = RuledLab(*case(seed))
    agrees(adtopt.solve(ruled_model(*case(seed)), time_limit=60), lab, lab.optimum())


@pytest.mark.parametrize("seed", subset(range(120), slice(2, 7)))
def test_replanning_under_rules_that_count_what_has_started(seed):
    campaign, rules, has_binary = case(seed + 500)
    if not (last := adtopt.solve(campaign)).plans:
        assert last.status == "infeasible" or len(last.left_out) == 2
        return
    now = GRID * int(np.random.default_rng(seed).integers(1, last.makespan / GRID))
    lab = RuledLab(campaign, rules, has_binary, last, now)
    result = adtopt.solve(ruled_model(campaign.replanned(last, now), rules, has_binary), time_limit=60)
    agrees(result, lab, lab.optimum())


@pytest.mark.parametrize("seed", [12 + seed for seed in seeds(4, 100)])
def test_the_exported_model_has_the_same_optimum(seed, tmp_path):
    import highspy

    model = ruled_model(*case(seed))
    result = adtopt.solve(model, time_limit=60)
    try:
        adtopt.export(model, tmp_path / "lab.lp", epsilon=0)
    except adtopt.InputError as error:
        assert "no complete MILP" in str(error) or ("has no plan" in str(error) and not result.plans)
        return
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "lab.lp"))
    highs.run()
    if result.objective is None:
        assert highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible
    else:
        assert highs.getObjectiveValue() == pytest.approx(result.objective, rel=1.2e-3)


@pytest.mark.parametrize("formulation", subset(["exact", "linear"], slice(1)))
@pytest.mark.parametrize("seed", seeds(1, 30))
def test_a_block_beside_it_on_one_budget(seed, formulation):
    campaign, (problem, plans) = two_tests(9 * seed + 1), small_test(seed)
    weight, money = 1 / plans["loss"].min(), 450 + plans["cost"].min()
    order = np.argsort(plans["cost"])
    least_loss = np.append(math.inf, np.minimum.accumulate(plans["loss"][order]))

    def rules(n):
        beside = least_loss[plans["cost"][order].searchsorted(money - n.total_cost + 1e-9)]
        return [], n.objective + weight * beside

    m = pyo.ConcreteModel()
    m.lab, m.other = campaign.block(), problem.block(formulation, epsilon=0)
    m.budget = pyo.Constraint(expr=m.lab.total_cost + m.other.cost <= money)
    m.goal = pyo.Objective(expr=m.lab.objective + weight * m.other.loss)
    result, best = adtopt.solve(m, time_limit=60), RuledLab(campaign, rules, False).optimum()
    if best == math.inf:
        assert result.objective is None
        return
    assert result.status == "optimal" and set(result.plans) == {*result.tests, "other"}
    assert result.bound <= best * (1 + 1e-6) and result.objective == pytest.approx(best, rel=1.1e-3)
    assert result.cost + result.plans["other"].cost <= money * (1 + 1e-9) and "Other blocks" in str(result)


def test_another_solver_does_not_take_the_names_to_be_free():
    model = ruled_model(two_tests(1), lambda n: ([], n.objective), False)
    found = SolverFactory("highs").solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert found.incumbent_objective is None and adtopt.solve(model).status == "optimal"
