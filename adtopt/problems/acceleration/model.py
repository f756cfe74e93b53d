"""The best accelerated plan of a given size (Hong and Ye 2017).

minimise    V(shares, stresses) / (m·n),   with the interval, m and n given
subject to  Σ n_i = n,   s_i + separation ≤ s_(i+1)

V and the levels are those of the constant-stress model.
"""

from pyomo.core.base.block import declare_custom_block

from adtopt.blocks.plan_block import empty_block
from adtopt.problems.constant_stress.design import StressDesign
from adtopt.problems.constant_stress.model import DesignBlockData, add_levels, add_variance
from adtopt.problems.single.inspections.feasible import ScheduleSet
from adtopt.problems.single.inspections.formulation import add_loss, add_schedule


@declare_custom_block(name="AccelerationBlock")
class AccelerationBlockData(DesignBlockData):
    """Chooses the stresses and the units at each. The schedule's variables are fixed."""


def formulate(design: StressDesign, schedule: ScheduleSet, reference_loss: float) -> AccelerationBlockData:
    block = empty_block(AccelerationBlockData)
    add_schedule(block, schedule)
    add_loss(block, reference_loss)
    add_levels(block, design)
    add_variance(block, design)
    return block
