"""Workers, clusters, and sweeps that are interrupted."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import adtopt
from adtopt.studies import sweeps
from adtopt.studies.workers import Failure, Workers

LED = adtopt.example("led-gamma-budget")


@pytest.fixture
def folder(tmp_path, instances):
    (tmp_path / "cases").mkdir()
    for name in ("led-gamma-budget", "resistor-acceptance"):
        shutil.copy(instances / f"{name}.toml", tmp_path / "cases")
    return tmp_path / "cases"


def test_the_same_seed_gives_the_same_numbers_anywhere():
    distributed = pytest.importorskip("distributed")
    here = adtopt.simulate(LED, replicates=1700, seed=3, workers=1).to_dict()
    assert adtopt.simulate(LED, replicates=1700, seed=3, workers=2).to_dict() == here
    assert adtopt.simulate(LED, replicates=1700, seed=4, workers=1).to_dict() != here
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert (
            adtopt.simulate(LED, replicates=1700, seed=3, scheduler=cluster.scheduler_address).to_dict()
            == here
        )
        grid = {"cost.budget": [1000, 10, -1]}
        assert (
            adtopt.sweep(LED, grid, scheduler=cluster.scheduler_address).rows
            == adtopt.sweep(LED, grid, workers=1).rows
        )


def test_a_dead_worker_and_a_fault_lose_only_their_own_jobs():
    def job(number):
        return os._exit(1) if number == 3 else 12 // number

    results = dict(Workers(2).map(job, range(7), "Testing"))
    assert [results[k] for k in (1, 2, 4, 5, 6)] == [12, 6, 3, 2, 2]
    assert results[3] == Failure("its worker died") and "ZeroDivisionError" in results[0].reason


def test_a_bad_instance_gets_a_row_of_its_own(folder):
    (folder / "broken.toml").write_text("problem = ")
    study = adtopt.sweep(folder, workers=1)
    assert [row["status"] for row in study.rows] == ["error", "optimal", "optimal"]
    assert "is not valid TOML" in study.rows[0]["reason"]


def test_only_rows_with_unchanged_inputs_are_reused(folder, tmp_path, monkeypatch):
    first, solved, real = adtopt.sweep(folder, resume=tmp_path / "rows", workers=1).rows, [], sweeps.solved
    monkeypatch.setattr(
        sweeps, "solved", lambda problem, options: solved.append(problem.problem) or real(problem, options)
    )
    assert adtopt.sweep(folder, resume=tmp_path / "rows", workers=1).rows == first and solved == []
    (path := folder / "led-gamma-budget.toml").write_text(path.read_text().replace("2000", "1000"))
    assert adtopt.sweep(folder, resume=tmp_path / "rows", workers=1).rows[0]["units"] == [3, 8]
    assert solved == ["constant-stress"]
    adtopt.sweep(folder, resume=tmp_path / "rows", workers=1, gap=0.01)
    assert len(solved) == 3


def test_a_killed_sweep_resumes_to_the_same_table(folder, tmp_path, run):
    arguments = [
        "sweep",
        str(folder),
        "--vary",
        "cost.budget=" + ",".join(map(str, range(900, 2400, 100))),
        "--workers",
        "1",
        "--csv",
    ]
    with subprocess.Popen([sys.executable, "-m", "adtopt", *arguments, "killed.csv"]) as child:
        while len(list(tmp_path.glob("killed.csv.resume/[!.]*.row"))) < 3 and child.poll() is None:
            time.sleep(0.02)
        child.kill()
    assert child.returncode == -signal.SIGKILL and not (tmp_path / "killed.csv").exists()
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("killed.csv.resume/[!.]*.row")}
    assert run(*arguments, "killed.csv").status == run(*arguments, "whole.csv").status == 0
    assert (tmp_path / "killed.csv").read_text() == (tmp_path / "whole.csv").read_text()
    assert saved == {path: path.stat().st_mtime_ns for path in saved}


def test_a_name_stays_text_in_a_spreadsheet():
    assert (
        adtopt.sweep(LED.replace({"name": "=1+1"}), workers=1).to_csv().splitlines()[1].startswith("'=1+1,")
    )


def test_a_terminal_gets_a_progress_bar(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert dict(Workers(1).map(abs, [-1, -2], "Counting")) == {0: 1, 1: 2}
    captured = capsys.readouterr()
    assert "Counting" in captured.err and not captured.out
