"""The commands and the code in the README and the docs, and every file in models/, run."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pytest

from adtopt.problems.kinds import schema
from tests.random_instances import THOROUGH

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# test_experiments.py always runs the first.
SLOW_MODELS = "own_experiment", "completion_times_and_discount", "weekly_energy_cap"
MODELS = [path for path in sorted(ROOT.glob("models/*.py")) if THOROUGH or path.stem not in SLOW_MODELS]


def blocks(page):
    return re.findall(
        r"^```(sh|python|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, run):
    namespace = {}
    for language, text in blocks(page):
        if language == "python":
            exec(text, namespace)
        elif language == "toml":  # its first line names it
            Path(text.split()[1]).write_text(text)
        for line in text.replace("\\\n", "").splitlines() if language == "sh" else ():
            command, _, target = line.partition(" > ")
            program, *arguments = shlex.split(command)
            ran = run(*arguments) if program == "adtopt" else None
            assert program == "echo" or ran.status == 0, f"{line}\n{ran.err}"
            if target:
                Path(target).write_text(ran.out if ran else arguments[0])


def test_the_readme_shows_the_demos_real_output(run, instances):
    shown = re.search(
        r"\$ make demo.*?\n(.*?)\$ make test", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL
    )[1]
    printed = run("solve", instances / "led-step-stress.toml").out
    assert all(piece in printed for piece in shown.split("...\n"))


@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_model_runs_to_an_optimum(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(path))["result"].status in ("optimal", "locally_optimal")


def anchor_of(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target, _, anchor in (
            link.partition("#") for link in re.findall(r"\]\((.*?)\)", page.read_text(encoding="utf-8"))
        ):
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert not anchor or anchor in [anchor_of(heading) for heading in headings], page.name


def test_the_schema_and_the_reference_are_those_of_the_code():
    assert json.loads((ROOT / "docs" / "instance.schema.json").read_text()) == schema()
    reference = (ROOT / "docs" / "instances.md").read_text(encoding="utf-8")
    tables = [
        table["properties"] for table in schema()["$defs"].values() if "problem" not in table["properties"]
    ]
    assert [key for table in tables for key in table if f".{key}` |" not in reference] == []
