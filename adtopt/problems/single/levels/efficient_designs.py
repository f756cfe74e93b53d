"""The efficient plans of a two-level or compromise test, for its linear formulation.

A list needs the best design of every schedule. That depends only on the interval and the number of units, so
all such pairs are searched together, on a grid of stresses.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from adtopt.core.plans.lists import ListRequest
from adtopt.core.plans.runs import Window
from adtopt.errors import InputError
from adtopt.problems.single.inspections.feasible import INSPECTIONS, UNITS, ScheduleSet
from adtopt.problems.single.inspections.screening import first_incumbent
from adtopt.problems.single.inspections.thinning import all_schedules, efficient
from adtopt.problems.single.levels.heuristic import DesignHeuristic
from adtopt.problems.single.levels.loss_bounds import DesignBounds, distinct_pairs
from adtopt.problems.single.levels.rules import LevelRules
from adtopt.search.relaxations.nodes import as_ranges
from adtopt.theory.stress import StressScale

GRID = 21  # settings of a continuous stress, evenly spaced on its standardised scale
MOST_DESIGNS = 4_000_000  # combinations of stresses times intervals, which memory limits
SHARE_ROUNDS = 5  # of the multiplicative algorithm; more give a bound that skips more stresses
WAVES = [1, 3, 7, *range(15, 20_000, 16)]  # stresses are tried in groups; small first ones soon give a bound

Places = tuple[Window | None, ...]  # where each level runs, with None for at use


class ListedDesign(NamedTuple):
    schedule: list[int]
    units: list[int]
    s: list[float]
    loss: float
    loss_bound: float


def entries(
    bounds: DesignBounds, feasible: ScheduleSet, scale: StressScale, wanted: ListRequest, most_loss: float
) -> Iterator[ListedDesign]:
    """With windows, only plans on the grid count. Without, the ceiling bounds the loss at any stress."""
    ends = [end for window in wanted.windows or () for end in (window.low, window.high)]
    stresses = combinations_of(bounds.rules, settings_of(bounds, feasible, scale, ends))
    schedules = all_schedules(feasible)
    intervals = bounds.heuristic.interval(feasible, schedules)
    interval, total, pair = distinct_pairs(intervals, schedules[:, UNITS])
    search = _GridSearch(bounds.heuristic, interval, total, stresses)
    grid_is_all = bounds.rules.settings is not None or wanted.windows is not None
    with_low_at_use: dict[Places, np.ndarray] = {}
    for places, allowed, capacities in _placements(scale.expression(stresses), stresses == 0, wanted.windows):
        # A plan whose low level needs a chamber must beat the one whose low level needs none.
        to_beat = with_low_at_use.get(places[1:], np.full(len(total), np.inf))
        units, s, variance = search.best(allowed, capacities, to_beat)
        if places[0] is None:
            with_low_at_use[places[1:]] = variance
        loss = variance[pair] / schedules[:, INSPECTIONS]
        usable = np.flatnonzero((loss <= most_loss) & (units[pair, 0] > 0))
        least = loss[usable]
        if usable.size and not grid_is_all:
            least = bounds.lower_bounds(feasible, as_ranges(schedules[usable]))
        kept, loss_bounds = efficient(feasible, schedules[usable], loss[usable], least, wanted)
        rows = usable[kept]
        of_row = pair[rows]
        fields = schedules[rows].astype(int), units[of_row].astype(int), s[of_row], loss[rows], loss_bounds
        yield from map(ListedDesign, *(field.tolist() for field in fields))


def settings_of(
    bounds: DesignBounds, feasible: ScheduleSet, scale: StressScale, marks: Sequence[float]
) -> np.ndarray:
    """The listed settings or else a grid, with the test's own best stresses and some physical `marks`."""
    if bounds.rules.settings is not None:
        return bounds.rules.settings
    own_best = first_incumbent(feasible, bounds).design[1].round(3)
    marked = scale.standardise(np.clip(marks, scale.use, scale.max))
    return np.unique([*np.linspace(0, 1, GRID), *marked, *own_best])


def combinations_of(rules: LevelRules, settings: np.ndarray) -> np.ndarray:
    """Each allowed combination of settings, one a row, the highest top level first."""
    if rules.middle is None:
        high, low = np.nonzero(settings[::-1, None] > settings)
        stresses = np.column_stack([settings[low], settings[::-1][high]])
    else:
        stresses = rules.compromise(settings[settings <= rules.stress[1][0]])
    return stresses[rules.apart(np.ones(rules.count), stresses)]


