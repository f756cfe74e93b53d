"""Each engine runs where the manual's chart says, says so in the log, and does what it is there for."""

import re

import numpy as np
import pyomo.environ as pyo
import pytest

import adtopt
from adtopt.campaign.pricing.preparation import workload_of
from adtopt.campaign.search.solving import CampaignSolver
from adtopt.problems.single.inspections.screening import first_incumbent
from adtopt.solvers.interface.clock import Clock
from adtopt.solvers.interface.request import Request
from benchmarks.campaigns import in_a_real_lab
from benchmarks.coupled import beside_an_unrelated_block
from tests import coupled
from tests.problems.test_coupled import check, on_a_coarse_clock, optional_by_big_m, small_test
from tests.random_instances import seeds


@pytest.fixture
def solve(capfd):
    """Gives the result, and what each engine wrote."""

    def logged(problem, **settings):
        result, notes = adtopt.solve(problem, log=True, **{"time_limit": 60} | settings), {}
        for engine, work in re.findall(
            r"^adtopt [\d.]+ s, (.+?): (.*)", capfd.readouterr().err, re.MULTILINE
        ):
            notes.setdefault(engine, []).append(work)
        return result, notes

    return logged


def count(notes, word):
    return int(re.search(rf"([\d,]+) {word}", notes[-1])[1].replace(",", ""))


def test_a_step_stress_test_needs_only_the_master_loop(solve):
    result, notes = solve(adtopt.example("led-step-stress"))
    assert result.status == "optimal" and set(notes) == {"master loop"}


def test_a_solver_chooses_among_a_few_priced_nodes(solve):
    result, notes = solve(adtopt.example("led-gamma-compromise"))
    assert result.status == "optimal" and set(notes) == {"complete masters"}
    assert count(notes["complete masters"], "of") < count(notes["complete masters"], "nodes")


def test_screening_leaves_few_schedules_and_the_best_among_them():
    problem = adtopt.example("led-gamma-budget")
    search, best = problem.parts.solving.search, adtopt.solve(problem).plan
    left = search.screened(Request()).survivors
    schedule = np.array([best.interval / search.feasible.time_step, best.inspections, best.total_units])
    assert ((left[..., 0] <= schedule) & (schedule <= left[..., 1])).all(axis=1).any()
    assert (np.diff(left) + 1).prod(axis=1).sum() < 0.01 * (np.diff(search.feasible.root) + 1).prod()
    assert first_incumbent(search.feasible, search.losses).loss < 1.05 * problem.loss(best)


@pytest.mark.parametrize(
    ("name", "method"), [("resistor-noisy", "in stages"), ("adhesive-destructive", "one tree")]
)
def test_branch_and_cut_takes_many_groups_in_stages(solve, name, method):
    result, notes = solve(adtopt.example(name))
    assert result.status == "optimal" and method in notes["branch and cut"][0]
    assert count(notes["branch and cut"], "branches") > 0


def with_a_step_stress_block():
    model = optional_by_big_m()
    model.steps = adtopt.example("led-step-stress").block()
    model.oven = pyo.Constraint(expr=model.steps.inspections[1] <= 30 + 20 * (1 - model.run))
    model.goal.set_value(model.goal.expr + 100 * model.steps.loss)
    return model


def with_a_custom_block():
    model = pyo.ConcreteModel()
    model.custom = (
        adtopt.example("adhesive-destructive").replace({"cost.per_unit": 20, "cost.budget": 400}).block()
    )
    model.constant = on_a_coarse_clock("led-gamma-budget")
    model.budget = pyo.Constraint(expr=model.custom.cost + model.constant.cost <= 1500)
    model.goal = pyo.Objective(expr=model.custom.loss + 5 * model.constant.loss)
    return model


@pytest.mark.parametrize("build", [with_a_step_stress_block, with_a_custom_block])
def test_branch_and_price_alone_proves_blocks_with_cuts_beside_those_with_nodes(solve, build, monkeypatch):
    result, notes = solve(build())
    assert set(notes) - {"clique rows"} == {"branch and price"} and count(notes["branch and price"], "cuts")
    monkeypatch.setattr("adtopt.search.branch_and_price.tuning.MOST_INTEGERS", -1)
    other, notes = solve(build())
    assert other.status == "optimal" and "branch and price" not in notes
    check(result, other.objective, is_exact=False)


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_complete_masters_prove_what_branch_and_price_cannot_take(solve, seed, monkeypatch):
    monkeypatch.setattr("adtopt.search.branch_and_price.tuning.MOST_INTEGERS", -1)
    model, best, is_exact = coupled.coupled(seed)
    result, notes = solve(model)
    check(result, best, is_exact)
    assert "complete masters" in notes and "branch and price" not in notes


