"""The efficient plans of a two-level or compromise test, for its linear formulation."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from adtopt.errors import InputError
from adtopt.problems.constant_stress.designs import Designs
from adtopt.problems.shared.efficient import all_schedules, efficient
from adtopt.problems.shared.menu import MenuRequest, Window
from adtopt.problems.shared.schedules import INSPECTIONS, UNITS, Schedules, as_boxes
from adtopt.problems.shared.screening import starting_plan
from adtopt.theory.stress import StressScale

GRID = 21  # settings of a continuous stress, evenly spaced on its standardised scale
_MOST_DESIGNS = 4_000_000
_WAVES = [1, 3, 7, *range(15, 20_000, 16)]
Entry = tuple[list[int], list[int], list[float], float, float]  # schedule, units, stresses, loss, loss bound


def entries(
    designs: Designs, space: Schedules, scale: StressScale, wanted: MenuRequest, cap: float
) -> Iterator[Entry]:
    """With windows, only plans on the grid count. Without, the ceiling bounds the loss at any stress."""
    stresses, schedules = _stresses(designs, space, scale, wanted.windows), all_schedules(space)
    pairs, pair = np.unique(
        designs.interval(space, schedules) + 1j * schedules[:, UNITS], return_inverse=True
    )
    search = _Search(designs, pairs.real, pairs.imag, stresses)
    exact = designs.layout.settings is not None or wanted.windows is not None
    at_use: dict[tuple[Window | None, ...], np.ndarray] = {}
    for places, allowed, caps in _placements(scale.expression(stresses), stresses == 0, wanted.windows):
        # A plan whose low level needs a chamber must beat the one whose low level needs none.
        units, s, variance = search.best(allowed, caps, at_use.get(places[1:], np.full(len(pairs), np.inf)))
        if places[0] is None:
            at_use[places[1:]] = variance
        loss = variance[pair] / schedules[:, INSPECTIONS]
        usable = np.flatnonzero((loss <= cap) & (units[pair, 0] > 0))
        floor = (
            loss[usable] if exact or not usable.size else designs.floors(space, as_boxes(schedules[usable]))
        )
        kept, bounds = efficient(
            space, schedules[usable], loss[usable], floor, wanted.epsilon, wanted.efficient_in
        )
        rows = usable[kept]
        columns = (
            schedules[rows].astype(int),
            units[pair[rows]].astype(int),
            s[pair[rows]],
            loss[rows],
            bounds,
        )
        yield from zip(*(column.tolist() for column in columns), strict=True)


def _stresses(
    designs: Designs, space: Schedules, scale: StressScale, windows: Sequence[Window] | None
) -> np.ndarray:
    """Each allowed combination of settings, one a row, the highest top level first."""
    layout, settings = designs.layout, designs.layout.settings
    if settings is None:
        ends = [
            scale.standardise(np.clip(end, scale.use, scale.max))
            for w in windows or ()
            for end in (w.low, w.high)
        ]
        settings = np.unique(
            [*np.linspace(0, 1, GRID), *ends, *starting_plan(space, designs).design[1].round(3)]
        )
    if layout.middle is None:
        stresses = np.array([(low, high) for high in settings[::-1] for low in settings[settings < high]])
    else:
        stresses = layout.compromise(settings[settings <= designs.stress[1][0]])
    return stresses[layout.apart(np.ones(layout.count), stresses)]


def _placements(
    physical: np.ndarray, at_use: np.ndarray, windows: Sequence[Window] | None
) -> Iterator[tuple[Any, ...]]:
    """For each way to put the levels at use or into windows: which stresses fit, and each
    level's capacity.
    """
    if windows is None:
        yield (None,), np.ones(len(physical), dtype=bool), np.inf
        return
    slack = 1e-9 * np.abs(physical)
    fits = {None: at_use} | {
        w: (physical >= w.low - slack) & (physical <= w.high + slack) & ~at_use for w in windows
    }
    for places in product(fits, repeat=physical.shape[1]):
        allowed = np.all([fits[place][:, level] for level, place in enumerate(places)], axis=0)
        if allowed.any():
            yield places, allowed, np.array([place.capacity if place else np.inf for place in places])


class _Search:
    """The best allocation and stresses for each pair of an interval and a number of units."""

    def __init__(
        self, designs: Designs, interval: np.ndarray, total: np.ndarray, stresses: np.ndarray
    ) -> None:
        self.designs, self.total, self.stresses = designs, total, stresses
        intervals, self.band = np.unique(interval, return_inverse=True)
        if len(stresses) * len(intervals) > _MOST_DESIGNS:
            raise InputError(
                "the linear formulation has too many intervals to weigh; "
                "raise test.time_step or set test.max_duration"
            )
        precision, s = designs.precision, stresses[:, None]
        self.weights = weights = precision.weights(s, intervals)
        shares = np.full(weights[0].shape, 1 / designs.layout.count)
        for _ in range(5):
            variance, z = precision.solve(shares, s, weights)
            self.gains = precision.gain(z, s, weights) / variance[..., None] ** 2
            shares = shares * np.sqrt(self.gains) + 1e-300
            shares = (shares / shares.sum(axis=-1, keepdims=True)).clip(1e-9)
        self.low_share = shares[..., 0] / (shares[..., 0] + shares[..., -1])
        self.most = self.gains.max(axis=-1)  # no unit adds more precision than this

    def _hopeful(
        self, group: np.ndarray, rows: np.ndarray, caps: np.ndarray, to_beat: np.ndarray
    ) -> tuple[Any, Any]:
        """The pairs of stresses and a row that a bound cannot rule out."""
        number, row = np.nonzero(
            self.most[group][:, self.band[rows]] * (self.total * to_beat)[rows] > 1 + 1e-9
        )
        number, rows = group[number], rows[row]
        if self.designs.layout.count > 2:
            return number, rows
        # Precision is concave in the units. Where a full level holds them back, it peaks at that limit.
        total, band = self.total[rows], self.band[rows]
        wanted = self.low_share[number, band] * total
        floor = self.designs.layout.floor
        low = wanted.clip(np.maximum(floor, total - caps[1]), np.minimum(caps[0], total - floor))
        s, weights = self.stresses[number], tuple(part[number, band] for part in self.weights)
        variance, z = self.designs.precision.solve(np.column_stack([low, total - low]), s, weights)
        gains = self.designs.precision.gain(z, s, weights)
        hopeless = ((gains[:, 0] - gains[:, 1]) * (wanted - low) > 0) & (variance >= to_beat[rows])
        return number[~hopeless], rows[~hopeless]

    def best(self, allowed: np.ndarray, caps: Any, to_beat: np.ndarray) -> list[np.ndarray]:
        """Units, stresses and variance. Where nothing beats `to_beat`, the units are zero."""
        layout, total, band = self.designs.layout, self.total, self.band
        designs = replace(
            self.designs, units=(self.designs.units[0], np.minimum(self.designs.units[1], caps))
        )
        best = [np.zeros((len(total), layout.count)), np.zeros((len(total), layout.count)), to_beat.copy()]
        fitting, numbers = np.flatnonzero(total <= designs.units[1].sum()), np.flatnonzero(allowed)
        numbers = numbers[np.argsort(-np.log(self.most[numbers]).mean(axis=1).round(6), kind="stable")]
        # The likeliest stresses go first, and a tangent bound then skips most of the others.
        for group in filter(len, np.split(numbers, _WAVES)):
            number, rows = self._hopeful(group, fitting, designs.units[1], best[2])
            s, weights = self.stresses[number], tuple(part[number, band[rows]] for part in self.weights)
            units, variance = designs.allocate(
                layout.spread(total[rows], designs.units, self.low_share[number, band[rows]]), s, weights
            )
            better = np.flatnonzero(
                (variance < best[2][rows] * (1 - 1e-10)) & (units.sum(axis=1) == total[rows])
            )
            better = better[np.argsort(np.log(variance[better]).round(10), kind="stable")]
            better = better[np.unique(rows[better], return_index=True)[1]]
            for old, new in zip(best, (units, s, variance), strict=True):
                old[rows[better]] = new[better]
        return best
