"""A custom instance for the fitted model, with levels and readouts that follow the pilot's."""

import re
from typing import Any

import numpy as np

from adtopt.errors import InputError
from adtopt.pilot.custom.pilot import Pilot
from adtopt.problems.custom.degradation import PathDegradation
from adtopt.problems.custom.instance import CustomInstance
from adtopt.tables.stress import Stress

PRICES = dict.fromkeys(("per_unit", "per_measurement", "per_chamber_time", "per_time", "budget"))
# By the number of stresses. With these, the plan is proved in seconds.
LEVELS = {1: 7, 2: 4, 3: 3}
READOUTS = {1: 7, 2: 5, 3: 4}
DESTRUCTIVE_READOUTS = 9


def tables_for(pilot: Pilot, degradation: dict[str, Any], quantile: float) -> dict[str, Any] | str:
    """The tables, with None for what only the user can give, or why there can be none."""
    if pilot.has_one_level:
        return "one stress level cannot show the acceleration; add units at a second level"
    names = [re.sub(r"\s*[(\[].*", "", name) for name in pilot.readings.stress_names] or [""] * len(
        pilot.scales
    )
    stresses = [
        {"name": name}
        | scale.model_dump(exclude_none=True)
        | {"levels": _levels(scale, own, LEVELS[len(names)])}
        for name, scale, own in zip(
            names, pilot.scales, pilot.readings.stresses[pilot.first_of_condition].T, strict=True
        )
    ]
    tables = {"time_unit": pilot.readings.time_unit} if pilot.readings.time_unit else {}
    # The instance is tried out, which takes some failure level and some limit on its size.
    level = degradation["failure_level"]
    trial = degradation | {"failure_level": _level_beyond(pilot) if level is None else level}
    try:
        test = _test(pilot, PathDegradation(**trial))
        goal = {"quantile": quantile if level is not None else 0.5}
        CustomInstance(stresses=stresses, degradation=trial, test=test | {"max_units": 100}, goal=goal)
    except ValueError as error:
        return (
            str(error) if isinstance(error, InputError) else "the fitted values are too extreme to plan with"
        )
    return tables | {
        "stresses": stresses,
        "degradation": degradation,
        "test": test,
        "cost": PRICES,
        "goal": {"quantile": quantile},
    }


def _level_beyond(pilot: Pilot) -> float:
    values = pilot.readings.value
    if pilot.sign < 0 and pilot.transform != "none":
        return float(values.min() / 2)
    return float(values.max() + np.ptp(values) if pilot.sign > 0 else values.min() - np.ptp(values))


def _levels(stress: Stress, tested: np.ndarray, count: int) -> list[float]:
    """The pilot's levels and the maximum, and then round ones in the widest gaps, down to that of use."""
    span = stress.max - stress.use
    inside = np.unique(tested[(stress.use <= tested) & (tested < stress.max - 0.02 * span)])
    levels = [*_spread(inside, count - 1), stress.max]
    digits = 1 - int(np.floor(np.log10(span)))
    while len(levels) < count:
        edges = np.array([stress.use, *levels])
        widest = int(np.diff(edges).argmax())
        levels = sorted([*levels, round(float(edges[widest : widest + 2].mean()), digits)])
    return sorted(set(levels))


def _spread(values: np.ndarray, count: int) -> list[float]:
    """Some of the rising values, from the first to the last."""
    places = np.linspace(0, len(values) - 1, min(count, len(values))).round().astype(int)
    return values[places].tolist()


def _test(pilot: Pilot, degradation: PathDegradation) -> dict[str, Any]:
    times, is_destructive = pilot.readings.time, pilot.readings.is_destructive
    count = DESTRUCTIVE_READOUTS if is_destructive else READOUTS[len(pilot.scales)]
    zero = [0.0] * (degradation.estimates("start") and not degradation.singularity([0.0]))
    aged = np.unique(times[times > 0])
    if len(aged) > count:  # they may differ a little from unit to unit
        aged = np.unique([float(f"{time:.3g}") for time in aged])
    readouts = zero + _spread(aged, count - len(zero))
    test = {"destructive": is_destructive, "max_conditions": len(pilot.scales) + 3}
    if is_destructive or not degradation.singularity(readouts):
        return {"readouts": readouts} | test
    # A smooth path that is read exactly can take only as many readings as the pilot's had.
    schedules = {tuple(own) for places, _ in pilot.by_count for own in times[places].tolist()}
    return {"schedules": [list(own) for own in sorted(schedules)[-50:]]} | test
