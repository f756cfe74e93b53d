"""A bound on the precision of the designs in a node, and where that bound is loose.

For any direction z, and any design in the node,

    precision of one inspection ≤ Σ n_i · (peak of zᵀM z over level i's stresses)

with the units n_i put where the peaks are highest. The direction is that of a *guess*: shares and stresses
that each node inherits and improves. A poor guess gives a weaker bound, and never a wrong one.

Arrays have a node on the first axis and a level on the second. Ranges end in (low, high).
"""

from dataclasses import dataclass

import numpy as np

from adtopt.decomposition.nodes import HIGH, LOW
from adtopt.designs.rules import LevelRules
from adtopt.theory.precision import Precision

PROBE = 1e-3  # of standardised stress, for the differences behind a Newton step
LONGEST_STEP = 0.2  # of one Newton step; longer ones overshoot where the loss is not convex
SHARE_ROUNDS = 4  # multiplicative steps on the shares; more give a sharper bound for each node's time


@dataclass(frozen=True)
class Assessment:
    precision: np.ndarray  # the most that one inspection can give
    by_units: np.ndarray  # the share of that bound which comes from letting units be fractions
    by_stress: np.ndarray  # for each level, the share which comes from the width of its range of stress
    shares: np.ndarray  # the improved guess
    s: np.ndarray


@dataclass(frozen=True, eq=False)
class Assessor:
    """Assesses nodes with these ranges of `units` and `stress`, at most `total` units, and these `bands`."""

    precision: Precision
    rules: LevelRules
    units: np.ndarray
    stress: np.ndarray
    total: np.ndarray
    bands: np.ndarray

    def assess(self, shares: np.ndarray, s: np.ndarray) -> Assessment:
        precision, total = self.precision, self.total[:, None]
        share_limits = self.units / total[..., None]
        shares = _projected(shares, share_limits)
        s = self._better_stresses(shares, self._placed(s))
        weights = precision.weights(s, self.bands[:, HIGH])
        shares = self._better_shares(shares, s, weights, share_limits)

        variance, z = precision.solve(shares, s, weights)
        direction = np.stack(z, axis=-1)[:, None] / variance[:, None, None]
        intervals = self.bands[:, [LOW]], self.bands[:, [HIGH]]
        peaks = precision.peak(direction, intervals, self.stress[..., LOW], self.stress[..., HIGH], near=s)
        best_units = _filled(self.units, total, merit=peaks)

        # The bound exceeds a plan's precision by the whole units, and by what the peaks add to the guess.
        gains = precision.gain(z, s, weights) / variance[:, None] ** 2
        at_guess = (best_units * gains).sum(axis=1)
        fractional = shares * total
        nearest_whole = np.stack([np.floor(fractional + 1e-9), np.ceil(fractional - 1e-9)], axis=-1)
        whole_variance, _ = precision.solve(_filled(nearest_whole, total, merit=fractional % 1), s, weights)
        return Assessment(
            precision=(best_units * peaks).sum(axis=1),
            by_units=at_guess * whole_variance - 1,
            by_stress=best_units * (peaks - gains) / at_guess[:, None],
            shares=shares,
            s=s,
        )

    def _better_stresses(self, shares: np.ndarray, s: np.ndarray) -> np.ndarray:
        """One Newton step on ln variance for each free stress, taken only where it helps."""
        precision, rules, interval = self.precision, self.rules, self.bands[:, HIGH]
        probes = np.array([-PROBE, 0, PROBE])
        for level in range(1 if rules.middle else rules.count):
            trials = s[:, None].repeat(3, axis=1)
            trials[..., level] += probes
            if rules.middle is not None:
                trials[..., 1] += probes / 2
            before, here, after = np.log(precision.variance(shares[:, None], trials, interval[:, None])).T
            step = PROBE * (before - after) / 2 / np.maximum(before - 2 * here + after, 1e-14)
            moved = s.copy()
            moved[:, level] += np.nan_to_num(step).clip(-LONGEST_STEP, LONGEST_STEP)
            moved = self._placed(moved)
            helps = np.log(precision.variance(shares, moved, interval)) < here
            s = np.where(helps[:, None], moved, s)
        return s

    def _better_shares(
        self, shares: np.ndarray, s: np.ndarray, weights: tuple[np.ndarray, np.ndarray], limits: np.ndarray
    ) -> np.ndarray:
        """The multiplicative algorithm, among the levels whose units are not settled."""
        free = limits[..., HIGH] > limits[..., LOW]
        for _ in range(SHARE_ROUNDS):
            _, z = self.precision.solve(shares, s, weights)
            wanted = (shares + 1e-9) * np.sqrt(self.precision.gain(z, s, weights))
            wanted *= ((shares * free).sum(axis=1) / (wanted * free).sum(axis=1))[:, None]
            shares = _projected(np.where(np.isfinite(wanted), wanted, shares), limits)
        return shares

    def _placed(self, s: np.ndarray) -> np.ndarray:
        """Stresses within their ranges, with the two ends apart where the ranges allow it."""
        rules, low, high = self.rules, self.stress[..., LOW], self.stress[..., HIGH]
        s = rules.snap(s.clip(low, high))
        if rules.middle is not None:
            return rules.compromise(s[:, 0])
        s[:, -1] = np.maximum(s[:, -1], s[:, 0] + rules.separation).clip(low[:, -1], high[:, -1])
        s[:, 0] = np.minimum(s[:, 0], s[:, -1] - rules.separation)
        return rules.snap(s.clip(low, high))


def _projected(shares: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Shares within their limits that add up to 1. Each takes up the difference as far as it has room."""
    shares = shares.clip(limits[..., LOW], limits[..., HIGH])
    missing = 1 - shares.sum(axis=1, keepdims=True)
    room = np.where(missing > 0, limits[..., HIGH] - shares, shares - limits[..., LOW])
    return shares + missing * room / np.maximum(room.sum(axis=1, keepdims=True), np.abs(missing) + 1e-300)


def _filled(limits: np.ndarray, total: np.ndarray, merit: np.ndarray) -> np.ndarray:
    """Give each level its fewest units, and the rest of `total` to the levels in the order of their merit."""
    fewest, order = limits[..., LOW], np.argsort(-merit, axis=1)
    room = np.take_along_axis(limits[..., HIGH] - fewest, order, axis=1)
    taken_before = room.cumsum(axis=1) - room
    extra = (total - fewest.sum(axis=1, keepdims=True) - taken_before).clip(0, room)
    return fewest + np.take_along_axis(extra, np.argsort(order, axis=1), axis=1)
