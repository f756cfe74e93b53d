"""Valid inequalities for a global solver that is handed the block directly. They hold for every plan."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from adtopt.problems.constant_stress.designs import Designs, effective_interval
from adtopt.problems.shared.blocks import define
from adtopt.problems.shared.schedules import Schedules, as_boxes

_BY_SHARE = (-4, -2, -1, -0.5, -0.2, 0.2, 0.5, 1, 2, 4)
_CELLS = np.linspace(0, 1, 11)
_SHARES = np.linspace(0, 1, 33)


def add_ceiling(block: Any, designs: Designs, space: Schedules) -> None:
    """ln V lies above planes in ln interval and, with two levels, in the share of the upper one."""
    part = block.precision
    span = effective_interval(block.interval, block.inspections, designs.time_power)
    log_interval = define(part, "log_interval", pyo.log(span))
    part.ceiling = pyo.ConstraintList()
    bands = _bands(designs, space, 2000)
    x, y = np.log(bands), -np.log(designs.ceiling.free(bands))[:, None]
    chords = np.diff(y[:20, 0]) / np.maximum(np.diff(x[:20, 0]), 1e-9)  # exact at the shortest intervals
    for slope in np.unique(np.append(np.linspace(-1, 0, 31), chords.clip(-1, 0)).round(5)).tolist():
        part.ceiling.add(part.log_variance >= slope * log_interval + float((y - slope * x).min()) - 1e-6)
    if designs.layout.count > 2:
        return
    bands = _bands(designs, space, 24)
    x, share = np.log(bands)[:, None, :, None], np.column_stack([_SHARES[:-1], _SHARES[1:]])[:, None]
    flat = -np.log(designs.ceiling.free(bands))[:, None, None]
    lines = np.array(np.broadcast_arrays(flat, *_by_share(designs, bands)))
    y = np.take_along_axis(lines, lines.min(axis=-1, keepdims=True).argmax(axis=0)[None], axis=0)[
        0, :, :, None
    ]
    for slope in np.linspace(-1, 0, 21).tolist():
        for tilt in _BY_SHARE:
            height = float((y - slope * x - tilt * share).min()) - 1e-6
            part.ceiling.add(part.log_variance >= slope * log_interval + tilt * part.share[2] + height)


def _bands(designs: Designs, space: Schedules, count: int) -> np.ndarray:
    """Ranges that cover every effective interval. The first few whole intervals are ranges of their own."""
    steps, inspections, _ = space.hull[0]
    if designs.time_power == 1:
        single = np.arange(steps[0], min(steps[1] + 1, steps[0] + count // 2))
        ends = np.unique(np.geomspace(single[-1], steps[1], count // 2).round())
        return space.time_step * np.vstack([as_boxes(single), np.column_stack([ends[:-1] + 1, ends[1:]])])
    corners = effective_interval(space.time_step * steps[:, None], inspections, designs.time_power)
    ends = np.geomspace(corners.min(), corners.max(), count)
    return np.column_stack([ends[:-1], ends[1:]])


def _by_share(designs: Designs, bands: np.ndarray) -> list[np.ndarray]:
    """Two lines under ln V at any two stresses, by their ends, for each band and each range of the
    upper share.

    One level lies in some cell of stress, and the other anywhere on its own side of it.
    """
    precision, low, high = designs.precision, _CELLS[:-1], _CELLS[1:]
    middle, intervals = (_SHARES[:-1] + _SHARES[1:]) / 2, tuple(bands.T[..., None, None, None])
    shares, own = np.stack([1 - middle, middle], axis=-1)[:, None], np.eye(len(low), dtype=bool)
    bounds = []
    for s, allowed in (
        ((0 * high, high), (np.tri(len(low), dtype=bool), own)),
        ((low, 1 + 0 * low), (own, np.tri(len(low), dtype=bool).T)),
    ):
        direction = precision.direction(shares, np.column_stack(s), bands[:, 1, None, None])
        peaks = precision.peak(
            direction[..., None, :], intervals, low, high
        )  # (band, share, direction, cell)
        lower, upper = (np.where(cells, peaks, 0).max(axis=-1) for cells in allowed)
        ends = -np.log(
            [(lower + (upper - lower) * end[:, None]).max(axis=-1) for end in (_SHARES[:-1], _SHARES[1:])]
        )
        bounds.append(
            np.moveaxis(ends - (ends[1] - ends[0]) ** 2 / 8, 0, -1)
        )  # −ln sags below its chord by at most this
    return bounds
