"""What programs may rely on, and what a type checker sees of it."""

import ast
import inspect
import re
import subprocess
import sys
import typing
from pathlib import Path

import pyomo.environ as pyo
import pytest

import adtopt
from adtopt.examples import bundled
from adtopt.pilot.data.options import Keywords, Options

ROOT = Path(__file__).parents[1]
NAMES = {
    *("Acceleration", "Acceptance", "Campaign", "ConstantStress", "CriticalValue", "Custom", "StepStress"),
    *("Experiment", "LifeTest"),
    *("InputError", "SolverError", "Plan", "Result", "Window"),
    *("load", "example", "solve", "evaluate", "export", "fit", "plot", "write_report", "write_readings"),
    *("simulate", "sensitivity", "frontier", "sweep"),
    *("break_even_curve", "optimal_shares", "two_level_shares"),
}
# Each method with its first parameters, in order.
OF_ANY_PROBLEM = {
    "model": ["formulation", "epsilon"],
    "replace": ["changes"],
    "value": ["key"],
    "to_dict": [],
}
OF_A_SINGLE_TEST = {
    "block": ["formulation", "epsilon", "plans", "optional"],
    "efficient_plans": ["epsilon", "efficient_in", "windows", "caps"],
    "plan_from": ["source"],
    "loss": ["plan"],
    "variance": ["plan"],
    "relative_error": ["plan"],
    "violations": ["plan"],
}
OF_A_CAMPAIGN = {"replanned": ["result", "now"], "block": []}
EXAMPLES = [name for name, path in bundled().items() if path.suffix == ".toml"]
SINGLE_TESTS = [name for name in EXAMPLES if name not in ("lab-campaign", "lab-quarter", "working-lab")]


def documented(page, heading):
    """The names in the first column of the tables under a heading."""
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8").split(f"## {heading}\n")[1]
    cells = re.findall(r"^\| (`.*?) \|", text.split("\n## ")[0], re.MULTILINE)
    return {name for cell in cells for name in re.findall(r"(?:^|, )`(\w+)", cell)}


def test_the_public_names_stay():
    assert set(adtopt.__all__) >= NAMES
    assert all(callable(getattr(adtopt, name)) for name in adtopt.__all__)


def test_the_stub_has_the_same_names():
    stub = ast.parse((ROOT / "adtopt" / "__init__.pyi").read_text(encoding="utf-8"))
    [listed] = [node.value for node in stub.body if isinstance(node, ast.Assign)]
    assert ast.literal_eval(listed) == adtopt.__all__


def test_the_typed_keywords_of_a_fit_are_its_options():
    assert set(Keywords.__annotations__) == set(Options.model_fields) - {
        "estimate_power",
        "from_first",
        "further",
    }


def test_the_docs_list_the_public_members():
    assert documented("extending", "What is public") == {
        *OF_ANY_PROBLEM,
        *OF_A_CAMPAIGN,
        *OF_A_SINGLE_TEST,
        "estimate",
    }


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_public_members_keep_their_parameters(name):
    problem = adtopt.example(name)
    for member, parameters in (
        OF_ANY_PROBLEM | (OF_A_SINGLE_TEST if name in SINGLE_TESTS else OF_A_CAMPAIGN)
    ).items():
        assert list(inspect.signature(getattr(problem, member)).parameters)[: len(parameters)] == parameters


@pytest.mark.parametrize("name", SINGLE_TESTS)
def test_the_public_members_agree_with_a_result(name):
    problem = adtopt.example(name)
    result = adtopt.solve(problem)
    plan = problem.plan_from(result)
    assert problem.violations(plan) == []
    assert problem.estimate == pytest.approx(result.estimate)
    assert problem.loss(plan) == pytest.approx(result.loss)
    assert problem.variance(plan) == pytest.approx(result.variance)
    assert problem.relative_error(plan) == pytest.approx(result.relative_error)
    assert type(problem)(**problem.to_dict()) == problem


@pytest.mark.parametrize("name", SINGLE_TESTS)
def test_a_block_declares_its_documented_names_with_their_real_types(name):
    problem = adtopt.example(name)
    block = problem.block()
    page = {"acceleration": "constant-stress", "life-test": "custom"}.get(problem.problem, problem.problem)
    names = documented(page, "The block") - {"likely_to_pass"}  # which only a demonstration has
    names -= {"cost", "within_budget"} if problem.problem == "acceleration" else set()
    declared = {}
    for parent in type(block).__mro__:
        if parent.__module__.startswith("adtopt") and parent.__name__.endswith("Data"):
            declared = typing.get_type_hints(parent) | declared
    assert "loss" in names and names <= set(declared) & set(block.component_map())
    for key, component in block.component_map().items():
        assert isinstance(component, declared.get(key, pyo.Component)), key


PROGRAM = """
from typing import assert_type

from pyomo.core.base.var import IndexedVar

import adtopt

led = adtopt.example("led-gamma-budget").replace({"cost.budget": 3000})
assert_type(led.cost.per_unit, float)
assert_type(led.block().units, IndexedVar)
led.block(optional=True).selected.fix(1)
assert_type(adtopt.solve(led), adtopt.Result)
assert_type(led.loss(led.plan_from("plan.json")), float)
adtopt.load("test.toml").block("linear", epsilon=0.02)
adtopt.ConstantStress(stress={"use": 10}, degradation={}, cost={}, test={}, goal={})
adtopt.fit("pilot.csv", relation="arrhenius", use=40, time_power="estimate")
adtopt.sovle(led)  # wrong
adtopt.solve(led, gap="small")  # wrong
adtopt.load("test.toml").blok()  # wrong
adtopt.fit("pilot.csv", relaton="arrhenius")  # wrong
assert_type(adtopt.example("lab-campaign").block().uses, IndexedVar)
adtopt.example("lab-campaign").block("linear")  # wrong
adtopt.example("led-step-stress").loss(3)  # wrong
"""


@pytest.mark.slow
def test_a_type_checker_sees_real_types_and_rejects_mistakes(tmp_path):
    lines = PROGRAM.splitlines()
    for name in EXAMPLES:
        lines.append(f'assert_type(adtopt.example("{name}"), adtopt.{type(adtopt.example(name)).__name__})')
    (tmp_path / "program.py").write_text("\n".join(lines))
    # Pyomo does not mark itself as typed, so mypy reads it only when asked to.
    flags = [
        "--config-file=",
        "--follow-imports=silent",
        "--follow-untyped-imports",
        f"--cache-dir={tmp_path}",
    ]
    command = [sys.executable, "-m", "mypy", *flags, tmp_path / "program.py"]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    rejected = {int(number) for number in re.findall(r"program\.py:(\d+): error", printed)}
    assert rejected == {number for number, line in enumerate(lines, 1) if line.endswith("# wrong")}, printed
