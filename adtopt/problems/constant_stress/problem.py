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
    """Each unit stays at one stress. Choose the stresses, the units, the interval and the inspections."""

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
        return Parts(
            exact,
            ConstantStressSolving(exact),
            ConstantStressPresentation(exact),
            partial(simulate, self.design),
        )
