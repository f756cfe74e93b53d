"""A bound on the precision of the designs in a node, and where that bound is loose.

For any direction z, and any design in the node,

    precision of one inspection ≤ Σ n_i · (peak of zᵀM z over level i's stresses)

with the units n_i put where the peaks are highest. The direction is that of a *guess*: shares and stresses
that each node inherits and improves. A poor guess gives a weaker bound, and never a wrong one.

Arrays have a node on the first axis and a level on the second. Ranges end in (low, high).
"""

from dataclasses import dataclass

import numpy as np

from adtopt.problems.single.levels.rules import LevelRules
from adtopt.problems.single.levels.shares import filled, improved, projected, rounded
from adtopt.search.relaxations.nodes import HIGH, LOW
from adtopt.theory.precision import Precision

PROBE = 1e-3  # of standardised stress, for the differences behind a Newton step
LONGEST_STEP = 0.2  # of one Newton step; longer ones overshoot where the loss is not convex
SHARE_ROUNDS = 4  # multiplicative steps on the shares; more give a sharper bound for each node's time
SPARE_SHARE_ROUNDS = 12  # the same with three or more free levels, where the steps converge more slowly


@dataclass(frozen=True)
class LevelAssessment:
    precision: np.ndarray  # the most that one inspection can give
    by_units: np.ndarray  # the share of that bound which comes from letting units be fractions
    by_stress: np.ndarray  # for each level, the share which comes from the width of its range of stress
    units: np.ndarray  # which give the bound
    shares: np.ndarray  # the improved guess
    s: np.ndarray


@dataclass(frozen=True, eq=False)
class LevelAssessor:
    """Assesses nodes with these ranges of `units` and `stress`, at most `total` units, and these `bands`."""

    precision: Precision
    rules: LevelRules
    units: np.ndarray
    stress: np.ndarray
    total: np.ndarray
    bands: np.ndarray

    def assess(self, shares: np.ndarray, s: np.ndarray) -> LevelAssessment:
        precision, total = self.precision, self.total[:, None]
        share_limits = self.units / total[..., None]
        shares = projected(shares, share_limits)
        s = self._better_stresses(shares, self._placed(s))
        weights = precision.weights(s, self.bands[:, HIGH])
        shares = self._better_shares(shares, s, weights, share_limits)

        variance, z = precision.solve(shares, s, weights)
        direction = np.stack(z, axis=-1)[:, None] / variance[:, None, None]
        intervals = self.bands[:, [LOW]], self.bands[:, [HIGH]]
        peaks = precision.peak(direction, intervals, self.stress[..., LOW], self.stress[..., HIGH], near=s)
        best_units = filled(self.units, total, merit=peaks)

        # The bound exceeds a plan's precision by the whole units, and by what the peaks add to the guess.
        gains = precision.gain(z, s, weights) / variance[:, None] ** 2
        at_guess = (best_units * gains).sum(axis=1)
        whole_variance, _ = precision.solve(rounded(shares, total), s, weights)
        return LevelAssessment(
            precision=(best_units * peaks).sum(axis=1),
            by_units=at_guess * whole_variance - 1,
            by_stress=best_units * (peaks - gains) / at_guess[:, None],
            units=best_units,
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
        for _ in range(SPARE_SHARE_ROUNDS if self.rules.has_spare_levels else SHARE_ROUNDS):
            _, z = self.precision.solve(shares, s, weights)
            shares = improved(shares, self.precision.gain(z, s, weights), limits)
        return shares

    def _placed(self, s: np.ndarray) -> np.ndarray:
        """Stresses within their ranges, with the two ends apart where the ranges allow it."""
        rules, low, high = self.rules, self.stress[..., LOW], self.stress[..., HIGH]
        s = rules.snap(s.clip(low, high))
        if rules.middle is not None:
            return rules.compromise(s[:, 0])
        s[:, -1] = np.maximum(s[:, -1], s[:, 0] + rules.separation).clip(low[:, -1], high[:, -1])
        s[:, 0] = np.minimum(s[:, 0], s[:, -1] - rules.separation)
        s = rules.snap(s.clip(low, high))
        return self._apart(s) if rules.has_spare_levels else s

    def _apart(self, s: np.ndarray) -> np.ndarray:
        """Push apart the levels that may have units: upwards, and then back down from the top."""
        rules, may_be_used, neighbour = self.rules, self.units[..., HIGH] > 0, s[:, 0]
        for level in range(1, rules.count):
            s[:, level] = np.maximum(s[:, level], rules.above(neighbour)).clip(*self.stress[:, level].T)
            neighbour = np.where(may_be_used[:, level], s[:, level], neighbour)
        for level in range(rules.count - 2, -1, -1):
            s[:, level] = np.minimum(s[:, level], rules.below(neighbour)).clip(*self.stress[:, level].T)
            neighbour = np.where(may_be_used[:, level], s[:, level], neighbour)
        return s
