"""The public class of acceptance tests."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

from adtopt.core.tables.instance import Heading, TableLike
from adtopt.problems.acceptance.exact import AcceptanceExact
from adtopt.problems.acceptance.instance import AcceptanceInstance
from adtopt.problems.acceptance.model import AcceptanceBlockData
from adtopt.problems.acceptance.present import AcceptancePresentation
from adtopt.problems.acceptance.simulate import simulate
from adtopt.problems.acceptance.solving import AcceptanceSolving
from adtopt.problems.single.front import Builds, Parts, SingleTest


class Acceptance(Builds[AcceptanceBlockData], AcceptanceInstance, SingleTest):
    """Find the time at high stress that matches a standard test. Choose the units and their readings.

    Examples
    --------
    >>> round(adtopt.solve(adtopt.example("resistor-acceptance")).estimate)  # the matching time
    29
    """

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            standard: TableLike,
            accelerated: TableLike,
            limits: TableLike,
            cost: TableLike,
            test: TableLike = ...,
            goal: TableLike = ...,
            **heading: Unpack[Heading],
        ) -> None: ...

    def assemble(self) -> Parts:
        exact = AcceptanceExact(self)
        return Parts(exact, AcceptanceSolving(exact), AcceptancePresentation(exact), partial(simulate, self))
