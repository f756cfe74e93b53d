"""Ipopt through `cyipopt.Problem`, with exact derivatives: no executable and no ASL library."""

from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any

import cyipopt
import numpy as np
from pyomo.common.tee import capture_output

from adtopt.solvers.backends import local
from adtopt.solvers.backends.descent import Descent
from adtopt.solvers.backends.external import TURN
from adtopt.solvers.backends.option_errors import refused, unknown
from adtopt.solvers.interface import derivatives
from adtopt.solvers.interface.logs import log_file, muted
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Options, OptionValue, Outcome, Request

FUNCTIONS = derivatives.FUNCTIONS
_OPTIONS: dict[str, OptionValue] = {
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


def check(options: Options) -> None:
    """Ipopt says what is wrong with an option only by printing it, so that is captured."""
    callbacks = SimpleNamespace(objective=sum, gradient=np.ones_like)
    for key, value in options.items():
        with TURN, muted("cyipopt"), capture_output(capture_fd=True) as printed:
            taken = _add_option(cyipopt.Problem(1, 0, callbacks), key, value)
        if not taken:
            is_known = "not a valid option" not in printed.getvalue()
            raise refused("ipopt", key, value) if is_known else unknown("ipopt", key)


def _add_option(problem: Any, key: str, value: OptionValue) -> bool:
    try:
        problem.add_option(key, ("yes" if value else "no") if isinstance(value, bool) else value)
    except TypeError:
        return False
    return True


def solve(program: Program, request: Request) -> Outcome:
    with muted("cyipopt"):
        return local.solve(_descend, program, request)


def _descend(run: Descent) -> tuple[np.ndarray, bool]:
    size, (rows, columns) = len(run.start), run.jacobian_entries
    in_objective = rows == 0
    callbacks = SimpleNamespace(
        objective=lambda y: run.values(y)[0],
        gradient=lambda y: np.bincount(columns[in_objective], run.jacobian(y)[in_objective], size),
        constraints=lambda y: run.values(y)[1:],
        jacobian=lambda y: run.jacobian(y)[~in_objective],
        jacobianstructure=lambda: (rows[~in_objective] - 1, columns[~in_objective]),
        hessian=lambda y, duals, factor: run.hessian(y, np.append(factor, duals)),
        hessianstructure=lambda: run.hessian_entries,
        intermediate=lambda *_: not run.request.clock.stopped,
    )
    problem = cyipopt.Problem(
        size, len(run.row_lower), callbacks, run.lower, run.upper, run.row_lower, run.row_upper
    )
    with ExitStack() as stack:
        options = {**_OPTIONS, **run.request.options}
        if run.request.log:
            log = stack.enter_context(log_file(echo=True))
            options = {"output_file": str(log.path), "file_print_level": 5, **options}
        stack.callback(problem.close)
        for key, value in options.items():
            _add_option(problem, key, value)
        y, info = problem.solve(run.start)
    return y, info["status"] in (0, 1)
