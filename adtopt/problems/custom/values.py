"""Give every variable of a custom block its exact value, from the units in each group."""

import math

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.components import put_all
from adtopt.problems.custom.cones import Forms
from adtopt.problems.custom.instance import CustomInstance
from adtopt.problems.custom.model import CustomBlockData
from adtopt.solvers.interface.expressions import put
from adtopt.theory.allocation import Information


def assign(
    block: CustomBlockData,
    instance: CustomInstance,
    information: Information,
    units: np.ndarray,
    forms: Forms | None,
) -> None:
    """Units that do not identify the model leave the loss without a value. `forms` are for its cones."""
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
    if forms is not None:
        put_all(block.relative_scenario_loss, information.scenario_losses(units))
        for cones, part in zip(forms.cones, block.precision.component_objects(pyo.Block), strict=True):
            cones.assign(part, units)
        for span, part in zip(forms.spans, block.identification.component_objects(pyo.Block), strict=True):
            span.assign(part, chosen)
