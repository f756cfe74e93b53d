"""The public class of tests with tightened critical values."""

from functools import partial
from typing import TYPE_CHECKING, Unpack

from adtopt.core.tables.instance import Heading, TableLike
from adtopt.problems.critical_value.exact import CriticalValueExact
from adtopt.problems.critical_value.instance import CriticalValueInstance
from adtopt.problems.critical_value.model import CriticalValueBlockData
from adtopt.problems.critical_value.present import CriticalValuePresentation
from adtopt.problems.critical_value.simulate import simulate
from adtopt.problems.critical_value.solving import CriticalValueSolving
from adtopt.problems.single.front import Builds, Parts, SingleTest


class CriticalValue(Builds[CriticalValueBlockData], CriticalValueInstance, SingleTest):
    """Time each unit to several thresholds. Choose the stresses, the thresholds and the units.

    Examples
    --------
    >>> problem = adtopt.CriticalValue(
    ...     stress=dict(relation="linear", use=40, max=330), test=dict(units=50, log_censoring_time=8),
    ...     life=dict(intercept=5.5, stress_slope=6, threshold_slope=3, sigma=1),
    ...     thresholds=dict(failure=0.5, tightest=0.1, count=2),
    ... )
    >>> adtopt.solve(problem).plan.total_units
    50
    """

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            stress: TableLike,
            life: TableLike,
            thresholds: TableLike,
            test: TableLike,
            goal: TableLike = ...,
            **heading: Unpack[Heading],
        ) -> None: ...

    def assemble(self) -> Parts:
        exact = CriticalValueExact(self)
        simulator = partial(simulate, exact)
        on_one_path = partial(simulator, one_path=True) if self.thresholds.count > 1 else None
        return Parts(
            exact, CriticalValueSolving(exact), CriticalValuePresentation(exact), simulator, on_one_path
        )
