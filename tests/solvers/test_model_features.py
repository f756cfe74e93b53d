"""What an analyst's model may hold is honoured, or refused by name."""

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction

import adtopt
from tests import oracles
from tests.solver_names import ALL, MILP
from tests.solvers.test_statuses import diet

LED = adtopt.example("led-gamma-budget")


def nearest_to(target, **variable):
    m = pyo.ConcreteModel()
    m.x, m.miss = pyo.Var(**variable), pyo.Var()
    m.sides = pyo.Constraint([-1, 1], rule=lambda m, side: m.miss >= side * (m.x - target))
    m.goal = pyo.Objective(expr=m.miss)
    return m


DOMAINS = [
    (lambda: pyo.RangeSet(0, 24, 8), 16),
    (lambda: pyo.RangeSet(0.5, 30.5, 3), 12.5),
    (lambda: pyo.RangeSet(0, None, 5), 15),
    (lambda: pyo.Set(initialize=[1, 3, 11.5, 20]), 11.5),
    (lambda: pyo.Set(initialize=[20, 10, 0]), 10),
    (lambda: pyo.RangeSet(0, 0) | pyo.RangeSet(14.25, 20, 0), 14.25),
]


@pytest.mark.parametrize(("domain", "nearest"), DOMAINS)
@pytest.mark.parametrize("solver", MILP)
def test_stepped_and_listed_domains(solver, domain, nearest):
    model = nearest_to(13.1, within=domain())
    result = adtopt.solve(model, solver=solver)
    assert (result.status, model.x.value) == ("optimal", pytest.approx(nearest, abs=1e-9))
    assert model.x.value in model.x.domain and len(list(model.component_objects(pyo.Var))) == 2


def test_a_domain_with_gaps_is_refused_by_a_local_solver_and_one_of_words_by_all():
    with pytest.raises(adtopt.SolverError, match="mixed-integer.*These would work: highs, scip$"):
        adtopt.solve(nearest_to(13, within=pyo.RangeSet(0, 24, 8)), solver="ipopt")
    with pytest.raises(adtopt.InputError, match='variable "x" has the domain'):
        adtopt.solve(nearest_to(13, within=pyo.Set(initialize=["a", "b"])))


@pytest.mark.parametrize("solver", MILP)
def test_whole_numbers_between_fractional_bounds(solver):
    assert adtopt.solve(nearest_to(13, within=pyo.Integers, bounds=(0.5, 7.5)), solver=solver).objective == 6


def test_full_racks():
    m = (problem := LED.replace({"cost.budget": 1000})).model()
    m.slots = pyo.Var(within=pyo.RangeSet(0, 24, 8))
    m.full = pyo.Constraint(expr=m.test.total_units == m.slots)
    best = oracles.least_constant_stress_loss(problem, lambda units, _: units.sum(axis=0) % 8 == 0)
    result = adtopt.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-3))
    assert result.plans["test"].total_units == m.slots.value == 8


@pytest.mark.parametrize("solver", ALL)
def test_constant_rows(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var()
    m.cap = pyo.Constraint(expr=m.y**3 + 0.1 + 0.2 <= 1.3)
    m.always = pyo.Constraint(expr=pyo.Constraint.Feasible)
    m.y.fix(1)
    m.goal = pyo.Objective(expr=(m.x - 3) ** 2 + m.y)
    result = adtopt.solve(m, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1, rel=1e-3))
    m.y.fix(2)
    result = adtopt.solve(m, solver=solver)
    assert result.status == "infeasible" and '"cap"' in result.reason


@pytest.mark.parametrize("solver", ALL)
def test_nothing_left_to_decide_and_nothing_to_gain(solver):
    model = diet()
    model.goal.set_value(7)
    result = adtopt.solve(model, solver=solver)
    assert (result.status, result.objective) == ("optimal", 7)
    model.x.fix(3), model.y.fix(2)
    assert adtopt.solve(model, solver=solver).status == "optimal"


def with_sos(level, fixed):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3, 4], bounds=(0, 1))
    m.few = pyo.SOSConstraint(var=m.x, sos=level)
    m.goal = pyo.Objective(expr=5 * m.x[1] + 2 * m.x[2] + 3 * m.x[3] + m.x[4], sense=pyo.maximize)
    for member, value in fixed.items():
        m.x[member].fix(value)
    return m


@pytest.mark.parametrize(
    ("level", "fixed", "best"),
    [
        (1, {}, 5),
        (1, {1: 0}, 3),
        (1, {4: 0.5}, 0.5),
        (1, {1: 1, 2: 1}, None),
        (1, {1: 1, 2: 1, 3: 0, 4: 0}, None),
        (2, {}, 7),
        (2, {2: 0}, 5),  # the fixed member still lies between its neighbours
        (2, {4: 1}, 4),
    ],
)
@pytest.mark.parametrize("solver", [None, "scip_direct"])
def test_sos_with_fixed_members(solver, level, fixed, best):
    result = adtopt.solve(with_sos(level, fixed), solver=solver)
    assert (result.status, result.objective) == ("optimal" if best else "infeasible", best)


def test_sos_members_that_their_bounds_pin():
    model = with_sos(1, {})
    model.x.setlb(1)
    assert adtopt.solve(model).status == "infeasible"


@pytest.mark.parametrize("solver", [name for name in ALL if name != "scip"])
def test_sos_is_refused_by_name_elsewhere(solver):
    with pytest.raises(adtopt.SolverError, match='SOS constraint "few". These would work: scip$'):
        adtopt.solve(with_sos(1, {}), solver=solver)


