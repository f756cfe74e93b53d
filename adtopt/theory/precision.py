"""The variance of a constant-stress design, and upper bounds on the precision of whole sets of designs.

With shares π_i at stresses s_i, eliminating ln a from Σ π_i·M(s_i) leaves, per reading,

    V = h3² / 4W + h̃1² / K + (h̃2 − h̃1·s̄_k)² / (S_k + c²·S_w)

where K = Σ π·k and W = Σ π·w, s̄ and S are the mean and the sum of squares of s under those weights,
c = d − 2b, h̃1 = h1 + c·h3/2 and h̃2 = c·h3·s̄_w/2. Every term is positive, so nothing cancels.

For any z with hᵀz = 1, the precision 1/V is at most Σ π_i·q(s_i), where q(s) = zᵀM(s)z. A *direction*
holds such a z as (z1, z2, v), with q(s) = k·(z1 + z2·s)² + w·(v + c·z2·s)².
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from adtopt.theory.lifetime import Target
from adtopt.theory.numbers import Real
from adtopt.theory.process import Model

GAMMA_BEND = 0.12  # bounds 2·ẇ²/w − ẅ, with derivatives by ln k


Weights = tuple[np.ndarray, np.ndarray]  # k and w of a reading at each level


def effective_interval(interval: Real, inspections: Real, power: float) -> Real:
    """The length of one of m equal increments on the scale t^power."""
    return interval if power == 1 else (interval * inspections) ** power / inspections


def top_of_arch(left: np.ndarray, right: np.ndarray, arch: np.ndarray) -> np.ndarray:
    """The most that a chord plus arch · t · (1 − t) reaches, for t from 0 to 1."""
    over = np.maximum(0, arch - np.abs(right - left))
    return np.maximum(left, right) + over * (over / np.maximum(4 * arch, 1e-300))


def _total(values: np.ndarray) -> np.ndarray:
    """The sum over levels. NumPy's own is slow along so short an axis."""
    if values.size > 300 and values.shape[-1] <= 6:
        return reduce(np.add, (values[..., level] for level in range(values.shape[-1])))
    return np.add.reduce(values, -1)


