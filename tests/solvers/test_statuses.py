"""One suite of statuses over HiGHS, SCIP, Ipopt, SciPy, CBC and GLPK."""

import math
from dataclasses import replace

import pyomo.environ as pyo
import pytest

import adtopt
from adtopt.solvers.backend import Backend
from adtopt.solvers.backends import highs
from adtopt.solvers.interface.request import Outcome
from tests.solver_names import ALL, LOCAL, MILP, where_installed
from tests.solvers.test_backends import hock_schittkowski_71, knapsack, market_split


def diet(scale=1.0):
    """The optimum is 9 at (3, 1), where the duals are 1.5 and 0.5."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.first = pyo.Constraint(expr=m.x + m.y >= 4)
    m.second = pyo.Constraint(expr=m.x + 3 * m.y >= 6)
    m.goal = pyo.Objective(expr=scale * (2 * m.x + 3 * m.y))
    return m


def shares(budget, within=pyo.Reals):
    """The optimum is 9 / budget, with a third of the budget on the first."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(1, None), within=within, initialize=1)
    m.budget = pyo.Constraint(expr=m.x[1] + m.x[2] <= budget)
    m.goal = pyo.Objective(expr=1 / m.x[1] + 4 / m.x[2])
    return m


def assert_proved(result, optimum, sense=1):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-3, abs=0)
    assert sense * (result.bound - optimum) <= 1e-6 * abs(optimum)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("solver", ALL)
def test_a_linear_program_is_proved_at_any_scale(solver, scale):
    assert_proved(adtopt.solve(model := diet(scale), solver=solver), 9 * scale)
    assert (model.x.value, model.y.value) == pytest.approx((3, 1), abs=0.02)


@pytest.mark.parametrize("budget", [30, 1e6, 1e12])
@pytest.mark.parametrize("solver", ALL)
def test_a_convex_program_is_proved_however_faint_its_slopes(solver, budget):
    assert_proved(adtopt.solve(shares(budget), solver=solver), 9 / budget)


@pytest.mark.parametrize("budget", [30, 1e5, 3e7])
@pytest.mark.parametrize("solver", MILP)
def test_faint_slopes_over_whole_numbers(solver, budget):
    assert_proved(adtopt.solve(shares(budget, pyo.Integers), solver=solver, time_limit=60), 9 / budget)


@pytest.mark.parametrize("solver", MILP)
def test_a_huge_objective(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1e5), within=pyo.Integers)
    m.goal = pyo.Objective(expr=1e6 * m.x - 10 * m.x**2, sense=pyo.maximize)
    assert_proved(adtopt.solve(m, solver=solver), 2.5e10, sense=-1)


@pytest.mark.parametrize("solver", ALL)
def test_an_optimum_of_zero(solver):
    m = pyo.ConcreteModel()
    m.x, m.over = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
    m.soft = pyo.Constraint(expr=m.x <= 5 + m.over)
    m.goal = pyo.Objective(expr=(m.x - 3) ** 2 + m.over)
    result = adtopt.solve(m, solver=solver)
    assert (m.x.value, m.over.value) == (pytest.approx(3, abs=1e-4), 0)
    # Any objective above zero has a relative gap of 100 %, until it is rounding. CBC and GLPK stop before.
    assert result.status == "optimal" or (solver in ("cbc", "glpk") and result.bound == 0)


@pytest.mark.parametrize("solver", MILP)
def test_a_maximised_milp_with_a_constant(solver):
    model = knapsack()
    model.goal.set_value(model.goal.expr + 100)
    assert_proved(adtopt.solve(model, solver=solver), 121, sense=-1)


@pytest.mark.parametrize("scale", [1e-9, 1])
@pytest.mark.parametrize("solver", ALL)
def test_infeasible(solver, scale):
    model = diet()
    model.cap = pyo.Constraint(expr=scale * (model.x + model.y) <= scale * 3)
    result = adtopt.solve(model, solver=solver)
    assert (result.status, result.objective, model.x.value) == ("infeasible", None, None)


@pytest.mark.parametrize("solver", MILP)
def test_infeasible_only_in_whole_numbers(solver):
    model = knapsack()
    model.odd = pyo.Constraint(expr=2 * sum(model.x.values()) == 3)
    assert adtopt.solve(model, solver=solver).status == "infeasible"


