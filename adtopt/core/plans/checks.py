"""Limits that every kind of plan must keep. Each check gives a sentence for what is broken."""

import math
from collections.abc import Mapping

from adtopt.core.document import counted
from adtopt.core.plans.plan import Plan
from adtopt.core.tables.fields import Section
from adtopt.errors import InputError

PARAMETERS = 3  # a rate, its slope in stress or its power of time, and a volatility


def mismatches(test: Section, given: Mapping[str, float]) -> list[str]:
    """For each key of the [test] table that a plan does not keep."""
    return [
        f"the plan has {value:g} for test.{key}, which is {getattr(test, key):g}"
        for key, value in given.items()
        if not math.isclose(value, getattr(test, key), rel_tol=1e-9)
    ]


def over_caps(caps: Mapping[str, tuple[float, float | None]]) -> list[str]:
    """`caps` has, for each key, what the plan needs and the most that is allowed."""
    return [
        f"the plan needs {need:.10g}, and {key} is {cap:.10g}"
        for key, (need, cap) in caps.items()
        if cap is not None and need > cap * (1 + 1e-9)
    ]


def too_imprecise(loss: float, relative_error: float | None) -> list[str]:
    if relative_error is None or loss <= relative_error**2 * (1 + 2e-6):
        return []
    return [f"the relative error is {math.sqrt(loss):.4g}, and goal.relative_error is {relative_error:g}"]


def rounded_up(cost: float) -> str:
    """A cost as text, such that a budget of that much would cover it."""
    return f"{math.ceil(cost * 100 * (1 - 1e-11)) / 100:.2f}" if cost >= 1 else f"{cost:.6g}"


def unfittable(readings: int, parameters: int = PARAMETERS) -> list[str]:
    return [f"the plan has {_too_few(readings, parameters)}"] if readings < parameters else []


def unfittable_size(readings: int, keys: str, parameters: int = PARAMETERS) -> str | None:
    """The conflict of an instance whose `keys` fix its number of readings."""
    return f"{keys} give {_too_few(readings, parameters)}; raise one" if readings < parameters else None


def _too_few(readings: int, parameters: int) -> str:
    return f"{counted(readings, 'reading')}, too few to fit {parameters} parameters"


def below_floor(plan: Plan, floor: int) -> list[str]:
    fewest = min(plan.units) if isinstance(plan.units, list) else plan.total_units
    if fewest >= floor:
        return []
    return [f"a level has {counted(fewest, 'unit')}, and test.min_units_per_level is {floor}"]


def need_two_stresses(used: int) -> None:
    """A plan with fewer cannot even be judged."""
    if used < 2:
        raise InputError(
            "plan.units has units at fewer than two stresses, so the slope cannot be estimated; use two"
        )
