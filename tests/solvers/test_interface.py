"""Options, logs, progress, warm starts, duals and messages: the same on every solver."""

import logging
import pickle
import re
import sys

import pyomo.environ as pyo
import pytest

import adtopt
from tests.problems.test_embedding import KINDS
from tests.random_instances import subset
from tests.solver_names import ALL, LOCAL, MILP, where_installed
from tests.solvers.test_backends import hock_schittkowski_71, knapsack, market_split
from tests.solvers.test_statuses import diet, shares

STEP, LED = adtopt.example("led-step-stress"), adtopt.example("led-gamma-budget")


@pytest.mark.parametrize("criterion", ["determinant", "trace", "mean-life"])
@pytest.mark.parametrize(
    "solver", [*MILP, "appsi_highs", *where_installed("gurobi", "cplex_direct", "xpress")]
)
def test_every_milp_solver_proves_step_stress(solver, criterion):
    problem = STEP.replace({"goal.criterion": criterion, "test.min_levels": 3})
    result = adtopt.solve(problem, solver=solver)
    assert (result.status, result.solver.name) == ("optimal", solver)
    assert result.objective == pytest.approx(adtopt.solve(problem).objective, rel=1e-6)


@pytest.mark.parametrize("name", ["led-gamma-compromise", "connector-acceleration", "resistor-acceptance"])
@pytest.mark.parametrize("solver", where_installed("cbc", "glpk"))
def test_cbc_and_glpk_prove_the_other_tests(solver, name):
    result = adtopt.solve(adtopt.example(name), solver=solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(adtopt.solve(adtopt.example(name)).objective, rel=1e-3)


def test_cyipopt_is_our_bridge(run, instances):
    result = run("solve", instances / "led-critical-value.toml", "--solver", "cyipopt", "--json").json
    assert (result["status"], result["solver"]["name"]) == ("optimal", "ipopt")


@pytest.mark.parametrize("solver", ["mindtpy", "mindtpy.oa", "gdpopt", "gdpopt.loa"])
def test_strategies_are_refused_for_the_true_reason(solver):
    with pytest.raises(adtopt.SolverError, match="drives other solvers.*These would work: highs, scip$"):
        adtopt.solve(LED, solver=solver)


@pytest.mark.parametrize("wrong", ["higs", "highs", "scipy"])
@pytest.mark.parametrize("name", [*KINDS, "lab-campaign"])
def test_a_recommended_solver_works(name, wrong):
    problem = adtopt.example(name)
    try:
        adtopt.solve(problem, solver=wrong, time_limit=0)
    except adtopt.SolverError as error:
        recommended = str(error).split("These would work: ")[1].split(", ")
    else:
        assert wrong != "higs"
        return
    if name == "lab-campaign":
        assert recommended == ["highs", "scip"]
        return
    for solver in recommended:
        assert adtopt.solve(problem, solver=solver, time_limit=60).status in ("optimal", "locally_optimal")


# Options.

STOP_EARLY = {
    "highs": {"mip_max_improving_sols": 1},
    "scip": {"limits/solutions": 1},
    "cbc": {"maxNodes": 5},
    "glpk": {"mipgap": 0.999, "first": True},
    "scip_direct": {"limits/solutions": 1},
}


@pytest.mark.parametrize("solver", [*MILP, "scip_direct"])
def test_options_reach_the_solver(solver):
    result = adtopt.solve(market_split(), solver=solver, options=STOP_EARLY[solver], time_limit=120)
    assert result.status == "feasible" and result.reason != "time limit"


@pytest.mark.parametrize(("solver", "key"), [("ipopt", "max_iter"), ("scipy", "maxiter")])
def test_options_reach_a_local_solver(solver, key):
    assert adtopt.solve(hock_schittkowski_71(), solver=solver, options={key: 1}).status != "locally_optimal"


@pytest.mark.parametrize("solver", [*ALL, "scip_direct", "appsi_highs"])
def test_an_unknown_option_is_named(solver, run, instances):
    name = "led-critical-value" if solver in LOCAL else "led-step-stress"
    for command in ("solve", "frontier"):
        ran = run(command, instances / f"{name}.toml", "--solver", solver, "--option", "no_such_thing=3")
        assert (ran.status, ran.out) == (2, "") and '"no_such_thing"' in ran.err


@pytest.mark.parametrize(
    ("solver", "key"),
    [
        ("highs", "mip_rel_gap"),
        ("scip", "limits/gap"),
        ("ipopt", "tol"),
        ("scipy", "ftol"),
        *(
            pytest.param(p.values[0], key, marks=p.marks)
            for p, key in zip(MILP[2:], ("ratioGap", "mipgap"), strict=True)
        ),
    ],
)
def test_a_wrong_value_is_named(solver, key):
    with pytest.raises(adtopt.InputError, match=f"does not take 'tight' for its option \"{key}\""):
        adtopt.solve(diet(), solver=solver, options={key: "tight"})


def test_options_on_the_command_line(run, instances):
    case = instances / "led-step-stress.toml"
    assert run("solve", case, "--option", "random_seed=3", "--option", "presolve=off").status == 0
    assert 'did you mean "random_seed"' in run("solve", case, "--option", "randomseed=3").err
    assert "write KEY=VALUE" in run("solve", case, "--option", "random_seed").err
    assert run("sweep", case, "--option", "randomseed=3").status == 2


# Logs and progress.

WORDS = {
    "highs": "HiGHS",
    "scip": "SCIP Status",
    "cbc": "CBC",
    "glpk": "GLPK",
    "ipopt": "Ipopt",
    "scipy": "SLSQP",
}


@pytest.mark.parametrize("solver", [*ALL, "scip_direct", "appsi_highs"])
def test_the_log_goes_to_standard_error_and_only_when_asked(solver, run, instances):
    name = "connector-acceleration" if solver in LOCAL else "led-step-stress"
    arguments = ["solve", instances / f"{name}.toml", "--solver", solver, "--json"]
    quiet, logged = run(*arguments), run(*arguments, "--log")
    assert quiet.err == "" and quiet.json["plan"] == logged.json["plan"]
    assert next(word for key, word in WORDS.items() if key in solver.split("_")) in logged.err
    assert f"incumbent {logged.json['objective']:.6g}, bound" in logged.err


@pytest.mark.parametrize("solver", subset(MILP, slice(2)))
def test_a_terminal_shows_a_long_solves_progress(solver, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    model = market_split()
    model.goal.set_value(-model.goal.expr)
    model.goal.sense = pyo.maximize
    adtopt.solve(model, solver=solver, time_limit=3)
    shown = capsys.readouterr()
    assert re.search(r"\radtopt \d+\.\d s: incumbent -\d+, bound -1, gap \d+\.\d+%", shown.err)
    assert shown.out == "" and shown.err.endswith(" \r")


@pytest.mark.parametrize("solver", [*ALL, "scip_direct", "appsi_highs"])
def test_the_users_logging_stays_as_it_was(solver, caplog):
    def state():
        loggers = [logging.getLogger(name) for name in ("", "pyomo", "cyipopt")]
        handlers = [(h, h.level, h.filters[:]) for logger in loggers for h in logger.handlers]
        return [(each.level, each.propagate, each.filters[:]) for each in loggers], handlers

    if solver == "ipopt":
        pytest.importorskip("cyipopt").set_logging_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG)
    model, before = shares(30), state()
    caplog.clear()
    assert adtopt.solve(model, solver=solver).status == "optimal"
    assert state() == before and not [record for record in caplog.records if record.name == "cyipopt"]


# Warm starts.


def planted():
    """A market split with a perfect solution, which no solver finds unaided."""
    model = market_split()
    model.x.set_values({j: j % 3 == 0 for j in model.x})
    model.miss.set_values(dict.fromkeys(model.miss, 0))
    for row in model.split.values():
        row.set_value(row.body == pyo.value(row.body))
    return model


@pytest.mark.parametrize("solver", MILP)
def test_values_in_the_model_are_the_first_incumbent(solver):
    result = adtopt.solve(planted(), solver=solver, time_limit=2)
    assert (result.status, result.objective) == ("optimal", 1)


@pytest.mark.parametrize("solver", ["highs", "scip", *where_installed("cbc")])
def test_a_partial_start_reaches_the_solver(solver):
    model = planted()
    model.miss.set_values(dict.fromkeys(model.miss))
    assert adtopt.solve(model, solver=solver, time_limit=20).objective == 1


def test_a_blocks_decisions_are_a_warm_start():
    model = LED.model()
    model.test.units.set_values({1: 5, 2: 9})
    model.test.stress.set_values({1: 12, 2: 40})
    model.test.steps.value, model.test.inspections.value = 4, 20
    result = adtopt.solve(model, time_limit=0)
    plan = result.plans["test"]
    assert (result.status, plan.units, plan.stress, plan.duration) == ("feasible", [5, 9], [12, 40], 80)
    assert adtopt.solve(model).plans["test"].units == [6, 13]


# Duals.


def with_duals(model):
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("solver", ALL)
def test_the_duals_of_a_linear_program(solver, sense):
    model = with_duals(diet(sense * 1e-6))
    model.goal.sense = sense
    model.slack = pyo.Constraint(expr=model.x <= 50)
    assert adtopt.solve(model, solver=solver).warnings == []
    duals = [model.dual[row] for row in (model.first, model.second, model.slack)]
    assert duals == pytest.approx([sense * 1.5e-6, sense * 0.5e-6, 0])


@pytest.mark.parametrize("solver", LOCAL)
def test_the_duals_of_a_nonlinear_program_are_the_slopes_of_its_optimum(solver):
    def optimum(product, sphere):
        model = with_duals(hock_schittkowski_71())
        model.product.set_value(model.product.body >= product)
        model.sphere.set_value(model.sphere.body == sphere)
        return adtopt.solve(model, solver=solver).objective, model

    best, model = optimum(25, 40)
    slopes = [(optimum(*sides)[0] - best) / 0.01 for sides in ((25.01, 40), (25, 40.01))]
    assert [model.dual[model.product], model.dual[model.sphere]] == pytest.approx(slopes, rel=2e-3)


def test_the_result_says_why_there_are_no_duals():
    model = with_duals(knapsack())
    model.dual[model.weight] = 99
    assert "integer variables" in adtopt.solve(model).warnings[0] and len(model.dual) == 0
    model = with_duals(shares(30))
    assert "stationary" in adtopt.solve(model, solver="highs", gap=0.3).warnings[0]


# Pickling.


@pytest.mark.parametrize("formulation", ["exact", "linear"])
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("led-step-stress", {"test.min_levels": 3}),
        ("led-gamma-budget", {"cost.budget": 500}),
        ("led-gamma-compromise", {"cost.budget": 500, "stress.levels": [10, 20, 30, 40]}),
        ("connector-acceleration", {"test.levels": 3}),
        ("led-critical-value", {"stress.levels": [100, 200, 330]}),
        ("resistor-acceptance", {"cost.budget": 500}),
    ],
)
def test_a_model_with_blocks_pickles(name, changes, formulation):
    model = adtopt.example(name).replace(changes).model(formulation)
    copy = pickle.loads(pickle.dumps(model))
    result = adtopt.solve(model)
    assert adtopt.solve(copy).plans == result.plans == pickle.loads(pickle.dumps(result)).plans
    assert pickle.loads(pickle.dumps(model)).test.loss() == pytest.approx(result.objective)
