"""The public class of constant-stress tests under a budget."""

from functools import partial
from typing import TYPE_CHECKING

from adtopt.core.tables.instance import TableLike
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
            name: str = "",
            time_unit: str = "",
            problem: str = ...,
            format_version: int = ...,
        ) -> None: ...

    def assemble(self) -> Parts:
        exact = ConstantStressExact(self)
        return Parts(
            exact,
            ConstantStressSolving(exact),
            ConstantStressPresentation(exact, self.time_unit),
            partial(simulate, self.design),
        )
