"""One suite over every solver, on small models with known answers."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pyomo.environ as pyo
import pytest

import adtopt
from adtopt.solvers import registry
from adtopt.solvers.backends.smooth import Smooth
from adtopt.solvers.intake import program_of
from tests.random_instances import subset
from tests.solver_names import MILP


def knapsack():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), within=pyo.Binary)
    m.weight = pyo.Constraint(expr=5 * m.x[0] + 7 * m.x[1] + 4 * m.x[2] + 3 * m.x[3] <= 14)
    m.goal = pyo.Objective(expr=8 * m.x[0] + 11 * m.x[1] + 6 * m.x[2] + 4 * m.x[3], sense=pyo.maximize)
    return m


def hock_schittkowski_71():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    m.goal = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    return m


def market_split():
    """Easy to satisfy, and very hard to prove."""
    weights = np.random.default_rng(0).integers(0, 100, (6, 50))
    m = pyo.ConcreteModel()
    m.x, m.miss = pyo.Var(range(50), within=pyo.Binary), pyo.Var(range(6), within=pyo.NonNegativeReals)
    m.split = pyo.Constraint(
        range(6),
        rule=lambda m, i: (
            sum(int(w) * m.x[j] for j, w in enumerate(weights[i])) + m.miss[i] == int(weights[i].sum()) // 2
        ),
    )
    m.goal = pyo.Objective(expr=1 + sum(m.miss.values()))
    return m


@pytest.mark.parametrize("solver", [None, "highs", "SCIP", "appsi_highs", "scip_direct"])
def test_a_maximised_milp(solver):
    result = adtopt.solve(model := knapsack(), solver=solver)
    assert (result.status, result.objective, [v.value for v in model.x.values()]) == (
        "optimal",
        21,
        [0, 1, 1, 1],
    )
    assert 21 <= result.bound <= 21.03


@pytest.mark.parametrize("solver", ["highs", "scip", "appsi_highs"])
def test_infeasibility_leaves_the_values_alone(solver):
    model = knapsack()
    model.impossible = pyo.Constraint(expr=sum(model.x.values()) >= 4)
    result = adtopt.solve(model, solver=solver)
    assert (result.status, result.objective, model.x[0].value) == ("infeasible", None, None)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_convex_minlp(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(within=pyo.Integers, bounds=(0, 9)), pyo.Var(bounds=(0, 9))
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 30)
    m.goal = pyo.Objective(expr=pyo.exp(-m.x) + (m.y - 6) ** 2 / 100)
    result = adtopt.solve(m, solver=solver, gap=1e-6)
    assert result.objective == pytest.approx(
        min(np.exp(-x) + ((30 - x * x) ** 0.5 - 6) ** 2 / 100 for x in range(6)), rel=1e-5
    )


@pytest.mark.parametrize(
    ("solver", "status"), [("ipopt", "locally_optimal"), ("scipy", "locally_optimal"), ("scip", "optimal")]
)
def test_a_standard_nonconvex_nlp(solver, status):
    result = adtopt.solve(model := hock_schittkowski_71(), solver=solver, gap=1e-6)
    assert (result.status, result.objective) == (status, pytest.approx(17.0140173, rel=1e-6))
    assert [v.value for v in model.x.values()] == pytest.approx([1, 4.743, 3.82115, 1.37941], abs=2e-3)


@pytest.mark.parametrize("solver", ["ipopt", "scipy"])
def test_multistart_leaves_a_poor_basin(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2), initialize=1)
    m.goal = pyo.Objective(expr=(m.x**2 - 1) ** 2 + 0.3 * m.x + 1)
    assert adtopt.solve(m, solver=solver).status == "locally_optimal" and m.x.value < -1


@pytest.mark.parametrize("name", ["led-critical-value", "connector-acceleration", None])
def test_derivatives_match_finite_differences(name):
    model = adtopt.example(name).model() if name else hock_schittkowski_71()
    assert adtopt.solve(model).objective > 0
    smooth = Smooth(program := program_of(model)[0])
    x = program.point()[smooth.free] * 0.97 + 0.01
    weights = np.random.default_rng(0).normal(size=len(smooth.values(x)))

    def jacobian(x):
        dense = np.zeros((len(weights), len(x)))
        dense[smooth.jacobian_entries] = smooth.jacobian(x)
        return dense

    def differences(function):
        return np.array(
            [(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
        ).T

    hessian = np.zeros((len(x), len(x)))
    hessian[smooth.hessian_entries] = smooth.hessian(x, weights)
    assert jacobian(x) == pytest.approx(differences(smooth.values), rel=1e-5, abs=1e-6)
    assert hessian == pytest.approx(np.tril(differences(lambda x: weights @ jacobian(x))), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_time_limit_returns_the_best_so_far(solver):
    result = adtopt.solve(market_split(), solver=solver, time_limit=1.5)
    assert (result.status, result.reason) == ("feasible", "time limit")
    assert result.bound < result.objective


@pytest.mark.parametrize("solver", ["highs", "scip", "appsi_highs"])
def test_the_gap_reaches_the_solver(solver):
    model = market_split()  # at the default gap, this would run for hours
    model.goal.set_value(model.goal.expr + 1000)
    result = adtopt.solve(model, solver=solver, gap=0.5)
    assert result.status == "optimal" and 0.001 < result.gap <= 0.5


@pytest.mark.parametrize("solver", subset(MILP, slice(0, None, 2)))
def test_ctrl_c_returns_the_best_so_far(solver):
    script = (
        "import adtopt; from tests.solvers.test_backends import *; m = market_split(); print(flush=True); "
        f"r = adtopt.solve(m, solver='{solver}', time_limit=60); print(r.status, r.reason)"
    )
    default = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 - a background job starts with it ignored
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, preexec_fn=default
    ) as child:
        child.stdout.readline()
        threading.Timer(4, os.kill, (child.pid, signal.SIGINT)).start()
        assert child.stdout.read().split()[-2:] == ["feasible", "interrupted"]


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        ("higs", 'did you mean "highs"'),
        ("baron", "is not installed"),
        ("ipopt", "cannot take this mixed-integer linear"),
    ],
)
def test_a_wrong_solver_names_those_that_work(solver, words):
    if solver == "baron" and registry.version(registry.by_name("baron")):
        pytest.skip("BARON is installed")
    with pytest.raises(adtopt.SolverError, match=f"{words}.*These would work: highs, scip$"):
        adtopt.solve(knapsack(), solver=solver)


def test_without_ipopt_scipy_is_the_default(monkeypatch):
    real = registry._version
    monkeypatch.setattr(
        registry, "_version", lambda backend: None if backend.name == "ipopt" else real(backend)
    )
    assert adtopt.solve(adtopt.example("led-critical-value")).solver.name == "scipy"
    with pytest.raises(adtopt.SolverError, match='"ipopt" extra'):
        adtopt.solve(adtopt.example("led-critical-value"), solver="ipopt")