@pytest.mark.slow
def test_a_product_of_two_losses_has_no_prices():
    (first, a), (second, b), model = small_test(1), small_test(2), pyo.ConcreteModel()
    model.a, model.b = first.block(), second.block()
    model.budget = pyo.Constraint(expr=model.a.cost + model.b.cost <= 600)
    model.goal = pyo.Objective(expr=model.a.loss * model.b.loss / (a["loss"].min() * b["loss"].min()))
    products = np.outer(a["loss"] / a["loss"].min(), b["loss"] / b["loss"].min())
    check(adtopt.solve(model, time_limit=60), products[a["cost"][:, None] + b["cost"] <= 600].min())


@pytest.mark.slow
def test_the_clique_row_proves_a_makespan_without_trying_each_order(solve):
    model, best, is_exact = coupled.coupled(31)
    result, notes = solve(model)
    check(result, best, is_exact)
    assert len(model.first) == 21 and count(notes["clique rows"], "for") == 1
    assert count(notes["branch and price"], "branches") < 500  # there are 5,040 orders


def test_an_unrelated_block_is_solved_apart(solve):
    result, notes = solve(beside_an_unrelated_block())
    check(result, 0.157334, is_exact=False)
    assert notes["independent parts"] == ["2, with [1, 6] blocks"] and len(result.plans) == 7


def two_apart():
    (first, a), (second, b), model = small_test(1), small_test(2), pyo.ConcreteModel()
    model.a, model.b, model.x = first.block(), second.block(), pyo.Var(within=pyo.Integers, bounds=(0, 9))
    return model, model.a.loss / a["loss"].min(), model.b.loss / b["loss"].min()


@pytest.mark.parametrize("shift", [0, -2.9, -40])
def test_parts_apart_meet_the_gap_of_the_whole(shift):
    model, a, b = two_apart()
    model.goal = pyo.Objective(expr=a + b**2 + (model.x - 2.4) ** 2 + 0.84 + shift)
    check(adtopt.solve(model, time_limit=60), 3 + shift)
    assert model.x.value == 2


def test_one_part_makes_the_whole_infeasible_or_unbounded():
    model, a, b = two_apart()
    model.free = pyo.Var()
    model.goal = pyo.Objective(expr=a + b + model.free)
    assert "unbounded" in adtopt.solve(model, time_limit=60).reason
    model.too_precise = pyo.Constraint(expr=b <= 0.9)
    assert adtopt.solve(model, time_limit=60).status == "infeasible"


def test_the_steps_of_a_campaign(solve):
    result, notes = solve(adtopt.example("lab-campaign"))
    assert result.status == "optimal"
    assert {"dispatching", "column generation", "the model in a fixed order", "the whole model"} <= set(notes)


def test_a_dive_settles_a_small_real_lab(solve):
    result, notes = solve(in_a_real_lab(6, 0), gap=0.04)
    assert result.status == "optimal" and "a dive" in notes


def test_ruin_and_recreate_improves_a_poor_schedule(capfd):
    campaign = in_a_real_lab(6, 0)
    problems = [task.problem for task in campaign.tasks]
    solver = CampaignSolver(workload_of(campaign, 0.01), problems, Request(gap=0.04, log=True))
    search = solver._start().search
    search.relax(Clock())
    dispatched = solver.best.objective
    assert search.improve(Clock()) and solver.best.objective < dispatched
    assert "ruin and recreate: a schedule" in capfd.readouterr().err.splitlines()[-1]


def test_a_makespan_is_bisected(solve):
    result, notes = solve(adtopt.example("lab-campaign").replace({"goal.objective": "makespan"}), gap=0.05)
    assert result.status == "optimal" and len(notes["bisection"]) > 1


def test_each_row_of_a_campaign_is_named_and_indexed_by_its_rule():
    model = adtopt.example("lab-campaign").model(epsilon=0.2)
    assert not any(isinstance(rule, pyo.ConstraintList) for rule in model.component_objects(pyo.Constraint))
    assert set(model.order.one_at_a_time) and all(key[:2] in model.start for key in model.one_chamber)
