"""The contract of the command line."""

import json
import tomllib

import pytest

SINGLE = [
    "led-step-stress",
    "led-gamma-compromise",
    "connector-acceleration",
    "led-critical-value",
    "resistor-acceptance",
]


def test_the_text_reads_as_a_plan(run, instances):
    ran = run("solve", instances / "led-step-stress.toml")
    assert ran.status == 0
    assert all(
        words in ran.out for words in ("(44, 0, 0, 0, 11)", "187.44", "Standard error", "proved optimal")
    )


@pytest.mark.parametrize("name", SINGLE)
def test_an_example_solves_and_its_result_is_a_plan_file(name, run, tmp_path):
    (tmp_path / "case.toml").write_text(run("example", name).out)
    solved = run("solve", "case.toml", "--json", "--output", "result.json", "--csv", "plan.csv")
    assert solved.status == 0 and {"status", "objective", "bound", "gap", "plan", "solver"} <= set(
        solved.json
    )
    assert json.loads((tmp_path / "result.json").read_text()) == solved.json
    judged = run("evaluate", "case.toml", "--plan", "result.json", "--json").json
    assert (
        judged["feasible"]
        and judged["efficiency"] == pytest.approx(1)
        and judged["plan"] == solved.json["plan"]
    )
    assert name in run("example").out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_an_instance_reads_the_same_however_it_was_saved(encoding, run, instances, tmp_path):
    text = (instances / "led-step-stress.toml").read_text().replace("degC", "°C")
    (tmp_path / "case.toml").write_bytes(text.upper().replace("\n", "\r\n").encode(encoding))
    (tmp_path / "case.json").write_bytes(json.dumps(tomllib.loads(text)).encode(encoding))
    assert [
        run("solve", file, "--json").json["plan"]["inspections"] for file in ("case.toml", "case.json")
    ] == [[44, 0, 0, 0, 11]] * 2


def test_no_plan_exits_with_1(run, instances):
    for command in ("solve", "simulate"):
        ran = run(command, instances / "led-gamma-budget.toml", "--set", "cost.budget=60")
        assert ran.status == 1 and "66.50" in ran.out + ran.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "missing.toml"], "missing.toml: cannot be read"),
        (["solve", "case.toml", "--set", "test.inspection=3"], 'case.toml: unknown key "test.inspection"'),
        (["solve", "case.toml", "--solver", "higs"], "These would work"),
        (["solve", "case.toml", "--gap", "nan"], "gap is nan"),
        (["solve", "case.toml", "--report", "case.toml"], "would be overwritten"),
        (["solve", "case.toml", "--csv", "a", "--output", "./a"], "two outputs"),
        (["solve", "case.toml", "--report", "no/page.html"], "folder does not exist"),
        (["evaluate", "case.toml", "--plan", "case.toml"], 'unknown key "plan.'),
        (["export", "case.toml", "model.txt"], "choose from .nl"),
        (["example", "led"], "there is no example"),
        (["simulate", "case.toml", "--replicates", "1"], "replicates is 1"),
        (["sensitivity", "case.toml", "--key", "degradation.drift"], "did you mean"),
        (["frontier", "case.toml", "--over", "budget"], "choose from units, duration"),
        (["sweep", "nowhere"], "no such file or folder"),
        (["fit", "case.toml"], "case.toml: "),
        (["fit", "case.toml", "--time-power", "0"], "--time-power is"),
    ],
)
def test_bad_input_exits_with_2_and_changes_nothing(arguments, words, run, instances, tmp_path):
    (tmp_path / "case.toml").write_text(text := (instances / "led-step-stress.toml").read_text())
    ran = run(*arguments)
    assert (ran.status, ran.out) == (2, "") and words in ran.err
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


def test_the_built_in_solvers_work(run):
    assert {row["name"] for row in run("solvers", "--json").json["solvers"] if row["works"]} >= {
        "highs",
        "scip",
        "ipopt",
        "scipy",
    }


def test_fit_prints_the_models(run, instances):
    models = run(
        "fit",
        instances / "simulated-pilot.csv",
        "--relation",
        "Arrhenius",
        "--unit",
        "C",
        "--use",
        40,
        "--max",
        100,
        "--json",
    ).json["models"]
    keys = {
        "process",
        "volatility_index",
        "log_drift_at_use",
        "acceleration",
        "volatility_factor",
        "log_likelihood",
        "aic",
    }
    assert len(models) == 12 and keys <= set(models[0])
