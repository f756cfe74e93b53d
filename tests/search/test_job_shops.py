"""Schedules that an analyst has formulated, and blocks with cuts in Disjuncts."""

import itertools
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import adtopt
from adtopt.search.relaxations.cliques import LoadRows
from adtopt.search.relaxations.propagation import ImpliedBounds
from adtopt.search.relaxations.turn_taking import TurnTaking
from adtopt.solvers.backend import HIGHS
from adtopt.solvers.intake import program_of
from adtopt.solvers.interface.request import Request
from benchmarks.job_shops import Shop
from tests.problems.test_coupled import check, small_test
from tests.random_instances import seeds, subset

BIG = 2000
STYLES = ("big M", "two orders", "or apart", "or apart in one oven", "or elsewhere", "one binary")


def add_turns(m, lengths, ovens, style, pause=0):
    """Jobs in parallel ovens, in one of the ways in which people write that."""
    jobs, m.rules, m.either = range(len(lengths)), pyo.ConstraintList(), Disjunction(pyo.Any)
    m.start, m.makespan = pyo.Var(jobs, bounds=(0, BIG / 2)), pyo.Var(bounds=(0, BIG / 2))
    m.oven, m.first = pyo.Var(jobs, range(ovens), within=pyo.Binary), pyo.Var(jobs, jobs, within=pyo.Binary)
    oven = {(job, k): m.oven[job, k] for job, k in m.oven}
    for job in jobs:
        m.rules.add(m.start[job] + lengths[job] <= m.makespan)
        if style == "one binary":
            oven[job, 1] = 1 - oven[job, 0]
        else:
            m.rules.add(sum(oven[job, k] for k in range(ovens)) == 1)
    for a, b in itertools.combinations(jobs, 2):
        late = [m.start[i] + lengths[i] + pause - m.start[j] for i, j in ((a, b), (b, a))]
        both = [oven[a, k] + oven[b, k] for k in range(ovens)]
        if style == "two orders":
            m.rules.add(late[0] <= BIG * (1 - m.first[a, b]))
            m.rules.add(late[1] <= BIG * (1 - m.first[b, a]))
        if style == "or apart":
            m.either[a, b] = [[late[0] <= 0], [late[1] <= 0], [count <= 1 for count in both]]
        for k, count in enumerate(both):
            if style in ("big M", "one binary"):
                m.rules.add(late[0] <= BIG * (3 - m.first[a, b] - count))
                m.rules.add(late[1] <= BIG * (2 + m.first[a, b] - count))
            elif style == "two orders":
                m.rules.add(m.first[a, b] + m.first[b, a] >= count - 1)
            elif style == "or apart in one oven":
                m.either[a, b, k] = [late[0] <= 0, late[1] <= 0, count <= 1]
            elif style == "or elsewhere":
                m.either[a, b, k] = [late[0] <= 0, late[1] <= 0, oven[a, k] == 0, oven[b, k] == 0]
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=BIG)


def least_makespan(lengths, ovens, pause=0):
    """`lengths` may be arrays that broadcast."""
    ends = []
    for places in itertools.product(range(ovens), repeat=len(lengths)):
        loads = (
            sum(x + pause for x, place in zip(lengths, places, strict=True) if place == k)
            for k in range(ovens)
        )
        ends.append(np.max(np.broadcast_arrays(*loads, 0 * sum(lengths)), axis=0) - pause)
    return np.min(ends, axis=0)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("seed", seeds(2, 20))
def test_the_load_rows_alone_give_the_makespan_of_parallel_ovens(seed, style):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    shortest, pause = rng.integers(20, 150, 5).tolist(), int(rng.integers(0, 2)) * 8
    ovens = 2 if style == "one binary" else int(rng.integers(2, 4))
    m.length = pyo.Var(range(5), bounds=lambda _, job: (shortest[job], 200))
    add_turns(m, [shortest[0], *list(m.length.values())[1:]], ovens, style, pause)
    m.goal, m.times = pyo.Objective(expr=m.makespan), pyo.VarList()
    program, _ = program_of(m)
    bounds = ImpliedBounds(program)
    found = TurnTaking(bounds, np.ones(len(program.cost), dtype=bool))
    m.loads = pyo.Constraint(pyo.Any)
    for number, row in enumerate(LoadRows(bounds, found, m.times)):
        m.loads[number] = row
    big_ms = {id(bounds.origins[turn.row]) for turn in found.turns}
    with_loads, _ = program_of(m)
    without_order = with_loads.with_only(np.array([id(row) not in big_ms for row in with_loads.linear]))
    best = least_makespan(shortest, ovens, pause)
    assert HIGHS.solve(without_order, Request(gap=0)).objective == pytest.approx(best)
    assert HIGHS.solve(with_loads, Request(gap=0)).objective == pytest.approx(best)


