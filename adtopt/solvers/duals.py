"""The duals of a solved continuous model, the same whichever solver found the point.

They are those of the linear program that has each nonlinear expression's tangent there in its place.
"""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base import BlockData
from scipy import sparse

from adtopt.solvers.backend import HIGHS
from adtopt.solvers.interface.derivatives import FUNCTIONS, Functions
from adtopt.solvers.interface.expressions import limits
from adtopt.solvers.interface.program import Program
from adtopt.solvers.interface.request import Request
from adtopt.solvers.numerics import scaling

_TRUST = 1e-3  # how far the tangents hold, as a share of each variable's size
_STATIONARY = 1e-4  # the share of the objective's gradient that the duals may leave unexplained


def fill_suffixes(model: BlockData, program: Program, sense: int, obstacle: str | None) -> list[str]:
    """Fill the model's `dual` Suffix. Returns a sentence for each importing Suffix that stays empty.

    An `obstacle` says why there can be no duals.
    """
    notes = []
    for suffix in model.component_objects(pyo.Suffix, active=True, descend_into=False):
        if not suffix.import_enabled():
            continue
        suffix.clear_all_values()
        if suffix.local_name != "dual":
            duals: np.ndarray | str = 'adtopt fills only the one named "dual"'
        else:
            duals = obstacle or _duals(program, program.point())
        if isinstance(duals, str):
            notes.append(f'The Suffix "{suffix.name}" is empty: {duals}.')
            continue
        for constraint, dual in zip([*program.linear, *program.nonlinear], duals.tolist(), strict=True):
            suffix[constraint] = sense * dual + 0.0
    return notes


def _duals(program: Program, x: np.ndarray) -> np.ndarray | str:
    """The change in the objective for a unit more of each constraint's limit, or why that is not known."""
    if program.sos or (program.integer & (program.lower < program.upper)).any():
        return "a model with integer variables or SOS has no duals; fix those, and solve again"
    if not len(x):
        return np.zeros(len(program.linear))
    if strange := sorted(program.functions - FUNCTIONS):
        return f"the function {strange[0]} has no derivative"
    program = replace(scaling.refitted(program, x), integer=np.zeros_like(program.integer), starts=())
    linear = program if program.is_linear else _linearised(program, x)
    found = HIGHS.solve(linear, Request()) if linear else None
    if linear is None or found is None or found.duals is None or found.reduced_costs is None:
        return "the constraints have no multipliers at this point"
    # A price on the edge of the trusted box is a slope that no real constraint or bound holds back.
    on_edge = np.where(found.reduced_costs > 0, linear.lower > program.lower, linear.upper < program.upper)
    size = np.maximum(np.abs(x), program.unit)
    unexplained = np.abs(found.reduced_costs * size)[on_edge].sum()
    scale = max(np.abs(linear.cost) @ size, abs(program.value(x)), program.objective_unit)
    if unexplained > _STATIONARY * scale:
        return "the solution is too far from a stationary point; ask for a smaller gap, or use a local solver"
    return found.duals


def _linearised(program: Program, x: np.ndarray) -> Program | None:
    functions = Functions([*(c.body for c in program.nonlinear), program.objective], program.variables)
    places = functions.jacobian_rows, functions.jacobian_columns
    jacobian = sparse.csr_array((functions.jacobian(x), places), shape=(functions.size, len(x)))
    if not np.isfinite(jacobian.data).all():
        return None
    jacobian.eliminate_zeros()
    tangents = jacobian[:-1]
    shift = tangents @ x - functions.values(x)[:-1]
    lower, upper = np.array([limits(constraint) for constraint in program.nonlinear]).reshape(-1, 2).T
    reach = _TRUST * np.maximum(np.abs(x), program.unit)
    return replace(
        program,
        lower=np.maximum(program.lower, x - reach),
        upper=np.minimum(program.upper, x + reach),
        matrix=sparse.vstack([program.matrix, tangents], format="csr"),
        row_lower=np.append(program.row_lower, lower + shift),
        row_upper=np.append(program.row_upper, upper + shift),
        linear=[*program.linear, *program.nonlinear],
        nonlinear=[],
        cost=jacobian[[-1]].toarray()[0],
        nonlinear_cost=None,
    )