def _placements(
    physical: np.ndarray, at_use: np.ndarray, windows: Sequence[Window] | None
) -> Iterator[tuple[Places, np.ndarray, np.ndarray]]:
    """For each way to put the levels at use or into windows: which stresses fit, and the capacities."""
    if windows is None:
        yield (None,), np.ones(len(physical), dtype=bool), np.array(np.inf)
        return
    slack = 1e-9 * np.abs(physical)
    fits: dict[Window | None, np.ndarray] = {None: at_use}
    fits |= {w: (physical >= w.low - slack) & (physical <= w.high + slack) & ~at_use for w in windows}
    for places in product(fits, repeat=physical.shape[1]):
        allowed = np.all([fits[place][:, level] for level, place in enumerate(places)], axis=0)
        if allowed.any():
            yield places, allowed, np.array([place.capacity if place else np.inf for place in places])


class _GridSearch:
    """The best allocation and stresses for each pair of an interval and a number of units.

    Its tables have the axes (stresses, distinct interval, level).
    """

    def __init__(
        self, heuristic: DesignHeuristic, interval: np.ndarray, total: np.ndarray, stresses: np.ndarray
    ) -> None:
        self.heuristic, self.total, self.stresses = heuristic, total, stresses
        intervals, self.band = np.unique(interval, return_inverse=True)
        if len(stresses) * len(intervals) > MOST_DESIGNS:
            raise InputError(
                "the linear formulation has too many intervals to weigh; "
                "raise test.time_step or set test.max_duration"
            )
        precision, s = heuristic.precision, stresses[:, None]
        self.weights = weights = precision.weights(s, intervals)
        shares = np.full(weights[0].shape, 1 / heuristic.rules.count)
        for _ in range(SHARE_ROUNDS):
            variance, z = precision.solve(shares, s, weights)
            gains = precision.gain(z, s, weights) / variance[..., None] ** 2
            shares = shares * np.sqrt(gains) + 1e-300
            shares = (shares / shares.sum(axis=-1, keepdims=True)).clip(1e-9)
        self.low_share = shares[..., 0] / (shares[..., 0] + shares[..., -1])
        self.ceiling = gains.max(axis=-1)  # no unit adds more precision than this

    def _weights(self, stresses: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.weights[0][stresses, self.band[pairs]], self.weights[1][stresses, self.band[pairs]]

    def _hopeful(
        self, wave: np.ndarray, pairs: np.ndarray, capacities: np.ndarray, to_beat: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The combinations of stresses and a pair that a bound cannot rule out."""
        promise = self.ceiling[wave][:, self.band[pairs]] * (self.total * to_beat)[pairs]
        which_stresses, which_pair = np.nonzero(promise > 1 + 1e-9)
        stresses, pairs = wave[which_stresses], pairs[which_pair]
        if self.heuristic.rules.count > 2:
            return stresses, pairs
        # Precision is concave in the units. Where a full level holds them back, it peaks at that limit.
        precision, floor, total = self.heuristic.precision, self.heuristic.rules.floor, self.total[pairs]
        ideal = self.low_share[stresses, self.band[pairs]] * total
        low = ideal.clip(np.maximum(floor, total - capacities[1]), np.minimum(capacities[0], total - floor))
        s, weights = self.stresses[stresses], self._weights(stresses, pairs)
        variance, z = precision.solve(np.column_stack([low, total - low]), s, weights)
        gains = precision.gain(z, s, weights)
        held_back = (gains[:, 0] - gains[:, 1]) * (ideal - low) > 0
        hopeless = held_back & (variance >= to_beat[pairs])
        return stresses[~hopeless], pairs[~hopeless]

    def best(
        self, allowed: np.ndarray, capacities: np.ndarray, to_beat: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Units, stresses and variance of each pair. Where nothing beats `to_beat`, the units are zero."""
        rules, total = self.heuristic.rules, self.total
        limits = rules.units[0], np.minimum(rules.units[1], capacities)
        heuristic = replace(self.heuristic, units=limits)
        best_units, best_s = np.zeros((2, len(total), rules.count))
        least = to_beat.copy()
        fitting, candidates = np.flatnonzero(total <= limits[1].sum()), np.flatnonzero(allowed)
        promise = np.log(self.ceiling[candidates]).mean(axis=1).round(6)
        # The likeliest stresses go first, and a tangent bound then skips most of the others.
        for wave in filter(len, np.split(candidates[np.argsort(-promise, kind="stable")], WAVES)):
            stresses, pairs = self._hopeful(wave, fitting, limits[1], least)
            s = self.stresses[stresses]
            first = rules.allocation(total[pairs], limits, self.low_share[stresses, self.band[pairs]])
            units, variance = heuristic.allocate(first, s, self._weights(stresses, pairs))
            is_whole = units.sum(axis=1) == total[pairs]
            better = np.flatnonzero((variance < least[pairs] * (1 - 1e-10)) & is_whole)
            better = better[np.argsort(np.log(variance[better]).round(10), kind="stable")]
            winners = better[np.unique(pairs[better], return_index=True)[1]]  # the first for each pair
            won = pairs[winners]
            best_units[won], best_s[won], least[won] = units[winners], s[winners], variance[winners]
        return best_units, best_s, least
