"""Files saved in each format version open, whole, in this release. The files must never be edited."""

import json
import tomllib
from datetime import date
from pathlib import Path

import pytest

import adtopt

FORMATS = Path(__file__).parent / "formats"


def leaves(data):
    """One value for all levels is the same as a list of one, and a date the same as its ISO text."""
    if isinstance(data, dict):
        return {key: leaves(value) for key, value in data.items()}
    if isinstance(data, list):
        return leaves(data[0]) if len(data) == 1 else [leaves(item) for item in data]
    return data.isoformat() if isinstance(data, date) else data


@pytest.mark.parametrize(
    "path", sorted(FORMATS.glob("*/*.toml")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_an_instance_opens_whole(path):
    assert leaves(adtopt.load(path).to_dict()) == leaves(tomllib.loads(path.read_text()))


@pytest.mark.parametrize(
    "path", sorted(FORMATS.glob("*/*.result.json")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_result_opens_as_a_plan_and_keeps_its_keys(path):
    saved = json.loads(path.read_text())
    judged = adtopt.evaluate(adtopt.load(path.with_suffix("").with_suffix(".toml")), path)
    assert judged.plan.to_dict() == saved["plan"] and judged.objective == pytest.approx(saved["objective"])
    assert set(saved) <= set(judged.optimum.to_dict())


def test_a_plan_file_opens():
    problem = adtopt.load(FORMATS / "1" / "led-step-stress.toml")
    assert adtopt.evaluate(problem, FORMATS / "1" / "led-step-stress.plan").objective == pytest.approx(
        1.445599
    )


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*/fitted/*.toml")), ids=lambda path: path.stem)
def test_the_instance_of_a_fit_opens_whole_once_it_has_prices(path, run):
    prices = {"per_unit": 30, "per_measurement": 2, "budget": 1500}
    tables = tomllib.loads(path.read_text()) | {"cost": prices}
    assert leaves(adtopt.Custom(**tables).to_dict()) == leaves(tables)
    solved = run("solve", path, *(f"--set=cost.{key}={price}" for key, price in prices.items()), "--json")
    assert solved.json["status"] == "optimal"


def test_a_scenario_keeps_its_loss():
    saved = json.loads((FORMATS / "1" / "resistor-scenarios.result.json").read_text())
    problem = adtopt.load(FORMATS / "1" / "resistor-scenarios.toml")
    result = adtopt.solve(problem)
    for old, new in zip(saved["scenarios"], result.scenarios, strict=True):
        assert set(old) <= set(new)
        assert new["best_loss"] == pytest.approx(old["best_loss"], rel=2e-3)


def test_a_lab_is_replanned_from_its_last_result():
    last = FORMATS / "1" / "working-lab.last.json"
    saved, now = json.loads(last.read_text()), 220  # 12:00 on 10 March
    lab = adtopt.load(FORMATS / "1" / "working-lab.toml").replanned(last, now="2027-03-10T12:00")
    replanned = adtopt.solve(lab, gap=0.05).to_dict()

    started = [row for row in saved["schedule"] if row["start"] < now]
    assert 0 < len(started) < len(saved["schedule"])
    kept = [row for row in replanned["schedule"] if row["started"]]
    assert [{key: row[key] for key in started[0]} for row in kept] == started
    assert all(replanned["plans"][row["test"]] == saved["plans"][row["test"]] for row in started)
    assert replanned["objective"] <= saved["objective"] * (1 + 1e-9)
    assert set(saved) <= set(replanned)
