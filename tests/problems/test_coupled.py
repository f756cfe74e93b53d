"""Models that couple blocks end with a proof, and agree with brute force."""

import itertools
import operator
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import adtopt
from tests import coupled, oracles, random_instances
from tests.random_instances import seeds
from tests.solver_names import where_installed

GAP = 1e-3


def check(result, best, is_exact=True):
    if best == np.inf:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal"
    assert result.objective <= best + GAP * abs(result.objective) + 1e-9
    assert result.bound <= best + 1e-6 * abs(best)
    assert not is_exact or result.objective >= best - 1e-6 * abs(best)


@pytest.mark.parametrize("seed", [*seeds(5, 216), 49])
def test_the_family(seed):
    model, best, is_exact = coupled.coupled(seed)
    check(adtopt.solve(model, time_limit=60), best, is_exact)


@pytest.mark.parametrize("seed", seeds(1, 12))
@pytest.mark.parametrize("solver", ["scip", *where_installed("cbc")])
def test_the_family_on_a_named_solver(seed, solver):
    model, best, is_exact = coupled.coupled(seed)
    result = adtopt.solve(model, solver=solver, time_limit=60)
    check(result, best, is_exact)
    assert result.solver.name == solver


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("seed", seeds(1, 6))
def test_the_family_in_other_units(seed, factor):
    model, best, is_exact = coupled.coupled(seed)
    model.goal.set_value(factor * model.goal.expr)
    for rule in model.rules.values():
        lower, body, upper = rule.to_bounded_expression(evaluate_bounds=True)
        rule.set_value(tuple(None if part is None else part / factor for part in (lower, body, upper)))
    result = adtopt.solve(model, time_limit=60)
    assert result.status == "optimal" and result.bound / factor <= best * (1 + 1e-6)
    assert result.objective / factor <= best / (1 - GAP)


# Any linear rows between two blocks, against every pair of their plans.

NAMES = ("cost", "duration", "total_units", "inspections", "interval", "hot units", "low stress", "loss")


@cache
def small_test(seed):
    """A problem, and each of `NAMES` for every one of its plans."""
    cost = {"per_time": 3, "per_measurement": 6, "per_unit": 40, "budget": 420}
    changes = {"cost": cost, "test": {"time_step": 8}, "stress.levels": [30, 70, 130]}
    problem, rows = random_instances.constant_stress(seed).replace(changes), []
    for plans in oracles.constant_stress_plans(problem):
        for (split, most), (stresses, low) in itertools.product(
            enumerate(plans["inspections"][:, 0]), enumerate(plans["stress"][0, 0])
        ):
            n, hot, interval = plans["units"][:, split].sum(), plans["units"][1, split, 0], plans["interval"]
            rows += [
                (3 * interval * m + (6 * m + 40) * n, interval * m, n, m, interval, hot, low, loss / m)
                for m in range(1, int(most) + 1)
                if (loss := plans["loss"][split, stresses]) and m * n >= oracles.PARAMETERS
            ]
    return problem, dict(zip(NAMES, np.array(rows).T, strict=True))


def quantity(block, name):
    return {"hot units": block.units[2], "low stress": block.stress[1]}.get(name, block.component(name))


def with_an_off_plan(plans):
    """While a test is off, its stress and its interval are still those of some plan."""
    settings = np.unique(np.column_stack([plans["interval"], plans["low stress"]]), axis=0)
    off = dict.fromkeys(NAMES, np.zeros(len(settings))) | {
        "interval": settings[:, 0],
        "low stress": settings[:, 1],
    }
    return {name: np.append(plans[name], off[name]) for name in NAMES}


