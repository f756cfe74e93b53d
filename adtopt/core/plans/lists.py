"""Lists of efficient plans, which are the columns of the linear formulation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from adtopt.core.plans.plan import Plan
from adtopt.core.plans.runs import Run, Window
from adtopt.errors import InputError, suggestion
from adtopt.solvers.interface.clock import Clock

QUANTITIES = ("cost", "duration", "total_units")
_CAPS = ("cost", "duration", "relative_error")


@dataclass(frozen=True, slots=True)
class EfficientPlan:
    """A plan and its loss.

    Of the plans that it stands for, none has less of `efficient_in`, or a loss below `loss_bound`.
    """

    plan: Plan
    loss: float
    loss_bound: float
    efficient_in: tuple[str, ...] = QUANTITIES


@dataclass(frozen=True)
class ListRequest:
    """Which plans a list has to stand for, and how closely."""

    epsilon: float
    efficient_in: tuple[str, ...]
    windows: Sequence[Window] | None
    caps: Mapping[str, float]
    clock: Clock = field(default_factory=Clock)  # for the kinds whose list is their best plan

    def __post_init__(self) -> None:
        if not 0 <= self.epsilon <= 1:
            raise InputError(f"epsilon is {self.epsilon}; give a fraction from 0 to 1, such as 0.01")
        for name in set(self.efficient_in) - set(QUANTITIES):
            raise InputError(f'efficient_in has "{name}"; {suggestion(name, QUANTITIES)}')
        for name in set(self.caps) - set(_CAPS):
            raise InputError(f'caps has "{name}"; {suggestion(name, _CAPS)}')

    def cap(self, name: str) -> float:
        return self.caps.get(name, math.inf)

    def has_room_for(self, runs: Sequence[Run]) -> bool:
        if self.windows is None:
            return True
        return all(run.at_use or any(window.holds(run) for window in self.windows) for run in runs)
