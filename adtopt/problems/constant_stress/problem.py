"""The public class of constant-stress tests under a budget."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

from adtopt.core.tables.instance import Heading, TableLike
from adtopt.problems.constant_stress.exact import ConstantStressExact
from adtopt.problems.constant_stress.instance import ConstantStressInstance
from adtopt.problems.constant_stress.model import ConstantStressBlockData
from adtopt.problems.constant_stress.present import ConstantStressPresentation
from adtopt.problems.constant_stress.simulate import simulate
from adtopt.problems.constant_stress.solving import ConstantStressSolving
from adtopt.problems.single.front import Builds, Parts, SingleTest


class ConstantStress(Builds[ConstantStressBlockData], ConstantStressInstance, SingleTest):
    """Each unit stays at one stress. Choose the stresses, the units, the interval and the inspections.

    Examples
    --------
    >>> problem = adtopt.ConstantStress(
    ...     stress=dict(relation="power", use=10, max=40), goal=dict(criterion="mean-life"),
    ...     degradation=dict(process="gamma", log_shape_at_use=-9, acceleration=6, scale=0.07, threshold=1),
    ...     cost=dict(per_time=2.7, per_measurement=1.9, per_unit=30, budget=2000),
    ... )
    >>> adtopt.solve(problem).plan.units
    [6, 12]
    """

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            stress: TableLike,
            degradation: TableLike,
            cost: TableLike,
            goal: TableLike,
            test: TableLike = ...,
            **heading: Unpack[Heading],
        ) -> None: ...

    def assemble(self) -> Parts:
        exact = ConstantStressExact(self)
        simulator = partial(simulate, self.design)
        return Parts(exact, ConstantStressSolving(exact), ConstantStressPresentation(exact), simulator)