@pytest.mark.parametrize("seed", seeds(12, 400))
def test_random_rows_between_two_blocks(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    (first, a), (second, b) = (small_test(int(rng.integers(12))) for _ in range(2))
    weights, is_optional = [1 / np.quantile(own["loss"], 0.05) for own in (a, b)], seed % 3 == 0
    m.a, m.b, m.rules = first.block(), second.block(optional=is_optional), pyo.ConstraintList()
    b = with_an_off_plan(b) if is_optional else b
    allowed = a["cost"][:, None] + b["cost"] <= 600
    m.rules.add(m.a.cost + m.b.cost <= 600)
    for _ in range(2):
        name = str(rng.choice(NAMES[1:-1]))
        relation, sign = [operator.le, operator.ge, operator.eq][rng.integers(3)], int(rng.choice([-1, 1]))
        side = float(np.round(rng.choice(a[name]) + sign * rng.choice(b[name]), 6))
        m.rules.add(relation(quantity(m.a, name) + sign * quantity(m.b, name), side))
        allowed &= relation((a[name][:, None] + sign * b[name]).round(6), side)
    values = weights[0] * a["loss"][:, None] + weights[1] * b["loss"] + 3 * (b["cost"] == 0)
    values = values + 0.002 * (seed % 2) * (a["duration"][:, None] - b["cost"] / 3)
    m.goal = pyo.Objective(
        expr=weights[0] * m.a.loss
        + weights[1] * m.b.loss
        + (3 * (1 - m.b.selected) if is_optional else 0)
        + 0.002 * (seed % 2) * (m.a.duration - m.b.cost / 3)
    )
    check(adtopt.solve(m, time_limit=60), values[allowed].min(initial=np.inf))


@pytest.mark.parametrize("seed", seeds(8, 100))
def test_tests_in_turn_with_releases_and_set_ups_of_their_own(seed):
    """The row that sums their lengths must cut no order off. Odd seeds state the order by Disjunctions."""
    rng, m, numbers = np.random.default_rng(seed), pyo.ConcreteModel(), range(3)
    tests = [small_test(int(rng.integers(12))) for _ in numbers]
    caps = [np.quantile(plans["loss"], rng.uniform(0.02, 0.2)) for _, plans in tests]
    releases, set_ups, tails = rng.integers(0, 60, 3), rng.integers(0, 20, (3, 3)), rng.integers(0, 30, 3)
    m.test, m.rules = pyo.Block(numbers, rule=lambda _, k: tests[k][0].block()), pyo.ConstraintList()
    m.start, m.end = pyo.Var(numbers, bounds=lambda _, k: (int(releases[k]), 600)), pyo.Var()
    m.first, m.either = pyo.Var(numbers, numbers, within=pyo.Binary), Disjunction(pyo.Any)
    for k in numbers:
        m.rules.add(m.test[k].loss <= caps[k] * (1 + 1e-6))
        m.rules.add(m.end >= m.start[k] + m.test[k].duration + int(tails[k]))
    for a, b in itertools.combinations(numbers, 2):
        late = [
            m.start[i] + m.test[i].duration + int(set_ups[i, j]) - m.start[j] for i, j in ((a, b), (b, a))
        ]
        if seed % 2:
            m.either[a, b] = [late[0] <= 0, late[1] <= 0]
        else:
            m.rules.add(late[0] <= 900 * (1 - m.first[a, b]))
            m.rules.add(late[1] <= 900 * m.first[a, b])
    m.goal = pyo.Objective(expr=m.end)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=900)

    lengths = [
        plans["duration"][plans["loss"] <= cap * (1 + 1e-6)].min()
        for (_, plans), cap in zip(tests, caps, strict=True)
    ]

    def makespan(order):
        starts = {}
        for k in order:
            starts[k] = max(
                [releases[k], *(start + lengths[j] + set_ups[j, k] for j, start in starts.items())]
            )
        return max(starts[k] + lengths[k] + tails[k] for k in order)

    check(adtopt.solve(m, time_limit=60), min(map(makespan, itertools.permutations(numbers))))


# The analysts' models that used to stall.


def on_a_coarse_clock(name, **options):
    return adtopt.example(name).replace({"cost.budget": 1500, "test.time_step": 4}).block(**options)


def optional_by_big_m():
    m = pyo.ConcreteModel()
    m.a, m.b = on_a_coarse_clock("led-gamma-budget"), on_a_coarse_clock("fast-wear-gamma")
    m.run = pyo.Var(within=pyo.Binary)
    m.spent, m.lost = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.pays = pyo.Constraint(expr=m.spent >= m.b.cost - 1500 * (1 - m.run))
    m.counts = pyo.Constraint(expr=m.lost >= m.b.loss - 10 * (1 - m.run))
    m.budget = pyo.Constraint(expr=m.a.cost + m.spent <= 1500)
    m.goal = pyo.Objective(expr=m.a.loss + 1.4 * m.lost + 0.2 * (1 - m.run))
    return m


def best_of_the_fixed_branches(model):
    objectives = []
    for run in (0, 1):
        model.run.fix(run)
        objectives.append(adtopt.solve(model, gap=1e-4).objective)
    return min(objectives)


def test_an_optional_test_by_big_m():
    check(adtopt.solve(optional_by_big_m(), time_limit=60), 0.1605092)


def test_a_big_m_under_a_convex_objective():
    m = optional_by_big_m()
    m.goal.set_value((m.a.loss + 1.4 * m.lost) ** 2 + 0.04 * (1 - m.run))
    check(adtopt.solve(m, time_limit=60), 0.1605092**2)


def test_a_big_m_beside_a_step_stress_block():
    m = optional_by_big_m()
    m.steps = adtopt.example("led-step-stress").block()
    m.oven = pyo.Constraint(expr=m.steps.inspections[1] <= 30 + 20 * (1 - m.run))
    m.goal.set_value(m.goal.expr + 100 * m.steps.loss)
    result = adtopt.solve(m, time_limit=60)
    check(result, best_of_the_fixed_branches(m), is_exact=False)


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_a_custom_block_beside_a_constant_stress_block(seed):
    problem, plans = small_test(seed)
    custom, weight = adtopt.example("adhesive-destructive"), 1 / np.quantile(plans["loss"], 0.05)
    custom = custom.replace({"cost.per_unit": 20, "cost.budget": 400})
    m = pyo.ConcreteModel()
    m.custom, m.constant = custom.block(), problem.block()
    m.budget = pyo.Constraint(expr=m.custom.cost + m.constant.cost <= 620)
    m.goal = pyo.Objective(expr=2 * m.custom.loss + weight * m.constant.loss)
    best = min(
        2 * adhesive_loss(budget) + weight * plans["loss"][plans["cost"] <= 620 - budget].min()
        for budget in range(200, 401, 20)
    )
    check(adtopt.solve(m, time_limit=60), best)


@cache
def adhesive_loss(budget):
    problem = adtopt.example("adhesive-destructive").replace({"cost.per_unit": 20, "cost.budget": budget})
    return adtopt.solve(problem, gap=1e-7).loss


def test_an_unbounded_and_an_infeasible_model():
    m = optional_by_big_m()
    m.free = pyo.Var()
    m.goal.set_value(m.goal.expr + m.free)
    assert "unbounded" in adtopt.solve(m, time_limit=60).reason
    m.free.fix(0)
    m.run.fix(1)
    m.too_precise = pyo.Constraint(expr=m.a.loss + m.b.loss <= 0.13)
    assert adtopt.solve(m, time_limit=60).status == "infeasible"
