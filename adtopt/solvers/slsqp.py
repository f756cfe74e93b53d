"""SciPy's SLSQP on the same exact derivatives as Ipopt, so that a plain install solves every problem."""

import warnings

import numpy as np
import scipy
from scipy.linalg import qr
from scipy.optimize import Bounds, minimize

from adtopt.solvers import local
from adtopt.solvers.base import Outcome, Request
from adtopt.solvers.program import Program

_RESTARTS = 3


def version() -> str:
    return scipy.__version__


def solve(program: Program, request: Request) -> Outcome:
    return local.solve(_descend, program, request)


def _descend(run: local.Descent) -> tuple[np.ndarray, bool]:
    smooth = run.smooth
    # SLSQP starts from a unit Hessian, so each variable is measured in widths of its box.
    width = run.upper - run.lower
    unit = np.where(
        np.isfinite(width) & (width > 0), np.minimum(width, np.maximum(1, 2 * np.abs(run.start))), 1
    )
    scale = run.scale

    def jacobian(y: np.ndarray) -> np.ndarray:
        dense = np.zeros((1 + len(smooth.row_lower), len(y)))
        dense[smooth.jacobian_entries] = smooth.jacobian(y * unit)
        return dense * unit

    def objective(y: np.ndarray) -> float:
        return float(np.nan_to_num(smooth.values(y * unit)[0] / scale, nan=1e30))

    def side(kind: str, chosen: np.ndarray, limit: np.ndarray, sign: int) -> dict:
        return {
            "type": kind,
            "fun": lambda y: sign * (smooth.values(y * unit)[1:] - limit)[chosen],
            "jac": lambda y: sign * jacobian(y)[1:][chosen],
        }

    def stop_if_asked(_: np.ndarray) -> None:
        if run.clock.stopped:
            raise StopIteration

    equal = smooth.row_lower == smooth.row_upper
    sides = [
        ("eq", _independent(jacobian(run.start / unit)[1:], equal), smooth.row_lower, 1),
        ("ineq", ~equal & np.isfinite(smooth.row_lower), smooth.row_lower, 1),
        ("ineq", ~equal & np.isfinite(smooth.row_upper), smooth.row_upper, -1),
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
                    options={"ftol": 1e-12, "maxiter": 300},
                    callback=stop_if_asked,
                )
            except StopIteration:
                break
        y, converged = result.x, bool(result.success)
        # Its tolerance is absolute, so go again if the objective has shrunk far below its scale.
        shrunk = 0 < abs(result.fun) < 1e-2 and scale != 1
        if converged and not shrunk:
            break
        scale *= abs(result.fun) if shrunk else 10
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
