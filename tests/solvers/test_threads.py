"""Solves in threads give what they give one at a time."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import adtopt
from tests.solver_names import ALL, LOCAL


def solved(case):
    name, changes, solver = case
    result = adtopt.solve(adtopt.example(name).replace(changes).model(), solver=solver, time_limit=120)
    return result.status, result.objective, result.plans


def cases(solver):
    if solver in LOCAL:
        return [("connector-acceleration", {"test.units": units}, solver) for units in range(10, 14)]
    steps = [("led-step-stress", {"test.inspections": count}, solver) for count in (55, 60, 65)]
    return [*steps, ("resistor-acceptance", {"cost.budget": 400}, solver)]


@pytest.fixture
def restless():
    """Switch threads as often as Python can, so that a race shows."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.parametrize("solver", [*ALL, "scip_direct"])
def test_threads(solver, restless):
    streams = sys.stdout, sys.stderr
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solved, cases(solver)))
    assert together == list(map(solved, cases(solver)))
    assert all(plans for _, _, plans in together) and (sys.stdout, sys.stderr) == streams


@pytest.mark.slow
def test_dasks_threaded_workers():
    distributed = pytest.importorskip("distributed")
    problem, grid = adtopt.example("led-step-stress"), {"test.inspections": [55, 60, 65, 70]}
    alone = adtopt.sweep(problem, grid, solver="scip", workers=1).rows
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=4, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert adtopt.sweep(problem, grid, solver="scip", scheduler=cluster.scheduler_address).rows == alone