@pytest.mark.parametrize("form", ["SOS2", "CC"])
def test_a_piecewise_function(form):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var()
    m.curve = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 1, 2, 3], f_rule=[2, 5, 1, 4], pw_constr_type="EQ", pw_repn=form
    )
    m.cap = pyo.Constraint(expr=m.x <= 1.9)
    m.goal = pyo.Objective(expr=m.y)
    assert adtopt.solve(m).objective == pytest.approx(1.4)


@pytest.mark.parametrize(
    ("function", "name"), [(lambda x: pyo.Expr_if(x >= 3, x, 7 - x), "Expr_if"), (pyo.floor, "floor")]
)
@pytest.mark.parametrize("solver", [None, *ALL])
def test_a_function_that_no_solver_takes_is_named(solver, function, name):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9))
    m.goal = pyo.Objective(expr=function(m.x))
    with pytest.raises(adtopt.SolverError, match=f"function {name}.*Restate") as refusal:
        adtopt.solve(m, solver=solver)
    assert "would work" not in str(refusal.value)


@pytest.mark.parametrize("solver", ALL)
def test_a_condition_on_data_is_just_a_number(solver):
    m = pyo.ConcreteModel()
    m.x, m.hot = pyo.Var(bounds=(0, 9)), pyo.Param(initialize=1, mutable=True)
    m.goal = pyo.Objective(expr=1 + (m.x - pyo.Expr_if(m.hot >= 1, 4, 2)) ** 2)
    assert adtopt.solve(m, solver=solver, gap=1e-6).status == "optimal"
    assert m.x.value == pytest.approx(4, abs=0.01)


def test_a_function_that_only_some_solvers_take():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 3))
    m.goal = pyo.Objective(expr=pyo.cosh(m.x - 1))
    with pytest.raises(adtopt.SolverError, match="function cosh. These would work: ipopt, scipy$"):
        adtopt.solve(m, solver="scip")
    assert adtopt.solve(m).objective == pytest.approx(1)


def test_dae_components_are_refused_until_they_are_discretised():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.rate = DerivativeVar(m.x)
    m.wear = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == 2)
    m.x[0].fix(0)
    m.area = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t])
    m.goal = pyo.Objective(expr=m.x[1])
    with pytest.raises(adtopt.InputError, match='DerivativeVar, "rate".*dae.finite_difference'):
        adtopt.solve(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    assert adtopt.solve(m).objective == pytest.approx(2)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda m: m.x.fix(), '"x" is fixed, but has no value'),
        (lambda m: m.x.fix(-1, skip_validation=True), '"x" is fixed at -1, outside'),
        (lambda m: m.first.set_value(m.x * float("nan") + m.y >= 1), '"first" holds a number that is'),
        (lambda m: (m.y.fix(0), m.first.set_value(m.x >= pyo.log(m.y))), '"first" cannot be read'),
        (lambda m: m.add_component("law", pyo.LogicalConstraint(expr=True)), 'LogicalConstraint, "law"'),
    ],
)
def test_a_broken_model_is_named(spoil, words):
    spoil(model := diet())
    with pytest.raises(adtopt.InputError, match=words):
        adtopt.solve(model)


def either(first, second, transformation, **options):
    m = pyo.ConcreteModel()
    m.slow, m.fast, m.loss = Disjunct(), Disjunct(), pyo.Var(bounds=(0, 10))
    for choice, block in ((m.slow, first), (m.fast, second)):
        choice.test = block
        choice.counts = pyo.Constraint(expr=m.loss >= block.loss)
    m.either = Disjunction(expr=[m.slow, m.fast])
    m.goal = pyo.Objective(expr=m.loss)
    with pytest.raises(adtopt.InputError, match='Disjunct, "slow".*gdp.bigm'):
        adtopt.solve(m)
    pyo.TransformationFactory(transformation).apply_to(m, **options)
    return m


@pytest.mark.parametrize(
    ("transformation", "options"), [("gdp.bigm", {"bigM": 1e4}), ("gdp.bigm", {}), ("gdp.hull", {})]
)
def test_linear_blocks_in_disjuncts_return_the_chosen_plan(transformation, options):
    slow, fast = (
        adtopt.example(n).replace({"cost.budget": 350}) for n in ("led-gamma-budget", "fast-wear-gamma")
    )
    exact = oracles.least_constant_stress_loss(fast, grid=101)
    model = either(
        slow.block("linear", epsilon=0.05), fast.block("linear", epsilon=0.05), transformation, **options
    )
    result = adtopt.solve(model)
    assert list(result.plans) == ["fast.test"]
    assert fast.loss(result.plans["fast.test"]) == pytest.approx(result.objective)
    assert result.objective <= exact * 1.05
    if transformation == "gdp.bigm":
        assert exact * 0.9 < result.bound <= exact
    else:
        assert result.bound is None and "only gdp.bigm" in result.warnings[0]


def test_exact_blocks_in_disjuncts_return_the_chosen_plan():
    few, many = (adtopt.example("led-step-stress").replace({"test.units": units}) for units in (5, 50))
    result = adtopt.solve(either(few.block(), many.block(), "gdp.bigm", bigM=1e3), time_limit=60)
    assert (result.status, list(result.plans)) == ("optimal", ["fast.test"])
    assert result.objective == pytest.approx(adtopt.solve(many).loss, rel=1e-3)
