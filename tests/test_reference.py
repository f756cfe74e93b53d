"""What help() shows of the public names, and the page that is drawn from it."""

import doctest
import inspect
import pydoc
import runpy
import shutil
from pathlib import Path

import pytest

import adtopt

ROOT = Path(__file__).parents[1]
REFERENCE = runpy.run_path(str(ROOT / "docs" / "reference.py"))


@pytest.mark.parametrize("name", adtopt.__all__)
def test_the_example_of_a_public_name_gives_what_it_shows(name, tmp_path, monkeypatch):
    shutil.copy(ROOT / "instances" / "led-gamma-budget.toml", tmp_path / "led.toml")
    shutil.copy(ROOT / "instances" / "simulated-pilot.csv", tmp_path / "pilot.csv")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(adtopt, name))
    example = doctest.DocTestParser().get_doctest(text, {"adtopt": adtopt}, name, None, None)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", adtopt.__all__)
def test_help_names_every_argument(name):
    thing = getattr(adtopt, name)
    if inspect.isfunction(thing):
        arguments = set(inspect.signature(thing).parameters) - {"problem", "source"}
    else:
        arguments = set(getattr(thing, "model_fields", ())) - {"problem"}
    assert [argument for argument in arguments if argument not in inspect.getdoc(thing)] == []


def test_the_help_of_a_problem_has_its_keys_and_none_of_its_workings():
    text = pydoc.render_doc(adtopt.Custom, renderer=pydoc.plaintext)
    assert "max_conditions" in text and "efficient_plans(" in text
    assert "model_validate" not in text and "assemble" not in text


def test_the_page_is_current_and_has_every_name():
    assert sorted(" ".join(REFERENCE["CHAPTERS"].values()).split()) == adtopt.__all__
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == REFERENCE["page"]()
