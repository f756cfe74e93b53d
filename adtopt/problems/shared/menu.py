"""The linear formulation of any problem: a choice of one plan from a menu."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.errors import InputError, NoPlanFound, suggestion
from adtopt.problems.plan import Plan
from adtopt.problems.shared.blocks import seal, variables_of
from adtopt.problems.shared.schedules import SLACK, Schedules
from adtopt.solvers.expressions import dot

QUANTITIES = ("cost", "duration", "total_units")
_CAPS = ("cost", "duration", "relative_error")
_EXPOSED = ("stress", "units", "inspections", "interval", "duration", "cost", "thresholds", "total_units")


@dataclass(frozen=True)
class Run:
    """A group of units that is tested together, between two stresses. At use, it needs no chamber."""

    units: int
    duration: float
    low: float | None = None
    high: float | None = None
    at_use: bool = False


@dataclass(frozen=True)
class Window:
    """What one chamber can hold: a range of stress in the problem's unit, and a number of units."""

    low: float = -math.inf
    high: float = math.inf
    capacity: float = math.inf

    def holds(self, run: Run) -> bool:
        if run.low is None or run.high is None:
            return run.units <= self.capacity
        slack = 1e-9 * max(abs(run.low), abs(run.high))
        return run.units <= self.capacity and self.low - slack <= run.low and run.high <= self.high + slack


@dataclass(frozen=True)
class MenuRequest:
    epsilon: float
    efficient_in: tuple[str, ...]
    windows: Sequence[Window] | None
    caps: Mapping[str, float]

    def __post_init__(self) -> None:
        if not 0 <= self.epsilon <= 1:
            raise InputError(f"epsilon is {self.epsilon}; give a fraction from 0 to 1, such as 0.01")
        for name in set(self.efficient_in) - set(QUANTITIES):
            raise InputError(f'efficient_in has "{name}"; {suggestion(name, QUANTITIES)}')
        for name in set(self.caps) - set(_CAPS):
            raise InputError(f'caps has "{name}"; {suggestion(name, _CAPS)}')

    def cap(self, name: str) -> float:
        return self.caps.get(name, math.inf)

    def narrowed(self, space: Schedules) -> Schedules:
        """The schedules within the caps."""
        length = np.floor(self.cap("duration") / space.time_step * SLACK)
        return replace(
            space, budget=min(space.budget, self.cap("cost")), max_length=min(space.max_length, length)
        )

    def holds(self, runs: Sequence[Run]) -> bool:
        return self.windows is None or all(
            run.at_use or any(w.holds(run) for w in self.windows) for run in runs
        )


@dataclass(frozen=True, slots=True)
class Option:
    """A plan and its loss.

    Of the plans that it stands for, none has less of `efficient_in`, or a loss below `loss_bound`.
    """

    plan: Plan
    loss: float
    loss_bound: float
    efficient_in: tuple[str, ...] = QUANTITIES


def add_menu(block: Any, options: Sequence[Option]) -> None:
    """Choose one plan. Each of the block's names is that plan's value.

    Σ choose = 1,  quantity = Σ quantity of plan p · choose[p]
    """
    if not options:
        raise block.adtopt_problem.error("has no plan within its limits", NoPlanFound)
    block.plans = [option.plan for option in options]
    block.efficient_in = options[0].efficient_in
    block.choose = pyo.Var(range(len(block.plans)), within=pyo.Binary)
    choose = list(block.choose.values())
    block.one_plan = pyo.Constraint(expr=dot(np.ones(len(choose)), choose) == 1)
    for name in _EXPOSED:
        if getattr(block.plans[0], name) is None:
            continue
        values = np.array([getattr(plan, name) for plan in block.plans], dtype=float)
        if values.ndim == 1:
            variable = pyo.Var(bounds=_room_for(values))
            block.add_component(name, variable)
            block.add_component(f"{name}_of_choice", pyo.Constraint(expr=variable == dot(values, choose)))
        else:
            levels = range(1, values.shape[1] + 1)
            variable = pyo.Var(levels, bounds=_room_for(values))
            block.add_component(name, variable)
            rows = {level: variable[level] == dot(values[:, level - 1], choose) for level in levels}
            block.add_component(f"{name}_of_choice", pyo.Constraint(levels, rule=rows))
    losses = np.array([(option.loss, option.loss_bound) for option in options])
    reference = float(losses[:, 0].min())
    block.relative_loss = pyo.Var(bounds=_room_for(losses / reference))
    block.loss_of_choice = pyo.Constraint(expr=block.relative_loss == dot(losses[:, 0] / reference, choose))
    block.loss = pyo.Expression(expr=reference * block.relative_loss)
    block.relative_loss_bound = pyo.Var(bounds=_room_for(losses / reference))
    block.bound_of_choice = pyo.Constraint(
        expr=block.relative_loss_bound == dot(losses[:, 1] / reference, choose)
    )
    block.loss_bound = pyo.Expression(expr=reference * block.relative_loss_bound)
    seal(block)
    block.adtopt_bounds = [variable.bounds for variable in variables_of(block)]


def _room_for(values: np.ndarray) -> tuple[float, float]:
    """Bounds that hold no plan back, from which the transformations of Disjuncts can work out a big M."""
    return 2 * float(values.min(initial=0)), 2 * float(values.max(initial=0))


def is_menu(block: Any) -> bool:
    return block.component("choose") is not None


def chosen(block: Any) -> Plan:
    return block.plans[int(np.argmax([variable.value for variable in block.choose.values()]))]
