"""A bound on the precision of the critical-value designs in a node, and where that bound is loose.

For any direction z with hᵀz = 1, the precision n / V is at most  Σ_i n_i · Σ_j q(X_i, Y_j),  where q = zᵀM·z.
Each level's range of X is cut into pieces. On a piece and a range of Y, q lies below the interpolation of its
four corners plus its greatest bend. So the sum peaks where each Y is at an end of its range.

Arrays have a node on the first axis. Ranges end in (low, high).
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from adtopt.problems.critical_value.variance import SEPARATION, Crossings, Design
from adtopt.problems.single.levels import shares as sharing
from adtopt.search.relaxations.nodes import HIGH, LOW
from adtopt.theory import censoring
from adtopt.theory.precision import top_of_arch

PIECES_PER_SIGMA, MOST_PIECES = 3, 24  # of a range of X; more give a sharper bound for each node's time
SPARE_FINENESS = 8  # times as many with three or more levels, where a branch on X multiplies the nodes
SUPPORT = 3  # stresses of the guess around which the pieces crowd, if spare levels could also take them
CROWDING = np.array([-8, -4, -2, -1, 0, 1, 2, 4, 8]) / 12  # in pieces
JOINT_THRESHOLDS = 3  # whose ends are tried in every combination; each other is at its best for each level
PROBE, LONGEST_STEP = 1e-3, 0.2  # of X or Y: for the differences behind a Newton step, and of that step
SHARE_ROUNDS = 4
SPARE_ROUNDS = 3  # of all those steps with three or more levels, where a poor guess costs far more nodes
REVIVAL = 0.05  # a level that gains this much more than the mean gets at least this share again
RIDGE = 1e-12  # of its diagonal, added to an information that may be singular
EITHER = 2  # in place of LOW or HIGH


@dataclass(frozen=True)
class Assessment:
    precision: np.ndarray  # the most that n / V can be
    by_units: np.ndarray  # the share of that bound which comes from letting units be fractions
    by_stress: np.ndarray  # and from the range of each level's X
    by_threshold: np.ndarray  # and from that of each Y
    guess: Design


@dataclass(frozen=True, eq=False)
class Assessor:
    """Assesses nodes with these ranges of `units`, `x` and `y`. The direction is that of a guess."""

    crossings: Crossings
    total: int
    units: np.ndarray
    x: np.ndarray
    y: np.ndarray

    def assess(self, guess: Design) -> Assessment:
        for _ in range(1 if guess[0].shape[1] == 2 else SPARE_ROUNDS):
            shares, x, y = guess = self.improved(*guess)
        z, _ = self._direction(*guess)
        ends = self._combinations()
        peaks, y_bends = self._peaks(z, self._points(shares, x), ends)  # (node, combination, level)
        nodes, count = np.arange(len(z)), len(ends)
        units_each = self.units.repeat(count, axis=0)
        by_combination = sharing.filled(units_each, self.total, peaks.reshape(-1, x.shape[1]))
        by_combination = by_combination.reshape(peaks.shape)
        best = (by_combination * peaks).sum(axis=2).argmax(axis=1)
        units, peaks = by_combination[nodes, best], peaks[nodes, best]

        # The bound exceeds a plan's precision by the whole units, and by what the ranges add to the guess.
        gains = self._gains(z, x, y)  # (node, level, threshold)
        at_ends = [self._gains(z, x, self.y[..., end]) for end in (LOW, HIGH)]
        at_best = np.choose(ends[best][:, None], [*at_ends, np.maximum(*at_ends)])
        model = self._stand_ins(shares, x, at_best.sum(axis=2))[..., None]
        gains, at_best = np.take_along_axis(gains, model, axis=1), np.take_along_axis(at_best, model, axis=1)
        at_best += y_bends[nodes, best]
        at_guess = (units * gains.sum(axis=2)).sum(axis=1)
        whole_variance = self._direction(sharing.rounded(shares, self.total), x, y)[1]
        return Assessment(
            precision=(units * peaks).sum(axis=1),
            by_units=at_guess * whole_variance - 1,
            by_stress=units * (peaks - at_best.sum(axis=2)) / at_guess[:, None],
            by_threshold=np.einsum("nl,nlt->nt", units, at_best - gains) / at_guess[:, None],
            guess=guess,
        )

    def _stand_ins(self, shares: np.ndarray, x: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The level at whose stress each is judged: its own or, if it is spare, one in its range."""
        is_spare = (shares * self.total < 0.5) & (self.units[..., LOW] < self.units[..., HIGH])
        above_the_low = self.x[..., :1] - SEPARATION * x.shape[1] <= x[:, None]
        in_range = above_the_low & (x[:, None] <= self.x[..., 1:] + SEPARATION * x.shape[1])
        best = np.where(in_range & ~is_spare[:, None], gains[:, None], -1)
        return np.where(is_spare & (best.max(axis=2) > 0), best.argmax(axis=2), np.arange(x.shape[1]))

    # The guess.

    def _direction(self, shares: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z, as the parts of (1, X, Y, σ), and the variance."""
        information, h = self.crossings.information(shares, x, y), self.crossings.gradient(y.shape[-1])
        scale = np.einsum("...ii->...i", information).max(axis=-1) + 1e-250
        ridged = information / scale[..., None, None] + RIDGE * np.eye(len(h))
        solution = np.linalg.solve(ridged, h[:, None])[..., 0]
        z = solution / (solution @ h)[..., None]
        return z if len(h) == 4 else np.insert(z, 2, 0, axis=-1), solution @ h / scale

    def _placed(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest stresses and thresholds that are in their ranges, and apart."""
        x, y = self.crossings.snap(x.clip(*self.x.transpose(2, 0, 1))), y.clip(*self.y.transpose(2, 0, 1))
        for level in range(x.shape[1] - 2, -1, -1):
            x[:, level] = np.maximum(x[:, level], self.crossings.next_milder(x[:, level + 1]))
        for threshold in range(1, y.shape[1]):
            y[:, threshold] = np.maximum(y[:, threshold], y[:, threshold - 1] + self.crossings.separation)
        return x, y

    def improved(self, shares: np.ndarray, x: np.ndarray, y: np.ndarray) -> Design:
        limits = self.units / self.total
        shares, (x, y) = sharing.projected(shares, limits), self._placed(x, y)
        ranges, place = np.concatenate([self.x, self.y], axis=1), np.hstack([x, y])
        for side in np.flatnonzero((ranges[..., LOW] < ranges[..., HIGH]).any(axis=0)).tolist():
            place = self._after_a_newton_step(shares, place, side)
        x, y = np.split(place, [x.shape[1]], axis=1)
        for _ in range(SHARE_ROUNDS):
            gains = self._gains(self._direction(shares, x, y)[0], x, y).sum(axis=2)
            is_missed = gains > (1 + REVIVAL) * (shares * gains).sum(axis=1, keepdims=True)
            shares = sharing.improved(np.maximum(shares, REVIVAL * is_missed), gains, limits)
        return shares, x, y

    def _after_a_newton_step(self, shares: np.ndarray, place: np.ndarray, side: int) -> np.ndarray:
        """`place` holds X and then Y. The step is on ln V, and is taken only where it helps."""
        levels, trials = shares.shape[1], place[:, None].repeat(3, axis=1)
        trials[..., side] += [-PROBE, 0, PROBE]
        stress_and_thresholds = np.split(trials, [levels], axis=2)
        before, here, after = np.log(self._direction(shares[:, None], *stress_and_thresholds)[1]).T
        step = PROBE * (before - after) / 2 / np.maximum(before - 2 * here + after, 1e-14)
        moved = place.copy()
        moved[:, side] += np.nan_to_num(step).clip(-LONGEST_STEP, LONGEST_STEP)
        for level in range(side + 1, levels):  # the harsher levels make way, since they may be spare
            moved[:, level] = np.minimum(moved[:, level], moved[:, level - 1] - SEPARATION)
        x, y = self._placed(*np.split(moved, [levels], axis=1))
        return np.where((np.log(self._direction(shares, x, y)[1]) < here)[:, None], np.hstack([x, y]), place)

    # The bound.

    def _gains(self, z: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """q, by (node, level, threshold)."""
        x, y, (base, by_x, by_y, by_sigma) = x[:, :, None], y[:, None], z.T[..., None, None]
        eta = self.crossings.eta(x, y, self.crossings.censoring[:, None])
        return censoring.gain(eta, base + by_x * x + by_y * y, by_sigma)

    def _combinations(self) -> np.ndarray:
        """Which end each Y takes, by (combination, threshold)."""
        widths = np.diff(self.y)[..., 0].sum(axis=0)
        joint = [k for k in np.argsort(-widths)[:JOINT_THRESHOLDS] if widths[k] > 0]
        ends = np.full((2 ** len(joint), len(widths)), EITHER)
        ends[:, joint] = list(product((LOW, HIGH), repeat=len(joint)))
        return ends

    def _points(self, shares: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The ends of the pieces of X, by (node, level, point)."""
        crossings, low, widths = self.crossings, self.x[..., :1], np.diff(self.x)
        in_sigmas = widths.max() * (crossings.coefficients[1] / crossings.sigma + 1)
        pieces = int(np.clip(math.ceil(in_sigmas * PIECES_PER_SIGMA), 4, MOST_PIECES))
        pieces *= 1 if x.shape[1] == 2 else SPARE_FINENESS
        points = low + widths * np.linspace(0, 1, pieces + 1)
        if x.shape[1] == 2:
            return points
        support = np.take_along_axis(x, np.argsort(-shares, axis=1)[:, :SUPPORT], axis=1)
        crowd = support[:, None, :, None] + (widths / pieces)[..., None] * CROWDING
        return np.sort(np.concatenate([points, crowd.reshape(*x.shape, -1).clip(low, low + widths)], axis=-1))

    def _peaks(self, z: np.ndarray, points: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The most that a unit gives by (node, combination, level), and what each Y's bend adds to that."""
        crossings, (_, beta, gamma) = self.crossings, self.crossings.coefficients / self.crossings.sigma
        x_widths, y_widths = np.diff(points)[..., None], np.diff(self.y)[:, None, None, :, 0]

        # The corners have the axes (node, level, point of X, threshold, end of Y). Cells lack the last.
        x = points[..., None, None]
        y, (base, by_x, by_y, by_sigma) = self.y[:, None, None], z.T[..., None, None, None]
        eta = crossings.eta(x, y, crossings.censoring[:, None, None, None])
        mean = base[..., None] + by_x[..., None] * x + by_y[..., None] * y
        corners = censoring.gain(eta, mean, by_sigma[..., None])
        cells = censoring.Cells(_span_of_cells(eta), _span_of_cells(mean), by_sigma)
        x_arches = cells.bend(-beta, by_x) * x_widths**2 / 2
        y_bends = cells.bend(-gamma, by_y) * y_widths**2 / 8

        by_end = np.concatenate([corners, corners.max(axis=-1, keepdims=True)], axis=-1)
        sums = by_end[..., np.arange(ends.shape[1]), ends].sum(axis=-1)  # (node, level, point, combination)
        fine = top_of_arch(sums[:, :, :-1], sums[:, :, 1:], x_arches.sum(axis=-1, keepdims=True))
        fine += y_bends.sum(axis=-1, keepdims=True)
        rough = cells.most().sum(axis=-1, keepdims=True)
        by_piece = np.where(rough < fine.max(axis=-1, keepdims=True), rough, fine).transpose(0, 3, 1, 2)
        highest = by_piece.argmax(axis=-1)[..., None, None]
        return by_piece.max(axis=-1), np.take_along_axis(y_bends[:, None], highest, axis=3)[:, :, :, 0]


def _span_of_cells(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most of a linear function in each cell."""
    least = np.minimum(corners[..., LOW], corners[..., HIGH])
    most = np.maximum(corners[..., LOW], corners[..., HIGH])
    return np.minimum(least[:, :, :-1], least[:, :, 1:]), np.maximum(most[:, :, :-1], most[:, :, 1:])
