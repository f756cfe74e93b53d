"""On seeded small instances, custom plans agree with a list of every plan."""

import numpy as np
import pyomo.environ as pyo
import pytest

import adtopt
from tests.custom.instances import LIVES, STEPPED, small
from tests.custom.oracle import oracle_of
from tests.random_instances import seeds
from tests.solver_names import MILP

GAP = 1e-3


def check(result, objectives, least_loss=np.inf):
    """A plan with over 10,000 times the `least_loss` of any plan may lack its proof, as the docs say."""
    if not len(objectives):
        assert result.status == "infeasible"
        return
    best = objectives.min()
    assert result.status == "optimal" or best > 1e4 * least_loss, result.reason
    assert best - 1e-6 * abs(best) <= result.objective <= best + GAP * abs(result.objective)
    assert result.bound <= best + 1e-6 * abs(best)


@pytest.mark.parametrize("seed", seeds(12, 400))
def test_the_most_precise_plan(seed):
    problem, plans = small(seed)
    result = adtopt.solve(problem, time_limit=30)
    check(result, plans.loss[plans.cost <= problem.cost.budget], plans.loss.min())
    assert result.loss == pytest.approx(oracle_of(problem).loss(result.plan["groups"]), rel=1e-6)


@pytest.mark.parametrize("seed", seeds(6, 60))
def test_a_gap_of_zero(seed):
    problem, plans = small(500 + seed)
    result = adtopt.solve(problem, gap=0, time_limit=30)
    assert result.objective == pytest.approx(plans.loss[plans.cost <= problem.cost.budget].min(), rel=1e-6)
    assert result.gap < 1e-6


@pytest.mark.parametrize("seed", seeds(10, 150))
def test_the_cheapest_plan(seed):
    problem, plans = small(1000 + seed)
    loss = np.quantile(plans.loss, 0.05) * 1.001
    result = adtopt.solve(
        problem.replace({"cost.budget": None, "goal.relative_error": loss**0.5}), time_limit=30
    )
    check(result, plans.cost[plans.loss <= loss])


@pytest.mark.parametrize("seed", seeds(6, 100))
def test_too_small_a_budget_names_the_least_that_would_do(seed):
    problem, plans = small(2000 + seed)
    result = adtopt.solve(problem.replace({"cost.budget": 0.99 * plans.cost.min()}))
    assert result.status == "infeasible"
    assert 0 <= float(result.reason.split()[-1]) - plans.cost.min() + 1e-9 <= 0.0101


@pytest.mark.parametrize("solver", MILP[1:])
@pytest.mark.parametrize("seed", seeds(3, 40))
def test_any_milp_solver_stands_in(seed, solver):
    problem, plans = small(3000 + seed)
    result = adtopt.solve(problem, solver=solver, time_limit=60)
    check(result, plans.loss[plans.cost <= problem.cost.budget])
    assert result.solver.name == solver


