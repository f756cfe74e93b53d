"""Valid inequalities for a global solver that is handed the block directly. They hold for every plan.

Each is a plane under ln V. Its slopes come from a grid, and its height is the greatest that keeps it below a
lower bound on ln V at every corner of every cell of intervals and shares.
"""

from itertools import product

import numpy as np
import pyomo.environ as pyo

from adtopt.blocks.components import define
from adtopt.problems.constant_stress.model import DesignBlockData
from adtopt.problems.single.inspections.feasible import STEPS, ScheduleSet
from adtopt.problems.single.levels.loss_bounds import DesignBounds, interval_range
from adtopt.search.relaxations.nodes import as_ranges
from adtopt.theory.precision import Precision, effective_interval

# Finer grids give tighter planes, and a block that is slower to build and larger.
LINE_BANDS, LINE_SLOPES, EXACT_INTERVALS = 2000, 31, 20
PLANE_BANDS, PLANE_SLOPES = 24, 21
SHARE_SLOPES = (-4, -2, -1, -0.5, -0.2, 0.2, 0.5, 1, 2, 4)
STRESS_ENDS = np.linspace(0, 1, 11)
SHARE_ENDS = np.linspace(0, 1, 33)
MARGIN = 1e-6  # for the block's algebraic trigamma


def add_ceiling(block: DesignBlockData, bounds: DesignBounds, feasible: ScheduleSet) -> None:
    """ln V lies above lines in ln interval and, with two levels, above planes in the upper share too."""
    part = block.precision
    interval = effective_interval(block.interval, block.inspections, bounds.time_power)
    log_interval = define(part, "log_interval", pyo.log(interval))
    part.ceiling = pyo.ConstraintList()
    for slope, height in _lines(bounds, _bands(bounds, feasible, LINE_BANDS)):
        part.ceiling.add(part.log_variance >= slope * log_interval + height - MARGIN)
    if bounds.rules.count == 2:
        for slope, tilt, height in _planes(bounds, _bands(bounds, feasible, PLANE_BANDS)):
            plane = slope * log_interval + tilt * part.share[2]
            part.ceiling.add(part.log_variance >= plane + (height - MARGIN))


def _bands(bounds: DesignBounds, feasible: ScheduleSet, count: int) -> np.ndarray:
    """Ranges that cover every effective interval. The first few whole intervals are ranges of their own."""
    if bounds.time_power == 1:
        steps = feasible.root[0, STEPS]
        single = np.arange(steps[0], min(steps[1] + 1, steps[0] + count // 2))
        ends = np.unique(np.geomspace(single[-1], steps[1], count // 2).round())
        return feasible.time_step * np.vstack([as_ranges(single), np.column_stack([ends[:-1] + 1, ends[1:]])])
    ends = np.geomspace(*interval_range(feasible, bounds.time_power), count)
    return np.column_stack([ends[:-1], ends[1:]])


def _lines(bounds: DesignBounds, bands: np.ndarray) -> list[tuple[float, float]]:
    """(slope, height) in ln interval."""
    log_interval, least = np.log(bands), -np.log(bounds.ceiling.free(bands))
    # The chords between the shortest intervals make the lines exact there.
    rise, run = np.diff(least[:EXACT_INTERVALS]), np.diff(log_interval[:EXACT_INTERVALS, 0])
    chords = (rise / np.maximum(run, 1e-9)).clip(-1, 0)
    slopes = np.unique(np.append(np.linspace(-1, 0, LINE_SLOPES), chords).round(5)).tolist()
    return [(slope, float((least[:, None] - slope * log_interval).min())) for slope in slopes]


def _planes(bounds: DesignBounds, bands: np.ndarray) -> list[tuple[float, float, float]]:
    """(slope in ln interval, slope in the upper share, height)."""
    # Three lower bounds on ln V, each with the axes (band, cell of shares, end of that cell).
    by_ceiling = -np.log(bounds.ceiling.free(bands))[:, None, None]
    candidates = np.array(np.broadcast_arrays(by_ceiling, *_by_share(bounds.precision, bands)))
    strongest = candidates.min(axis=-1, keepdims=True).argmax(axis=0)
    least = np.take_along_axis(candidates, strongest[None], axis=0)[0]

    # The corners have the axes (band, cell of shares, end of the band, end of the cell).
    least, log_interval = least[:, :, None, :], np.log(bands)[:, None, :, None]
    share = np.column_stack([SHARE_ENDS[:-1], SHARE_ENDS[1:]])[:, None, :]
    planes = product(np.linspace(-1, 0, PLANE_SLOPES).tolist(), SHARE_SLOPES)
    return [
        (slope, tilt, float((least - slope * log_interval - tilt * share).min())) for slope, tilt in planes
    ]


def _by_share(precision: Precision, bands: np.ndarray) -> list[np.ndarray]:
    """Two lower bounds on ln V at any two stresses, for each band and cell of the upper share.

    In the first, the upper level lies in some cell of stress, and the lower one anywhere up to that cell. In
    the second, the lower level has the cell, and the upper one lies anywhere from there.
    """
    cells = np.column_stack([STRESS_ENDS[:-1], STRESS_ENDS[1:]])
    by_upper, by_lower = [], []
    for k in range(len(cells)):
        peaks = _peaks(precision, bands, cells[: k + 1])
        by_upper.append((peaks.max(axis=-1), peaks[..., -1]))
        peaks = _peaks(precision, bands, cells[k:])
        by_lower.append((peaks[..., 0], peaks.max(axis=-1)))
    return [_under_chord(*np.stack(cases, axis=-1)) for cases in (by_upper, by_lower)]


def _peaks(precision: Precision, bands: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The most that a unit gives, by (band, cell of shares, cell of stress).

    The direction is that of a design at the two ends of these cells.
    """
    upper_share = (SHARE_ENDS[:-1] + SHARE_ENDS[1:]) / 2
    shares, stresses = np.column_stack([1 - upper_share, upper_share]), cells[[0, -1], [0, 1]]
    direction = precision.direction(shares, stresses, bands[:, 1, None])
    intervals = bands[:, 0, None, None], bands[:, 1, None, None]
    return precision.peak(direction[..., None, :], intervals, *cells.T)


def _under_chord(at_lower: np.ndarray, at_upper: np.ndarray) -> np.ndarray:
    """A line under ln V across each cell of shares, by its two ends.

    The arguments hold the most that a unit gives at either level, by (band, cell of shares, case).
    """
    ends = []
    for share in (SHARE_ENDS[:-1, None], SHARE_ENDS[1:, None]):
        most_precision = (at_lower + (at_upper - at_lower) * share).max(axis=-1)
        ends.append(-np.log(most_precision))
    sag = (ends[1] - ends[0]) ** 2 / 8  # −ln lies below its chord by at most this
    return np.stack([ends[0] - sag, ends[1] - sag], axis=-1)
