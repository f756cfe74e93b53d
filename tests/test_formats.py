"""Files saved in each format version open, whole, in this release. The files must never be edited."""

import json
import tomllib
from pathlib import Path

import pytest

import adtopt

FORMATS = Path(__file__).parent / "formats"


def leaves(data):
    """One value for all levels is the same as a list of one."""
    if isinstance(data, dict):
        return {key: leaves(value) for key, value in data.items()}
    return data[0] if isinstance(data, list) and len(data) == 1 else data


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