@pytest.mark.parametrize("seed", seeds(5, 150))
def test_stages_agree_with_one_tree(seed, monkeypatch):
    """Instances that are small enough to list would not be solved in stages."""
    monkeypatch.setattr("adtopt.search.branch_and_cut.tuning.ONE_TREE", 0)
    problem, plans = small(9000 + seed)
    check(adtopt.solve(problem), plans.loss[plans.cost <= problem.cost.budget], plans.loss.min())
    if seed % 2:
        test_added_constraints_and_other_objectives(seed)
    else:
        test_limits_on_single_groups(seed // 2)


def conditions(test):
    return [test.units_at[at] for at in test.used]


# Each takes a block or the oracle's plans, and gives constraints.
RULES = [
    lambda test: [test.duration <= 500],
    lambda test: [test.duration >= 500, test.total_units >= 4],
    lambda test: [test.used[list(test.used)[1]] == 1],
    lambda test: [test.used[list(test.used)[-1]] == 0],
    lambda test: [conditions(test)[0] == conditions(test)[-1]],
    lambda test: [conditions(test)[-1] <= 3, sum(test.end.values()) <= 1200],
    lambda test: [test.end[list(test.used)[-1]] >= test.end[list(test.used)[0]]],
    lambda test: [test.cost + 20 * sum(test.used.values()) <= 250],
]
# Each takes the same, and a typical loss and cost.
GOALS = [
    lambda test, loss, cost: test.loss,
    lambda test, loss, cost: test.loss / loss + test.cost / cost - 50,
    lambda test, loss, cost: test.loss / loss + test.duration / 1000 + 7,
    lambda test, loss, cost: (test.loss / loss) ** 2 + test.total_units / 5,
    lambda test, loss, cost: test.loss / loss * test.cost / cost,
]


@pytest.mark.parametrize("seed", seeds(10, 320))
def test_added_constraints_and_other_objectives(seed):
    (problem, plans), rule, goal = small(4000 + seed), RULES[seed % 8], GOALS[seed % 5]
    typical = float(np.quantile(plans.loss, 0.1)), float(plans.cost.mean())
    model = pyo.ConcreteModel()
    model.test = problem.block()
    model.rules = pyo.Constraint(range(len(rule(plans))), rule=lambda m, k: rule(m.test)[k])
    model.goal = pyo.Objective(expr=goal(model.test, *typical))
    result = adtopt.solve(model, time_limit=60)
    allowed = np.all([plans.cost <= problem.cost.budget, *rule(plans)], axis=0)
    check(result, goal(plans, *typical)[allowed], plans.loss.min() / (typical[0] if seed % 5 else 1))
    if allowed.any():
        plan = result.plans["test"]
        assert pyo.value(model.test.loss) == pytest.approx(oracle_of(problem).loss(plan["groups"]), rel=1e-6)
        assert (plan.cost, plan.duration) == pytest.approx(
            [pyo.value(model.test.cost), pyo.value(model.test.duration)]
        )


@pytest.mark.parametrize("seed", seeds(8, 120))
def test_limits_on_single_groups(seed):
    problem, plans = small(5000 + seed)
    affordable = plans.cost <= problem.cost.budget
    best = plans.units[affordable][plans.loss[affordable].argmin()]
    idle, busiest = np.lexsort((np.random.default_rng(seed).random(len(best)), best))[[0, -1]]
    model = pyo.ConcreteModel()
    model.test = block = problem.block()
    number = {candidate: g for g, candidate in block.candidates.items()}
    first, second = (number[plans.candidates[group]] for group in (busiest, idle))
    fewest = problem.test.min_units_per_group
    if seed % 4 == 0:
        block.units[first].fix(0)
        allowed = plans.units[:, busiest] == 0
    elif seed % 4 == 1:
        block.units[second].fix(fewest)
        allowed = plans.units[:, idle] == fewest
    elif seed % 4 == 2:
        block.chosen[second].fix(1)
        block.units[first].setub(fewest)
        allowed = (plans.units[:, idle] > 0) & (plans.units[:, busiest] <= fewest)
    else:
        model.rule = pyo.Constraint(expr=block.chosen[first] <= block.chosen[second])
        allowed = (plans.units[:, busiest] == 0) | (plans.units[:, idle] > 0)
    model.goal = pyo.Objective(expr=block.loss)
    check(adtopt.solve(model, time_limit=60), plans.loss[affordable & allowed])


@pytest.mark.parametrize("seed", seeds(4, 60))
def test_two_tests_that_share_a_budget(seed):
    """Odd seeds minimise the larger loss, in trays of two units."""
    (problems, lists), trays = zip(*(small(6000 + 2 * seed + k) for k in (0, 1)), strict=True), seed % 2
    budget, typical = sum(p.cost.budget for p in problems), [np.quantile(own.loss, 0.1) for own in lists]
    model = pyo.ConcreteModel()
    model.test = pyo.Block([0, 1], rule=lambda _, k: problems[k].replace({"cost.budget": budget}).block())
    model.budget = pyo.Constraint(expr=model.test[0].cost + model.test[1].cost <= budget)
    losses = [model.test[k].loss / typical[k] for k in (0, 1)]
    if trays:
        model.worst, model.trays = pyo.Var(), pyo.Var([0, 1], within=pyo.Integers, bounds=(0, 20))
        model.above = pyo.Constraint([0, 1], rule=lambda m, k: m.worst >= losses[k])
        model.full = pyo.Constraint([0, 1], rule=lambda m, k: m.test[k].total_units == 2 * m.trays[k])
    model.goal = pyo.Objective(expr=model.worst if trays else sum(losses))

    fronts = []
    for own, scale in zip(lists, typical, strict=True):
        order = [k for k in np.lexsort((own.loss, own.cost)) if not (trays and own.total_units[k] % 2)]
        kept = np.array(order, dtype=int)[np.diff(np.minimum.accumulate(own.loss[order]), prepend=np.inf) < 0]
        fronts.append((own.cost[kept], own.loss[kept] / scale))
    (costs, first), (other_costs, second) = fronts
    objectives = (np.maximum if trays else np.add).outer(first, second)
    check(adtopt.solve(model, time_limit=60), objectives[np.add.outer(costs, other_costs) <= budget])


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_a_list_holds_a_stand_in_for_every_plan(seed):
    problem, plans = small(7000 + seed)
    efficient_in = [("cost", "duration", "total_units"), ("cost",), ("duration", "total_units")][seed % 3]
    listed = problem.efficient_plans(0.02, efficient_in=efficient_in)
    covered = np.zeros((2, len(plans.cost)), dtype=bool)
    for each in listed:
        assert problem.violations(each.plan) == [] and each.loss == pytest.approx(problem.loss(each.plan))
        fits = np.all([getattr(each.plan, key) <= getattr(plans, key) + 1e-6 for key in efficient_in], axis=0)
        covered |= [
            fits & (each.loss <= 1.02001 * plans.loss),
            fits & (each.loss_bound <= 1.00001 * plans.loss),
        ]
    assert covered[:, plans.cost <= problem.cost.budget].all()


@pytest.mark.parametrize("seed", seeds(3, 25))
def test_scip_takes_the_block_as_it_stands(seed):
    problem, plans = small(8000 + seed)
    model = problem.model()
    pyo.SolverFactory("scip_direct").solve(model, options={"limits/gap": 1e-4, "limits/time": 60})
    groups = [
        {"stress": stress, "times": times, "units": round(model.test.units[g].value)}
        for g, (stress, times) in model.test.candidates.items()
    ]
    plan = problem.plan_from({"groups": groups})
    best = plans.loss[plans.cost <= problem.cost.budget].min()
    assert problem.violations(plan) == []
    assert [problem.loss(plan), pyo.value(model.test.loss)] == pytest.approx([best, best], rel=5e-3)


@pytest.mark.parametrize("first", [STEPPED, LIVES], ids=["steps", "lives"])
@pytest.mark.parametrize(
    ("test", "seed"),
    [
        (test, seed)
        for test, quick, thorough in [
            (test_the_most_precise_plan, 6, 150),
            (test_the_cheapest_plan, 2, 40),
            (test_too_small_a_budget_names_the_least_that_would_do, 2, 20),
            (test_added_constraints_and_other_objectives, 4, 80),
            (test_limits_on_single_groups, 2, 20),
            (test_a_list_holds_a_stand_in_for_every_plan, 1, 9),
        ]
        for seed in seeds(quick, thorough)
    ],
)
def test_the_same_holds_for_steps_and_for_life_tests(first, test, seed):
    test(first + seed)
