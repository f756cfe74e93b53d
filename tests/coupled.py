"""A seeded family of models that couple two to ten blocks, each with its answer by brute force.

Prices are whole numbers, so dynamic programming over the budget weighs every combination of plans. Stresses
are listed settings, where the answer is exact, or continuous, where it is the best on a grid.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from tests import oracles, random_instances

TIME_STEP, SET_UP, BIG_LOSS = 4, 8, 1e4


@dataclass(frozen=True)
class Candidate:
    """A test, the weight that brings its typical loss to 1, and every one of its schedules."""

    problem: object
    weight: float
    cost: np.ndarray
    duration: np.ndarray
    units: np.ndarray
    loss: np.ndarray  # weighted


def constant_stress_table(problem):
    cost, rows = problem.cost, []
    for plans in oracles.constant_stress_plans(problem):
        totals, loss = plans["units"].sum(axis=0)[:, 0], plans["loss"].min(axis=1)
        for n in np.unique(totals):
            least = loss[totals == n].min()
            for m in range(1, int(plans["inspections"][totals == n].max()) + 1):
                duration = plans["interval"] * m
                price = cost.per_time * duration + (cost.per_measurement * m + cost.per_unit) * n
                rows += [(price, duration, n, least / m)] * int(m * n >= oracles.PARAMETERS)
    return np.array(rows).T


def acceptance_table(problem):
    cost, rows = problem.cost, []
    for interval, m, fixed, per_unit in oracles.acceptance_schedules(problem):
        for count, own in zip(m, per_unit, strict=True):
            spare = cost.budget - cost.per_time * interval * count
            price = cost.per_measurement * count + cost.per_unit
            rows += [
                (
                    cost.budget - spare + price * n,
                    interval * count,
                    n,
                    (fixed + own / n) / problem.estimate**2,
                )
                for n in range(1, int(spare // price) + 1)
                if n * count >= oracles.PARAMETERS
            ]
    return np.array(rows).T


def candidate(rng, share):
    """Its own budget is about twice its `share` of the common one."""
    seed = int(rng.integers(10**6))
    cost = {
        "per_time": int(rng.integers(1, 5)),
        "per_measurement": int(rng.integers(1, 5)),
        "per_unit": int(rng.integers(25, 60)),
        "budget": int(share * rng.uniform(1.4, 2)),
    }
    changes = {"cost": cost, "test": {"time_step": TIME_STEP}}
    if rng.random() < 0.25:
        problem = random_instances.acceptance(seed).replace(changes)
        price, duration, units, loss = acceptance_table(problem)
    else:
        settings = sorted(rng.choice(np.arange(30, 131, 10), 5, replace=False).tolist())
        changes["stress.levels"] = settings if rng.random() < 0.6 else None
        problem = random_instances.constant_stress(seed).replace(changes)
        price, duration, units, loss = constant_stress_table(problem)
    weight = rng.uniform(0.6, 1.6) / loss[price <= share].min()
    return Candidate(problem, weight, price.round().astype(int), duration, units, weight * loss)


def least(options, budget, combine=np.add):
    """The least combined value of one option for each test, within a budget. Options are (costs, values)."""
    best = np.zeros(budget + 1)  # by the money that may be spent
    for costs, values in options:
        before, best, lowest = best, np.full(budget + 1, np.inf), np.inf
        for k in np.lexsort((values, costs)):
            if values[k] < lowest and costs[k] <= budget:
                lowest, cost = values[k], costs[k]
                best[cost:] = np.minimum(best[cost:], combine(before[: budget + 1 - cost], lowest))
    return best[-1]


def model_of(tests, **options):
    m = pyo.ConcreteModel()
    m.test = pyo.Block(range(len(tests)), rule=lambda _, k: tests[k].problem.block(**options))
    m.rules = pyo.ConstraintList()
    return m, list(m.test.values())


def on_one_budget(tests, budget):
    m, blocks = model_of(tests)
    m.rules.add(sum(block.cost for block in blocks) <= budget)
    m.goal = pyo.Objective(expr=sum(t.weight * block.loss for t, block in zip(tests, blocks, strict=True)))
    return m, blocks


def shared_budget(rng, tests, budget):
    return on_one_budget(tests, budget)[0], least([(t.cost, t.loss) for t in tests], budget)


def trays_of_four(rng, tests, budget):
    m, blocks = on_one_budget(tests, budget)
    m.trays = pyo.Var(range(len(tests)), within=pyo.NonNegativeIntegers)
    for k, block in enumerate(blocks):
        m.rules.add(block.total_units == 4 * m.trays[k])
    return m, least([(t.cost[t.units % 4 == 0], t.loss[t.units % 4 == 0]) for t in tests], budget)


def equal_durations(rng, tests, budget):
    m, blocks = on_one_budget(tests, budget)
    for one, other in itertools.pairwise(blocks):
        m.rules.add(one.duration == other.duration)
    return m, min(
        least([(t.cost[t.duration == duration], t.loss[t.duration == duration]) for t in tests], budget)
        for duration in np.unique(tests[0].duration)
    )


def min_max(rng, tests, budget):
    m, blocks = on_one_budget(tests, budget)
    m.worst = pyo.Var()
    for t, block in zip(tests, blocks, strict=True):
        m.rules.add(m.worst >= t.weight * block.loss)
    m.goal.set_value(m.worst)
    return m, least([(t.cost, t.loss) for t in tests], budget, np.maximum)


def makespan(rng, tests, budget):
    (m, blocks), count = on_one_budget(tests, budget), len(tests)
    caps = [t.loss[t.cost <= budget / count].min() * rng.uniform(1.02, 1.5) for t in tests]
    horizon = sum(t.duration.max() + SET_UP for t in tests)
    m.start, m.end = pyo.Var(range(count), bounds=(0, horizon)), pyo.Var()
    for k, block in enumerate(blocks):
        m.rules.add(tests[k].weight * block.loss <= caps[k])
        m.rules.add(m.end >= m.start[k] + block.duration)
    m.goal.set_value(m.end)
    options = [(t.cost[t.loss <= cap], t.duration[t.loss <= cap]) for t, cap in zip(tests, caps, strict=True)]
    if rng.random() < 0.3:  # side by side, and otherwise in turn
        return m, least(options, budget, np.maximum)
    m.first = pyo.Var(list(itertools.combinations(range(count), 2)), within=pyo.Binary)
    for (a, b), a_first in m.first.items():
        m.rules.add(m.start[a] + blocks[a].duration + SET_UP <= m.start[b] + 2 * horizon * (1 - a_first))
        m.rules.add(m.start[b] + blocks[b].duration + SET_UP <= m.start[a] + 2 * horizon * a_first)
    return m, least(options, budget) + SET_UP * (count - 1)


# Four ways to leave a test out. Each returns the model, and (run, cost, weighted loss) by test.


def _by_the_block(tests):
    m, blocks = model_of(tests, optional=True)
    return m, [(b.selected, b.cost, t.weight * b.loss) for t, b in zip(tests, blocks, strict=True)]


def _by_products(tests):
    m, blocks = model_of(tests)
    m.run = pyo.Var(range(len(tests)), within=pyo.Binary)
    return m, [
        (run, run * b.cost, t.weight * run * b.loss)
        for t, b, run in zip(tests, blocks, m.run.values(), strict=True)
    ]


def _by_big_m(tests):
    (m, blocks), numbers = model_of(tests), range(len(tests))
    m.run = pyo.Var(numbers, within=pyo.Binary)
    m.spent, m.lost = pyo.Var(numbers, bounds=(0, None)), pyo.Var(numbers, bounds=(0, None))
    for k, (t, block) in enumerate(zip(tests, blocks, strict=True)):
        m.rules.add(m.spent[k] >= block.cost - t.problem.cost.budget * (1 - m.run[k]))
        m.rules.add(m.lost[k] >= t.weight * block.loss - 100 * (1 - m.run[k]))
    return m, [(m.run[k], m.spent[k], m.lost[k]) for k in numbers]


def _by_disjuncts(tests):
    m, numbers = pyo.ConcreteModel(), range(len(tests))
    m.rules, m.on, m.off = pyo.ConstraintList(), Disjunct(numbers), Disjunct(numbers)
    m.spent, m.lost = pyo.Var(numbers, bounds=(0, None)), pyo.Var(numbers, bounds=(0, None))
    for k, t in enumerate(tests):
        m.on[k].test = block = t.problem.block()
        m.on[k].pays = pyo.Constraint(expr=m.spent[k] >= block.cost)
        m.on[k].counts = pyo.Constraint(expr=m.lost[k] >= t.weight * block.loss)
    m.either = Disjunction(numbers, rule=lambda m, k: [m.on[k], m.off[k]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=BIG_LOSS)
    return m, [(m.on[k].binary_indicator_var, m.spent[k], m.lost[k]) for k in numbers]


OPTIONAL_STYLES = (_by_the_block, _by_big_m, _by_products, _by_disjuncts)


def optional_tests(rng, tests, budget, style):
    budget, penalties = int(0.7 * budget), rng.uniform(1.5, 3.5, len(tests))
    m, terms = style(tests)
    m.rules.add(sum(cost for _, cost, _ in terms) <= budget)
    m.goal = pyo.Objective(
        expr=sum(loss + penalty * (1 - run) for (run, _, loss), penalty in zip(terms, penalties, strict=True))
    )
    options = [(np.append(t.cost, 0), np.append(t.loss, p)) for t, p in zip(tests, penalties, strict=True)]
    return m, least(options, budget)


COUPLINGS = (optional_tests, makespan, min_max, shared_budget, equal_durations, trays_of_four)


def coupled(seed):
    """A model, its least objective by brute force, and whether that is exact and not from a grid.

    Seeds go through the couplings first, and then through the numbers of blocks.
    """
    rng, (turn, kind) = np.random.default_rng(seed), divmod(seed, len(COUPLINGS))
    count, share = 2 + turn % 9, int(rng.integers(450, 800))
    tests = [candidate(rng, share) for _ in range(count)]
    style = [] if kind else [OPTIONAL_STYLES[turn % len(OPTIONAL_STYLES)]]
    model, best = COUPLINGS[kind](rng, tests, share * count, *style)
    is_exact = all(t.problem.problem == "acceptance" or t.problem.stress.levels for t in tests)
    return model, float(best), is_exact