@pytest.mark.parametrize("engine", ["fix and optimise", "branch and price"])
@pytest.mark.parametrize("seed", seeds(1, 36))
def test_three_tests_in_two_ovens_against_brute_force(seed, engine, monkeypatch, capfd):
    monkeypatch.setattr("adtopt.search.strategy.MOST_INTEGERS", 0 if engine == "fix and optimise" else 60)
    tests, m = [small_test((3 * seed + k) % 12) for k in range(3)], pyo.ConcreteModel()
    m.test = pyo.Block(range(3), rule=lambda _, k: tests[k][0].block())
    add_turns(m, [block.duration for block in m.test.values()], 2, STYLES[seed % len(STYLES)])
    weights = [1 / plans["loss"].min() for _, plans in tests]
    m.budget = pyo.Constraint(expr=sum(block.cost for block in m.test.values()) <= 1000)
    m.goal = pyo.Objective(expr=m.makespan / 20 + sum(w * m.test[k].loss for k, w in enumerate(weights)))

    def efficient(plans):
        table = np.unique(np.column_stack([plans[name] for name in ("duration", "cost", "loss")]), axis=0)
        return table[[(table <= row).all(axis=1).sum() == 1 for row in table]].T

    grids = [
        efficient(plans).reshape(3, *shape)
        for (_, plans), shape in zip(tests, 1 - 2 * np.eye(3, dtype=int), strict=True)
    ]
    lengths, costs, losses = zip(*grids, strict=True)
    values = least_makespan(lengths, 2) / 20 + sum(w * loss for w, loss in zip(weights, losses, strict=True))
    check(adtopt.solve(m, time_limit=60, log=True), values[sum(costs) <= 1000].min(initial=np.inf))
    assert engine in capfd.readouterr().err


@pytest.mark.parametrize("style", subset(["big M", "GDP"], slice(1, 2)))
def test_four_custom_blocks_in_two_ovens(style, capfd):
    """A MILP over listed plans has found a schedule of 11.4745."""
    m = Shop.of_four_lamps(style).model()
    result = adtopt.solve(m, gap=0.01, time_limit=120, log=True)
    assert result.status == "optimal" and result.bound <= 11.4746 and result.objective <= 11.4745 * 1.01
    assert re.search(r"fix and optimise: \d+ plans", capfd.readouterr().err) and len(result.plans) == 4
    for oven in (0, 1):
        runs = [run for run in m.start if m.oven[(*run, oven)].value == 1]
        spans = sorted((m.start[run].value, pyo.value(m.test[run[0]].plan.end[run[1]])) for run in runs)
        assert all(
            start + length <= following + 1e-3
            for (start, length), (following, _) in itertools.pairwise(spans)
        )


def test_a_plan_where_the_integers_are_no_schedule():
    """Each of 30 contracts pays for a share of one test's budget."""
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    problem = adtopt.example("adhesive-destructive")
    m.test, m.signed = (
        pyo.Block([0, 1], rule=lambda *_: problem.block()),
        pyo.Var(range(30), within=pyo.Binary),
    )
    grants, burdens = rng.uniform(0.02, 0.1, 30) * problem.cost.budget, rng.uniform(0, 0.02, 30)
    paid = [sum(grants[k] * m.signed[k] for k in range(number, 30, 2)) for number in (0, 1)]
    m.paid = pyo.Constraint([0, 1], rule=lambda m, k: m.test[k].cost <= paid[k])
    m.few = pyo.Constraint(expr=sum(m.signed.values()) <= 18)
    m.goal = pyo.Objective(
        expr=m.test[0].loss + m.test[1].loss + sum(burdens[k] * m.signed[k] for k in range(30))
    )
    result = adtopt.solve(m, gap=0.03, time_limit=120)
    assert result.status == "optimal" and all(
        result.plans[f"test[{k}]"].cost <= pyo.value(paid[k]) for k in (0, 1)
    )


# Disjuncts.


def either_test(problems, big_m=1e4):
    m = pyo.ConcreteModel()
    m.option, m.loss = Disjunct(range(len(problems))), pyo.Var(bounds=(0, 100))
    for option, problem in zip(m.option.values(), problems, strict=True):
        option.test = problem.block()
        option.counts = pyo.Constraint(expr=m.loss >= option.test.loss / adtopt.solve(problem).loss)
    m.choice = Disjunction(expr=list(m.option.values()))
    m.goal = pyo.Objective(expr=m.loss + 0.1 * m.option[0].binary_indicator_var)
    return m, lambda: pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=big_m)


ALTERNATIVES = [
    ("adhesive-destructive", "led-step-stress"),
    ("led-step-stress", "adhesive-destructive"),
    ("adhesive-destructive", "resistor-noisy"),
]


@pytest.mark.parametrize("names", subset(ALTERNATIVES, slice(2)))
def test_custom_and_step_stress_blocks_in_disjuncts_are_proved_by_their_cuts(names, capfd):
    m, transform = either_test(list(map(adtopt.example, names)), big_m=1e5)
    transform()
    components = len(list(m.component_objects(descend_into=True)))
    result = adtopt.solve(m, time_limit=60, log=True)
    check(result, 1.0, is_exact=False)
    assert list(result.plans) == ["option[1].test"] and "shadows" not in capfd.readouterr().err
    assert pyo.value(m.option[1].test.loss) == pytest.approx(
        adtopt.example(names[1]).loss(result.plans["option[1].test"])
    )
    assert components == len(list(m.component_objects(descend_into=True)))


def test_a_rule_on_a_block_in_a_disjunct_binds_only_while_it_is_on():
    problem = adtopt.example("adhesive-destructive")
    m, transform = either_test([problem, problem], big_m=1e5)
    m.few = pyo.Constraint(expr=m.option[1].test.total_units <= 0.5 * adtopt.solve(problem).plan.total_units)
    m.none = pyo.Constraint(expr=m.option[1].test.total_units <= 1000 * m.option[1].binary_indicator_var)
    transform()
    result = adtopt.solve(m, time_limit=60)
    check(result, 1.1, is_exact=False)
    assert list(result.plans) == ["option[0].test"] and m.option[1].test.total_units.value == 0