@dataclass(frozen=True)
class Precision:
    """A model, with the gradient (h1, 0, h3) of ln life. Levels run along the last axis of arrays."""

    model: Model
    by_rate: float
    by_factor: float

    @classmethod
    def of(cls, model: Model, target: Target) -> "Precision":
        _, by_rate, by_factor = model.life(target)
        return cls(model, float(by_rate), float(by_factor))

    @cached_property
    def lever(self) -> float:
        """h̃1."""
        return self.by_rate + self.model.coupling * self.by_factor / 2

    def weights(self, s: Real, interval: Real) -> Weights:
        shape = self.model.shape(s, np.asarray(interval)[..., None])
        return shape, self.model.weight(shape)

    def solve(self, shares: Real, s: Real, weights: Weights) -> tuple[np.ndarray, tuple[Real, Real, Real]]:
        """V, and F⁻¹h in the coordinates of a direction. A singular design has an infinite V."""
        c, half = self.model.coupling, self.by_factor / 2
        on_k, on_w = shares * weights[0], shares * weights[1]
        total_k, total_w = _total(on_k), _total(on_w)
        centre_k, centre_w = _total(on_k * s) / total_k, _total(on_w * s) / total_w
        spread = _total(on_k * (s - centre_k[..., None]) ** 2 + c * c * on_w * (s - centre_w[..., None]) ** 2)
        reach = c * half * centre_w - self.lever * centre_k
        slope = reach / np.maximum(spread, 1e-200)
        variance = np.where(spread > 0, half**2 / total_w + self.lever**2 / total_k + reach * slope, np.inf)
        intercept = self.lever / total_k - slope * centre_k
        return variance, (intercept, slope, -half / total_w - c * slope * centre_w)

    def variance(self, units: Real, s: Real, interval: Real) -> np.ndarray:
        """Var(estimate) / estimate² after one inspection of `units`, which may be shares."""
        return self.solve(units, s, self.weights(s, interval))[0]

    def unaccelerated(self, interval: float) -> float:
        """V for a test at use alone, which has no slope to estimate."""
        shape, weight = self.weights(0.0, interval)
        return float((self.by_factor**2 / (4 * weight) + self.lever**2 / shape)[0])

    def direction(self, shares: Real, s: Real, interval: Real) -> np.ndarray:
        """The direction whose bound is exact at this design, along a new last axis."""
        variance, z = self.solve(shares, s, self.weights(s, interval))
        return np.stack(z, axis=-1) / variance[..., None]

    def gain(self, z: Real, s: Real, weights: Weights) -> np.ndarray:
        """q(s): the directional derivative of the equivalence theorem."""
        z1, z2, v = (part[..., None] for part in z)
        return weights[0] * (z1 + z2 * s) ** 2 + weights[1] * (v + self.model.coupling * z2 * s) ** 2

    def peak(
        self, direction: np.ndarray, intervals: tuple[Real, Real], low: Real, high: Real, near: Real = None
    ) -> np.ndarray:
        """A rigorous upper bound on q, over stresses from `low` to `high` and a range of intervals.

        On each short piece, q lies below its chord plus a parabola with the greatest possible bend. Given a
        guess of where the peak is, a few pieces that crowd `near` it serve.
        """
        growth = self.model.growth
        width = np.asarray(high - low, dtype=float)
        pieces = min(256, math.ceil(width.max() * (10 * abs(growth) + 4)))
        if near is None or pieces <= 12:
            s = np.asarray(low)[..., None] + width[..., None] * np.linspace(0, 1, pieces + 1)
        else:
            t = np.linspace(-1, 1, 13) ** 3
            s = near[..., None] + np.where(t < 0, (near - low)[..., None], (high - near)[..., None]) * t
        # k rises with the interval, and w falls.
        shape = self.model.shape(s, np.asarray(intervals[1])[..., None])
        weight = self.weights(s, intervals[0])[1]
        z1, z2, v = (direction[..., part, None] for part in range(3))
        mean, spread = z1 + z2 * s, (v + self.model.coupling * z2 * s) ** 2
        q = shape * mean**2 + weight * spread
        if not pieces:
            return q[..., 0]

        def larger(values: np.ndarray) -> np.ndarray:
            return np.maximum(values[..., :-1], values[..., 1:])

        turn = growth * mean + 2 * z2  # (k·mean²)'' = k·(turn² − 2·z2²)
        least_turn = np.maximum(0, np.maximum(-larger(turn), -larger(-turn)))
        bend = larger(shape) * np.maximum(0, 2 * z2**2 - least_turn**2)
        if self.model.process == "gamma":
            bend = bend + GAMMA_BEND * growth**2 * larger(spread)
        return top_of_arch(q[..., :-1], q[..., 1:], bend * np.diff(s) ** 2 / 2).max(-1)

    def best_direction(
        self, s: np.ndarray, interval: Real, held: Real = 0.0, rounds: int = 120
    ) -> np.ndarray:
        """The direction of nearly the best shares over the stresses `s`, by the multiplicative algorithm.

        Levels with a share in `held` keep it.
        """
        weights = self.weights(s, interval)
        held = np.broadcast_to(held, weights[0].shape)
        room = 1 - held.sum(-1, keepdims=True)
        is_free = held == 0
        free = is_free.astype(float)
        for _ in range(rounds):
            free *= room / np.add.reduce(free, -1, keepdims=True)
            variance, z = self.solve(free + held, s, weights)
            free = is_free * (free * np.sqrt(self.gain(z, s, weights) / variance[..., None]) + 1e-12)
        return np.stack(z, axis=-1) / variance[..., None]

    def break_even(self, interval: float) -> float | None:
        """δ2*, past which the unaccelerated design fails the equivalence theorem. None if it never does.

        That design is optimal while some slope z2 keeps q(s) ≤ q(0) at every s. At each s those slopes form
        an interval. Since only δ2·s matters, δ2* is where the intervals met so far stop overlapping.
        """
        if self.model.index >= 1:
            return None
        unit = replace(self, model=replace(self.model, acceleration=1 / (2 - 2 * self.model.index)))  # k ∝ eˢ
        c = self.model.coupling
        (k0,), (w0,) = unit.weights(0.0, interval)
        z1, v = self.lever / k0, -self.by_factor / (2 * w0)

        def overlap(s: np.ndarray) -> np.ndarray:
            k, w = unit.weights(s, interval)
            square, cross = k + c * c * w, k * z1 + c * w * v
            room = square * (k0 * z1**2 + w0 * v**2) - k * w * (c * z1 - v) ** 2
            half = np.sqrt(np.maximum(room, 0))
            least = np.maximum.accumulate((-cross - half) / (square * s))
            most = np.minimum.accumulate((half - cross) / (square * s))
            return (room >= 0) & (least <= most)

        s = np.geomspace(1e-7, 80, 4000)
        for _ in range(3):
            if (holds := overlap(s)).all():
                return None
            first = int(holds.argmin())
            if first == 0:
                return 0.0
            s = np.concatenate([s[: first - 1], np.linspace(s[first - 1], s[first], 200)])
        return float(s[overlap(s).argmin()] * unit.model.acceleration)
