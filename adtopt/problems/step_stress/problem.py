"""The public class of step-stress tests."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

from adtopt.core.tables.instance import Heading, TableLike
from adtopt.problems.single.front import Builds, Parts, SingleTest
from adtopt.problems.step_stress.exact import StepStressExact
from adtopt.problems.step_stress.instance import StepStressInstance
from adtopt.problems.step_stress.model import StepStressBlockData
from adtopt.problems.step_stress.present import StepStressPresentation
from adtopt.problems.step_stress.simulate import simulate
from adtopt.problems.step_stress.solving import StepStressSolving


class StepStress(Builds[StepStressBlockData], StepStressInstance, SingleTest):
    """All units go through rising stress together. Choose the inspections at each level.

    Examples
    --------
    >>> problem = adtopt.StepStress(
    ...     stress=dict(relation="linear", use=25, max=105, levels=[45, 65, 105]),
    ...     degradation=dict(drift_at_use=0.02, drift_slope=0.2, variance=0.0008, threshold=0.7),
    ...     test=dict(units=22, inspections=55, interval=4), goal=dict(criterion="mean-life"),
    ... )
    >>> adtopt.solve(problem).plan.inspections
    [44, 0, 11]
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
        exact = StepStressExact(self)
        return Parts(exact, StepStressSolving(exact), StepStressPresentation(exact), partial(simulate, exact))
