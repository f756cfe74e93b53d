"""The scale on which a model of paths holds, and the way back to the measured one."""

from typing import Literal

import numpy as np

Transform = Literal["none", "log", "sqrt"]


def transformed(transform: Transform, measured: np.ndarray) -> np.ndarray:
    return np.log(measured) if transform == "log" else np.sqrt(measured) if transform == "sqrt" else measured


def as_measured(transform: Transform, values: np.ndarray) -> np.ndarray:
    if transform == "sqrt":
        return np.maximum(values, 0) ** 2
    return np.exp(values) if transform == "log" else values


def measured_change(transform: Transform, start: float, values: np.ndarray) -> np.ndarray:
    """How far values lie from the start, on the measured scale."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.abs(as_measured(transform, values) - as_measured(transform, np.array(start)))
