"""SciPy's SLSQP on the same exact derivatives as Ipopt, so that a plain install solves every problem."""

import sys
import warnings

import numpy as np
import scipy
from scipy.linalg import qr
from scipy.optimize import Bounds, minimize

from adtopt.solvers.backends import local
from adtopt.solvers.backends.descent import Descent
from adtopt.solvers.backends.option_errors import refused, unknown
from adtopt.solvers.interface import derivatives
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Options, Outcome, Request

FUNCTIONS = derivatives.FUNCTIONS
_OPTIONS = {"ftol": 1e-12, "maxiter": 300}
_RESTARTS = 3


def version() -> str:
    return scipy.__version__


def check(options: Options) -> None:
    for key, value in options.items():
        if key not in _OPTIONS:
            raise unknown("scipy", key, _OPTIONS)
        if not isinstance(value, int | type(_OPTIONS[key])) or float(value) <= 0:
            raise refused("scipy", key, value)


def solve(program: Program, request: Request) -> Outcome:
    return local.solve(_descend, program, request)


def _descend(run: Descent) -> tuple[np.ndarray, bool]:
    # SLSQP starts from a unit Hessian, so each variable is measured in widths of its box.
    width = run.upper - run.lower
    is_boxed = np.isfinite(width) & (width > 0)
    unit = np.where(is_boxed, np.minimum(width, np.maximum(1, 2 * np.abs(run.start))), 1)
    scale = 1.0

    def jacobian(y: np.ndarray) -> np.ndarray:
        dense = np.zeros((1 + len(run.row_lower), len(y)))
        dense[run.jacobian_entries] = run.jacobian(y * unit)
        return dense * unit

    def objective(y: np.ndarray) -> float:
        return float(np.nan_to_num(run.values(y * unit)[0] / scale, nan=1e30))

    def side(kind: str, chosen: np.ndarray, limit: np.ndarray, sign: int) -> dict:
        return {
            "type": kind,
            "fun": lambda y: sign * (run.values(y * unit)[1:] - limit)[chosen],
            "jac": lambda y: sign * jacobian(y)[1:][chosen],
        }

    def stop_if_asked(_: np.ndarray) -> None:
        if run.request.clock.stopped:
            raise StopIteration

    equal = run.row_lower == run.row_upper
    sides = [
        ("eq", _independent(jacobian(run.start / unit)[1:], equal), run.row_lower, 1),
        ("ineq", ~equal & np.isfinite(run.row_lower), run.row_lower, 1),
        ("ineq", ~equal & np.isfinite(run.row_upper), run.row_upper, -1),
    ]
    y, converged = run.start / unit, False
    for _ in range(_RESTARTS):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # about steps clipped to the bounds
            try:
                result = minimize(
                    objective,
                    y,
                    jac=lambda y: jacobian(y)[0] / scale,  # noqa: B023
                    method="SLSQP",
                    bounds=Bounds(run.lower / unit, run.upper / unit),
                    constraints=[side(*arguments) for arguments in sides if arguments[1].any()],
                    options={**_OPTIONS, **run.request.options},
                    callback=stop_if_asked,
                )
            except StopIteration:
                break
        y, converged = result.x, bool(result.success)
        if run.request.log:
            print(f"SLSQP: {result.message}, after {result.nit} iterations", file=sys.stderr)
        if converged:
            break
        scale *= 10  # its line search fails less often on a flatter objective
    return y * unit, converged


def _independent(jacobian: np.ndarray, equal: np.ndarray) -> np.ndarray:
    """SLSQP fails on equations that repeat others, or are constant.

    They are left out here, and rechecked later.
    """
    chosen = np.zeros_like(equal)
    if equal.any():
        _, triangle, order = qr(np.nan_to_num(jacobian[equal]).T, mode="economic", pivoting=True)
        sizes = np.abs(np.diag(triangle))
        chosen[np.flatnonzero(equal)[order[: np.count_nonzero(sizes > 1e-12 * sizes[0])]]] = True
    return chosen