def endless(kind, within=pyo.Reals):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, None), within=within, initialize=1), pyo.Var()
    m.follows = pyo.Constraint(expr=m.y <= {"linear": m.x, "root": pyo.sqrt(m.x)}.get(kind, 0))
    m.goal = pyo.Objective(expr=pyo.log(m.x) if kind == "log" else m.y, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("kind", ["linear", "log", "root"])
@pytest.mark.parametrize("solver", ALL)
def test_unbounded(solver, kind):
    result = adtopt.solve(endless(kind), solver=solver, time_limit=60)
    assert (result.status, result.objective) == ("no_solution", None) and "is unbounded:" in result.reason


@pytest.mark.parametrize("kind", ["linear", "log"])
@pytest.mark.parametrize("solver", MILP)
def test_unbounded_in_whole_numbers(solver, kind):
    result = adtopt.solve(endless(kind, pyo.Integers), solver=solver, time_limit=60)
    assert result.status == "no_solution" and "is unbounded:" in result.reason


@pytest.mark.parametrize("solver", MILP)
def test_unbounded_beside_a_block(solver):
    model = adtopt.example("resistor-acceptance").model()
    model.spare = pyo.Var()
    model.goal.set_value(model.test.loss - model.spare)
    result = adtopt.solve(model, solver=solver, time_limit=60)
    assert result.status == "no_solution" and "is unbounded:" in result.reason


@pytest.mark.parametrize("solver", ALL)
def test_a_ray_does_not_hide_infeasibility(solver):
    model = endless("linear")
    model.z = pyo.Var([1, 2], bounds=(0, None))
    model.clash = pyo.Constraint([1, 2], rule=lambda m, i: m.z[i] >= m.z[3 - i] + 1)
    assert adtopt.solve(model, solver=solver).status == "infeasible"


@pytest.mark.parametrize("solver", LOCAL)
def test_convergence_is_no_proof(solver):
    result = adtopt.solve(hock_schittkowski_71(), solver=solver)
    assert (result.status, result.bound, result.gap) == ("locally_optimal", None, None)


@pytest.mark.parametrize(("solver", "limit"), [("ipopt", {"max_iter": 1}), ("scipy", {"maxiter": 1})])
def test_a_local_solver_that_stops_short_claims_nothing_false(solver, limit):
    result = adtopt.solve(shares(1e6), solver=solver, options=limit)
    assert result.bound <= 9e-6 * (1 + 1e-6)
    assert result.objective >= 9e-6 * (1 - 1e-6)
    assert result.status == "feasible" or (result.status == "optimal" and result.objective <= 9e-6 * 1.001)


@pytest.mark.parametrize("solver", MILP)
def test_a_time_limit_gives_the_best_so_far_and_a_bound(solver):
    result = adtopt.solve(market_split(), solver=solver, time_limit=1.5)
    assert (result.status, result.reason) == ("feasible", "time limit")
    assert result.bound <= 1 + 1e-6 < result.objective


@pytest.mark.parametrize("solver", MILP)
def test_stopping_at_the_gap_does_not_close_it(solver):
    model = market_split()
    model.goal.set_value(model.goal.expr + 1000)
    result = adtopt.solve(model, solver=solver, gap=0.5)
    assert result.status == "optimal" and result.bound <= 1001.001 < result.objective


@pytest.mark.parametrize("solver", MILP)
def test_no_solution_in_time_is_not_infeasible(solver):
    model = market_split()
    model.miss.fix(0)
    result = adtopt.solve(model, solver=solver, time_limit=0.5)
    assert result.status == "no_solution" and result.reason.startswith("time limit")


@pytest.mark.parametrize("solver", where_installed("cbc"))
def test_cbcs_infeasible_at_a_time_limit_is_no_proof(solver, monkeypatch):
    from adtopt.solvers.backends import cbc

    monkeypatch.setattr(cbc, "_outcome", lambda *_: Outcome(bound=math.inf))
    assert adtopt.solve(knapsack(), solver=solver, time_limit=0).status == "no_solution"
    assert adtopt.solve(knapsack(), solver=solver).status == "infeasible"


@pytest.mark.parametrize("model", [knapsack, adtopt.example("led-gamma-budget").model])
def test_a_bound_beyond_a_solution_is_dropped(model, monkeypatch):
    def overclaiming(backend, program, request):
        outcome = real(backend, program, request)
        return replace(outcome, bound=outcome.bound + 0.05 * abs(outcome.bound))

    real = Backend.solve
    monkeypatch.setattr(Backend, "solve", overclaiming)
    result = adtopt.solve(model())
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)
    assert "numerical trouble" in result.reason


def test_a_bound_beyond_a_solution_is_cured_by_solving_again(monkeypatch):
    def overclaiming_once(scaled, request):
        monkeypatch.undo()
        return replace(highs.solve(scaled, request), bound=0.0)

    monkeypatch.setattr(highs, "solve", overclaiming_once)
    assert_proved(adtopt.solve(knapsack()), 21, sense=-1)


def test_values_in_the_model_refute_a_false_infeasible(monkeypatch):
    monkeypatch.setattr(highs, "solve", lambda *_: Outcome(bound=math.inf))
    model = knapsack()
    model.x.set_values({0: 1, 1: 0, 2: 0, 3: 0})
    result = adtopt.solve(model)
    assert (result.status, result.objective, result.bound) == ("feasible", 8, None)


@pytest.mark.parametrize("solver", MILP)
def test_a_big_m_does_not_leak(solver):
    m = pyo.ConcreteModel()
    m.open, m.flow, m.short = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.gate = pyo.Constraint(expr=m.flow <= 1e9 * m.open)
    m.demand = pyo.Constraint(expr=m.flow + m.short >= 3)
    m.goal = pyo.Objective(expr=10 * m.open + m.flow + 2 * m.short)
    result = adtopt.solve(m, solver=solver)
    assert (result.objective, m.flow.value) == (6, 0) and result.bound <= 6
