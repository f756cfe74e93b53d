"""Ipopt through `cyipopt.Problem`, with exact derivatives: no executable and no ASL library."""

from types import SimpleNamespace

import cyipopt
import numpy as np

from adtopt.solvers import local
from adtopt.solvers.base import Outcome, Request
from adtopt.solvers.program import Program

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "max_iter": 500,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0.0,
    "check_derivatives_for_naninf": "yes",
    # Stay in the basin of the start, rather than moving to the middle of the box.
    "mu_max": 1e-3,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "bound_mult_init_val": 1e-2,
}


def version() -> str:
    return ".".join(map(str, cyipopt.IPOPT_VERSION))


def solve(program: Program, request: Request) -> Outcome:
    return local.solve(_descend, program, request)


def _descend(run: local.Descent) -> tuple[np.ndarray, bool]:
    smooth, size = run.smooth, len(run.start)
    rows, columns = smooth.jacobian_entries
    in_objective = rows == 0
    callbacks = SimpleNamespace(
        objective=lambda x: smooth.values(x)[0] / run.scale,
        gradient=lambda x: (
            np.bincount(columns[in_objective], smooth.jacobian(x)[in_objective], size) / run.scale
        ),
        constraints=lambda x: smooth.values(x)[1:],
        jacobian=lambda x: smooth.jacobian(x)[~in_objective],
        jacobianstructure=lambda: (rows[~in_objective] - 1, columns[~in_objective]),
        hessian=lambda x, duals, factor: smooth.hessian(x, np.append(factor / run.scale, duals)),
        hessianstructure=lambda: smooth.hessian_entries,
        intermediate=lambda *_: not run.clock.stopped,
    )
    problem = cyipopt.Problem(
        size, len(smooth.row_lower), callbacks, run.lower, run.upper, smooth.row_lower, smooth.row_upper
    )
    for name, value in _OPTIONS.items():
        problem.add_option(name, value)
    x, info = problem.solve(run.start)
    return x, info["status"] in (0, 1)
