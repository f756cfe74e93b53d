"""Give every variable of a custom block its exact value, from the units in each group."""

import math

import numpy as np
from pyomo.core.base import BlockData

from adtopt.blocks.components import put_all
from adtopt.problems.custom.instance import CustomInstance
from adtopt.problems.custom.model import CustomBlockData
from adtopt.solvers.expressions import put
from adtopt.theory.allocation import Information


def assign(
    block: CustomBlockData, instance: CustomInstance, information: Information, units: np.ndarray
) -> None:
    """Units that do not identify the model leave the loss without a value."""
    candidates, chosen = instance.candidates, units > 0
    ending = np.array([[chosen[cell].any() for cell in cells] for cells in candidates.cells])
    running = np.logical_or.accumulate(ending[:, ::-1], axis=1)[:, ::-1]  # (condition, time)
    put_all(block.units, units)
    put_all(block.chosen, chosen)
    put_all(block.running, running.ravel())
    put_all(block.used, running[:, 0])
    put_all(block.reaches, running.max(axis=0))
    put(block.total_units, units.sum())
    put(block.readings, units @ candidates.readings)
    if math.isinf(loss := information.loss(units)):
        if not block.relative_loss.fixed:
            block.relative_loss.value = None
        return
    put(block.relative_loss, loss)
    if block.component("precision") is not None:
        _assign_cones(block.precision, information, units)
        _assign_span(block.identification, information, chosen)


def _assign_cones(cones: BlockData, information: Information, units: np.ndarray) -> None:
    """w_g = n_g·L_gᵀF⁻¹h."""
    solution = np.linalg.solve(information.total(units), information.gradient)
    per_unit = [solution @ factor for factor in information.factors]
    put_all(cones.weight, np.concatenate([count * own for count, own in zip(units, per_unit, strict=True)]))
    put_all(cones.share, units * [own @ own for own in per_unit])


def _assign_span(span: BlockData, information: Information, chosen: np.ndarray) -> None:
    """The shortest weights, split into their positive and negative parts."""
    shapes = information.shapes
    solution = np.linalg.solve(shapes.total(chosen), information.probe)
    signed = [is_chosen * solution @ factor for is_chosen, factor in zip(chosen, shapes.factors, strict=True)]
    put_all(span.weight, np.concatenate([part for own in signed for part in (own, -own)]).clip(min=0))
