"""The variance of critical-value designs in NumPy, and starting points for the solver."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adtopt.theory import censoring
from adtopt.theory.likelihood import invert

SEPARATION = 1e-4  # between two levels or thresholds, on their standardised scales
Design = tuple[np.ndarray, np.ndarray, np.ndarray]  # shares, X of each level, Y of each threshold


@dataclass(frozen=True, eq=False)
class Designs:
    """X falls with the level, to 0 at the last.

    Y rises from 0, unless there is only the threshold of failure.
    """

    coefficients: np.ndarray  # α, β, γ
    sigma: float
    censoring: np.ndarray  # for each level, on the log-time scale
    thresholds: int
    score: float  # the normal score of the quantile
    settings: np.ndarray | None  # the only values of X allowed, falling
    floor: int = 0  # the fewest units at every level

    @property
    def levels(self) -> int:
        return len(self.censoring)

    def gradient(self, thresholds: int) -> np.ndarray:
        """Of the log quantile at use. With one threshold there is no γ to estimate."""
        return np.array([1.0] * min(3, 1 + thresholds) + [self.score])

    def eta(self, x: Any, y: Any, censoring: Any) -> Any:
        alpha, beta, gamma = self.coefficients.tolist()
        return (censoring - alpha - beta * x - gamma * y) / self.sigma

    def cells(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The regressors and η of each level with each threshold, along one axis of cells."""
        across = y.shape[-1]
        x, y = np.repeat(x, across, axis=-1), np.tile(y, x.shape[-1])
        f = np.stack([np.ones_like(x), x, y][: min(3, 1 + across)], axis=-1)
        return f, self.eta(x, y, np.repeat(np.resize(self.censoring, x.shape[-1] // across), across))

    def variance(self, shares: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """V = n·Var / σ², or infinity for a design whose information is singular."""
        h = self.gradient(y.shape[-1])
        inverse = invert(censoring.information(*self.cells(x, y), np.repeat(shares, y.shape[-1], axis=-1)))
        return np.nan_to_num(inverse @ h @ h, nan=np.inf, posinf=np.inf)

    def decode(self, points: np.ndarray) -> Design:
        """Allowed designs from points of the unit cube, or near it."""
        count, points = self.levels, points.clip(0, 1)
        weights, x, y = np.split(points, [count, 2 * count - 1], axis=1)
        zero = np.zeros((len(points), 1))
        y = _rising(np.hstack([zero, y])) if self.thresholds > 1 else zero + 1
        if self.settings is None:
            x = _rising(np.hstack([zero, x]))[:, ::-1]
        else:
            picks = np.round(np.sort(np.hstack([zero, x])) * (len(self.settings) - count)).astype(int)
            x = self.settings[::-1][picks + np.arange(count)][:, ::-1]
        return (weights + 1e-3) / (weights + 1e-3).sum(axis=1, keepdims=True), x, y

    @cached_property
    def sample(self) -> tuple[np.ndarray, np.ndarray]:
        """Seeded points and their variances, best first. Each design drifts downhill for a few steps."""
        rng, count = np.random.default_rng(0), self.levels
        size = 2 * count + self.thresholds - 2
        points = rng.uniform(-0.1, 1.1, (40 * size, size)).clip(0, 1)
        # Where most cells are censored, only designs near the extreme have any information.
        points[:, count:] *= np.minimum(1, 10 ** rng.uniform(-2, 3, (len(points), 1)))
        variances = self.variance(*self.decode(points))
        for step in np.geomspace(0.3, 0.03, 3 * size):
            moves = step * rng.normal(size=points.shape) * (rng.random(points.shape) < 2.5 / size)
            trials = (points + moves * np.minimum(1, 3 * points + 0.1)).clip(0, 1)
            better = (found := self.variance(*self.decode(trials))) < variances
            points[better], variances[better] = trials[better], found[better]
        order = np.argsort(variances, kind="stable")
        return points[order], variances[order]

    def starts(self) -> list[Design]:
        """The best sampled designs that lie well apart, one for each likely basin."""
        points, variances = self.sample
        designs = self.decode(points)
        places = np.hstack(designs)
        chosen: list[int] = []
        left = (variances < 1.4 * variances[0]) | (np.arange(len(points)) == 0)
        while left.any() and len(chosen) < points.shape[1] - 1:
            chosen.append(first := int(left.argmax()))
            left &= np.abs(places - places[first]).max(axis=1) > 0.2
        return [(designs[0][k], designs[1][k], designs[2][k]) for k in chosen]


def _rising(values: np.ndarray) -> np.ndarray:
    count = values.shape[1]
    return np.sort(values) * (1 - SEPARATION * (count - 1)) + SEPARATION * np.arange(count)
