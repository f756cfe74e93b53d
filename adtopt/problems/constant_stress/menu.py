"""The efficient plans of a two-level or compromise test, for its linear formulation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from adtopt.problems.constant_stress.designs import Designs
from adtopt.problems.shared.efficient import all_schedules, efficient
from adtopt.problems.shared.menu import MenuRequest, Window
from adtopt.problems.shared.schedules import INSPECTIONS, UNITS, Schedules, as_boxes
from adtopt.theory.stress import StressScale

GRID = 21  # settings of a continuous stress, evenly spaced on its standardised scale
_CHUNK = 200_000
Entry = tuple[np.ndarray, np.ndarray, np.ndarray, float, float]  # schedule, units, stresses, loss, loss bound


def entries(designs: Designs, space: Schedules, scale: StressScale, wanted: MenuRequest, cap: float) -> Iterator[Entry]:
    """With windows, only plans on the grid count. Without, the ceiling bounds the loss at any stress."""
    layout = designs.layout
    ends = [scale.standardise(np.clip(end, scale.use, scale.max)) for w in wanted.windows or () for end in (w.low, w.high)]
    settings = layout.settings if layout.settings is not None else np.unique([*np.linspace(0, 1, GRID), *ends])
    if layout.middle is None:
        stresses = np.array([(low, high) for high in settings[::-1] for low in settings[settings < high]])
    else:
        stresses = layout.compromise(settings[settings <= designs.stress[1][0]])
    stresses = stresses[layout.apart(np.ones(layout.count), stresses)]
    for allowed, caps in _placements(scale.expression(stresses), stresses == 0, wanted.windows):
        placed = replace(designs, units=(designs.units[0], np.minimum(designs.units[1], caps)))
        most = min(space.most[UNITS], placed.units[1].sum())
        schedules = all_schedules(replace(space, most=(*space.most[:UNITS], most)))
        if not len(schedules):
            continue
        pairs, pair = np.unique(placed.interval(space, schedules) + 1j * schedules[:, UNITS], return_inverse=True)
        units, s, variance = _best_designs(placed, pairs.real, pairs.imag, stresses[allowed])
        loss = variance[pair] / schedules[:, INSPECTIONS]
        exact = layout.settings is not None or wanted.windows is not None
        floor = loss if exact else designs.floors(space, as_boxes(schedules))
        usable = np.flatnonzero((loss <= cap) & (loss < np.inf))
        kept, bounds = efficient(space, schedules[usable], loss[usable], floor[usable], wanted.epsilon, wanted.efficient_in)
        for k, bound in zip(usable[kept], bounds.tolist(), strict=True):
            yield schedules[k], units[pair[k]], s[pair[k]], float(loss[k]), bound


def _placements(
    physical: np.ndarray, at_use: np.ndarray, windows: Sequence[Window] | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each way to put the levels into windows or at use: which stresses fit, and each level's capacity."""
    if windows is None:
        yield np.ones(len(physical), dtype=bool), np.array(np.inf)
        return
    places = [(at_use, np.inf)]
    for window in dict.fromkeys(windows):
        slack = 1e-9 * np.abs(physical)
        places.append(((physical >= window.low - slack) & (physical <= window.high + slack) & ~at_use, window.capacity))
    for choice in product(places, repeat=physical.shape[1]):
        allowed = np.all([fits[:, level] for level, (fits, _) in enumerate(choice)], axis=0)
        if allowed.any():
            yield allowed, np.array([capacity for _, capacity in choice])


def _best_designs(designs: Designs, interval: np.ndarray, total: np.ndarray, stresses: np.ndarray) -> list[np.ndarray]:
    """The best allocation and stresses, with their variance, for each interval and number of units.

    A tangent bound skips the stresses that cannot beat the best so far.
    """
    precision, layout = designs.precision, designs.layout
    intervals, band = np.unique(interval, return_inverse=True)
    best = [np.zeros((len(total), layout.count)), np.zeros((len(total), layout.count)), np.full(len(total), np.inf)]
    for chunk in np.array_split(stresses, 1 + len(stresses) * len(intervals) // _CHUNK):
        weights = precision.weights(chunk[:, None], intervals)
        shares = np.full(weights[0].shape, 1 / layout.count)
        for _ in range(12):
            variance, z = precision.solve(shares, chunk[:, None], weights)
            gains = precision.gain(z, chunk[:, None], weights) / variance[..., None] ** 2
            shares = shares * np.sqrt(gains) + 1e-300
            shares = (shares / shares.sum(axis=-1, keepdims=True)).clip(1e-9)
        low_share = shares[..., 0] / (shares[..., 0] + shares[..., -1])
        most = gains.max(axis=-1)
        for number in np.argsort(-np.log(most).mean(axis=1).round(6), kind="stable"):
            rows = np.flatnonzero(total * most[number, band] * best[2] > 1 + 1e-10)
            s = np.broadcast_to(chunk[number], (len(rows), layout.count))
            units = layout.spread(total[rows], designs.units, low_share[number, band[rows]])
            units, variance = designs.allocate(units, s, tuple(part[number, band[rows]] for part in weights))
            better = (variance < best[2][rows] * (1 - 1e-10)) & (units.sum(axis=1) == total[rows])
            for old, new in zip(best, (units, s, variance), strict=True):
                old[rows[better]] = new[better]
    return best
