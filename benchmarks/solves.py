"""Single-test solves, each beside a baseline in the same run."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import adtopt
from benchmarks.measure import Figure, in_fresh_process, seconds
from tests import oracles

STEP = adtopt.example("led-step-stress")


def solve_anew(problem, **options):
    """From a fresh copy, so that nothing computed in an earlier run is reused."""
    result = adtopt.solve(problem.replace({}), **options)
    assert result.status in ("optimal", "locally_optimal")
    return result.objective


def megabytes(problem):
    return in_fresh_process(solve_anew, problem)[1]


def step_stress():
    wide = {
        "stress.levels": np.linspace(30, 105, 200).tolist(),
        "test.inspections": 10_000,
        "test.min_inspections": None,
    }
    criteria = [
        {"goal": {"criterion": name, "quantile": 0.1}}
        for name in ("determinant", "trace", "mean-life", "quantile")
    ]
    slowest = max(seconds(partial(solve_anew, STEP.replace(wide | goal))) for goal in criteria)
    yield Figure(
        "200 levels and 10,000 inspections, worst criterion ÷ the LED instance",
        slowest / seconds(partial(solve_anew, STEP)),
        at_most=10,
    )
    yield Figure("Its memory (MB)", megabytes(STEP.replace(wide | criteria[0])), at_most=500)
    commands = (
        [Path(sys.executable).with_name("adtopt"), "solve", *STEP.inputs()],
        [sys.executable, "-c", "import pyomo.environ, scipy.optimize"],
    )
    whole, imports = (
        seconds(partial(subprocess.run, command, check=True, capture_output=True)) for command in commands
    )
    yield Figure(
        "The whole LED command ÷ importing pyomo.environ and scipy.optimize", whole / imports, at_most=2
    )


def lims_enumeration(problem):
    """Every interval and number of inspections, with the most units that they leave money for.

    The low stress runs over a grid of 0.01, the high one is at its maximum, and the allocation is found by
    bisection, since the variance is convex in it. All of it is done on arrays that fit the cache.
    """
    cost, share, h = problem.cost, problem.test.middle_share or 0, oracles.life_gradient(problem)
    intervals = np.arange(1, cost.budget // cost.per_time + 1)[:, None]
    totals = np.arange(5 if share else 2, cost.budget // cost.per_unit + 1)
    most = (cost.budget + 1e-9 - cost.per_unit * totals) // (
        cost.per_time * intervals + cost.per_measurement * totals
    )
    band, column = np.nonzero((most >= 1) & (np.diff(most, append=0) < 0))
    low, best = np.arange(100) / 100, np.inf
    s = np.array([low, (low + 1) / 2, np.ones(100)])[:, None]
    for rows in np.array_split(np.arange(len(band)), 1 + len(band) // 100):
        distinct, which = np.unique(band[rows], return_inverse=True)
        matrices = oracles.reading_information(problem.degradation.model, s, intervals[distinct])
        total = totals[column[rows], None]
        middle = np.floor(share * total + 1e-9)
        parts = {(i, j): matrices[..., i, j][:, which] for i in range(3) for j in range(i, 3)}
        lines = {key: (middle * b + (total - middle) * c, a - c) for key, (a, b, c) in parts.items()}

        def variance(units, lines=lines):
            return oracles.quadratic_form(_Entries({key: a + units * b for key, (a, b) in lines.items()}), h)

        first, last = np.ones((len(rows), 100)), total - middle - 1 + 0 * low
        while (first < last).any():
            units = np.floor((first + last) / 2)
            falling = (variance(np.minimum(units + 1, last)) < variance(units)) & (first < last)
            first, last = np.where(falling, units + 1, first), np.where(falling, last, units)
        best = min(best, (variance(first).min(axis=1) / most[band[rows], column[rows]]).min())
    return best * problem.estimate**2


class _Entries(dict):
    """Matrices as one contiguous array for each entry."""

    def __getitem__(self, index):
        return super().__getitem__(index[1:])


def plain_minlp(problem, time_limit):
    """The block without its valid inequalities, handed to SCIP. Returns the gap that is left."""
    model = problem.model()
    model.test.precision.ceiling.deactivate()
    options = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    result = SolverFactory("scip_direct").solve(model, rel_gap=1e-3, time_limit=time_limit, **options)
    return 1 - max(0, result.objective_bound) / (result.incumbent_objective or np.inf)


def constant_stress():
    times = {}
    for name, plan in (("led-gamma-budget", "two levels"), ("led-gamma-compromise", "compromise")):
        for budget in (1000, 2000, 3000, 4000, 20_000):
            problem = adtopt.example(name).replace({"cost.budget": budget})
            times[plan, budget] = ours = seconds(partial(solve_anew, problem))
            if budget < 20_000:
                assert solve_anew(problem) <= lims_enumeration(problem) * (1 + 1e-7)
                yield Figure(
                    f"Budget {budget:,}, {plan} ÷ enumeration",
                    ours / seconds(partial(lims_enumeration, problem), 3),
                    at_most=5,
                )
        yield Figure(f"Budget 20,000 ÷ budget 2,000, {plan}", ours / times[plan, 2000], at_most=4)
    led, large = adtopt.example("led-gamma-budget"), {"cost.budget": 20_000}
    yield Figure(
        "Budget 20,000, two levels: enumeration ÷ adtopt",
        seconds(partial(lims_enumeration, led.replace(large)), 1) / times["two levels", 20_000],
        at_least=10,
    )
    yield Figure("Its memory (MB)", megabytes(led.replace(large)), at_most=500)
    yield Figure("Budget 2,000, two levels: seconds", times["two levels", 2000])
    yield Figure("The same as a plain MINLP on SCIP: gap after 25 s (%)", 100 * plain_minlp(led, 25))


def shared_budget(names):
    model = pyo.ConcreteModel()
    model.test = pyo.Block(
        names, rule=lambda _, name: adtopt.example(name).replace({"cost.budget": 2000 * len(names)}).block()
    )
    model.budget = pyo.Constraint(expr=sum(model.test[name].cost for name in names) <= 2000 * len(names))
    model.goal = pyo.Objective(expr=sum(model.test[name].loss for name in names))
    assert adtopt.solve(model).status == "optimal"


def others():
    names = ["led-gamma-budget", "fast-wear-gamma", "led-gamma-compromise"]
    for count in (2, 3):
        yield Figure(
            f"{count} exact blocks that share a budget: seconds",
            seconds(partial(shared_budget, names[:count]), 2),
        )
    wu = adtopt.example("led-critical-value")
    # Evolution can stop at the poorer optimum, so it is charged for all the runs behind one success.
    runs = [partial(oracles.evolve_critical_value, wu, seed) for seed in range(20)]
    successes = sum(run() < 26.577 * 1.001 for run in runs)
    evolution, ours = sum(seconds(run, 1) for run in runs), seconds(partial(solve_anew, wu))
    yield Figure(
        "Wu's instance ÷ differential evolution, for each run that finds V = 26.577",
        ours / (evolution / successes),
        at_most=1,
    )
    yield Figure("Runs of differential evolution that find it, of 20", successes)
    large = adtopt.example("resistor-acceptance").replace({"cost.budget": 20_000})
    yield Figure(
        "Acceptance at ten times the budget ÷ enumeration",
        seconds(partial(solve_anew, large)) / seconds(partial(oracles.enumerate_acceptance, large), 3),
        at_most=1,
    )
    yield Figure("Its memory (MB)", megabytes(large), at_most=500)


def run():
    for group in (step_stress, constant_stress, others):
        yield from group()
