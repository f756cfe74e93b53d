"""Exported files are read by other solvers, and mean what the model means."""

import re
import shutil
import subprocess

import pyomo.environ as pyo
import pyscipopt
import pytest

import adtopt
from tests.problems.test_embedding import scip_optimum
from tests.solvers.test_backends import knapsack
from tests.solvers.test_model_features import nearest_to

READERS = {
    "cbc": (["-import", "model.mps", "-solve"], r"Objective value: +(\S+)"),
    "glpsol": (["--freemps", "model.mps", "--output", "/dev/stdout"], r"Objective: +\S+ = (\S+)"),
}


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".nl", ".gms"])
def test_an_export_prints_nothing_else(suffix, run, instances, caplog):
    ran = run("export", instances / "led-step-stress.toml", f"model{suffix}")
    assert (ran.status, ran.err, ran.out.count("\n"), caplog.records) == (0, "", 1, [])


@pytest.mark.parametrize("program", READERS)
def test_a_maximising_mps_file_has_the_same_optimum(program, tmp_path):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    model = knapsack()
    model.spare = pyo.Var(within=pyo.Integers)
    model.few = pyo.Constraint(expr=model.spare <= 2.5)
    model.goal.set_value(model.goal.expr + model.spare + 100)
    adtopt.export(model, tmp_path / "model.mps")
    arguments, pattern = READERS[program]
    printed = subprocess.run([program, *arguments], cwd=tmp_path, capture_output=True, text=True).stdout
    assert float(re.search(pattern, printed)[1]) == -123
    assert "minimises the negative" in (tmp_path / "model.mps").read_text()
    assert adtopt.solve(model).objective == 123


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".nl"])
def test_a_domain_with_gaps_is_exported(suffix, tmp_path):
    adtopt.export(nearest_to(13, within=pyo.RangeSet(0, 24, 8)), path := tmp_path / f"model{suffix}")
    assert scip_optimum(path) == pytest.approx(3)


def test_scip_reads_the_critical_value_model_and_finds_its_loss(tmp_path):
    model = adtopt.example("led-critical-value").model()
    loss = adtopt.solve(model).objective
    adtopt.export(model, tmp_path / "model.nl")
    scip = pyscipopt.Model()
    scip.readProblem(str(tmp_path / "model.nl"))
    point = scip.createSol()
    for variable in scip.getVars():
        point[variable] = model.find_component(variable.name).value
    assert scip.checkSol(point, original=True) and scip.getSolObjVal(point) == pytest.approx(loss)
    assert "tanh" in str(model.test.precision.information_definition[0, 0].expr)


def test_what_a_format_cannot_hold_is_refused_and_nothing_is_left(tmp_path):
    model = knapsack()
    model.few = pyo.SOSConstraint(var=model.x, sos=1)
    with pytest.raises(adtopt.InputError, match="model.gms: .gms cannot hold"):
        adtopt.export(model, tmp_path / "model.gms")
    assert list(tmp_path.iterdir()) == []
