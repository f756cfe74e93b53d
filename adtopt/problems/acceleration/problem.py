"""The public class of the question of acceleration."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

from adtopt.core.tables.instance import Heading, TableLike
from adtopt.problems.acceleration.exact import AccelerationExact
from adtopt.problems.acceleration.instance import AccelerationInstance
from adtopt.problems.acceleration.model import AccelerationBlockData
from adtopt.problems.acceleration.present import AccelerationPresentation
from adtopt.problems.acceleration.simulate import simulate
from adtopt.problems.acceleration.solving import AccelerationSolving
from adtopt.problems.single.front import Builds, Parts, SingleTest


class Acceleration(Builds[AccelerationBlockData], AccelerationInstance, SingleTest):
    """The schedule is given. Choose the stresses and the units, and compare with no acceleration.

    Examples
    --------
    >>> problem = adtopt.example("connector-acceleration").replace({"degradation.volatility_index": 0.5})
    >>> adtopt.solve(problem).accelerate
    True
    """

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            stress: TableLike,
            degradation: TableLike,
            test: TableLike,
            goal: TableLike,
            **heading: Unpack[Heading],
        ) -> None: ...

    def assemble(self) -> Parts:
        exact = AccelerationExact(self)
        simulator = partial(simulate, self)
        return Parts(exact, AccelerationSolving(exact), AccelerationPresentation(exact), simulator)
