"""The shape of the package, and its wheel."""

import ast
import functools
import graphlib
import os
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import pytest

from adtopt.problems.kinds import KINDS

ROOT = Path(__file__).parents[1]
LAYERS = [
    "errors",
    "theory",
    "solvers",
    "core search",
    "blocks",
    "problems",
    "campaign",
    "embedding",
    "api exporting examples",
    "pilot studies",
    "cli",
    "__main__",
]
# The files that every kind of problem or of engine has, and that hold their base classes.
OF_EVERY_KIND = {"instance", "tables", "model", "relaxation", "values", "exact", "solving", "simulate"}
OF_EVERY_KIND |= {"present", "problem", "__init__", "tuning"}


@functools.cache
def imports():
    """The modules that each module imports, at its top or in a function."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in ROOT.glob("adtopt/**/*.py")
    }
    found = {}
    for module, path in paths.items():
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        found[module] = {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
        for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
            found[module] |= {
                f"{node.module}.{n.name}" if f"{node.module}.{n.name}" in paths else node.module
                for n in node.names
            }
    return found


def test_imports_run_one_way():
    graph, height = imports(), {name: number for number, layer in enumerate(LAYERS) for name in layer.split()}
    graphlib.TopologicalSorter(graph).prepare()
    for module, used in graph.items():
        for other in (name for name in used if name.startswith("adtopt.")):
            own, theirs = module.split(".")[1], other.split(".")[1]
            assert own == theirs or height[own] > height[theirs], f"{module} imports {other}"
        assert not (module.startswith("adtopt.theory") and any(name.startswith("pyomo") for name in used))


def test_no_folder_imports_one_that_imports_it():
    def folder(module):
        return module if (ROOT / module.replace(".", "/")).is_dir() else module.rpartition(".")[0]

    graph = {}
    for module, used in imports().items():
        graph.setdefault(folder(module), set()).update(folder(m) for m in used if m.startswith("adtopt."))
    assert "adtopt.solvers" in graph["adtopt.search"]
    # The modules at the top are no folder: LAYERS gives each its place.
    graphlib.TopologicalSorter({own: used - {own, "adtopt"} for own, used in graph.items()}).prepare()


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_the_same_files(kind):
    folder = (ROOT / KINDS[kind].partition(":")[0].replace(".", "/")).parent
    files = {path.stem for path in folder.rglob("*.py")}
    borrowed = {"campaign": {"simulate"}, "life-test": {"model", "solving", "simulate"}}.get(kind, set())
    assert files >= {"instance", "model", "exact", "solving", "simulate", "present", "problem"} - borrowed


def test_no_two_modules_or_classes_share_a_name():
    paths = list(ROOT.glob("adtopt/**/*.py"))
    modules = Counter(path.stem for path in paths if path.stem not in OF_EVERY_KIND)
    classes = Counter(
        node.name.lstrip("_")
        for path in paths
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for counts in (modules, classes) for name, count in counts.items() if count > 1] == []


def test_solving_a_single_test_loads_nothing_of_campaigns():
    program = "import sys, adtopt; adtopt.solve(adtopt.example('led-step-stress')); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert "adtopt.api" in loaded and "adtopt.campaign" not in loaded


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")

    assert all((tmp_path / "site" / "adtopt" / name).exists() for name in ("py.typed", "__init__.pyi"))

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment,
            check=True,
            capture_output=True,
            text=True,
        ).stdout

    assert python("-c", "import adtopt; print(adtopt.__file__)").startswith(str(tmp_path))
    (tmp_path / "led.toml").write_text(python("-m", "adtopt", "example", "led-step-stress"))
    assert "(44, 0, 0, 0, 11)" in python("-m", "adtopt", "solve", "led.toml", "--report", "plan.html")
