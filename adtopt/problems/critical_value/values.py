"""Give a critical-value block's variables the values of a design."""

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.components import put_all
from adtopt.blocks.plan_block import evaluate_definitions
from adtopt.core.plans.plan import whole_shares
from adtopt.problems.critical_value.model import CriticalValueBlockData
from adtopt.problems.critical_value.variance import Crossings, Design

USED_SHARE = 0.02  # a level with more than this share keeps a unit when shares are rounded


def assign_shares(block: CriticalValueBlockData, crossings: Crossings, floor: int, design: Design) -> None:
    """In whole units, with at least the `floor` at every level."""
    (shares, x, y), total = design, pyo.value(block.total_units)
    used = (shares > USED_SHARE) | (np.argsort(np.argsort(-shares)) < 2)
    fewest = np.maximum(floor, used & (used.sum() <= total))
    rest = whole_shares(np.maximum(shares * total - fewest, 1e-9), total - fewest.sum())
    assign_units(block, crossings, fewest + rest, x, y)


def assign_units(
    block: CriticalValueBlockData, crossings: Crossings, units: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    put_all(block.units, units)
    put_all(block.relief, x)
    put_all(block.looseness, y)
    if crossings.settings is not None:
        put_all(block.setting, (x[:, None] == crossings.settings).ravel())
    evaluate_definitions(block)
